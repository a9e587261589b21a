"""A Dask array, with its labels and weights, as lazy row batches."""

import itertools
import math
import numbers
from collections.abc import Callable
from typing import Any

import array_api_compat
import numpy as np
from dask.delayed import Delayed

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, as_integer, to_host
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.data.labels import as_labels, as_vector, as_weights
from distmle.parallel import execute, graphs
from distmle.parallel.batches import Batches


class ChunksDiffer(ValueError):
    """Chunks of unknown length were paired up in the hope that they match, and do not."""


def batches_of(
    X: Any, y: Any = None, sample_weight: Any = None, pair_unknown: bool = True
) -> Batches:
    """Return one batch per row of chunks. Each block of ``X`` is computed once per pass.

    If neither ``X`` nor a vector knows its chunks' lengths and ``pair_unknown`` is true, they are
    taken to be chunked alike; computing the batches raises ``ChunksDiffer`` if they are not.
    """
    if X.ndim != 2:
        raise ValueError(
            f"counts must be 2-dimensional, rows by categories, not of shape {X.shape}"
        )
    if math.isnan(X.shape[1]):
        raise ValueError(
            "the number of columns of X is unknown: call X.compute_chunk_sizes() first"
        )
    grid = graphs.blocks_of(X)
    lengths = X.chunks[0]
    known = not math.isnan(X.shape[0])
    vectors = [
        _vector_parts(vector, name, lengths, pair_unknown)
        for vector, name in ((y, "y"), (sample_weight, "sample_weight"))
    ]
    starts: list[Any] = [0, *itertools.accumulate(lengths)]
    if not known:  # each batch learns where it starts from the one before it
        starts = [0]
        for row in grid[:-1]:
            starts.append(graphs.task(count_rows, starts[-1], row[0]))
    parts = [
        graphs.task(check_block, row, starts[i], i == len(grid) - 1, *(v[i] for v in vectors))
        for i, row in enumerate(grid)
    ]
    return Batches(parts, int(X.shape[1]), labelled=y is not None)


def _vector_parts(
    vector: Any, name: str, lengths: tuple[Any, ...], pair_unknown: bool
) -> list[Any]:
    """Return for each batch None, or [values, whether they are those of all rows]."""
    known = not math.isnan(sum(lengths))
    if vector is None:
        return [None] * len(lengths)
    if name == "sample_weight" and isinstance(vector, numbers.Real):
        return [[vector, False]] * len(lengths)
    if hasattr(vector, "to_dask_array"):
        if not isinstance(getattr(vector, "dtype", None), np.dtype | None):  # one of pandas' own
            vector = vector.astype(object)
        vector = vector.to_dask_array()
    if array_api_compat.is_dask_array(vector):
        if vector.ndim != 1:
            raise ValueError(f"{name} should be a 1d array, but its shape is {vector.shape}")
        aligned = known and vector.shape[0] == sum(lengths)
        alike = not known and math.isnan(vector.shape[0]) and vector.npartitions == len(lengths)
        if aligned or (alike and pair_unknown):
            vector = vector.rechunk((lengths,)) if aligned else vector
            return [[part, False] for part in graphs.blocks_of(vector)]
        vector = np.concatenate(execute.compute(graphs.blocks_of(vector), f"reading {name}"))
    vector = as_vector(vector, name, sum(lengths) if known else None)
    if not known:
        return [[graphs.share(vector), True]] * len(lengths)
    pieces = np.split(vector, list(itertools.accumulate(lengths))[:-1])
    return [[piece, False] for piece in graphs.share_each(pieces)]


def count_rows(start: int, block: Any) -> int:
    return start + int(block.shape[0])


def check_block(pieces: list[Any], start: int, last: bool, y: Any, sample_weight: Any) -> Batch:
    blocks: list[CountBlock] = []
    for piece in pieces:
        blocks.append(as_block(piece, (start, sum(block.n_features for block in blocks))))
    counts = blocks[0] if len(blocks) == 1 else _side_by_side(blocks)

    def mine(vector: Any, name: str, check: Callable[..., np.ndarray]) -> np.ndarray | None:
        if vector is None:
            return None
        values, whole = vector
        stop = start + counts.n_rows
        if whole and (len(values) < stop or (last and len(values) > stop)):
            rows = stop if last else f"at least {stop}"
            raise ValueError(f"X has {rows} rows but {name} has {len(values)}")
        if not whole and not np.isscalar(values) and values.shape[0] != counts.n_rows:
            raise ChunksDiffer(f"X and {name} are chunked differently from row {start} on")
        return check(values[start:stop] if whole else values, counts.n_rows, start)

    return Batch(counts, mine(y, "y", as_labels), mine(sample_weight, "sample_weight", as_weights))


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


def stack_results(parts: list[Delayed], X: Any, width: int | None, dtype: Any) -> Any:
    """Return the batches' results as a Dask array with the row chunks of ``X``."""
    import dask.array

    tail = () if width is None else (width,)
    meta = np.empty((0,) * (1 + len(tail)), dtype)
    return dask.array.concatenate(
        [
            dask.array.from_delayed(graphs.task(as_dask_block, part), (length, *tail), meta=meta)
            for part, length in zip(parts, X.chunks[0], strict=True)
        ]
    )
