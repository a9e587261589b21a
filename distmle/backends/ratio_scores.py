"""Log-likelihood ratios against a flat model, for a sparse table of parameters, and their slopes.

Feature d owns the entries ``starts[d]:starts[d + 1]`` of ``classes`` (ascending) and ``shifts``.
A count x adds the sum over i < x of log((exp(shift) + i * dispersion) / (1 + i * dispersion)) to
the score of each of those classes, and nothing to the others.
"""

from collections.abc import Iterator

from distmle.backends import operations
from distmle.backends.choice import with_kernel
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.portable import Rows, Table

_PAIRS_AT_ONCE = 2**21


def _seconds(rows: Rows, n_classes: int) -> float:
    return 5e-4 + 1e-7 * len(rows[2]) * n_classes


@with_kernel("ratio_kernels", lambda rows, *given: _seconds(rows, given[-1]))
def scores(rows: Rows, table: Table, dispersion: float, n_classes: int) -> Array:
    """Return rows by classes."""
    place, n_rows = Place.of(rows[2]), rows[0].shape[0] - 1
    xp, step = place.xp, place.floats(dispersion)
    sums = place.full(n_rows * n_classes, 0.0)
    for cells, slots, counts in _pairs(rows, table, n_classes):
        shifts = xp.take(table[2], slots)
        # Most counts are 1, and need no special function.
        again = as_integer(xp.nonzero(counts > 1)[0])
        means, repeats = xp.exp(xp.take(shifts, again)), xp.take(counts, again)
        own, flat = (operations.log_rising(m, step, repeats) for m in (means, place.floats(1.0)))
        terms = operations.overwrite(shifts, again, own - flat)
        sums = sums + operations.scatter_add(cells, terms, sums.shape[0])
    return xp.reshape(sums, (n_rows, n_classes))


@with_kernel("ratio_kernels", lambda rows, *given: _seconds(rows, given[-1].shape[1]))
def gradient(rows: Rows, table: Table, dispersion: float, residuals: Array) -> Array:
    """Return the derivative of ``sum(residuals * scores)`` by each shift."""
    xp = namespace(residuals)
    sums, flat = xp.zeros_like(table[2]), xp.reshape(residuals, (-1,))
    for cells, slots, counts in _pairs(rows, table, residuals.shape[1]):
        slopes = damped_counts(xp.exp(xp.take(table[2], slots)), dispersion, counts)
        sums = sums + operations.scatter_add(slots, slopes * xp.take(flat, cells), sums.shape[0])
    return sums


def damped_counts(means: Array, dispersion: float, counts: Array) -> Array:
    """Return the sum over i < count of mean / (mean + i * dispersion): the slope in log(mean)."""
    if dispersion == 0:
        return as_float(counts)
    return means / dispersion * operations.rising_sums(means / dispersion, counts)[1]


def _pairs(rows: Rows, table: Table, n_classes: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yield, for each count and each class that has its feature, three arrays in pieces.

    They are the place among the rows by classes, the place in the table, and the count.
    """
    indptr, indices, counts = rows
    xp, size = namespace(counts), counts.shape[0]
    row_of, step = operations.segment_ids(indptr), max(1, _PAIRS_AT_ONCE // n_classes)
    for start in range(0, size, step):
        features = as_integer(indices[start : min(size, start + step)])
        offsets, slots = operations.take_segments(table[0], features)
        entries = operations.segment_ids(offsets) + start
        cells = xp.take(row_of, entries) * n_classes + xp.take(table[1], slots)
        yield cells, slots, xp.take(counts, entries)
