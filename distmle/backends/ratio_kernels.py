"""The compiled version of ``ratio_scores``.

A feature's counts ascend, so the terms of each only add what came since the one before.
"""

import math

import numpy as np

from distmle.backends.caching import kernel
from distmle.backends.compiled import frozen
from distmle.backends.kernels import rising_sums
from distmle.backends.ratio_scores import SortedCells, Table


def scores(cells: SortedCells, table: Table, dispersion: float, n_classes: int) -> np.ndarray:
    out = np.zeros((cells.n_rows, n_classes))
    _scores(*_arrays(cells, table), float(dispersion), out)
    return out


def gradient(
    cells: SortedCells, table: Table, dispersion: float, residuals: np.ndarray
) -> np.ndarray:
    return _gradient(*_arrays(cells, table), float(dispersion), frozen(residuals))


def _arrays(
    cells: SortedCells, table: Table
) -> tuple[tuple[np.ndarray, ...], np.ndarray, np.ndarray]:
    # Unsigned indices spare Numba's test for negative ones.
    indices = (cells.features, cells.offsets, cells.rows, *table[:2])
    unsigned = tuple(frozen(array, np.int64).view(np.uint64) for array in indices)
    return unsigned, frozen(cells.counts), frozen(table[2])


@kernel
def _scores(
    indices: tuple[np.ndarray, ...],
    counts: np.ndarray,
    shifts: np.ndarray,
    dispersion: float,
    out: np.ndarray,
) -> None:
    features, offsets, rows, starts, classes = indices
    terms, alpha, done = np.empty(out.shape[1]), np.empty(out.shape[1]), 0
    for run in range(len(features)):
        first, count = starts[features[run]], counts[run]
        size = starts[features[run] + np.uint64(1)] - first
        if dispersion == 0 or run == 0 or features[run] != features[run - 1]:
            done = count if dispersion == 0 else 1
            for c in range(size):
                terms[c] = done * shifts[first + c]
        if count > done:
            flat = rising_sums(1 / dispersion + done, count - done)[0]
            for c in range(size):
                if done == 1:
                    alpha[c] = math.exp(shifts[first + c]) / dispersion
                terms[c] += rising_sums(alpha[c] + done, count - done)[0] - flat
            done = count
        if size == np.uint64(len(terms)):  # most counts are of such features, and this vectorises
            for k in range(offsets[run], offsets[run + 1]):
                row = rows[k]
                for c in range(size):
                    out[row, c] += terms[c]
        else:
            for c in range(size):
                own, term = classes[first + c], terms[c]
                for k in range(offsets[run], offsets[run + 1]):
                    out[rows[k], own] += term


@kernel
def _gradient(
    indices: tuple[np.ndarray, ...],
    counts: np.ndarray,
    shifts: np.ndarray,
    dispersion: float,
    residuals: np.ndarray,
) -> np.ndarray:
    features, offsets, rows, starts, classes = indices
    width, sums, done = residuals.shape[1], np.zeros(len(shifts)), 0
    slopes, alpha, pulls = np.empty(width), np.empty(width), np.empty(width)
    for run in range(len(features)):
        first, count = starts[features[run]], counts[run]
        size = starts[features[run] + np.uint64(1)] - first
        if dispersion == 0 or run == 0 or features[run] != features[run - 1]:
            done = count if dispersion == 0 else 1
            for c in range(size):
                slopes[c] = done
        if count > done:
            for c in range(size):
                if done == 1:
                    alpha[c] = math.exp(shifts[first + c]) / dispersion
                slopes[c] += alpha[c] * rising_sums(alpha[c] + done, count - done)[1]
            done = count
        if size == np.uint64(width):
            for c in range(size):
                pulls[c] = 0.0
            for k in range(offsets[run], offsets[run + 1]):
                row = rows[k]
                for c in range(size):
                    pulls[c] += residuals[row, c]
            for c in range(size):
                sums[first + c] += slopes[c] * pulls[c]
        else:
            for c in range(size):
                own, pull = classes[first + c], 0.0
                for k in range(offsets[run], offsets[run + 1]):
                    pull += residuals[rows[k], own]
                sums[first + c] += slopes[c] * pull
    return sums
