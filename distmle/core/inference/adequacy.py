"""Whether a fit describes the data: which categories are off by more than chance, and by much.

Each category's mean share, variance and share of zeros, as observed and as fitted, come from the
summary alone. They allow for the rows' unequal totals, and leave out empty rows.
"""

import math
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


_BEYOND_CHANCE = 4.5  # standard errors
_SHARE_RATIO, _VARIANCE_RATIO, _ZEROS_GAP = 1.5, 2.0, 0.15
# Shares this far apart mislead a reader, so fewer standard errors are enough to say so.
_WIDE_GAP, _BEYOND_CHANCE_IF_WIDE = 0.1, 3.0
_TYPICAL_RATIO = 8.0
_VISIBLE_SHARE = 0.02
_TOLERATED = 0.05
"""The share of the categories, and of an average row, that may be off in a fit that is adequate."""


@dataclass(frozen=True)
class Adequacy:
    """Only categories that occur often enough to tell are checked."""

    n_checked: int
    n_off: int
    share_off: float
    """Their share of an average row."""
    typical_ratio: float = 1.0
    """The median factor between their observed and fitted variances."""

    @classmethod
    def of(
        cls, shares: np.ndarray, off: np.ndarray, shape: np.ndarray, gaps: np.ndarray
    ) -> "Adequacy":
        checked = (shape >= 1) | off
        typical = math.exp(np.median(gaps[checked])) if checked.any() else 1.0
        return cls(int(checked.sum()), int(off.sum()), float(shares[off].sum()), typical)

    @property
    def holds(self) -> bool:
        return self.none_stand_out and self.typical_ratio <= _TYPICAL_RATIO

    @property
    def none_stand_out(self) -> bool:
        return self.share_off <= _TOLERATED and self.n_off <= max(1, _TOLERATED * self.n_checked)


def is_visible(observed: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.maximum(observed, fitted) >= min(_VISIBLE_SHARE, observed.max(initial=0) / 2)


def widest_gap(fit: Estimate) -> int | None:
    """Return the abundant feature whose fitted mean share is furthest off, if any is far off."""
    observed, fitted, off, _ = _share_gaps(fit)
    off &= is_visible(observed, fitted)
    if not off.any():
        return None
    return int(fit.data.cells.keys[int(np.argmax(off * np.abs(observed - fitted)))])


def adequacy(fit: Estimate) -> Adequacy:
    if not fit.data.cells.n_keys:
        return Adequacy(0, 0, 0.0)
    shares, _, off, shape = _share_gaps(fit)
    observed, fitted, rows = observed_spread(fit), fitted_spread(fit), fit.n_filled_rows
    gap = np.abs(observed.zeros - fitted.zeros)
    chance = np.sqrt(np.abs(fitted.zeros * (1 - fitted.zeros)) / rows) + 1 / rows
    off |= gap > np.maximum(_ZEROS_GAP, _BEYOND_CHANCE * chance)
    # A sample variance rests on the deepest rows.
    totals = fit.data.row_totals.to(HOST)
    squares = (totals.values / totals.values[-1]) ** 2
    deep = (totals.weights @ squares) ** 2 / (totals.weights @ squares**2)
    spread_off, gaps = variances_off(
        observed.variance + 1e-9, fitted.variance + 1e-9, shape / rows, deep
    )
    return Adequacy.of(shares, off | spread_off, shape, gaps)


def _share_gaps(fit: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the observed and fitted mean shares, and what ``shares_off`` says of them."""
    seen, totals = to_host(fit.data.cells.keys), fit.data.row_totals.to(HOST)
    observed, fitted = observed_shares(fit), to_host(fit.product.proportions)[seen]
    draws = totals.values.astype(np.float64)
    each = draws if fit.data.shares is None else np.ones_like(draws)
    squares = totals.weights / (totals.weights @ each or 1.0) ** 2 * each**2
    variance = fitted * (1 - fitted) * (squares @ (1 / draws))
    variance += fit.product.share_moments()[0][seen] * (squares @ (1 - 1 / draws))
    return observed, fitted, *shares_off(observed, fitted, variance)


def shares_off(
    observed: np.ndarray, fitted: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which mean shares are far from the fitted ones, and return the gamma's shape.

    An observed mean share is taken to be gamma, with the mean and variance that the fit gives it.
    """
    shape = fitted**2 / np.maximum(variance, 1e-12 * fitted**2 + 1e-300)
    ratio = (observed + 1e-300) / (fitted + 1e-300)
    deviance = 2 * shape * (ratio - 1 - np.log(ratio))
    chance = np.where(np.abs(observed - fitted) > _WIDE_GAP, _BEYOND_CHANCE_IF_WIDE, _BEYOND_CHANCE)
    far = (np.abs(np.log(ratio)) > np.log(_SHARE_RATIO)) & (deviance > chance**2)
    return far & ((ratio > 1) | (shape >= 1)), shape


def variances_off(
    observed: np.ndarray, fitted: np.ndarray, row_shape: np.ndarray, n_rows: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which variances are far from the fitted ones, and return the logs of their ratios.

    A sample variance's relative variance is taken as that of a gamma with a row's shape.
    """
    chance = np.sqrt((2 + 6 / np.maximum(row_shape, 1e-12)) / n_rows)
    tiny = 1e-18 + 1e-6 * np.maximum(observed, fitted)
    gaps = np.abs(np.log((observed + tiny) / (np.abs(fitted) + tiny)))
    return gaps > np.log(_VARIANCE_RATIO) + _BEYOND_CHANCE * chance, gaps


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
