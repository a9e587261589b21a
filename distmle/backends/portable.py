"""Every operation in terms of the Array API standard alone. These define what each one means.

A *segment* k of an array is ``array[offsets[k]:offsets[k + 1]]``; offsets run from 0 to its length.
An operation that takes ``use`` builds on that module's operations: ``plain`` passes itself.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.series import SERIES_FROM, series_sums

LARGEST_COUNT = 2**53
"""Beyond this, float64 no longer holds every whole number."""

Rows = tuple[Array, Array, Array]
"""CSR: indptr, indices, data."""
Arrays = tuple[Array, ...]

_CELLS_AT_ONCE = 2**21


def lengths_to_offsets(lengths: Array) -> Array:
    # Not `include_initial`, whose zero array-api-strict before 2.6 puts on the default device.
    place = Place.of(lengths)
    return place.xp.concat([place.integers([0]), place.xp.cumulative_sum(as_integer(lengths))])


def segment_ids(offsets: Array) -> Array:
    """Return, for each entry, the segment that holds it."""
    place = Place.of(offsets)
    entries = place.arange(int(offsets[-1]))
    return as_integer(place.xp.searchsorted(as_integer(offsets), entries, side="right")) - 1


def segment_sum(values: Array, offsets: Array) -> Array:
    """Sum each segment along the first axis; an empty segment gives zero."""
    # Differences of a running total would be shorter, but would lose small segments that follow
    # large ones.
    return reduce_pairs(namespace(values).add, values, pairings(offsets))


def pairings(offsets: Array) -> Iterator[tuple[Array, Array | None]]:
    """Pair off neighbours until each segment has one entry, and last say where that is.

    The position after the last entry stands for a zero.
    """
    place = Place.of(offsets)
    xp = place.xp
    offsets = as_integer(offsets)
    while bool(xp.any((lengths := offsets[1:] - offsets[:-1]) > 1)):
        halved = lengths_to_offsets((lengths + 1) // 2)
        owner = segment_ids(halved)
        within = place.arange(owner.shape[0]) - xp.take(halved, owner)
        first = xp.take(offsets, owner) + 2 * within
        yield first, xp.where(first + 1 < xp.take(offsets, owner + 1), first + 1, offsets[-1])
        offsets = halved
    yield xp.where(lengths > 0, offsets[:-1], offsets[-1]), None


def reduce_pairs(
    combine: Callable[[Array, Array], Array],
    values: Array,
    pairs: Iterable[tuple[Array, Array | None]],
) -> Array:
    """Reduce each segment, given its ``pairings``."""
    place = Place.of(values)
    xp = place.xp
    zero = xp.zeros((1, *values.shape[1:]), dtype=values.dtype, device=place.device)
    for first, second in pairs:
        padded = xp.concat([values, zero], axis=0)
        values = xp.take(padded, first, axis=0)
        if second is not None:
            values = combine(values, xp.take(padded, second, axis=0))
    return values


def take_segments(offsets: Array, chosen: Array) -> tuple[Array, Array]:
    """Return the offsets of the chosen segments laid end to end, and where each entry was."""
    place = Place.of(offsets)
    xp = place.xp
    offsets = as_integer(offsets)
    starts = xp.take(offsets, chosen)
    packed = lengths_to_offsets(xp.take(offsets, chosen + 1) - starts)
    owner = segment_ids(packed)
    return packed, place.arange(owner.shape[0]) + xp.take(starts - packed[:-1], owner)


def spread(positions: Array, values: Array, size: int) -> Array:
    """Return a vector of zeros with ``values`` at ``positions``, which are sorted and distinct."""
    return look_up(positions, values, Place.of(values).arange(size))


def overwrite(base: Array, positions: Array, values: Array) -> Array:
    """Return a copy of a vector with ``values`` at ``positions``, which are sorted and distinct."""
    place = Place.of(base)
    size = base.shape[0]
    source = spread(positions, size + place.arange(positions.shape[0]), size)
    source = place.xp.maximum(source, place.arange(size))
    return place.xp.take(place.xp.concat([base, values]), source)


def look_up(keys: Array, values: Array, wanted: Array) -> Array:
    """Return the value of each wanted key, or zero; ``keys`` are sorted and distinct."""
    xp = namespace(values)
    if keys.shape[0] == 0:
        return xp.zeros_like(wanted, dtype=values.dtype)
    keys, wanted = as_integer(keys), as_integer(wanted)
    at = xp.searchsorted(keys, wanted)
    at = xp.where(at < keys.shape[0], at, 0)
    found = xp.take(values, at)
    return xp.where(xp.take(keys, at) == wanted, found, xp.zeros_like(found))


def scatter_add(positions: Array, values: Array, size: int) -> Array:
    """Return a vector whose entry k is the sum of the float values with position k."""
    place = Place.of(values)
    xp = place.xp
    order = xp.argsort(positions, stable=True)
    offsets = xp.searchsorted(as_integer(xp.take(positions, order)), place.arange(size + 1))
    return segment_sum(xp.take(values, order), offsets)


def run_offsets(*columns: Array) -> Array:
    """Return the offsets of the runs in which all the equally long columns stay the same."""
    place = Place.of(columns[0])
    size = columns[0].shape[0]
    if size <= 1:
        return place.arange(size + 1)
    changes = columns[0][1:] != columns[0][:-1]
    for column in columns[1:]:
        changes = changes | (column[1:] != column[:-1])
    inner = as_integer(place.xp.nonzero(changes)[0]) + 1
    return place.xp.concat([place.integers([0]), inner, place.integers([size])])


def pair_order(keys: Array, values: Array) -> Array:
    """Return the order that sorts non-negative (key, value) pairs."""
    xp = namespace(keys)
    if keys.shape[0] == 0:
        return keys
    span = int(xp.max(values)) + 1
    if (int(xp.max(keys)) + 1) * span < 2**63:
        return xp.argsort(keys * span + values, stable=False)
    by_value = xp.argsort(values, stable=True)
    return xp.take(by_value, xp.argsort(xp.take(keys, by_value), stable=True))


def tally(keys: Array, values: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return the distinct (key, value) pairs in order, with the total weight of each."""
    xp = namespace(keys)
    order = pair_order(keys, values)
    keys, values = xp.take(keys, order), xp.take(values, order)
    runs = run_offsets(keys, values)
    summed = segment_sum(xp.take(weights, order), runs)
    return xp.take(keys, runs[:-1]), xp.take(values, runs[:-1]), summed


def add_histograms(*parts: Arrays, use: Any = None) -> Arrays:
    """Add up histograms: each is ascending keys, and the offsets of their values and weights."""
    xp, use = namespace(parts[0][0]), use or sys.modules[__name__]
    entries = ((xp.take(keys, use.segment_ids(ends)), *rest) for keys, ends, *rest in parts)
    keys, values, weights = use.tally(*map(xp.concat, zip(*entries, strict=True)))
    offsets = use.run_offsets(keys)
    return xp.take(keys, offsets[:-1]), offsets, values, weights


def is_clean(indptr: Array, indices: Array, data: Array, n_columns: int, use: Any = None) -> bool:
    """Tell whether CSR arrays hold only positive counts, each in its own cell of the matrix."""
    xp, use = namespace(data), use or sys.modules[__name__]
    values, columns = as_float(data), as_integer(indices)
    counts = (values > 0) & (values < LARGEST_COUNT) & (xp.floor(values) == values)
    if not bool(xp.all(counts & (columns >= 0) & (columns < n_columns))):
        return False
    if columns.shape[0] < 2 or bool(xp.all(columns[1:] > columns[:-1])):  # as in one sorted row
        return True
    rows = use.segment_ids(indptr)

    def ascend(columns: Array) -> bool:
        return bool(xp.all((rows[1:] > rows[:-1]) | (columns[1:] > columns[:-1])))

    return ascend(columns) or ascend(xp.take(columns, use.pair_order(rows, columns)))


class CellCounts(NamedTuple):
    """The histogram of some rows' cells, and each column's summed shares of a row."""

    columns: Array
    offsets: Array
    values: Array
    weights: Array
    shares: Array | None
    by_row: list[Array]
    """The rows' totals, then their counts in each of the listed columns."""


def count_cells(
    csr: Rows,
    n_columns: int,
    groups: Sequence[tuple[Array, Array]],
    listed: Sequence[int],
    shares: bool,
    trusted: bool,
    use: Any = None,
) -> list[CellCounts] | None:
    """Tally the (column, value) pairs of each group, which is some CSR rows and their weights.

    Arrays that are not ``trusted`` give None unless they are clean; the groups then cover all rows.
    """
    (indptr, indices, data), xp, use = csr, namespace(csr[2]), use or sys.modules[__name__]
    if not (trusted or use.is_clean(*csr, n_columns)):
        return None
    found = []
    for rows, row_weights in groups:
        offsets, entries = use.take_segments(indptr, rows)
        counts, columns = (as_integer(xp.take(array, entries)) for array in (data, indices))
        row_of, totals = use.segment_ids(offsets), use.segment_sum(counts, offsets)
        keys, values, weights = use.tally(columns, counts, xp.take(row_weights, row_of))
        runs = use.run_offsets(keys)
        keys, sums = xp.take(keys, runs[:-1]), None
        if shares:
            per_draw = xp.take(row_weights / as_float(xp.where(totals > 0, totals, 1)), row_of)
            sums = xp.take(use.scatter_add(columns, as_float(counts) * per_draw, n_columns), keys)
        masks = (columns == column for column in listed)
        own = (use.spread(row_of[mask], counts[mask], rows.shape[0]) for mask in masks)
        found.append(CellCounts(keys, runs, values, weights, sums, [totals, *own]))
    return found


def used_columns(indices: Array, n_columns: int) -> tuple[Array, Array]:
    """Return the columns that occur, ascending, and each entry's position among them."""
    xp = namespace(indices)
    columns = xp.sort(as_integer(indices))
    columns = xp.take(columns, run_offsets(columns)[:-1])
    return columns, as_integer(xp.searchsorted(columns, as_integer(indices)))


def fold_segments(
    offsets: Array, values: Array, weights: Array, families: Array
) -> tuple[Array, Array]:
    """Group equal segments: return each segment's group, and the first segment of each, in order.

    Only segments of one family are joined; family k is the segments ``families[k:k + 2]`` span.
    Folding only saves work, so leaving every segment on its own is a correct answer.
    """
    each = Place.of(offsets).arange(offsets.shape[0] - 1)
    return each, each


def rising_sums(theta: Array, counts: Array) -> tuple[Array, Array, Array]:
    """Return the sums over i < count of log(theta + i), 1/(theta + i) and 1/(theta + i)**2.

    ``theta`` is positive, and has the shape of ``counts``.
    """
    xp = namespace(theta)
    counts = as_float(counts)
    zero = xp.zeros_like(theta)
    direct = xp.where(theta < SERIES_FROM, xp.minimum(counts, zero + SERIES_FROM), zero)
    product, inverse, square = zero + 1.0, zero, zero
    for i in range(SERIES_FROM):
        term = xp.where(direct > i, theta + i, 1.0)
        reciprocal = xp.where(direct > i, 1.0 / term, zero)
        product, inverse, square = product * term, inverse + reciprocal, square + reciprocal**2
    rest = counts - direct
    start = xp.where(rest > 0, theta + direct, float(SERIES_FROM))
    tails = series_sums(start, rest, xp.log1p(rest / start), xp.log(start + rest))
    return xp.log(product) + tails[0], inverse + tails[1], square + tails[2]


def segment_rising_sums(
    theta: Array, offsets: Array, counts: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return the weighted ``rising_sums`` of each segment of ascending counts, at its own theta."""
    xp = namespace(theta)
    sums = xp.stack(rising_sums(xp.take(theta, segment_ids(offsets)), counts), axis=1)
    summed = segment_sum(sums * weights[:, None], offsets)
    return summed[:, 0], summed[:, 1], summed[:, 2]


def segment_rising_slopes(
    theta: Array, offsets: Array, counts: Array, weights: Array
) -> tuple[Array, Array]:
    """Return the last two of the ``segment_rising_sums``, which can be had for less."""
    return segment_rising_sums(theta, offsets, counts, weights)[1:]


def log_rising(
    mean: Array, dispersion: Array, counts: Array, sums: Callable[..., Any] = rising_sums
) -> Array:
    """Return the sum over i < count of log(mean + i * dispersion), broadcasting all three.

    The mean and the (finite) dispersion may be zero.
    """
    xp = namespace(mean)
    mean, dispersion, counts = xp.broadcast_arrays(mean, dispersion, as_float(counts))
    positive = xp.where(mean > 0, mean, 1.0)
    step = xp.where(dispersion > 0, dispersion, 1.0)
    dispersed = counts * xp.log(step) + sums(positive / step, counts)[0]
    result = xp.where(dispersion > 0, dispersed, counts * xp.log(positive))
    return xp.where((mean > 0) | (counts == 0), result, -xp.inf)


def sum_log_rising(
    indptr: Array, indices: Array, data: Array, means: Array, dispersion: Array, least: float = 0.0
) -> Array:
    """Sum ``log_rising(means[column], dispersion, count)`` along each CSR row.

    ``means`` is columns by classes, and the result is rows by classes. No mean is above 1;
    knowing that none is below ``least`` saves time.
    """
    xp = namespace(means)
    step = max(1, _CELLS_AT_ONCE // max(1, data.shape[0]))
    parts = []
    for start in range(0, means.shape[1], step):
        classes = slice(start, min(start + step, means.shape[1]))
        picked = xp.take(means[:, classes], indices, axis=0)
        parts.append(segment_sum(log_rising(picked, dispersion[classes], data[:, None]), indptr))
    return xp.concat(parts, axis=1)


def sparse_product(indptr: Array, indices: Array, data: Array, table: Array) -> Array:
    """Return the CSR matrix times the dense ``table``."""
    xp = namespace(table)
    counts = as_float(data)
    columns = [
        segment_sum(xp.take(table[:, k], indices) * counts, indptr) for k in range(table.shape[1])
    ]
    return xp.stack(columns, axis=1)
