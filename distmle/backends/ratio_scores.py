"""Log-likelihood ratios against a flat model, for a sparse table of parameters, and their slopes.

Feature d owns the entries ``starts[d]:starts[d + 1]`` of ``classes`` (ascending) and ``shifts``.
A count x adds the sum over i < x of log((exp(shift) + i * dispersion) / (1 + i * dispersion)) to
the score of each of those classes, and nothing to the others.
"""

from collections.abc import Iterator
from typing import NamedTuple

from distmle.backends import operations
from distmle.backends.choice import with_kernel
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.portable import Rows

Table = tuple[Array, Array, Array]
"""The starts, classes and shifts."""

_PAIRS_AT_ONCE = 2**21


class SortedCells(NamedTuple):
    """The rows ``rows[offsets[k]:offsets[k + 1]]`` have ``counts[k]`` of ``features[k]``.

    In this order, by feature and count, a term is worked out once for all the rows that have it.
    """

    features: Array
    counts: Array
    offsets: Array
    rows: Array
    n_rows: int

    @classmethod
    def of(cls, csr: Rows) -> "SortedCells":
        xp, features, counts = namespace(csr[2]), as_integer(csr[1]), as_integer(csr[2])
        order = operations.pair_order(features, counts)
        features, counts = xp.take(features, order), xp.take(counts, order)
        offsets = operations.run_offsets(features, counts)
        features, counts = xp.take(features, offsets[:-1]), xp.take(counts, offsets[:-1])
        rows = xp.take(operations.segment_ids(csr[0]), order)
        return cls(features, counts, offsets, rows, csr[0].shape[0] - 1)


def _seconds(cells: SortedCells, n_classes: int) -> float:
    return 5e-4 + 1e-7 * len(cells.rows) * n_classes


@with_kernel("ratio_kernels", lambda cells, *given: _seconds(cells, given[-1]))
def scores(cells: SortedCells, table: Table, dispersion: float, n_classes: int) -> Array:
    """Return rows by classes."""
    place, n_rows = Place.of(cells.counts), cells.n_rows
    xp, step = place.xp, place.floats(dispersion)
    sums = place.full(n_rows * n_classes, 0.0)
    for places, slots, counts in _pairs(cells, table, n_classes):
        shifts = xp.take(table[2], slots)
        # Most counts are 1, and need no special function.
        again = as_integer(xp.nonzero(counts > 1)[0])
        means, repeats = xp.exp(xp.take(shifts, again)), xp.take(counts, again)
        own, flat = (operations.log_rising(m, step, repeats) for m in (means, place.floats(1.0)))
        terms = operations.overwrite(shifts, again, own - flat)
        sums = sums + operations.scatter_add(places, terms, sums.shape[0])
    return xp.reshape(sums, (n_rows, n_classes))


@with_kernel("ratio_kernels", lambda cells, *given: _seconds(cells, given[-1].shape[1]))
def gradient(cells: SortedCells, table: Table, dispersion: float, residuals: Array) -> Array:
    """Return the derivative of ``sum(residuals * scores)`` by each shift."""
    xp = namespace(residuals)
    sums, flat = xp.zeros_like(table[2]), xp.reshape(residuals, (-1,))
    for places, slots, counts in _pairs(cells, table, residuals.shape[1]):
        slopes = damped_counts(xp.exp(xp.take(table[2], slots)), dispersion, counts)
        sums = sums + operations.scatter_add(slots, slopes * xp.take(flat, places), sums.shape[0])
    return sums


def damped_counts(means: Array, dispersion: float, counts: Array) -> Array:
    """Return the sum over i < count of mean / (mean + i * dispersion): the slope in log(mean)."""
    if dispersion == 0:
        return as_float(counts)
    return means / dispersion * operations.rising_sums(means / dispersion, counts)[1]


def _pairs(
    cells: SortedCells, table: Table, n_classes: int
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield, for each count and each class that has its feature, three arrays in pieces.

    They are the place among the rows by classes, the place in the table, and the count.
    """
    xp, size = namespace(cells.counts), cells.rows.shape[0]
    run_of, step = operations.segment_ids(cells.offsets), max(1, _PAIRS_AT_ONCE // n_classes)
    for start in range(0, size, step):
        runs = run_of[start : min(size, start + step)]
        offsets, slots = operations.take_segments(table[0], xp.take(cells.features, runs))
        entries = operations.segment_ids(offsets)
        places = xp.take(cells.rows, entries + start) * n_classes + xp.take(table[1], slots)
        yield places, slots, xp.take(cells.counts, xp.take(runs, entries))
