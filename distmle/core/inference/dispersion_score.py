"""The slope of the likelihood ratio at the multinomial, and its distribution given the margins.

The slope is, up to constants, S = sum over cells of x (x - 1) / (the category's total). Given all
row and category totals, multinomial counts are the draws dealt to the rows at random, whatever
the proportions. S sums, over ordered pairs of draws, A (1 if they share a row) times B (1 / total
if they share a category), so it is a Mantel statistic, with a known mean and variance.
"""

import math
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import as_float, to_host, total
from distmle.core.data.summary import ClassSummary

_ROUNDING = 1e-11


@dataclass(frozen=True)
class _Pairs:
    """Sums over one of the two matrices, whose diagonal is zero."""

    entries: float
    squares: float
    cubes: float
    row_spread: float
    """The sum of squares of the row sums about their mean."""
    centred_squares: float
    """``squares``, less all that the row sums explain."""
    triangles: float
    """The trace of the centred matrix's cube, to leading order."""

    @classmethod
    def of(
        cls, sizes: np.ndarray, repeats: np.ndarray | float, entry: np.ndarray | float
    ) -> "_Pairs":
        """Describe blocks of these sizes, each filled with its ``entry``."""
        draws, row_sum = sizes * repeats, (sizes - 1) * entry
        m = draws.sum()
        first, second, third = (draws @ row_sum**power for power in (1, 2, 3))
        squares = draws @ (row_sum * entry)
        within = draws @ (row_sum * (sizes - 2) * entry**2)
        return cls(
            first,
            squares,
            draws @ (row_sum * entry**2),
            draws @ (row_sum - first / m) ** 2,
            squares - 2 * second / (m - 2) + first**2 / ((m - 1) * (m - 2)),
            max(0.0, within - 3 * third / m + 3 * first * second / m**2 - (first / m) ** 3),
        )


def score_moments(part: ClassSummary) -> tuple[float, float, float, float]:
    """Return S's exact mean and variance, its approximate third moment, and its typical step."""
    totals, sums = part.row_totals, to_host(part.cells.sums())
    a = _Pairs.of(to_host(as_float(totals.values)), to_host(totals.weights), 1.0)
    b = _Pairs.of(sums, 1.0, 1 / sums)
    m = totals.grand_total()
    mean = a.entries * b.entries / (m * (m - 1))
    if a.centred_squares <= _ROUNDING * a.squares or b.centred_squares <= _ROUNDING * b.squares:
        return mean, 0.0, 0.0, 0.0
    variance = 2 * a.centred_squares * b.centred_squares / (m * (m - 3))
    variance += 4 * a.row_spread * b.row_spread / ((m - 1) * (m - 2) ** 2)
    third = (4 * a.cubes * b.cubes + 8 * a.triangles * b.triangles / (m - 2)) / (m * (m - 1))
    return mean, variance, third, 2 * b.cubes / b.squares


def score_p_value(part: ClassSummary) -> float:
    """Return the upper tail of the gamma distribution with S's first three moments."""
    cells = part.cells
    if cells.grand_total() < 4:
        return 1.0
    mean, variance, third, step = score_moments(part)
    if variance <= 0 or third <= 0:
        return 1.0
    values = as_float(cells.values)
    pairs = operations.segment_sum(cells.weights * values * (values - 1), cells.offsets)
    # Half a step for continuity: in a sparse table S counts a few coincidences.
    excess = total(pairs / cells.sums()) - mean - step / 2
    shape = 4 * variance**3 / third**2
    return gamma_tail(shape, max(0.0, shape + excess * math.sqrt(shape / variance)))


def gamma_tail(shape: float, x: float) -> float:
    """On real tables Chernoff's bound is often below the least float, which spares an import."""
    if x > shape and x - shape - shape * math.log(x / shape) > 750:
        return 0.0
    from scipy.special import gammaincc

    return float(gammaincc(shape, x))
