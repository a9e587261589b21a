"""A bounded sample of the rows that depends neither on their order nor on their chunking."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST
from distmle.core.classification.discriminative.objective import Rows
from distmle.core.data.block import CountBlock

SAMPLE_ENTRIES = 2_000_000
_ROW_COST = 20
"""A row counts as this many entries more than it has, which bounds the rows too."""


@dataclass(frozen=True, eq=False)
class Sample:
    """The distinct labelled rows with the lowest hashes, in that order, on the host.

    Equal rows become one with their total weight, so whole weights equal repeated rows, and no
    row is validated against a copy of itself.
    """

    rows: Rows
    hashes: np.ndarray

    @classmethod
    def of(cls, rows: Rows) -> "Sample":
        block = rows.counts.to(HOST)
        cells = _mix(_mix(block.indices.astype(np.uint64)) + block.data.astype(np.uint64))
        hashes = _mix(operations.segment_sum(cells, block.indptr) + rows.codes.astype(np.uint64))
        return cls(Rows(block, rows.codes, rows.weights), hashes)._lowest()

    def __add__(self, other: "Sample") -> "Sample":
        first, second = self.rows.counts, other.rows.counts
        block = CountBlock(
            np.append(first.indptr, first.indptr[-1] + second.indptr[1:]),
            np.append(first.indices, second.indices),
            np.append(first.data, second.data),
            first.n_features,
        )
        codes = np.append(self.rows.codes, other.rows.codes)
        weights = np.append(self.rows.weights, other.rows.weights)
        return Sample(Rows(block, codes, weights), np.append(self.hashes, other.hashes))._lowest()

    def _lowest(self) -> "Sample":
        hashes, examples, group = np.unique(self.hashes, return_index=True, return_inverse=True)
        costs = np.diff(self.rows.counts.indptr)[examples].astype(np.int64) + _ROW_COST
        # Keeping the row that crosses the limit makes the order of the merges irrelevant.
        size = np.count_nonzero(np.cumsum(costs) - costs < SAMPLE_ENTRIES)
        kept = self.rows.take(examples[:size])
        weights = np.bincount(group, self.rows.weights)[:size]
        return Sample(Rows(kept.counts, kept.codes, weights), hashes[:size])


def _mix(values: np.ndarray) -> np.ndarray:
    """Scramble 64-bit words, with the constants of SplitMix64."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))
