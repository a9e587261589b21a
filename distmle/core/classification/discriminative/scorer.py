"""The classifier that the discriminative fit adjusts."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import lifted, operations
from distmle.backends.namespace import HOST, Array, as_float, as_integer
from distmle.backends.portable import Rows, Table
from distmle.core.classification.scoring import BaseScorer, Lifts, only_features
from distmle.core.data.block import CountBlock


@dataclass(frozen=True, eq=False)
class TemperedScorer(BaseScorer):
    """One DM or BLM per class, whose log-likelihoods are scaled by one over the row's length.

    Feature d has alpha = exp(shift) / dispersion in the ``classes`` and with the ``shifts`` at
    ``starts[d]:starts[d + 1]``, and 1 / dispersion in the others. A category that never occurs
    tops all classes up to one precision, so the terms of the row totals cancel. What is left of
    a BLM's split is the total outside the ``reference``, which acts as one more feature.
    """

    starts: Array
    classes: Array
    shifts: Array
    dispersion: float
    reference: int | None

    @property
    def n_features(self) -> int:
        return int(self.starts.shape[0]) - 1 - (self.reference is not None)

    def prepare(self, block: CountBlock) -> CountBlock:
        """Drop the features that no class saw, and add the extra feature of a BLM."""
        starts = self.to(block.place).starts
        block = only_features(block, starts[1:] > starts[:-1])
        return block if self.reference is None else _with_rest_total(block, self.reference)

    def row_scales(self, prepared: CountBlock) -> Array:
        """Return a column: one over the root of each row's number of distinct features.

        Without dispersion repeats are not damped, so the Euclidean norm is the length instead.
        """
        xp = prepared.place.xp
        if self.dispersion > 0:
            squares = as_float(prepared.indptr[1:] - prepared.indptr[:-1])
        else:
            squares = operations.segment_sum(as_float(prepared.data) ** 2, prepared.indptr)
        return (1 / xp.sqrt(xp.where(squares > 0, squares, 1.0)))[:, None]

    def tempered(self, prepared: CountBlock) -> Array:
        """Return rows by classes, before the power and the offsets."""
        ratios = lifted.scores(*self._operands(prepared), self.n_classes)
        return ratios * self.row_scales(prepared)

    def gradient(self, prepared: CountBlock, residuals: Array) -> Array:
        """Return the derivative of ``sum(residuals * tempered)`` by each shift."""
        return lifted.gradient(*self._operands(prepared), residuals * self.row_scales(prepared))

    def lifts(self) -> Lifts:
        host = self.to(HOST)
        starts = host.starts[: self.n_features + 1]
        classes, values = host.classes[: starts[-1]], self.power * host.shifts[: starts[-1]]
        return Lifts(operations.segment_ids(starts), classes, values, np.zeros(self.n_classes))

    def _log_likelihood(self, block: CountBlock) -> Array:
        return self.tempered(self.prepare(block))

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

    def _operands(self, block: CountBlock) -> tuple[Rows, Table, float]:
        rows = (block.indptr, block.indices, block.data)
        return rows, (self.starts, self.classes, self.shifts), self.dispersion


def _with_rest_total(block: CountBlock, reference: int) -> CountBlock:
    """Append a column: each row's total outside the reference."""
    place = block.place
    xp = place.xp
    rest = block.row_totals() - block.column(reference)
    filled = as_integer(xp.nonzero(rest > 0)[0])
    order = xp.argsort(xp.concat([operations.segment_ids(block.indptr), filled]), stable=True)
    indices = xp.concat([as_integer(block.indices), filled * 0 + block.n_features])
    data = xp.concat([as_integer(block.data), xp.take(rest, filled)])
    indptr = as_integer(block.indptr) + operations.lengths_to_offsets(rest > 0)
    return CountBlock(indptr, xp.take(indices, order), xp.take(data, order), block.n_features + 1)
