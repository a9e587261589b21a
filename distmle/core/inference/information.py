"""The observed information of a batch of factors, and the uncertainty of each overdispersion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends.namespace import Array, to_host
from distmle.core.distributions.factor import Factor
from distmle.core.estimation.likelihood import Likelihoods, histogram_sums
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import Status
from distmle.core.inference.profile import Profiles, normal_quantile

# A smaller margin of definiteness is what rounding leaves of two equal numbers.
_SMALLEST_MARGIN = 1e-13


def inverse_information(batch: Likelihoods, alpha: Array) -> tuple[Array, Array, Array, Array]:
    """Return w, c, the margin 1 - c sum(w), and the exposure.

    The observed information is diag(1 / w) - c 11', so by Sherman and Morrison its inverse is
    diag(w) + w w' c / margin, whose entries add up to sum(w) / margin.
    """
    _, inverse, square = histogram_sums(batch.terms)(batch.with_precision(alpha))
    curvature, coupling = batch.split(square)
    margin = 1 - coupling * batch.over_categories(1 / curvature)
    margin = batch.place.xp.where(margin < _SMALLEST_MARGIN, math.nan, margin)
    return 1 / curvature, coupling, margin, batch.split(inverse)[1]


class Information:
    """The uncertainty of a batch of fitted factors, each part found for all when first needed.

    Arrays are on the host, and per factor or over the problems' support; NaN is undefined.
    """

    def __init__(
        self, factors: Sequence[Factor], problems: Problems, statuses: Sequence[Status]
    ) -> None:
        self.factors, self.problems, self.statuses = factors, problems, statuses
        self.offsets = to_host(problems.offsets).tolist()
        self._intervals: dict[float, np.ndarray] = {}

    def _by_factor(self, at: np.ndarray, values: Sequence[Array]) -> np.ndarray:
        whole = np.full((len(values), len(self.problems)), np.nan)
        whole[:, at] = list(map(to_host, values))
        return whole

    def _by_category(self, groups: Array, values: Array) -> np.ndarray:
        whole = np.full(self.problems.likelihoods.n_groups, np.nan)
        whole[to_host(groups)] = to_host(values)
        return whole[to_host(self.problems.group_of)]

    @cached_property
    def variances(self) -> tuple[np.ndarray, ...]:
        """The variances of the alphas and of their sum where there is a maximum, and the exposure.

        A category with a small alpha stays unseen with probability exp(-alpha * exposure).
        """
        problems, xp = self.problems, self.problems.place.xp
        if not len(at := np.flatnonzero(np.array(self.statuses) == "converged")):
            return np.full(self.offsets[-1], np.nan), *np.full((2, len(problems)), np.nan)
        batch, groups = problems.likelihoods.take(problems.place.put(at))
        seen = zip(self.factors, self.offsets, self.offsets[1:], strict=False)
        weights = xp.concat([factor.weights[: stop - start] for factor, start, stop in seen])
        alpha = xp.take(problems.folded(weights), groups)
        w, coupling, margin, exposure = inverse_information(batch, alpha)
        each = self._by_category(groups, w + w * w * batch.groups.repeat(coupling / margin))
        return each, *self._by_factor(at, [batch.over_categories(w) / margin, exposure])

    @cached_property
    def _profiles(self) -> tuple[Profiles, np.ndarray, Array]:
        """The curves of the factors that are identified, with those factors and their groups."""
        place, at = self.problems.place, np.flatnonzero(np.array(self.statuses) != "unidentified")
        batch, groups = self.problems.likelihoods.take(place.put(at))
        precision = place.floats([self.factors[k].precision for k in at.tolist()])
        return Profiles(batch, precision), at, groups

    @cached_property
    def corrected_alpha(self) -> np.ndarray:
        """The alphas at which the precision is unbiased. Some factor must be identified."""
        profiles, _, groups = self._profiles
        return self._by_category(groups, profiles.corrected_alpha)

    @cached_property
    def corrected_overdispersion(self) -> np.ndarray:
        """The estimates that the intervals belong to. Some factor must be identified."""
        profiles, at, _ = self._profiles
        return self._by_factor(at, [profiles.corrected_overdispersion])[0]

    def overdispersion_intervals(self, level: float) -> np.ndarray:
        """Return the lower and the upper bounds. Some factor must be identified."""
        if level not in self._intervals:
            profiles, at, _ = self._profiles
            self._intervals[level] = self._by_factor(at, profiles.intervals(level))
        return self._intervals[level]


@dataclass(frozen=True, eq=False)
class Dispersion:
    """One factor's overdispersion, with its uncertainty; NaN is undefined.

    ``sandwich`` is the error of log(precision), and its degrees of freedom.
    """

    information: Information
    at: int
    sandwich: Sequence[float] | None

    @property
    def status(self) -> Status:
        return self.information.statuses[self.at]

    @property
    def precision(self) -> float:
        return self.information.factors[self.at].precision

    @property
    def _model_error(self) -> float:
        """That of the precision."""
        return math.sqrt(self.information.variances[1][self.at])

    @property
    def defined(self) -> bool:
        return not math.isnan(self._model_error)

    @property
    def estimate(self) -> float:
        return math.nan if self.status == "unidentified" else 1 / (1 + self.precision)

    @property
    def corrected(self) -> float:
        if self.status == "unidentified":
            return math.nan
        return float(self.information.corrected_overdispersion[self.at])

    @property
    def error(self) -> float:
        if self.sandwich is None or not self.defined:
            return self._model_error * self.estimate**2
        return self.sandwich[0] * self.estimate * (1 - self.estimate)

    def interval(self, level: float) -> tuple[float, float]:
        normal_quantile(level)
        if self.status == "unidentified":
            return 0.0, 1.0
        if self.sandwich is None or not self.defined:
            return tuple(self.information.overdispersion_intervals(level)[:, self.at].tolist())
        centre, error = self.on_log_scale(sampling := self.sampling)
        if not abs(centre) + (width := float(t_quantile(level, self.sandwich[1])) * error) < 500:
            return 0.0, 1.0
        lower, upper = (max(0.0, math.exp(centre + side * width) - sampling) for side in (-1, 1))
        return lower / (1 + lower), upper / (1 + upper)

    @property
    def sampling(self) -> float:
        """1 over the mean total: what sampling adds to 1 / precision in a share's variance."""
        batch = self.information.problems.likelihoods
        return float(batch.occurrences[1][self.at] / batch.counts[1][self.at])

    def on_log_scale(self, sampling: float) -> tuple[float, float]:
        """Return log(1 / precision + sampling), corrected, and its standard error.

        Unlike log(precision), that stays normal as the rows approach a multinomial. At a boundary
        there is no sandwich, and the error is read from the profile likelihood.
        """

        def scaled(rho: float) -> float:
            return math.log(rho / max(1 - rho, 1e-300) + sampling)

        centre = scaled(self.corrected)
        if self.sandwich is None or not self.defined:
            widest = max(abs(scaled(rho) - centre) for rho in self.interval(0.95))
            return centre, widest / normal_quantile(0.95)
        # A few rows can agree by chance, so the model's error is the least.
        error = max(self.sandwich[0], self._model_error / self.precision)
        return centre, error / (1 + sampling * self.precision)


class NoDispersion:
    """A multinomial's overdispersion, which is fixed and not estimated."""

    precision, estimate, corrected, error = math.inf, 0.0, 0.0, math.nan

    def interval(self, level: float) -> tuple[float, float]:
        normal_quantile(level)
        return 0.0, 0.0


def t_quantile(level: float, df: Array) -> Array:
    from scipy.special import stdtrit

    normal_quantile(level)
    return stdtrit(df, (1 + level) / 2)
