"""A Dask collection, with its labels and weights, as lazy row batches."""

import itertools
import math
import numbers
import re
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import array_api_compat
import numpy as np
from dask.core import flatten
from dask.utils import key_split

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, as_integer, to_host
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.data.frames import is_dask, is_dask_frame, partition_ids
from distmle.core.data.labels import ChunksDiffer, as_labels, as_vector, as_weights
from distmle.parallel import execute, graphs

_SHUFFLES = re.compile("diskshuffle|p2p|hash-?join")
"""The names of Dask's tasks that give a partition's rows in the order in which they arrive."""


@dataclass(frozen=True)
class LazyRows:
    """For each batch, the tasks that give its rows and their labels and weights."""

    pieces: list[Any]
    lengths: Sequence[int] | None
    vectors: dict[str, list[Any]]
    """For each batch [values, whether they are those of all rows]."""

    @cached_property
    def starts(self) -> list[Any]:
        """Each batch's first row. If unknown, it learns that from the batch before it."""
        starts: list[Any] = [0, *itertools.accumulate(self.lengths or ())]
        for piece in self.pieces[:-1] if self.lengths is None else ():
            starts.append(graphs.task(count_rows, starts[-1], piece))
        return starts[: len(self.pieces)]

    def map(self, function: Callable[..., Any], *shared: Any, name: str) -> list[Any]:
        """Return the tasks ``function(piece, its first row, *shared)``."""
        arguments, pairs = graphs.share_each(shared), zip(self.pieces, self.starts, strict=True)
        return [graphs.task(function, *pair, *arguments, name=name) for pair in pairs]

    def batches(self, convert: Callable[..., Batch], *shared: Any, name: str) -> list[Any]:
        """Like ``map`` of a function that makes a batch, which gets its labels and weights."""
        arguments, last = graphs.share_each(shared), len(self.pieces) - 1
        used = [key for key in ("y", "sample_weight") if key in self.vectors]
        owns = [{key: self.vectors[key][i] for key in used} for i in range(last + 1)]
        return [
            graphs.task(_batch, convert, piece, start, i == last, owns[i], *arguments, name=name)
            for i, (piece, start) in enumerate(zip(self.pieces, self.starts, strict=True))
        ]

    def frame(self, columns: Sequence[str]) -> Any:
        """Compute the vectors that are columns of the metadata, as a pandas frame."""
        import pandas

        tasks = [part for name in columns for part, _ in self.vectors[f"column {name}"]]
        found = iter(execute.compute(tasks, "reading the metadata"))
        whole = {c: pandas.concat([next(found) for _ in self.pieces]) for c in columns}
        return pandas.DataFrame({name: column.array for name, column in whole.items()})


def belong_together(X: Any, vector: Any) -> bool:
    """Tell whether a vector is a column of the same Dask frame as ``X``."""
    if not (is_dask_frame(X) and is_dask_frame(vector) and vector.ndim == 1):
        return False
    from dask.dataframe.dask_expr._expr import are_co_aligned

    return bool(are_co_aligned(X.expr, vector.expr))


def rows_of(X: Any, vectors: dict[str, Any], steady: bool = True) -> LazyRows:
    """Return the rows of a Dask array, frame, series or bag, each computed once in a pass.

    ``vectors`` are "y", "sample_weight" and any "column NAME", in the order of the rows. With
    ``steady``, rows that a shuffle leaves in no certain order get the same one in every pass.
    """
    vectors = {name: vector for name, vector in vectors.items() if vector is not None}
    joint: dict[str, list[Any]] = {}
    lengths = None
    if is_dask_frame(X):
        columns = {name: v for name, v in vectors.items() if belong_together(X, v)}
        by_position = any(np.ndim(v) for name, v in vectors.items() if name not in columns)
        pieces, joint = _partitions(X, columns, steady and not by_position)
    elif hasattr(X, "chunks"):
        pieces = _blocks_of(X)
        lengths = None if math.isnan(X.shape[0]) else X.chunks[0]
    else:
        pieces = X.to_delayed(optimize_graph=False)
    others = {
        name: _vector_parts(X, vector, name, lengths, len(pieces))
        for name, vector in vectors.items()
        if name not in joint
    }
    return LazyRows(pieces, lengths, joint | others)


def _blocks_of(array: Any) -> list[Any]:
    if hasattr(array, "expr"):  # with Dask's array.query-planning, which has no to_delayed
        from dask.array.core import Array

        graph, name = dict(array.__dask_graph__()), next(flatten(array.__dask_keys__()))[0]
        array = Array(graph, name, array.chunks, meta=array._meta)
    return graphs.blocks_of(array)


def _partitions(X: Any, columns: dict[str, Any], steady: bool) -> tuple[list[Any], dict[str, Any]]:
    """Make the columns one frame. Apart, Dask would run a shuffle of its own for each."""
    added = {f"\0{name}": column for name, column in columns.items()}
    frame = (X.to_frame("text") if X.ndim == 1 else X).assign(**added)
    parts = frame.to_delayed()
    if steady and is_unordered(frame):
        parts = graphs.map_tasks(_in_fixed_order, parts)
    own = "text" if X.ndim == 1 else list(X.columns)
    vectors = {
        name: [[graphs.task(_select, part, key), False] for part in parts]
        for name, key in zip(columns, added, strict=True)
    }
    return [graphs.task(_select, part, own) for part in parts], vectors


def is_unordered(frame: Any) -> bool:
    """Tell whether the rows of a Dask frame can come in another order each time."""
    steps = " ".join(type(step).__name__.lower() for step in frame.optimize(fuse=False).expr.walk())
    return bool(_SHUFFLES.search(steps)) and "sort" not in steps


def _in_fixed_order(frame: Any) -> Any:
    from pandas.util import hash_pandas_object

    keys = hash_pandas_object(frame, index=False, categorize=False).to_numpy()
    ordered = frame.iloc[np.argsort(keys, kind="stable")]
    return ordered.reset_index(drop=True) if frame.index.dtype.kind in "iu" else ordered


def _select(frame: Any, columns: Any) -> Any:
    return frame[columns]


def _vector_parts(
    X: Any, vector: Any, name: str, lengths: Sequence[int] | None, n_parts: int
) -> list[Any]:
    if isinstance(vector, numbers.Real) and name == "sample_weight":
        return [[vector, False]] * n_parts
    if is_dask(vector):
        is_array = hasattr(vector, "chunks")
        if getattr(vector, "ndim", 1) != 1:
            raise ValueError(f"{name} should be a 1d array, but it has {vector.ndim} dimensions")
        if is_array and lengths is not None and vector.shape[0] == sum(lengths):
            return [[part, False] for part in _blocks_of(vector.rechunk((lengths,)))]
        # Unoptimised, so that tasks which X shares with the vector are not fused into both.
        parts = _blocks_of(vector) if is_array else vector.to_delayed(is_dask_frame(vector))
        if _share_tasks(X, parts, name) and lengths is None and len(parts) == n_parts:
            return [[part, False] for part in parts]
        pieces = [
            as_vector(piece, name, None) for piece in execute.compute(parts, f"reading {name}")
        ]
        vector = np.concatenate(pieces)
    vector = as_vector(vector, name, None if lengths is None else sum(lengths))
    if lengths is None:
        return [[graphs.share(vector), True]] * n_parts
    pieces = np.split(vector, list(itertools.accumulate(lengths))[:-1])
    return [[piece, False] for piece in graphs.share_each(pieces)]


def _share_tasks(X: Any, parts: list[Any], name: str) -> bool:
    """Tell whether a vector comes from the computation of ``X``; refuse a shuffle of its own."""
    mine, theirs = set(X.__dask_graph__()), set(parts[0].__dask_graph__())
    steps = " ".join({key_split(key).lower() for key in theirs - mine})
    if _SHUFFLES.search(steps) and not re.search("sort|setindex|set_partitions", steps):
        raise ValueError(
            f"{name} comes from a shuffle, such as a merge, that X does not share, so their rows "
            f"would be in different orders: pass X and {name} as columns of one Dask frame, or "
            "persist() that frame first"
        )
    return not mine.isdisjoint(theirs)


def count_rows(start: int, piece: Any) -> int:
    side_by_side = isinstance(piece, list) and piece and len(getattr(piece[0], "shape", ())) == 2
    return start + (int(piece[0].shape[0]) if side_by_side else len(piece))


def _batch(
    convert: Callable[..., Batch], piece: Any, start: int, last: bool, vectors: Any, *shared: Any
) -> Batch:
    batch = convert(piece, start, *shared)
    stop = start + batch.counts.n_rows

    def mine(name: str, check: Callable[..., np.ndarray]) -> np.ndarray | None:
        if name not in vectors:
            return None
        values, whole = vectors[name]
        if whole and (len(values) < stop or (last and len(values) > stop)):
            rows = stop if last else f"at least {stop}"
            raise ValueError(f"X has {rows} rows but {name} has {len(values)}")
        if not whole and not np.isscalar(values) and len(values) != stop - start:
            raise ChunksDiffer(
                f"X and {name} are chunked differently from row {start} on: compute {name}, or "
                "call compute_chunk_sizes() on both"
            )
        return check(values[start:stop] if whole else values, stop - start, start)

    return replace(batch, labels=mine("y", as_labels), weights=mine("sample_weight", as_weights))


def check_partition(frame: Any, start: int, names: Sequence[str] | None) -> Batch:
    return Batch(as_block(frame, (start, 0), names), ids=partition_ids(frame))


def check_block(pieces: list[Any], start: int) -> Batch:
    blocks: list[CountBlock] = []
    for piece in pieces:
        blocks.append(as_block(piece, (start, sum(block.n_features for block in blocks))))
    return Batch(blocks[0] if len(blocks) == 1 else _side_by_side(blocks))


def _side_by_side(blocks: list[CountBlock]) -> CountBlock:
    place = blocks[0].place
    xp = place.xp
    *shifts, width = itertools.accumulate((block.n_features for block in blocks), initial=0)
    rows = xp.concat([operations.segment_ids(block.indptr) for block in blocks])
    columns = [
        as_integer(block.indices) + shift for block, shift in zip(blocks, shifts, strict=True)
    ]
    order = xp.argsort(rows, stable=True)
    return CountBlock(
        xp.searchsorted(xp.take(rows, order), place.arange(blocks[0].n_rows + 1)),
        xp.take(xp.concat(columns), order),
        xp.take(xp.concat([as_float(block.data) for block in blocks]), order),
        width,
    )


def as_dask_block(result: Array) -> Array:
    """Dask can join NumPy's and CuPy's arrays, but not those of PyTorch, for one."""
    return result if array_api_compat.is_cupy_array(result) else to_host(result)


def stack_results(
    parts: list[Any], lengths: Sequence[int] | None, width: int | None, dtype: Any, block: Any
) -> Any:
    """Return the batches' results as a Dask array: of CuPy's blocks, if ``block`` is one."""
    stored = block.data if type(block).__module__.startswith("cupyx.") else block
    on_gpu = array_api_compat.is_cupy_array(stored) and np.dtype(dtype).kind in "biuf"
    meta = (sys.modules["cupy"] if on_gpu else np).empty((0,) if width is None else (0, 0), dtype)
    return stacked(graphs.map_tasks(as_dask_block, parts), lengths, width, meta)


def stacked(parts: list[Any], lengths: Sequence[int] | None, width: int | None, meta: Any) -> Any:
    """Return the Dask array of delayed blocks that stand one below the other."""
    from dask.array.core import concatenate, from_delayed  # array.query-planning hides the latter

    tail, unknown = () if width is None else (width,), [math.nan] * len(parts)
    return concatenate(
        [
            from_delayed(part, (length, *tail), meta=meta)
            for part, length in zip(parts, lengths or unknown, strict=True)
        ]
    )
