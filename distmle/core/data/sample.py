"""A bounded sample of the rows, whatever their order and chunking, and its folds."""

import math
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, Place, as_integer, to_host
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.labels import group_rows

SAMPLE_ENTRIES = 2_000_000
_ROW_COST = 20
"""A row counts as this many entries more than it has, which bounds the rows too."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Counts with each row's class number, weight and subject (or -1), which are on the host."""

    counts: CountBlock
    codes: np.ndarray
    weights: np.ndarray
    subjects: np.ndarray | None = None

    @classmethod
    def of(cls, batch: Batch, classes: tuple[Any, ...]) -> "Rows":
        """Number the labels, and leave out the rows without weight. Any strata are subjects."""
        n_rows = batch.counts.n_rows
        codes, number_of = np.zeros(n_rows, np.int64), {label: k for k, label in enumerate(classes)}
        for label, own in zip(*group_rows(batch.labels, n_rows), strict=True):  # type: ignore[arg-type]
            if label not in number_of:
                raise ValueError(f"the label {label!r} is none of the classes that were trained on")
            codes[own] = number_of[label]
        weights = np.ones(n_rows) if batch.weights is None else batch.weights
        subjects = np.full(n_rows, -1) if batch.strata is None else batch.strata
        rows = cls(batch.counts, codes, weights, subjects)
        return rows if weights.all() else rows.take(np.flatnonzero(weights))

    @property
    def boost(self) -> float:
        """A factor for weights that average below 1, which a prior or a ridge would drown."""
        return max(1.0, 1 / self.weights.mean())

    def take(self, rows: np.ndarray) -> "Rows":
        counts = self.counts.take_rows(self.counts.place.put(rows))
        subjects = None if self.subjects is None else self.subjects[rows]
        return Rows(counts, self.codes[rows], self.weights[rows], subjects)

    def folds(self, n_folds: int, enough: float = math.inf, fewest: int = 1) -> list[np.ndarray]:
        """Deal each class's subjects out to folds in turn; return folds until they have ``enough``.

        A row without a subject is its own. A class of under ``fewest`` subjects is in no fold.
        """
        own = -1 - np.arange(len(self.codes))
        units = own if self.subjects is None else np.where(self.subjects < 0, own, self.subjects)
        sizes = np.bincount(np.unique([self.codes, units], axis=1)[0])
        order = np.argsort(self.codes, kind="stable")
        order = order[sizes[self.codes[order]] >= fewest]
        _, firsts, numbers = np.unique(units[order], return_index=True, return_inverse=True)
        turns = np.argsort(np.argsort(firsts))[numbers] % n_folds
        wanted = (turn for turn in np.unique(turns) if np.count_nonzero(turns < turn) < enough)
        return [order[turns == turn] for turn in wanted]


def sample_of(batches: RowBatches, classes: tuple[Any, ...]) -> Rows:
    """Read labelled rows once. The sample stays on their device."""
    return batches.reduce(draw_sample, operator.add, classes, title="sampling").rows


def draw_sample(batch: Batch, classes: tuple[Any, ...]) -> "RowSample":
    return RowSample.of(Rows.of(batch, classes), place=batch.counts.place)


@dataclass(frozen=True, eq=False)
class RowSample:
    """The distinct labelled rows with the lowest hashes, in that order.

    Equal rows become one with their total weight, so whole weights equal repeated rows, and no
    row is validated against a copy of itself.
    """

    rows: Rows
    hashes: np.ndarray

    @classmethod
    def of(cls, rows: Rows, ranks: np.ndarray | None = None, place: Place = HOST) -> "RowSample":
        """Only the rows that are kept move to ``place``. ``ranks``, below 2**31, lead the order."""
        block = rows.counts
        cells = _mix(_mix(as_integer(block.indices)) + as_integer(block.data))
        sums = to_host(operations.segment_sum(cells, block.indptr))
        hashes = _mix(sums + rows.codes.astype(np.int64))
        if ranks is not None:
            hashes = ranks.astype(np.int64) << 32 | hashes & 0xFFFFFFFF
        kept = cls(rows, hashes.view(np.uint64))._lowest()
        return cls(replace(kept.rows, counts=kept.rows.counts.to(place)), kept.hashes)

    def __add__(self, other: "RowSample") -> "RowSample":
        first, second, xp = self.rows.counts, other.rows.counts, self.rows.counts.place.xp
        block = CountBlock(
            xp.concat([first.indptr, first.indptr[-1] + second.indptr[1:]]),
            xp.concat([first.indices, second.indices]),
            xp.concat([first.data, second.data]),
            first.n_features,
        )
        _, *columns = zip(vars(self.rows).values(), vars(other.rows).values(), strict=True)
        rows = Rows(block, *(None if a is None else np.append(a, b) for a, b in columns))  # type: ignore[arg-type]
        return RowSample(rows, np.append(self.hashes, other.hashes))._lowest()

    def _lowest(self) -> "RowSample":
        hashes, examples, group = np.unique(self.hashes, return_index=True, return_inverse=True)
        costs = np.diff(to_host(self.rows.counts.indptr))[examples].astype(np.int64) + _ROW_COST
        # Keeping the row that crosses the limit makes the order of the merges irrelevant.
        size = np.count_nonzero(np.cumsum(costs) - costs < SAMPLE_ENTRIES)
        weights = np.bincount(group, self.rows.weights)[:size]
        return RowSample(replace(self.rows.take(examples[:size]), weights=weights), hashes[:size])


def _mix(values: Array) -> Array:
    """Scramble 64-bit words as SplitMix64 does; they are signed, as all array libraries allow."""

    def folded(words: Array, shift: int) -> Array:
        return words ^ ((words >> shift) & (2 ** (64 - shift) - 1))

    values = folded(values + (0x9E3779B97F4A7C15 - 2**64), 30) * (0xBF58476D1CE4E5B9 - 2**64)
    return folded(folded(values, 27) * (0x94D049BB133111EB - 2**64), 31)
