"""Standard errors and intervals for the parameters of one factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from distmle.backends import operations
from distmle.backends.namespace import Array, to_host
from distmle.core.data.histogram import Histogram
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

    Arrays are per problem, or cover the problems' support; NaN is undefined.
    """

    def __init__(
        self, factors: Sequence[Factor], problems: Problems, statuses: Sequence[Status]
    ) -> None:
        self.factors, self.problems, self.statuses = factors, problems, statuses
        self.offsets = to_host(problems.offsets).tolist()
        self._intervals: dict[float, tuple[list[float], list[float]]] = {}

    def _having(self, wanted: Sequence[bool]) -> Array:
        return self.problems.place.integers([at for at, each in enumerate(wanted) if each])

    def _or_nan(self, at: Array, values: Array, size: int) -> Array:
        return operations.overwrite(self.problems.place.full(size, math.nan), at, values)

    @cached_property
    def variances(self) -> tuple[Array, list[float], list[float]]:
        """The variances of the alphas and of their sum where there is a maximum, and the exposure.

        A category with a small alpha stays unseen with probability exp(-alpha * exposure).
        """
        problems, xp = self.problems, self.problems.place.xp
        at = self._having([status == "converged" for status in self.statuses])
        if at.shape[0] == 0:
            undefined = [math.nan] * len(problems)
            return problems.place.full(self.offsets[-1], math.nan), undefined, undefined
        batch, groups = problems.likelihoods.take(at)
        seen = zip(self.factors, self.offsets, self.offsets[1:], strict=False)
        weights = xp.concat([factor.weights[: stop - start] for factor, start, stop in seen])
        alpha = xp.take(problems.folded(weights), groups)
        w, coupling, margin, exposure = inverse_information(batch, alpha)
        each = w + w * w * batch.groups.repeat(coupling / margin)
        of_sum, exposure = (
            to_host(self._or_nan(at, values, len(problems))).tolist()
            for values in (batch.over_categories(w) / margin, exposure)
        )
        each = self._or_nan(groups, each, problems.likelihoods.n_groups)
        return problems.unfolded(each), of_sum, exposure

    @cached_property
    def _profiles(self) -> tuple[Profiles, Array, Array]:
        """The curves of the factors that are identified, with those factors and their groups."""
        place = self.problems.place
        at = self._having([status != "unidentified" for status in self.statuses])
        batch, groups = self.problems.likelihoods.take(at)
        precision = place.xp.take(place.floats([factor.precision for factor in self.factors]), at)
        return Profiles(batch, precision), at, groups

    @cached_property
    def corrected_alpha(self) -> Array:
        """The alphas at which the precision is unbiased. Some factor must be identified."""
        profiles, _, groups = self._profiles
        size = self.problems.likelihoods.n_groups
        return self.problems.unfolded(self._or_nan(groups, profiles.corrected_alpha, size))

    @cached_property
    def corrected_overdispersion(self) -> list[float]:
        """The estimates that the intervals belong to. Some factor must be identified."""
        profiles, at, _ = self._profiles
        peaks = self._or_nan(at, profiles.corrected_overdispersion, len(self.problems))
        return to_host(peaks).tolist()

    def overdispersion_intervals(self, level: float) -> tuple[list[float], list[float]]:
        """Return the lower and the upper bounds. Some factor must be identified."""
        if level not in self._intervals:
            profiles, at, _ = self._profiles
            bounds = (
                self._or_nan(at, side, len(self.problems)) for side in profiles.intervals(level)
            )
            lower, upper = (to_host(side).tolist() for side in bounds)
            self._intervals[level] = lower, upper
        return self._intervals[level]


@dataclass(frozen=True, eq=False)
class DirichletErrors:
    """The uncertainty of a factor's alphas. Arrays cover all its categories; NaN is undefined."""

    information: Information
    at: int

    @property
    def factor(self) -> Factor:
        return self.information.factors[self.at]

    @property
    def status(self) -> Status:
        return self.information.statuses[self.at]

    @property
    def estimates(self) -> Array:
        return self.factor.dense_alpha()

    @property
    def defined(self) -> bool:
        return not math.isnan(self.information.variances[1][self.at])

    def _own(self, over_support: Array) -> Array:
        return over_support[slice(*self.information.offsets[self.at : self.at + 2])]

    def standard_errors(self) -> Array:
        if not self.defined:
            return self.factor.place.full(self.factor.n_features, math.nan)
        return _spread(self.factor, self._own(self.information.variances[0]) ** 0.5, math.nan)

    @property
    def centres(self) -> Array:
        """The alphas at which the precision is unbiased."""
        if not self.defined:
            return self.standard_errors()
        return self.factor.dense(self._own(self.information.corrected_alpha))

    def intervals(self, level: float) -> tuple[Array, Array]:
        """Return normal intervals of log(alpha) about the ``centres``."""
        factor, z = self.factor, normal_quantile(level)
        xp = factor.place.xp
        if not self.defined:
            return self.standard_errors(), self.standard_errors()
        variances, _, exposures = self.information.variances
        widths = z * self._own(variances) ** 0.5 / factor.weights
        ratios = xp.exp(xp.where(widths < 500, widths, xp.inf))
        unseen = -math.log((1 - level) / 2) / exposures[self.at]
        centres = self._own(self.information.corrected_alpha)
        return factor.dense(centres / ratios), _spread(factor, centres * ratios, unseen)

    @property
    def overdispersion(self) -> float:
        return math.nan if self.status == "unidentified" else self.factor.correlation

    @property
    def corrected_overdispersion(self) -> float:
        if self.status == "unidentified":
            return math.nan
        return self.information.corrected_overdispersion[self.at]

    @property
    def overdispersion_error(self) -> float:
        return math.sqrt(self.information.variances[1][self.at]) * self.factor.correlation**2

    def overdispersion_interval(self, level: float) -> tuple[float, float]:
        normal_quantile(level)
        if self.status == "unidentified":
            return 0.0, 1.0
        lower, upper = self.information.overdispersion_intervals(level)
        return lower[self.at], upper[self.at]


@dataclass(frozen=True, eq=False)
class SandwichErrors(DirichletErrors):
    """The overdispersion's uncertainty, given the ``error`` of log(precision) and its ``df``."""

    error: float
    df: float

    @property
    def overdispersion_error(self) -> float:
        rho = self.factor.correlation
        return self.error * rho * (1 - rho) if self.defined else math.nan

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

        centre = scaled(self.corrected_overdispersion)
        if self.defined:
            # A few rows can agree by chance, so the model's error is the least.
            by_model = math.sqrt(self.information.variances[1][self.at]) / self.factor.precision
            return centre, max(self.error, by_model) / (1 + sampling * self.factor.precision)
        bounds = super().overdispersion_interval(0.95)
        return centre, max(abs(scaled(rho) - centre) for rho in bounds) / normal_quantile(0.95)

    def overdispersion_interval(self, level: float) -> tuple[float, float]:
        if not self.defined:
            return super().overdispersion_interval(level)
        centre, error = self.on_log_scale(sampling := self.sampling)
        if not abs(centre) + (width := float(t_quantile(level, self.df)) * error) < 500:
            return 0.0, 1.0
        lower, upper = (max(0.0, math.exp(centre + side * width) - sampling) for side in (-1, 1))
        return lower / (1 + lower), upper / (1 + upper)


def t_quantile(level: float, df: Array) -> Array:
    from scipy.special import stdtrit

    normal_quantile(level)
    return stdtrit(df, (1 + level) / 2)


@dataclass(frozen=True, eq=False)
class MultinomialErrors:
    """The same for a multinomial's proportions. Its overdispersion is fixed, not estimated."""

    factor: Factor
    cells: Histogram

    overdispersion = corrected_overdispersion = 0.0
    overdispersion_error = math.nan

    @property
    def estimates(self) -> Array:
        return self.factor.dense(self.factor.mean)

    @property
    def n_draws(self) -> float:
        return self.cells.grand_total()

    def standard_errors(self) -> Array:
        p = self.estimates
        xp = self.factor.place.xp
        if self.n_draws == 0:
            return p * math.nan
        return xp.where((p > 0) & (p < 1), (p * (1 - p) / self.n_draws) ** 0.5, math.nan)

    def intervals(self, level: float) -> tuple[Array, Array]:
        """Return Wilson's intervals, which hold at proportions of 0 and 1 too."""
        p, n, square = self.estimates, self.n_draws, normal_quantile(level) ** 2

        def lower(p: Array) -> Array:  # the smaller root, in a form that does not cancel
            return (
                n * p * p / (n * p + square / 2 + (square * (n * p * (1 - p) + square / 4)) ** 0.5)
            )

        return lower(p), 1 - lower(1 - p)

    def overdispersion_interval(self, level: float) -> tuple[float, float]:
        normal_quantile(level)
        return 0.0, 0.0


def _spread(factor: Factor, values: Array, unseen: float) -> Array:
    xp = factor.place.xp
    seen = factor.dense(xp.ones_like(values)) > 0
    return xp.where(seen, factor.dense(values), unseen)
