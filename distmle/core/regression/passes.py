"""A regression's passes: over the rows, or over counts tallied by distinct row of the design."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_integer, namespace, to_host
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.regression.coordinates import Coordinates

# With no more distinct rows in the design, one tally of all batches serves every Newton step.
FEW_GROUPS = 256
# Lazy data with no more non-zero cells than this, for each worker, are read once and kept.
CELLS_KEPT = 4_000_000

Entries = tuple[Array, Array, Array]
"""Keys, counts and how often each pair occurs, as ``operations.tally`` gives them."""
DesignTally = tuple[Entries, Entries]
"""Those of the cells, keyed by ``feature * n_groups + group``, and of the totals, by group."""


@dataclass(frozen=True)
class Passes:
    """Each pass adds up the tuples that a function returns, in the rows' order.

    A batch's ``labels`` are its rows of the design, in orthonormal coordinates, and its ``ids``
    number the subjects. ``pieces`` are a list, or lazy batches that give one each.
    """

    batches: RowBatches
    pieces: Any

    @classmethod
    def over(
        cls,
        batches: RowBatches,
        coordinates: Coordinates,
        subjects: np.ndarray | None,
        n_features: int,
        n_cells: float,
    ) -> "Passes":
        """The batches come labelled with their rows' numbers."""
        share, shared = n_cells / CELLS_KEPT, (coordinates.rows, coordinates.groups)
        batches = batches.persisted(share)
        if len(coordinates.rows) <= FEW_GROUPS:
            tally: Any = batches.reduce(tally_rows, add_tallies, shared, title="counting")
            pieces: Any = [DesignPiece.of(tally, coordinates.rows, n_features)]
        elif batches.lazy:
            pieces = batches.transform(make_piece, shared).persisted(share)
        else:
            pieces = batches.map(make_piece, shared)
        return cls(batches.transform(with_rows, shared, subjects), pieces)

    def over_pieces(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Call ``function(piece, *shared)``."""
        if isinstance(self.pieces, list):
            sums = (piece_sums(piece, function, *shared) for piece in self.pieces)
            return functools.reduce(add_sums, sums)
        return self.pieces.reduce(piece_sums, add_sums, function, *shared, title="regression pass")

    def over_rows(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Call ``function(batch, *shared)``."""
        return self.batches.reduce(row_sums, add_sums, function, *shared, title="residuals")


@dataclass(frozen=True)
class Runs:
    """Ascending counts with weights, in runs that each belong to one alpha or precision."""

    offsets: Array
    counts: Array
    weights: Array

    def rising_sums(self, theta: Array, start: int = 0) -> tuple[Array, Array, Array]:
        """Return the weighted rising sums of as many runs, from ``start``, as there are thetas."""
        offsets = self.offsets[start : start + theta.shape[0] + 1]
        own = slice(int(offsets[0]), int(offsets[-1]))
        return operations.segment_rising_sums(
            theta, offsets - offsets[0], self.counts[own], self.weights[own]
        )


@dataclass(frozen=True)
class DesignPiece:
    """Distinct rows of the design, on the host, with their counts.

    ``totals`` has a run for each row. ``cells`` has one for each feature that a row has counts of:
    those of a feature are ``starts[feature]:starts[feature + 1]``, in the rows ``rows``.
    """

    design: np.ndarray
    totals: Runs
    cells: Runs
    starts: Array
    rows: Array

    @classmethod
    def of(cls, tally: DesignTally, distinct: np.ndarray, n_features: int) -> "DesignPiece":
        place = Place.of(tally[0][0])
        xp = place.xp
        cells, totals = (Runs(operations.run_offsets(keys), *rest) for keys, *rest in tally)
        keys = xp.take(tally[0][0], cells.offsets[:-1])
        groups = xp.take(tally[1][0], totals.offsets[:-1])
        starts = xp.searchsorted(keys, place.arange(n_features + 1) * len(distinct))
        rows = xp.searchsorted(groups, keys % len(distinct))
        return cls(distinct[to_host(groups)], totals, cells, as_integer(starts), as_integer(rows))

    @property
    def place(self) -> Place:
        return Place.of(self.rows)

    def __sizeof__(self) -> int:
        return 32 * self.cells.counts.shape[0] + self.design.nbytes

    def by_feature(self, values: Array, table: Array) -> Array:
        """Return for each feature the sum, over its runs, of the value times the row's table."""
        return operations.sparse_product(self.starts, self.rows, values, table)


def seen_features(batch: Batch, support: np.ndarray, device: str | None) -> Batch:
    """Number the features that have counts, and drop the others."""
    counts = counts_on(batch, device)
    if len(support) < counts.n_features:
        place = counts.place
        indices = operations.look_up(place.put(support), place.arange(len(support)), counts.indices)
        counts = CountBlock(counts.indptr, indices, counts.data, len(support))
    return Batch(counts, batch.labels)


def tally_rows(batch: Batch, coordinates: tuple[np.ndarray, np.ndarray]) -> DesignTally | None:
    (rows, groups), counts, place = coordinates, batch.counts, batch.counts.place
    if not counts.n_rows:
        return None
    own = place.put(groups[batch.labels])
    keys = as_integer(counts.indices) * len(rows)
    keys = keys + place.xp.take(own, operations.segment_ids(counts.indptr))
    cells = operations.tally(keys, as_integer(counts.data), place.full(keys.shape[0], 1))
    return cells, operations.tally(own, counts.row_totals(), place.full(counts.n_rows, 1))


def add_tallies(first: DesignTally | None, second: DesignTally | None) -> DesignTally | None:
    if not first or not second:
        return first or second
    xp, pairs = namespace(first[0][0]), zip(first, second, strict=True)
    cells, totals = (operations.tally(*map(xp.concat, zip(*two, strict=True))) for two in pairs)
    return cells, totals


def make_piece(batch: Batch, coordinates: tuple[np.ndarray, np.ndarray]) -> DesignPiece | None:
    tally = tally_rows(batch, coordinates)
    return DesignPiece.of(tally, coordinates[0], batch.counts.n_features) if tally else None


def piece_sums(piece: DesignPiece | None, function: Callable[..., Any], *shared: Any) -> Any:
    return piece and function(piece, *shared)


def with_rows(
    batch: Batch, coordinates: tuple[np.ndarray, np.ndarray], subjects: np.ndarray | None
) -> Batch:
    (rows, groups), own = coordinates, batch.labels
    return Batch(batch.counts, rows[groups[own]], ids=None if subjects is None else subjects[own])


def row_sums(batch: Batch, function: Callable[..., Any], *shared: Any) -> Any:
    return function(batch, *shared) if batch.counts.n_rows else None


def add_sums(first: Any, second: Any) -> Any:
    """Add tuples of sums; a batch without rows has None."""
    return tuple(map(operator.add, first, second)) if first and second else first or second
