"""Each category's mean share, variance and share of zeros: as observed, and as a fit expects.

All come from the summary alone, allow for the rows' unequal totals, and leave out empty rows.
"""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, to_host
from distmle.core.data.histogram import Histogram
from distmle.core.distributions.factor import Factor
from distmle.core.estimation.estimate import Estimate

# Totals within this ratio share one evaluation, which keeps the cost linear in the categories.
_SAME_TOTAL = 1.05
_TERMS_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Spread:
    """Host arrays over the categories that occur."""

    share: np.ndarray
    variance: np.ndarray
    zeros: np.ndarray


def observed_shares(fit: Estimate) -> np.ndarray:
    """Return the mean share of a row, or the share of all counts if the summary lacks that."""
    sums = to_host(fit.data.cells.sums() if fit.data.shares is None else fit.data.shares)
    return sums / (sums.sum() or 1.0)


def observed_spread(fit: Estimate) -> Spread:
    cells, rows = fit.data.cells.to(HOST), fit.n_filled_rows
    means, zeros = cells.sums() / rows, rows - cells.occurrences()
    deviations = cells.values - means[operations.segment_ids(cells.offsets)]
    squares = operations.segment_sum(cells.weights * deviations**2, cells.offsets)
    return Spread(observed_shares(fit), (squares + zeros * means**2) / rows, zeros / rows)


def fitted_spread(fit: Estimate) -> Spread:
    """A category's zeros are given what the splits before it left of each row."""
    part, product, rows = fit.data.to(HOST), fit.product, fit.n_filled_rows
    seen, depth = part.cells.keys, len(product.splits)
    totals, shares = part.row_totals.values.astype(np.float64), part.row_totals.weights / rows
    # Given the total n, the variance is n v(1) + n (n - 1) (v(2) / 2 - v(1)).
    one, two, mean = map(to_host, (product.variance(1), product.variance(2), product.proportions))
    within = (shares @ totals) * one + (shares @ (totals * (totals - 1))) * (two / 2 - one)
    between = mean**2 * (shares @ (totals - shares @ totals) ** 2)

    remainders = part.remainders_for(product.splits)
    assert remainders is not None
    present = _expected_occurrences(product.factors[0], remainders.only(depth))
    if depth:
        reaching = remainders.take(np.flatnonzero(remainders.keys < depth))
        levels = reaching.entry_keys()
        taking = -np.expm1(product.levels.log_passing(levels, reaching.values))
        present[list(product.splits)] = np.bincount(levels, reaching.weights * taking, depth)
    return Spread(mean[seen], (within + between)[seen], 1 - present[seen] / rows)


def _expected_occurrences(factor: Factor, totals: Histogram) -> np.ndarray:
    factor = factor.to(HOST)
    means, mean_of = np.unique(factor.mean, return_inverse=True)
    if factor.precision == 0:
        return factor.dense(factor.mean * totals.weights.sum())
    bins = np.unique(np.log(totals.values) // np.log(_SAME_TOTAL), return_inverse=True)[1]
    rows = np.bincount(bins, totals.weights)
    typical = np.rint(np.bincount(bins, totals.weights * totals.values) / rows)
    # Every draw misses the category: the chance of (0, n) for the shares (p, 1 - p).
    others, dispersion = np.append(np.maximum(1 - means, 0), 1.0), np.array(1 / factor.precision)
    expected = np.zeros(len(means))
    step = max(1, _TERMS_AT_ONCE // len(others))
    for some in (slice(start, start + step) for start in range(0, len(rows), step)):
        logs = operations.log_rising(others, dispersion, typical[some, None])
        expected -= rows[some] @ np.expm1(logs[:, :-1] - logs[:, -1:])
    return factor.dense(expected[mean_of])
