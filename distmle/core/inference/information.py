"""Standard errors and intervals for the parameters of one factor."""

import math
from dataclasses import dataclass
from functools import cached_property

from distmle.backends import operations
from distmle.backends.namespace import Array
from distmle.core.data.histogram import Histogram
from distmle.core.distributions.factor import Factor
from distmle.core.estimation.likelihood import Point, Problem
from distmle.core.estimation.solver import Status
from distmle.core.inference.profile import Profile, normal_quantile

# A smaller margin of definiteness is what rounding leaves of two equal numbers.
_SMALLEST_MARGIN = 1e-13


@dataclass(frozen=True, eq=False)
class DirichletErrors:
    """The uncertainty of a factor's alphas. Arrays cover all its categories; NaN is undefined."""

    factor: Factor
    problem: Problem
    status: Status

    @property
    def estimates(self) -> Array:
        return self.factor.dense_alpha()

    @cached_property
    def _point(self) -> Point:
        problem = self.problem
        sums = operations.scatter_add(problem.group_of, self.factor.weights, problem.sizes.shape[0])
        return problem.exact_point(sums / problem.sizes)

    @cached_property
    def _variances(self) -> tuple[Array, float] | None:
        """The variances of the alphas in the support and of their sum, if there is a maximum.

        The observed information is diag(1 / w) - c 11', so by Sherman and Morrison its inverse is
        diag(w) + w w' c / (1 - c sum(w)), whose entries add up to sum(w) / (1 - c sum(w)).
        """
        if self.status != "converged":
            return None
        point, problem = self._point, self.problem
        w = point.alpha * point.alpha / point.curvature
        margin = 1 - point.coupling * problem.over_categories(w)
        if margin < _SMALLEST_MARGIN:
            return None
        each = problem.unfolded(w + w * w * (point.coupling / margin))
        return each, problem.over_categories(w) / margin

    @property
    def defined(self) -> bool:
        return self._variances is not None

    def standard_errors(self) -> Array:
        if self._variances is None:
            return self.factor.place.full(self.factor.n_features, math.nan)
        return _spread(self.factor, self._variances[0] ** 0.5, math.nan)

    def intervals(self, level: float) -> tuple[Array, Array]:
        """Return normal intervals of log(alpha), centred where the precision is unbiased."""
        factor, z = self.factor, normal_quantile(level)
        xp = factor.place.xp
        if self._variances is None or self.profile is None:
            return self.standard_errors(), self.standard_errors()
        widths = z * self._variances[0] ** 0.5 / factor.weights
        ratios = xp.exp(xp.where(widths < 500, widths, xp.inf))
        # A category with a small alpha stays unseen with probability exp(-alpha * exposure).
        theta = self.problem.with_precision(self._point.alpha)
        exposure = float(self.problem.exact_sums(theta)[1][-1])
        unseen = -math.log((1 - level) / 2) / exposure
        centres = self.profile.corrected_alpha
        return factor.dense(centres / ratios), _spread(factor, centres * ratios, unseen)

    @property
    def overdispersion(self) -> float:
        return math.nan if self.status == "unidentified" else self.factor.correlation

    @property
    def overdispersion_error(self) -> float:
        if self._variances is None:
            return math.nan
        return math.sqrt(self._variances[1]) * self.factor.correlation**2

    @cached_property
    def profile(self) -> Profile | None:
        unidentified = self.status == "unidentified"
        return None if unidentified else Profile(self.problem, self.factor.precision)

    def overdispersion_interval(self, level: float) -> tuple[float, float]:
        normal_quantile(level)
        return (0.0, 1.0) if self.profile is None else self.profile.interval(level)


@dataclass(frozen=True, eq=False)
class MultinomialErrors:
    """The same for a multinomial's proportions. Its overdispersion is fixed, not estimated."""

    factor: Factor
    cells: Histogram

    overdispersion = 0.0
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
