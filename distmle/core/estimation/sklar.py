"""The count tables of Sklar (2014), stored ragged, and the sums taken over them."""

from dataclasses import dataclass

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, namespace, total
from distmle.core.data.histogram import Histogram

LARGEST_TABLE = 20_000_000
"""Entries. A Newton step holds about ten arrays of this length: 1.6 GB."""


@dataclass(frozen=True, eq=False)
class SklarTables:
    """How many rows exceed z = 0, 1, 2, ...; the trailing zeros of each table are left out.

    ``u(d)`` counts the rows whose category d exceeds z, ``v`` those whose total does (the paper's
    v^(D+1)), and ``v_rest`` those whose total without the reference category does (its v^D).
    """

    _u_offsets: Array
    _u_entries: Array
    v: Array
    v_rest: Array | None

    def u(self, category: int) -> Array:
        """Return one row of the table U."""
        category = range(self._u_offsets.shape[0] - 1)[category]
        start, stop = int(self._u_offsets[category]), int(self._u_offsets[category + 1])
        return self._u_entries[start:stop]


def sklar_tables(
    cells: Histogram, row_totals: Histogram, rest_totals: Histogram | None, n_features: int
) -> SklarTables:
    for histogram in (cells, row_totals):
        _table_lengths(histogram)
    offsets, entries = _tail_sums(cells)
    lengths = operations.spread(cells.keys, offsets[1:] - offsets[:-1], n_features)
    rest = None if rest_totals is None else _tail_sums(rest_totals)[1]
    v = _tail_sums(row_totals)[1]
    return SklarTables(operations.lengths_to_offsets(lengths), entries, v, rest)


def _table_lengths(histogram: Histogram) -> Array:
    """Return each key's largest value, having checked that tables so long can be held."""
    place = histogram.place
    lengths = place.xp.take(
        place.xp.concat([place.integers([0]), histogram.values]), histogram.offsets[1:]
    )
    size = total(as_float(lengths))
    if size > LARGEST_TABLE:
        raise ValueError(
            f"Sklar's tables would have {size:,.0f} entries for counts this large, and the limit "
            f"is {LARGEST_TABLE:,}: use the method 'histogram', which gives the same fit"
        )
    return lengths


def _tail_sums(histogram: Histogram) -> tuple[Array, Array]:
    """Return offsets and entries of the tables: per key, the weight of the values above each z."""
    place = histogram.place
    xp = place.xp
    offsets = operations.lengths_to_offsets(_table_lengths(histogram))
    owner = operations.segment_ids(histogram.offsets)
    # Each entry's reach doubles until it covers the rest of its key. Differences of a running
    # total would be shorter, but would lose small weights that follow large ones.
    at, stop = place.arange(owner.shape[0]), xp.take(histogram.offsets, owner + 1)
    at_least, reach = histogram.weights, 1
    while bool(xp.any(inside := at + reach < stop)):
        further = xp.take(at_least, xp.where(inside, at + reach, at))
        at_least, reach = xp.where(inside, at_least + further, at_least), 2 * reach
    # A value v is the last to exceed the z from the value before it up to v - 1.
    ends = xp.concat([place.integers([0]), xp.take(offsets, owner) + histogram.values])
    return offsets, xp.take(at_least, operations.segment_ids(ends))


class TableSums:
    """The three sums of each key of a histogram, term by term over its table."""

    def __init__(self, histogram: Histogram) -> None:
        self._offsets, self._entries = _tail_sums(histogram)
        self._owner = operations.segment_ids(self._offsets)
        place = Place.of(self._owner)
        starts = place.xp.take(self._offsets, self._owner)
        self._z = as_float(place.arange(self._owner.shape[0]) - starts)

    def __call__(self, theta: Array) -> tuple[Array, Array, Array]:
        xp = namespace(theta)
        shifted = xp.take(theta, self._owner) + self._z
        inverse = self._entries / shifted
        return (
            operations.segment_sum(self._entries * xp.log(shifted), self._offsets),
            operations.segment_sum(inverse, self._offsets),
            operations.segment_sum(inverse / shifted, self._offsets),
        )
