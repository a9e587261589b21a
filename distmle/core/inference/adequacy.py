"""Whether a fit describes the data: which categories are off by more than chance, and by much."""

import math
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import HOST, to_host
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.diagnostics import fitted_spread, observed_shares, observed_spread

_BEYOND_CHANCE = 4.5  # standard errors
_SHARE_RATIO, _VARIANCE_RATIO, _ZEROS_GAP = 1.5, 2.0, 0.15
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

    @property
    def holds(self) -> bool:
        return self.none_stand_out and self.typical_ratio <= _TYPICAL_RATIO

    @property
    def none_stand_out(self) -> bool:
        return self.share_off <= _TOLERATED and self.n_off <= max(1, _TOLERATED * self.n_checked)


def widest_gap(fit: Estimate) -> int | None:
    """Return the abundant feature whose fitted mean share is furthest off, if any is far off."""
    observed, fitted, off, _ = _share_gaps(fit)
    off &= np.maximum(observed, fitted) >= min(_VISIBLE_SHARE, observed.max(initial=0) / 2)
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
    # A sample variance rests on the deepest rows. Its relative variance is taken as a gamma's.
    totals = fit.data.row_totals.to(HOST)
    squares = (totals.values / totals.values[-1]) ** 2
    deep = (totals.weights @ squares) ** 2 / (totals.weights @ squares**2)
    chance = np.sqrt((2 + 6 * rows / np.maximum(shape, 1e-9)) / deep)
    tiny = 1e-9 + 1e-6 * np.maximum(observed.variance, fitted.variance)
    ratio = (observed.variance + tiny) / (np.abs(fitted.variance) + tiny)
    off |= np.abs(np.log(ratio)) > np.log(_VARIANCE_RATIO) + _BEYOND_CHANCE * chance
    checked = (shape >= 1) | off
    typical = math.exp(np.median(np.abs(np.log(ratio[checked])))) if checked.any() else 1.0
    return Adequacy(int(checked.sum()), int(off.sum()), float(shares[off].sum()), typical)


def _share_gaps(fit: Estimate) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the observed and fitted mean shares, which are far apart, and the gamma's shape.

    An observed mean share is taken to be gamma, with the mean and variance that the fit gives it.
    """
    seen, totals = to_host(fit.data.cells.keys), fit.data.row_totals.to(HOST)
    observed, fitted = observed_shares(fit), to_host(fit.product.proportions)[seen]
    draws = totals.values.astype(np.float64)
    each = draws if fit.data.shares is None else np.ones_like(draws)
    squares = totals.weights / (totals.weights @ each or 1.0) ** 2 * each**2
    variance = fitted * (1 - fitted) * (squares @ (1 / draws))
    variance += fit.product.share_moments()[0][seen] * (squares @ (1 - 1 / draws))
    shape, ratio = fitted**2 / np.maximum(variance, 1e-12 * fitted**2 + 1e-300), observed / fitted
    deviance = 2 * shape * (ratio - 1 - np.log(ratio))
    far = (np.abs(np.log(ratio)) > np.log(_SHARE_RATIO)) & (deviance > _BEYOND_CHANCE**2)
    return observed, fitted, far & ((ratio > 1) | (shape >= 1)), shape
