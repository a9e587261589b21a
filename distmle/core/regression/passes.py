"""The passes of a regression, in memory or on Dask."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle import progress
from distmle.backends import operations
from distmle.backends.namespace import HOST, total
from distmle.core.data.batch import Batch, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.regression.coordinates import Coordinates
from distmle.core.regression.fitted import Fitted
from distmle.core.regression.fitting import Options, Problem, Start, fit_regression
from distmle.core.regression.pieces import Piece, Tally
from distmle.parallel import execute
from distmle.parallel.batches import Batches
from distmle.parallel.designed import Designed
from distmle.parallel.passes import summarize_batches

# With no more distinct rows in the design, one tally of all batches serves every Newton step.
FEW_GROUPS = 256
# Lazy data with no more non-zero cells than this, for each worker, are read once and kept.
CELLS_KEPT = 4_000_000


def regress_batches(designed: Designed, options: Options, device: str | None) -> Fitted:
    batches = designed.batches
    summary = summarize_batches(batches.without_labels(), (), device).to(HOST)
    start = Start.of(summary)
    coordinates = Coordinates.of(designed.design.matrix)
    keep = batches.lazy and total(summary.parts[0].cells.weights) <= CELLS_KEPT * _n_workers()
    batches = batches.transform(seen_features, start.support, device)
    parts = _kept(batches.parts) if keep else batches.parts
    passes = _Passes.over(Batches(parts, len(start.support)), coordinates, keep)
    problem = Problem(passes, designed.design, coordinates, designed.totals, start, options)
    return fit_regression(problem, progress.stage)


@dataclass(frozen=True)
class _Passes:
    """``pieces`` are delayed if ``lazy``. ``coordinates`` is shared with the workers once."""

    batches: Batches
    pieces: Sequence[Any]
    lazy: bool
    coordinates: Any

    @classmethod
    def over(cls, batches: Batches, coordinates: Coordinates, keep: bool) -> "_Passes":
        shared = coordinates.rows, coordinates.groups
        if batches.lazy:
            from distmle.parallel import graphs

            shared = graphs.share(shared)
        if len(coordinates.rows) <= FEW_GROUPS:
            tally = batches.reduce(tally_rows, add_tallies, shared, title="counting")
            assert tally is not None
            return cls(
                batches, [Piece.of(tally, coordinates.rows, batches.n_features)], False, shared
            )
        pieces = batches.map(make_piece, shared)
        return cls(batches, _kept(pieces) if keep else pieces, batches.lazy, shared)

    def over_pieces(self, function: Callable[..., Any], *shared: Any) -> Any:
        if not self.lazy:
            return functools.reduce(
                add_sums, (piece_sums(p, function, *shared) for p in self.pieces)
            )
        from distmle.parallel import graphs

        tasks = graphs.map_tasks(piece_sums, self.pieces, function, *shared)
        return execute.compute([graphs.tree(add_sums, tasks)], "regression pass")[0]

    def over_rows(self, function: Callable[..., Any], *shared: Any) -> Any:
        return self.batches.reduce(
            row_sums, add_sums, self.coordinates, function, *shared, title="residuals"
        )


def _n_workers() -> int:
    client = execute.active_client()
    return 1 if client is None else max(1, len(client.nthreads()))


def _kept(parts: Sequence[Any]) -> Sequence[Any]:
    import dask

    return dask.persist(*parts)


def seen_features(batch: Batch, support: np.ndarray, device: str | None) -> Batch:
    """Number the features that have counts, and drop the others."""
    counts = counts_on(batch, device)
    if len(support) < counts.n_features:
        place = counts.place
        indices = operations.look_up(place.put(support), place.arange(len(support)), counts.indices)
        counts = CountBlock(counts.indptr, indices, counts.data, len(support))
    return Batch(counts, batch.labels)


def tally_rows(batch: Batch, coordinates: tuple[np.ndarray, np.ndarray]) -> Tally | None:
    rows, groups = coordinates
    return Tally.of(batch.counts, groups[batch.labels], len(rows)) if batch.counts.n_rows else None


def add_tallies(first: Tally | None, second: Tally | None) -> Tally | None:
    return first + second if first and second else first or second


def make_piece(batch: Batch, coordinates: tuple[np.ndarray, np.ndarray]) -> Piece | None:
    tally = tally_rows(batch, coordinates)
    return Piece.of(tally, coordinates[0], batch.counts.n_features) if tally else None


def piece_sums(piece: Piece | None, function: Callable[..., Any], *shared: Any) -> Any:
    return piece and function(piece, *shared)


def row_sums(
    batch: Batch,
    coordinates: tuple[np.ndarray, np.ndarray],
    function: Callable[..., Any],
    *shared: Any,
) -> Any:
    rows, groups = coordinates
    return (
        function(batch.counts, rows[groups[batch.labels]], *shared) if batch.counts.n_rows else None
    )


def add_sums(first: Any, second: Any) -> Any:
    """Add tuples of sums; a batch without rows has None."""
    return tuple(map(operator.add, first, second)) if first and second else first or second
