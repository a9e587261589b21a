"""The modified profile likelihood of one factor's precision.

Each category's mean uses up part of the data, so the plain likelihood understates the
overdispersion by about one part in the number of rows. Its standard error shrinks with the
categories but that bias does not. Barndorff-Nielsen's modification removes it, as dividing by
n - 1 does for a variance. In Severini's empirical form it adds

    log det(J) / 2 - log det(I),

where J is the observed information on the mean, and I the covariance over the rows of the mean's
scores at this precision with those at the maximum. Taken category by category, both need only
the histograms.
"""

import math
from functools import cached_property
from statistics import NormalDist

from distmle.backends import operations
from distmle.backends.namespace import Array
from distmle.core.estimation.likelihood import Problem
from distmle.core.estimation.starts import settle

# A point this far below the best is outside the interval of any level that a float can hold.
_NEGLIGIBLE = 40.0
# This many e-folds beyond the sizes in the data, the curve has reached its limit.
_BEYOND = 10
# Keeps the covariance positive for a category whose count is the same in every row.
_UNCENTRED = 1e-9


def normal_quantile(level: float) -> float:
    """Return z such that a standard normal lies within +-z with probability ``level``."""
    if not isinstance(level, float) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return -NormalDist().inv_cdf((1 - level) / 2)


class Profile:
    """The curve over t = log(precision), for data with two categories and a total above 1."""

    def __init__(self, problem: Problem, precision: float) -> None:
        self._problem = problem
        self._values: dict[float, float] = {}
        self._lowest = -math.log(float(problem.occurrences[-1]) + 1) - _BEYOND
        self._highest = math.log(problem.largest_total) + _BEYOND
        self._start = min(max(math.log(precision or 1e-300), self._lowest), self._highest)
        guess = problem.counts if precision > problem.largest_total else problem.occurrences
        self._first = self._best_alpha(self._start, guess[:-1])
        terms, scores = problem.terms, self._scores(self._first)
        sums = operations.segment_sum(terms.weights * scores, terms.offsets)
        centres = self._by_entry(sums * ((1 - _UNCENTRED) / float(problem.occurrences[-1])))
        self._deviations = terms.weights * (scores - centres)

    def _by_entry(self, by_key: Array) -> Array:
        return self._problem.place.xp.take(
            by_key, operations.segment_ids(self._problem.terms.offsets)
        )

    def _best_alpha(self, t: float, guess: Array) -> Array:
        problem, precision = self._problem, math.exp(t)
        return precision * problem.normalised(settle(problem, guess, precision, exactly=True).alpha)

    def _scores(self, alpha: Array) -> Array:
        theta = self._by_entry(self._problem.with_precision(alpha))
        return operations.rising_sums(theta, self._problem.terms.values)[1]

    def _modification(self, information: Array, scores: Array) -> float:
        problem = self._problem
        covariances = operations.segment_sum(scores * self._deviations, problem.terms.offsets)

        def log_determinant(diagonal: Array) -> float:  # among alphas with a fixed sum
            logs = problem.over_categories(problem.place.xp.log(diagonal))
            return logs + math.log(problem.over_categories(1 / diagonal))

        return log_determinant(information) / 2 - log_determinant(covariances[:-1])

    def _at(self, t: float, guess: Array) -> tuple[float, Array]:
        alpha = self._best_alpha(t, guess)
        point = self._problem.exact_point(alpha)
        assert point.value is not None
        information = point.curvature / (alpha * alpha)
        return point.value + self._modification(information, self._scores(alpha)), alpha

    @cached_property
    def _grid(self) -> dict[float, tuple[float, Array]]:
        """The curve and the best alpha at unit steps, as far to each side as it matters."""
        grid = {self._start: self._at(self._start, self._first)}
        best = grid[self._start][0]
        for step in (-1.0, 1.0):
            t = self._start
            while self._lowest <= t + step <= self._highest and grid[t][0] > best - _NEGLIGIBLE:
                grid[t + step] = self._at(t + step, grid[t][1])
                t += step
                best = max(best, grid[t][0])
        return grid

    def _near(self, t: float) -> Array:
        """Guess the best alpha from the two nearest points of the grid."""
        first, second = sorted(self._grid, key=lambda known: abs(known - t))[:2]
        near, far = self._grid[first][1], self._grid[second][1]
        return near * (far / near) ** float((t - first) / (second - first))

    def _value(self, t: float) -> float:
        if t not in self._values:
            self._values[t] = (self._grid.get(t) or self._at(t, self._near(t)))[0]
        return self._values[t]

    @cached_property
    def _peak(self) -> tuple[float, float]:
        from scipy.optimize import minimize_scalar

        t = max(self._grid, key=self._value)
        found = minimize_scalar(lambda t: -self._value(t), bounds=(t - 1, t + 1))
        return max((t, self._value(t)), (found.x, -found.fun), key=lambda point: point[1])

    @cached_property
    def corrected_alpha(self) -> Array:
        """The best alphas, over the support, at the curve's peak."""
        t = self._peak[0]
        return self._problem.unfolded(self._best_alpha(t, self._near(t)))

    def interval(self, level: float) -> tuple[float, float]:
        """Return the bounds of 1 / (1 + precision). They are 0 or 1 where the data allow it."""
        from scipy.optimize import brentq

        peak, height = self._peak
        z = normal_quantile(level)

        def excess(t: float) -> float:  # nearly linear in t, so its root is found in a few steps
            return math.sqrt(2 * max(0.0, height - self._value(t))) - z

        inside = [peak, *(t for t in self._grid if excess(t) <= 0)]

        def bound(inner: float, outer: float | None, limit: float) -> float:
            if outer is None:
                return limit
            t = brentq(excess, inner, outer, xtol=1e-7)
            return 1 / (1 + math.exp(t))

        above = min((t for t in self._grid if t > max(inside)), default=None)
        below = max((t for t in self._grid if t < min(inside)), default=None)
        return bound(max(inside), above, 0.0), bound(min(inside), below, 1.0)
