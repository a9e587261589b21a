"""The classifier that the discriminative fit adjusts."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations, ratio_scores
from distmle.backends.namespace import HOST, Array, as_float, as_integer
from distmle.core.classification.scoring import BaseScorer, Lifts, only_features, split_order
from distmle.core.data.block import CountBlock


@dataclass(frozen=True, eq=False)
class TemperedScorer(BaseScorer):
    """One DM or BLM per class, whose log-likelihoods are scaled by one over the row's length.

    Feature d has alpha = exp(shift) / dispersion in the ``classes`` and with the ``shifts`` at
    ``starts[d]:starts[d + 1]``, and 1 / dispersion in the others. A category that never occurs
    tops all classes up to one precision, so the terms of the row totals cancel. What is left of
    a BLM's split is the total outside the ``reference``, which acts as one more feature. A
    deeper GDM has ``splits`` instead. What goes on from a level would be a dense feature each, so
    the classes differ in it only at the ``marked_levels``.
    """

    starts: Array
    classes: Array
    shifts: Array
    dispersion: float
    reference: int | None
    splits: Array | None = None
    lengths: Array | None = None

    @property
    def n_features(self) -> int:
        return int(self.starts.shape[0]) - 1 - len(marked_levels(len(self.order)))

    @property
    def order(self) -> list[int]:
        return split_order(self.reference, self.splits)

    @property
    def table(self) -> ratio_scores.Table:
        return self.starts, self.classes, self.shifts

    def prepare(self, block: CountBlock) -> CountBlock:
        """Drop the features that no class saw, and add the extra features of a BLM or GDM."""
        starts = self.to(block.place).starts
        block = only_features(block, starts[1:] > starts[:-1])
        return _with_remainders(block, self.order) if self.order else block

    def row_scales(self, prepared: CountBlock) -> Array:
        """Return a column: one over each row's length.

        That is the Euclidean norm of the counts, each damped if there is dispersion, and weighted
        by its feature's entry of ``lengths``. Scorers without those count damped counts as 1.
        """
        xp, sizes = prepared.place.xp, as_float(prepared.data)
        if self.dispersion > 0:
            sizes = xp.ones_like(sizes) if self.lengths is None else 1 + xp.log(sizes)
        if self.lengths is not None:
            sizes = sizes * xp.take(self.to(prepared.place).lengths, prepared.indices)
        squares = operations.segment_sum(sizes**2, prepared.indptr)
        return (1 / xp.sqrt(xp.where(squares > 0, squares, 1.0)))[:, None]

    def ratios(self, prepared: CountBlock) -> Array:
        """Return log-likelihood ratios against the flat model, as rows by classes."""
        cells = ratio_scores.SortedCells.of((prepared.indptr, prepared.indices, prepared.data))
        return ratio_scores.scores(cells, self.table, self.dispersion, self.n_classes)

    def lifts(self) -> Lifts:
        host = self.to(HOST)
        starts = host.starts[: self.n_features + 1]
        classes, values = host.classes[: starts[-1]], self.power * host.shifts[: starts[-1]]
        features = operations.segment_ids(starts)
        if host.lengths is not None:  # the length of a row that holds just this count
            values = values / host.lengths[features]
        return Lifts(features, classes, values, np.zeros(self.n_classes))

    def _log_likelihood(self, block: CountBlock) -> Array:
        prepared = self.prepare(block)
        return self.ratios(prepared) * self.row_scales(prepared)

    def _cell_scores(self, block: CountBlock, classes: Array) -> Array:
        place, xp = self.place, self.place.xp
        if "cells" not in self._cache:
            self._cache["cells"] = (
                operations.segment_ids(self.starts) * self.n_classes + self.classes
            )
        cells = as_integer(block.indices) * self.n_classes + classes
        means = xp.exp(operations.look_up(self._cache["cells"], self.shifts, cells))
        step = place.floats(self.dispersion)
        own, flat = (operations.log_rising(m, step, block.data) for m in (means, place.floats(1.0)))
        scales = self.row_scales(self.prepare(block))[:, 0]
        return (own - flat) * xp.take(scales, operations.segment_ids(block.indptr))


def marked_levels(depth: int) -> list[int]:
    """Return 1, 4, 16, ... and the depth."""
    return sorted({min(4**k, depth) for k in range(depth.bit_length())})


def _with_remainders(block: CountBlock, order: list[int]) -> CountBlock:
    """Append a column for each marked level: each row's total outside ``order[:level]``."""
    place, levels = block.place, marked_levels(len(order))
    xp, counts = place.xp, as_integer(block.data)
    block.check_totals(block.data)
    ranks = np.full(block.n_features, len(order))
    ranks[order] = np.arange(len(order))
    rank = xp.take(place.put(ranks), block.indices)
    rows, indices, data = (
        [operations.segment_ids(block.indptr)],
        [as_integer(block.indices)],
        [counts],
    )
    indptr = as_integer(block.indptr)
    for column, level in enumerate(levels, block.n_features):
        rest = operations.segment_sum(xp.where(rank >= level, counts, 0), block.indptr)
        rows.append(as_integer(xp.nonzero(rest > 0)[0]))
        indices.append(rows[-1] * 0 + column)
        data.append(xp.take(rest, rows[-1]))
        indptr = indptr + operations.lengths_to_offsets(rest > 0)
    by_row = xp.argsort(xp.concat(rows), stable=True)
    arrays = (xp.take(xp.concat(parts), by_row) for parts in (indices, data))
    return CountBlock(indptr, next(arrays), next(arrays), block.n_features + len(levels))
