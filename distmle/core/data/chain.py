"""What is left of each row's total as categories are split off, one after another.

Level j splits ``order[j]`` off. A row's remainder changes only at the levels where it has a count,
so it is held as runs of levels, and nothing grows as rows times levels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from distmle.backends import operations
from distmle.backends.namespace import Array, as_integer, namespace
from distmle.core.data.block import CountBlock
from distmle.core.data.histogram import Histogram

LARGEST_CHAIN = 50_000_000
"""Distinct pairs of a level and a remainder. Solving takes about 100 bytes for each."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Row r owns the runs ``offsets[r]:offsets[r + 1]``.

    In a run, ``remainder`` draws reach each of the levels ``first`` to ``last``, and only the last
    takes any: ``taken`` of them. A row's final run ends at ``depth``, the categories of ``rest``.
    """

    depth: int
    offsets: Array
    first: Array
    last: Array
    remainder: Array
    taken: Array
    rest: CountBlock

    @classmethod
    def of(cls, block: CountBlock, order: Sequence[int]) -> "Chain":
        place, depth = block.place, len(order)
        xp = place.xp
        features = place.integers(list(order))
        ranks = xp.argsort(features)
        levels = operations.spread(xp.take(features, ranks), ranks + 1, block.n_features)
        level = xp.take(levels, block.indices) - 1
        split, rest = block.keep_entries(level >= 0), block.keep_entries(level < 0)
        rows = xp.concat([operations.segment_ids(split.indptr), place.arange(block.n_rows)])
        last = xp.concat([level[level >= 0], place.arange(block.n_rows) * 0 + depth])
        ordered = xp.argsort(rows * (depth + 1) + last, stable=True)
        taken = xp.take(xp.concat([as_integer(split.data), rest.row_totals()]), ordered)
        rows, last = xp.take(rows, ordered), xp.take(last, ordered)
        offsets = as_integer(split.indptr) + place.arange(block.n_rows + 1)
        # The running total may wrap around, which differences of it survive.
        before = operations.lengths_to_offsets(taken)
        remainder = xp.take(before, xp.take(offsets, rows + 1)) - before[:-1]
        first = (xp.concat([place.integers([depth]), last])[:-1] + 1) % (depth + 1)
        return cls(depth, offsets, first, last, remainder, taken, rest)

    def remainders(self, weights: Array) -> Histogram:
        """Return, under the keys 0 to ``depth``, the histogram of the draws that reach a level.

        Each run is cut into aligned pieces of 1, 2, 4, ... levels, which are tallied from the
        longest down. So weights are only ever added, and small ones survive beside large ones.
        """
        xp = namespace(weights)
        filled = self.remainder > 0
        values, start, stop = self.remainder[filled], self.first[filled], self.last[filled] + 1
        weights = xp.take(weights, operations.segment_ids(self.offsets))[filled]
        pieces: list[list[Array]] = []
        while not pieces or start.shape[0]:
            left, right = start % 2 == 1, stop % 2 == 1
            sides = ((start, stop - 1), (values, values), (weights, weights))
            pieces.append([xp.concat([a[left], b[right]]) for a, b in sides])
            start, stop = (start + 1) // 2, stop // 2
            kept = start < stop
            start, stop, values, weights = (a[kept] for a in (start, stop, values, weights))
        keys, values, weights = operations.tally(*pieces.pop())
        for own in reversed(pieces):
            check_chain_size(2 * keys.shape[0])
            halves = ((2 * keys, 2 * keys + 1), (values, values), (weights, weights))
            keys, values, weights = operations.tally(
                *(xp.concat([*two, one]) for two, one in zip(halves, own, strict=True))
            )
        return Histogram.from_tally(keys, values, weights)


def check_chain_size(size: int) -> None:
    if size > LARGEST_CHAIN:
        raise ValueError(
            f"a GDM this deep needs a histogram of row totals for every level, over "
            f"{LARGEST_CHAIN:,} entries in all: choose a smaller depth, or depth='auto'"
        )
