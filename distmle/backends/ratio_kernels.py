"""The compiled version of ``ratio_scores``."""

import math

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.compiled import frozen, frozen_csr, over_rows
from distmle.backends.kernels import rising_sums
from distmle.backends.portable import Rows, Table
from distmle.backends.series import SERIES_FROM, log_tail, slope_tails


def scores(rows: Rows, table: Table, dispersion: float, n_classes: int) -> np.ndarray:
    indptr, indices, data = frozen_csr(*rows)
    parameters = _parameters(table, dispersion)
    # Each factor lies between 1 and exp(shift), and float64 ends near exp(709).
    safe_factors = max(1, int(700 / np.abs(table[2]).max(initial=1.0)))
    out = np.empty((len(indptr) - 1, n_classes))

    def score(start: int, stop: int) -> None:
        _scores(indptr[start : stop + 1], indices, data, *parameters, safe_factors, out[start:stop])

    over_rows(score, indptr, len(data) * n_classes)
    return out


def gradient(rows: Rows, table: Table, dispersion: float, residuals: np.ndarray) -> np.ndarray:
    indptr, indices, data = frozen_csr(*rows)
    starts, classes, _, means, dispersion = _parameters(table, dispersion)

    def part(start: int, stop: int) -> np.ndarray:
        own = frozen(residuals[start:stop])
        return _gradient(
            indptr[start : stop + 1], indices, data, starts, classes, means, dispersion, own
        )

    return np.sum(over_rows(part, indptr, len(data) * residuals.shape[1]), axis=0)


def _parameters(
    table: Table, dispersion: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    # Unsigned indices spare Numba's test for negative ones.
    starts, classes = (frozen(array, np.int64).view(np.uint64) for array in table[:2])
    return starts, classes, frozen(table[2]), frozen(np.exp(table[2])), float(dispersion)


@register_jitable(error_model="numpy")
def _stirling(x: float) -> tuple[float, float]:
    """Return log-gamma, up to a constant, and digamma, for x of at least ``SERIES_FROM``."""
    log = math.log(x)
    return (x - 0.5) * log - x + log_tail(1 / x), log - 0.5 / x - slope_tails(1 / x)[0]


@register_jitable(error_model="numpy")
def _anchors(alpha: float) -> tuple[float, float]:
    """Return what turns ``_stirling(alpha + count)`` into the sums over i < count.

    They are kept for each parameter, so that a large count costs one logarithm a class. The
    difference cancels only for an alpha far above the 1 or so that the fit stays near.
    """
    sums, ends = rising_sums(alpha, SERIES_FROM), _stirling(alpha + SERIES_FROM)
    return sums[0] - ends[0], sums[1] - ends[1]


@kernel
def _scores(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    classes: np.ndarray,
    shifts: np.ndarray,
    means: np.ndarray,
    dispersion: float,
    safe_factors: int,
    out: np.ndarray,
) -> None:
    """Multiply the factors of repeats up, and take one logarithm per ``safe_factors`` of them."""
    n_classes = np.uint64(out.shape[1])
    score, product = np.zeros(out.shape[1]), np.ones(out.shape[1])
    precision = 1 / dispersion if dispersion > 0 else 1.0
    anchors, flat_anchor = np.full(len(means), np.nan), _anchors(precision)[0]
    for row in range(len(indptr) - 1):
        n_factors = 0
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column, count = np.uint64(indices[k]), np.int64(data[k])
            first, last = starts[column], starts[column + np.uint64(1)]
            if count > SERIES_FROM and dispersion > 0:
                flat = flat_anchor + _stirling(precision + count)[0]
                for slot in range(first, last):
                    alpha = means[slot] * precision
                    if math.isnan(anchors[slot]):
                        anchors[slot] = _anchors(alpha)[0]
                    score[classes[slot]] += anchors[slot] + _stirling(alpha + count)[0] - flat
                continue
            # Most counts are of features that every class has, whose loops vectorise.
            full = last - first == n_classes
            times, repeats = (1.0, count) if dispersion > 0 else (float(count), 1)
            if full:
                for c in range(n_classes):
                    score[c] += times * shifts[first + c]
            else:
                for slot in range(first, last):
                    score[classes[slot]] += times * shifts[slot]
            for i in range(1, repeats):
                if n_factors == safe_factors:
                    for c in range(n_classes):
                        score[c] += math.log(product[c])
                        product[c] = 1.0
                    n_factors = 0
                n_factors += 1
                step = i * dispersion
                scale = 1 / (1 + step)
                if full:
                    for c in range(n_classes):
                        product[c] *= (means[first + c] + step) * scale
                else:
                    for slot in range(first, last):
                        product[classes[slot]] *= (means[slot] + step) * scale
        for c in range(n_classes):
            out[row, c] = score[c] + math.log(product[c])
            score[c], product[c] = 0.0, 1.0


@kernel
def _gradient(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    starts: np.ndarray,
    classes: np.ndarray,
    means: np.ndarray,
    dispersion: float,
    residuals: np.ndarray,
) -> np.ndarray:
    n_classes = np.uint64(residuals.shape[1])
    sums, residual = np.zeros(len(means)), np.empty(residuals.shape[1])
    anchors = np.full(len(means), np.nan)
    for row in range(len(indptr) - 1):
        for c in range(n_classes):
            residual[c] = residuals[row, c]
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column, count = np.uint64(indices[k]), np.int64(data[k])
            first, last = starts[column], starts[column + np.uint64(1)]
            if count > SERIES_FROM and dispersion > 0:
                for slot in range(first, last):
                    alpha = means[slot] / dispersion
                    if math.isnan(anchors[slot]):
                        anchors[slot] = _anchors(alpha)[1]
                    slope = alpha * (anchors[slot] + _stirling(alpha + count)[1])
                    sums[slot] += slope * residual[classes[slot]]
                continue
            times, repeats = (1.0, count) if dispersion > 0 else (float(count), 1)
            if last - first == n_classes:
                for c in range(n_classes):
                    sums[first + c] += times * residual[c]
                for i in range(1, repeats):
                    for c in range(n_classes):
                        mean = means[first + c]
                        sums[first + c] += residual[c] * mean / (mean + i * dispersion)
            else:
                for slot in range(first, last):
                    slope = times
                    for i in range(1, repeats):
                        slope += means[slot] / (means[slot] + i * dispersion)
                    sums[slot] += slope * residual[classes[slot]]
    return sums
