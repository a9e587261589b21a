"""The Dirichlet-multinomial log-likelihood of a pair of histograms, and its derivatives.

With S(theta, x) = sum over i < x of log(theta + i), and apart from a constant,

    l(alpha) = sum over cells of S(alpha_d, x) - sum over rows of S(sum(alpha), total).

A BLM is a product of two such factors.
"""

from dataclasses import dataclass
from functools import cached_property

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, total
from distmle.core.data.histogram import Histogram

Sums = tuple[Array | None, Array, Array]
"""Sums of log(theta + i), 1/(theta + i) and 1/(theta + i)**2, one per key of ``Problem.terms``."""

# Relative to the terms that cancel in it, a log-likelihood is this exact.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Point:
    """The likelihood at one alpha. Derivatives are in log(alpha), for one category of each group.

    The Hessian over all categories is ``diag(gradient - curvature) + coupling * alpha alpha'``.
    """

    alpha: Array
    precision: float
    value: float | None
    noise: float
    gradient: Array
    curvature: Array
    coupling: float


@dataclass(frozen=True, eq=False)
class Problem:
    """One factor's data. Categories with the same histogram share an alpha, so form one group.

    ``terms`` has a key per group and a last one for the row totals; ``sizes`` says how many
    categories each group has, and ``group_of`` which group each category of ``support`` is in.
    """

    support: Array
    group_of: Array
    sizes: Array
    terms: Histogram

    @classmethod
    def of(cls, cells: Histogram, row_totals: Histogram, fold: bool = True) -> "Problem":
        place, support = cells.place, cells.keys
        xp = place.xp
        group_of = place.arange(cells.n_keys)
        if fold:
            group_of, examples = operations.fold_segments(
                cells.offsets, cells.values, cells.weights
            )
            cells = cells.take(examples)
        sizes = operations.scatter_add(group_of, place.full(support.shape[0], 1.0), cells.n_keys)
        n_entries = cells.values.shape[0] + row_totals.values.shape[0]
        terms = Histogram(
            place.arange(cells.n_keys + 1),
            xp.concat([cells.offsets, place.integers([n_entries])]),
            xp.concat([cells.values, row_totals.values]),
            xp.concat([cells.weights, row_totals.weights]),
        )
        return cls(support, group_of, sizes, terms)

    @cached_property
    def place(self) -> Place:
        return self.terms.place

    @cached_property
    def occurrences(self) -> Array:
        """In how many rows each group's categories occur, then how many rows are not empty."""
        return self.terms.occurrences()

    @cached_property
    def counts(self) -> Array:
        """The total count of one category of each group, then the grand total."""
        return self.terms.sums()

    @property
    def largest_total(self) -> int:
        return int(self.terms.values[-1])

    @cached_property
    def log_coefficient(self) -> float:
        """The log of the product of the rows' multinomial coefficients: log(x!) is S(1, x)."""
        factorials = self.exact_sums(self.place.full(self.terms.n_keys, 1.0))[0]
        return float(factorials[-1]) - self.over_categories(factorials[:-1])

    def over_categories(self, per_group: Array) -> float:
        return total(self.sizes * per_group)

    def normalised(self, per_group: Array) -> Array:
        return per_group / self.over_categories(per_group)

    def unfolded(self, per_group: Array) -> Array:
        return self.place.xp.take(per_group, self.group_of)

    def with_precision(self, alpha: Array) -> Array:
        """Return the theta of each key of ``terms``."""
        return self.place.xp.concat([alpha, self.place.floats([self.over_categories(alpha)])])

    def exact_sums(self, theta: Array) -> tuple[Array, Array, Array]:
        terms = self.terms
        return operations.segment_rising_sums(theta, terms.offsets, terms.values, terms.weights)

    def point(self, theta: Array, sums: Sums) -> Point:
        log, inverse, square = sums
        alpha = theta[:-1]
        value, noise = None, 0.0
        if log is not None:
            rows = float(log[-1])
            value = self.over_categories(log[:-1]) - rows
            noise = _ROUNDING * (abs(value) + 2 * abs(rows) + float(self.counts[-1]))
        gradient = alpha * (inverse[:-1] - inverse[-1])
        curvature = alpha * alpha * square[:-1]
        return Point(alpha, float(theta[-1]), value, noise, gradient, curvature, float(square[-1]))

    def exact_point(self, alpha: Array) -> Point:
        theta = self.with_precision(alpha)
        return self.point(theta, self.exact_sums(theta))

    def limit_value(self, weights: Array) -> float:
        """Return the sum of w log(w / sum(w)): the maximum of a multinomial with counts w."""
        return self.over_categories(weights * self.place.xp.log(self.normalised(weights)))

    def is_overdispersed(self) -> bool:
        """Tell whether the likelihood rises on leaving the multinomial limit.

        Its slope in 1/precision there is half of sum(x (x - 1) / p) - sum(n (n - 1)).
        """
        values = as_float(self.terms.values)
        pairs = operations.segment_sum(
            self.terms.weights * values * (values - 1), self.terms.offsets
        )
        within = self.over_categories(pairs[:-1] / self.normalised(self.counts[:-1]))
        return within > float(pairs[-1]) * (1 + _ROUNDING)
