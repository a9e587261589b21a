"""The Dirichlet-multinomial log-likelihoods of a batch of factors, and their derivatives.

With S(theta, x) = sum over i < x of log(theta + i), and apart from a constant, each one's is

    l(alpha) = sum over cells of S(alpha_d, x) - sum over rows of S(sum(alpha), total).

Categories with the same histogram share an alpha, so form one *group*. An array is either *per
problem* or *per group*, the problems' groups being laid end to end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float
from distmle.backends.segments import Segments
from distmle.core.data.histogram import Histogram

Sums = tuple[Array | None, Array, Array]
"""Sums of log(theta + i), 1/(theta + i) and 1/(theta + i)**2, one per key of a histogram."""
Method = Callable[[Histogram], Callable[[Array], Sums]]
"""Given a histogram, prepares to give its sums at any theta, of which there is one per key."""

ROUNDING = 1e-14
"""Relative to the terms that cancel in it, a log-likelihood is this exact."""


def histogram_sums(terms: Histogram) -> Callable[[Array], Sums]:
    arrays = (terms.offsets, terms.values, terms.weights)
    return lambda theta: operations.segment_rising_sums(theta, *arrays)


class Point(NamedTuple):
    """The likelihoods at one alpha. Derivatives are in log(alpha), for one category of each group.

    A Hessian over all categories is ``diag(gradient - curvature) + coupling * alpha alpha'``.
    ``exposure`` is the slope in the precision of the rows' term.
    """

    alpha: Array
    precision: Array
    value: Array | None
    noise: Array
    gradient: Array
    curvature: Array
    coupling: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """``terms`` has a histogram for each group, then one of row totals for each problem.

    Its keys number these in the batch as it was first built, whatever has been taken since.
    ``groups`` tells each problem's groups, and ``sizes`` how many categories each group has.
    """

    terms: Histogram
    groups: Segments
    sizes: Array
    method: Method = histogram_sums

    def __len__(self) -> int:
        return int(self.groups.lengths.shape[0])

    @cached_property
    def n_groups(self) -> int:
        return int(self.sizes.shape[0])

    @cached_property
    def place(self) -> Place:
        return self.terms.place

    def take(self, chosen: Array) -> tuple["Likelihoods", Array]:
        """Return the problems at these ascending positions, and where their groups were."""
        xp = self.place.xp
        if chosen.shape[0] == len(self):
            return self, self.place.arange(self.n_groups)
        offsets, groups = operations.take_segments(self.groups.offsets, chosen)
        terms = self.terms.take(xp.concat([groups, chosen + self.n_groups]))
        sizes = xp.take(self.sizes, groups)
        return Likelihoods(terms, Segments(offsets), sizes, self.method), groups

    def split(self, per_key: Array) -> tuple[Array, Array]:
        """Return the values that belong to the groups, and those of the row totals."""
        if per_key.shape[0] == 0:
            return per_key, per_key
        return per_key[: self.n_groups], per_key[self.n_groups :]

    @cached_property
    def occurrences(self) -> tuple[Array, Array]:
        """In how many rows each group's categories occur, and how many rows are not empty."""
        return self.split(self.terms.occurrences())

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        """The total count of one category of each group, and the grand totals."""
        return self.split(self.terms.sums())

    @cached_property
    def largest_total(self) -> Array:
        offsets, xp = self.terms.offsets[self.n_groups :], self.place.xp
        filled = xp.nonzero(offsets[1:] > offsets[:-1])[0]
        largest = xp.take(self.terms.values, xp.take(offsets, filled + 1) - 1)
        return operations.spread(filled, as_float(largest), len(self))

    def log_coefficient(self) -> Array:
        """Return the log of the product of the multinomial coefficients: log(x!) is S(1, x)."""
        ones = self.place.full(self.terms.n_keys, 1.0)
        cells, rows = self.split(histogram_sums(self.terms)(ones)[0])
        return rows - self.over_categories(cells)

    def over_categories(self, per_group: Array) -> Array:
        return self.groups.sum(self.sizes * per_group)

    def normalised(self, per_group: Array) -> Array:
        return per_group / self.groups.repeat(self.over_categories(per_group))

    def with_precision(self, alpha: Array) -> Array:
        """Return the theta of each key of ``terms``."""
        return self.place.xp.concat([alpha, self.over_categories(alpha)])

    @cached_property
    def _sums_at(self) -> Callable[[Array], Sums]:
        return self.method(self.terms)

    def point(self, alpha: Array) -> Point:
        """Evaluate by the batch's own method."""
        theta = self.with_precision(alpha)
        return self._point(theta, self._sums_at(theta))

    def exact_point(self, alpha: Array) -> Point:
        theta = self.with_precision(alpha)
        return self._point(theta, histogram_sums(self.terms)(theta))

    def exact_slopes(self, alpha: Array) -> Point:
        """Evaluate the derivatives alone."""
        theta, terms = self.with_precision(alpha), self.terms
        slopes = operations.segment_rising_slopes(theta, terms.offsets, terms.values, terms.weights)
        return self._point(theta, (None, *slopes))

    def _point(self, theta: Array, sums: Sums) -> Point:
        xp, n = self.place.xp, self.n_groups
        log, inverse, square = sums
        alpha, precision = theta[:n], theta[n:]
        gradient = alpha * (inverse[:n] - self.groups.repeat(inverse[n:]))
        curvature = alpha * alpha * square[:n]
        if log is None:
            value, noise = None, 0.0 * precision
        else:
            value = self.over_categories(log[:n]) - log[n:]
            noise = ROUNDING * (xp.abs(value) + 2 * xp.abs(log[n:]) + self.counts[1])
        return Point(alpha, precision, value, noise, gradient, curvature, square[n:], inverse[n:])

    def is_overdispersed(self) -> Array:
        """Tell whether the likelihood rises on leaving the multinomial limit.

        Its slope in 1/precision there is half of sum(x (x - 1) / p) - sum(n (n - 1)).
        """
        terms, values = self.terms, as_float(self.terms.values)
        pairs = operations.segment_sum(terms.weights * values * (values - 1), terms.offsets)
        cells, rows = self.split(pairs)
        return self.over_categories(cells / self.normalised(self.counts[0])) > rows * (1 + ROUNDING)
