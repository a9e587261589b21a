"""Whether a fit describes the data: which categories are off by more than chance, and by much."""

import math
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import HOST, to_host
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.diagnostics import fitted_spread, observed_shares, observed_spread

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
