"""Log-likelihood ratios against a flat model, for a sparse table of parameters, and their slopes.

Feature d owns the entries ``starts[d]:starts[d + 1]`` of ``classes`` (ascending) and ``shifts``.
A count x adds the sum over i < x of log((exp(shift) + i * dispersion) / (1 + i * dispersion)) to
the score of each of those classes, and nothing to the others.
"""

from collections.abc import Iterator

import numpy as np

from distmle.backends import portable
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.portable import Rows, Table


def scores(rows: Rows, table: Table, dispersion: float, n_classes: int) -> Array:
    """Return rows by classes."""
    if isinstance(rows[0], np.ndarray):
        from distmle.backends import lifted_kernels

        return lifted_kernels.scores(rows, table, dispersion, n_classes)
    return portable_scores(rows, table, dispersion, n_classes)


def gradient(rows: Rows, table: Table, dispersion: float, residuals: Array) -> Array:
    """Return the derivative of ``sum(residuals * scores)`` by each shift."""
    if isinstance(rows[0], np.ndarray):
        from distmle.backends import lifted_kernels

        return lifted_kernels.gradient(rows, table, dispersion, residuals)
    return portable_gradient(rows, table, dispersion, residuals)


def portable_scores(rows: Rows, table: Table, dispersion: float, n_classes: int) -> Array:
    indptr, indices, counts = rows
    place = Place.of(counts)
    step = place.floats(dispersion)
    flat = portable.log_rising(place.floats(1.0), step, counts)
    columns = [
        portable.segment_sum(portable.log_rising(means, step, counts) - flat, indptr)
        for _, means in _by_class(indices, table, n_classes)
    ]
    return place.xp.stack(columns, axis=1)


def portable_gradient(rows: Rows, table: Table, dispersion: float, residuals: Array) -> Array:
    indptr, indices, counts = rows
    xp = namespace(counts)
    row_of, size = portable.segment_ids(indptr), table[2].shape[0]
    sums = xp.zeros_like(table[2])
    for c, (slots, means) in enumerate(_by_class(indices, table, residuals.shape[1])):
        slopes = damped_counts(means, dispersion, counts) * xp.take(residuals[:, c], row_of)
        sums = sums + portable.scatter_add(slots[slots >= 0], slopes[slots >= 0], size)
    return sums


def damped_counts(means: Array, dispersion: float, counts: Array) -> Array:
    """Return the sum over i < count of mean / (mean + i * dispersion): the slope in log(mean)."""
    if dispersion == 0:
        return as_float(counts)
    return means / dispersion * portable.rising_sums(means / dispersion, counts)[1]


def _by_class(indices: Array, table: Table, n_classes: int) -> Iterator[tuple[Array, Array]]:
    """Yield, for each class, each entry's place in the table (or -1) and its exp(shift)."""
    starts, classes, shifts = table
    xp = namespace(shifts)
    features = portable.segment_ids(starts)
    for c in range(n_classes):
        slots = as_integer(xp.nonzero(classes == c)[0])
        own = xp.take(features, slots)
        yield (
            portable.look_up(own, slots + 1, indices) - 1,
            xp.exp(portable.look_up(own, xp.take(shifts, slots), indices)),
        )
