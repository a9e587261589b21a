"""A first look at the rows: their totals, and the bounded sample on which the starts race.

The sample is all of the counts that leaves their device.
"""

import operator
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, as_integer, to_host
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.sample import Rows, RowSample
from distmle.core.mixture.expectation import log_coefficients
from distmle.core.mixture.passes import filled_rows, weights_of

_KEYS = 2**20
"""Columns' keys are whole numbers below this, whose sums are exact in floats."""


@dataclass(frozen=True, eq=False)
class RowSurvey:
    """``n_samples`` is every row; all else is of the rows with counts, ``n_used`` unweighted.

    A row's code is its label's number times the number of batches, plus its batch's.
    """

    sample: RowSample
    seen: np.ndarray
    n_samples: int
    n_used: int
    n_filled: float
    n_cells: float
    n_counts: float
    log_coefficient: float

    def __add__(self, other: "RowSurvey") -> "RowSurvey":
        return RowSurvey(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sizeof__(self) -> int:
        return 16 * len(self.sample.rows.counts.data) + len(self.seen)

    @property
    def rows(self) -> Rows:
        """The sample, in a form that owes nothing to the container that it came in."""
        rows, block = self.sample.rows, self.sample.rows.counts
        cells = operations.segment_ids(block.indptr) * block.n_features + block.indices
        order = np.argsort(cells, kind="stable")
        arrays = (block.indptr, block.indices[order], block.data[order])
        counts = CountBlock(*(array.astype(np.int64) for array in arrays), block.n_features)  # type: ignore[call-arg]
        return Rows(counts, rows.codes, rows.weights)

    @property
    def complete(self) -> bool:
        """Whether the sample holds every distinct row, but for the rounding of the weights."""
        return bool(self.sample.rows.weights.sum() >= (1 - 1e-9) * self.n_filled)


def survey(batches: RowBatches, n_batches: int = 1, keys: np.ndarray | None = None) -> RowSurvey:
    """Read the rows once. Any labels are the numbers of their components.

    With ``column_keys``, the order of the columns changes neither the sample nor its order.
    """
    return batches.reduce(survey_rows, operator.add, n_batches, keys, title="sampling")


def survey_rows(batch: Batch, n_batches: int, keys: np.ndarray | None) -> RowSurvey:
    filled = filled_rows(batch)
    block, weights, place = filled.counts, weights_of(filled), filled.counts.place
    codes = np.zeros(block.n_rows, np.int64) if filled.labels is None else filled.labels
    codes = codes if filled.strata is None else codes * n_batches + filled.strata
    ones = place.full(block.indices.shape[0], 1.0)
    seen = to_host(operations.scatter_add(block.indices, ones, block.n_features) > 0)
    each = (block.indptr[1:] - block.indptr[:-1], block.row_totals(), log_coefficients(block))
    sums = (float(weights @ to_host(values)) for values in each)
    ranks = None if keys is None else to_host(_row_keys(block, place.put(keys)))
    sample = RowSample.of(Rows(block, codes, weights), ranks)
    return RowSurvey(sample, seen, batch.counts.n_rows, block.n_rows, float(weights.sum()), *sums)


def column_keys(batches: RowBatches) -> np.ndarray:
    """Return for each column a digest of its counts, and of the rows that they are in."""
    return batches.reduce(key_columns, operator.add, title="reading") % _KEYS


def key_columns(batch: Batch, keys: np.ndarray | None = None) -> np.ndarray:
    block, place = batch.counts, batch.counts.place
    xp, rows = place.xp, operations.segment_ids(block.indptr)
    times = place.put((np.ceil(weights_of(batch)) % _KEYS).astype(np.int64))
    own = _row_keys(block, None if keys is None else place.put(keys))
    cells = _scrambled(xp.take(own, rows) + as_integer(block.data)) * xp.take(times, rows)
    sums = operations.scatter_add(block.indices, as_float(cells & (_KEYS - 1)), block.n_features)
    return to_host(sums).astype(np.int64)


def in_own_order(rows: Rows) -> Rows:
    """Order rows by finer digests than the survey's, under which short documents can tie."""
    batch = Batch(rows.counts)
    keys = key_columns(batch, key_columns(batch) % _KEYS) % _KEYS
    return rows.take(np.lexsort((rows.weights, rows.codes, _row_keys(rows.counts, keys))))


def _row_keys(block: CountBlock, keys: Array | None) -> Array:
    cells = as_integer(block.data)
    if keys is not None:
        cells = cells + 2047 * block.place.xp.take(keys, block.indices)
    return _scrambled(operations.segment_sum(_scrambled(cells), block.indptr))


def _scrambled(values: Array) -> Array:
    """Hash to 31 bits, in arithmetic that every backend has."""
    for factor in (0x2C1B3C6D, 0x297A2D39):
        values = ((values & (2**31 - 1)) * factor) >> 16
    return values & (2**31 - 1)
