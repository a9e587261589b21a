"""The passes of a differential analysis, over batches that hold whole subjects."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from distmle import progress
from distmle.backends import operations
from distmle.backends.namespace import as_float, as_integer
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.regression.differential.analysis import Findings, analyse
from distmle.core.regression.differential.contrasts import Layout

_TITLE = "testing features"
_USUAL_PASSES = 12


def find_differences(
    batches: RowBatches,
    layout: Layout,
    min_samples: int | None = None,
    device: str | None = None,
    estimate: bool = True,
) -> Findings:
    """Each batch's ``labels`` are its rows of the layout, and they ascend through the batches."""
    if layout.repeated and len(batches.parts) > 1:
        batches = _whole_subjects(batches, layout.subjects)
    passes = itertools.count(1)
    with progress.stage(_TITLE) as report:

        def total(function: Callable[..., tuple[Any, ...]], *shared: Any) -> tuple[Any, ...]:
            found = batches.reduce(sum_scores, add_sums, function, shared, device, title=_TITLE)
            done = next(passes)
            report(done, max(_USUAL_PASSES, done + 1))
            return found

        return analyse(total, batches.n_features, layout, min_samples, estimate)


def sum_scores(
    batch: Batch, function: Callable[..., Any], shared: tuple[Any, ...], device: str | None
) -> Any:
    return function(counts_on(batch, device), batch.labels, *shared)


def add_sums(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _whole_subjects(batches: RowBatches, subjects: np.ndarray) -> RowBatches:
    """Move rows so that no subject is split, and batches keep about their sizes."""
    lengths = batches.reduce(count_rows, list.__add__, title="finding subjects")
    ends, sizes = np.cumsum(lengths), np.bincount(subjects)
    # Subjects are numbered as they first appear, so rows that are in order hardly move.
    homes = np.searchsorted(ends, np.cumsum(sizes) - sizes, side="right")[subjects]
    call: Callable[..., Any] = _now
    if batches.lazy:
        from distmle.parallel.graphs import task as call

    pieces: dict[int, list[Any]] = {}
    for part, own in zip(batches.parts, np.split(homes, ends[:-1]), strict=True):
        for home in np.unique(own).tolist():
            piece = call(Batch.take_rows, part, np.flatnonzero(own == home))
            pieces.setdefault(home, []).append(piece)
    return replace(batches, parts=[call(join_rows, *pieces[home]) for home in sorted(pieces)])


def _now(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def count_rows(batch: Batch) -> list[int]:
    return [batch.counts.n_rows]


def join_rows(*batches: Batch) -> Batch:
    blocks = [batch.counts for batch in batches]
    xp = blocks[0].place.xp
    lengths = xp.concat([as_integer(block.indptr[1:] - block.indptr[:-1]) for block in blocks])
    joined = CountBlock(
        operations.lengths_to_offsets(lengths),
        xp.concat([as_integer(block.indices) for block in blocks]),
        xp.concat([as_float(block.data) for block in blocks]),
        blocks[0].n_features,
    )
    return Batch(joined, np.concatenate([np.asarray(batch.labels) for batch in batches]))
