"""Taking a container of counts apart into its matrix and all that it says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated, is_data_set
from distmle.core.data.features import check_names

_LAZY_VALUES = 2**28
"""A backed AnnData with this many stored values stays on disk, and is read block by block."""
_VALUES_PER_BLOCK = 2**23


@dataclass(frozen=True, eq=False)
class Named:
    matrix: Any
    feature_names: tuple[str, ...] | None = None
    ids: np.ndarray | None = None
    labels: Any = None
    annotations: Any = None
    """A pandas frame with a row for each sample."""
    lineages: tuple[str, ...] | None = None
    tokenizer: str | None = None
    by_name: bool = False
    """Its columns are matched to a model's by name. A frame's must be the model's already."""
    advice: str = ""
    """What to try if the matrix does not hold counts."""


def named_counts(X: Any, layer: str | None = None) -> Named:
    if is_annotated(X):
        return _from_anndata(X, layer)
    if layer is not None:
        raise ValueError(f"layer applies to an AnnData, but X is a {type(X).__name__}")
    if is_data_set(X):
        names = None if X.feature_names is None else tuple(X.feature_names.tolist())
        lineages = None if X.lineages is None else tuple(X.lineages)
        return Named(
            X.X,
            names,
            X.sample_ids,
            X.y,
            None,
            lineages,
            X.tokenizer,
            by_name=True,
        )
    if frames.is_frame(X):
        return Named(X, frames.frame_names(X), frames.frame_ids(X))
    if hasattr(X, "to_dask_array"):
        raise ValueError("X is a Dask data frame: pass X.to_dask_array() instead")
    return Named(X)


def sample_ids(X: Any) -> np.ndarray | None:
    """Return what ``X`` calls its rows, even if those are only numbers."""
    if is_annotated(X):
        return np.asarray(X.obs_names)
    if is_data_set(X):
        return X.sample_ids
    if frames.is_frame(X):
        return frames.frame_ids(X)
    return frames.index_ids(X.index) if hasattr(X, "iloc") and not hasattr(X, "dask") else None


def _from_anndata(adata: Any, layer: str | None) -> Named:
    choices = [name for name in adata.layers if name is not None] + ["raw"] * (
        adata.raw is not None
    )
    listed = ", ".join(map(repr, choices))
    advice = f". Its other matrices are {listed}: choose one with layer=" if choices else ""
    holder = adata.raw if layer == "raw" and layer not in adata.layers else adata
    if layer not in (None, "X", *choices):
        raise ValueError(f"this AnnData has no layer {layer!r}; it has {listed or 'none'}")
    matrix = holder.X if layer is None or layer not in adata.layers else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"this AnnData has no X{advice}")
    genes = holder.var_names
    if not genes.is_unique:
        raise ValueError(
            f"the feature name {genes[genes.duplicated()][0]!r} appears more than once: call "
            "var_names_make_unique() first"
        )
    unnamed = list(genes) == list(map(str, range(len(genes))))
    return Named(
        _off_disk(matrix),
        None if unnamed else check_names(genes, len(genes)),
        sample_ids(adata),
        annotations=adata.obs,
        by_name=True,
        advice=advice if layer is None else "",
    )


def _off_disk(matrix: Any) -> Any:
    """Return a backed matrix in memory and sparse, or as a Dask array if it is large."""
    stored = getattr(matrix, "group", matrix)
    if not type(stored).__module__.startswith("h5py"):
        return matrix.to_memory() if hasattr(matrix, "to_memory") else matrix
    import scipy.sparse

    if getattr(matrix, "format", "csr") != "csr":  # any block of rows would read all of it
        return matrix.to_memory()
    (n_rows, width), size = matrix.shape, (matrix if stored is matrix else stored["data"]).size
    step = max(1, n_rows * _VALUES_PER_BLOCK // max(1, size))
    spans = [(start, min(start + step, n_rows)) for start in range(0, max(1, n_rows), step)]
    if size < _LAZY_VALUES:
        blocks = [scipy.sparse.csr_matrix(matrix[start:stop]) for start, stop in spans]
        return scipy.sparse.vstack(blocks, format="csr")
    from distmle.parallel import graphs

    where = (stored.file.filename, stored.name)
    tasks = [graphs.task(read_backed, *where, *span) for span in spans]
    return lazy_matrix(tasks, [stop - start for start, stop in spans], width)


def read_backed(path: str, name: str, start: int, stop: int) -> Any:
    import h5py
    from anndata.io import sparse_dataset

    with h5py.File(path, "r") as file:
        stored = file[name]
        return (sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored)[start:stop]


def lazy_matrix(tasks: list[Any], lengths: list[Any], width: int) -> Any:
    import dask.array

    meta = np.empty((0, 0))
    return dask.array.concatenate(
        [
            dask.array.from_delayed(task, (length, width), meta=meta)
            for task, length in zip(tasks, lengths, strict=True)
        ]
    )
