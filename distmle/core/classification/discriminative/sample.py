"""A bounded sample of the rows that depends neither on their order nor on their chunking."""

from dataclasses import dataclass, replace

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, Place, as_integer, to_host
from distmle.core.classification.discriminative.objective import Rows
from distmle.core.data.block import CountBlock

SAMPLE_ENTRIES = 2_000_000
_ROW_COST = 20
"""A row counts as this many entries more than it has, which bounds the rows too."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct labelled rows with the lowest hashes, in that order.

    Equal rows become one with their total weight, so whole weights equal repeated rows, and no
    row is validated against a copy of itself.
    """

    rows: Rows
    hashes: np.ndarray

    @classmethod
    def of(cls, rows: Rows, ranks: np.ndarray | None = None, place: Place = HOST) -> "Sample":
        """Only the rows that are kept move to ``place``. ``ranks``, below 2**31, lead the order."""
        block = rows.counts
        cells = _mix(_mix(as_integer(block.indices)) + as_integer(block.data))
        sums = to_host(operations.segment_sum(cells, block.indptr))
        hashes = _mix(sums + rows.codes.astype(np.int64))
        if ranks is not None:
            hashes = ranks.astype(np.int64) << 32 | hashes & 0xFFFFFFFF
        kept = cls(rows, hashes.view(np.uint64))._lowest()
        return cls(replace(kept.rows, counts=kept.rows.counts.to(place)), kept.hashes)

    def __add__(self, other: "Sample") -> "Sample":
        first, second, xp = self.rows.counts, other.rows.counts, self.rows.counts.place.xp
        block = CountBlock(
            xp.concat([first.indptr, first.indptr[-1] + second.indptr[1:]]),
            xp.concat([first.indices, second.indices]),
            xp.concat([first.data, second.data]),
            first.n_features,
        )
        codes = np.append(self.rows.codes, other.rows.codes)
        weights = np.append(self.rows.weights, other.rows.weights)
        return Sample(Rows(block, codes, weights), np.append(self.hashes, other.hashes))._lowest()

    def _lowest(self) -> "Sample":
        hashes, examples, group = np.unique(self.hashes, return_index=True, return_inverse=True)
        costs = np.diff(to_host(self.rows.counts.indptr))[examples].astype(np.int64) + _ROW_COST
        # Keeping the row that crosses the limit makes the order of the merges irrelevant.
        size = np.count_nonzero(np.cumsum(costs) - costs < SAMPLE_ENTRIES)
        kept = self.rows.take(examples[:size])
        weights = np.bincount(group, self.rows.weights)[:size]
        return Sample(Rows(kept.counts, kept.codes, weights), hashes[:size])


def _mix(values: Array) -> Array:
    """Scramble 64-bit words as SplitMix64 does; they are signed, as all array libraries allow."""

    def folded(words: Array, shift: int) -> Array:
        return words ^ ((words >> shift) & (2 ** (64 - shift) - 1))

    values = folded(values + (0x9E3779B97F4A7C15 - 2**64), 30) * (0xBF58476D1CE4E5B9 - 2**64)
    return folded(folded(values, 27) * (0x94D049BB133111EB - 2**64), 31)
