"""Taking a container apart into its counts and all that it says about them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated
from distmle.core.data.features import check_names
from distmle.data.dataset import Dataset
from distmle.data.joining import as_pandas
from distmle.io.assembly.names import listing
from distmle.notes import Note

_NUMBERED = re.compile("entrez|ids?$", re.IGNORECASE)
_LAZY_VALUES = 2**28
"""A backed AnnData with this many stored values stays on disk, and is read block by block."""
_VALUES_PER_BLOCK = 2**23


def unpacked(X: Any, layer: str | None = None, beside: Sequence[Any] = ()) -> Dataset:
    """Return ``X`` as a data set, not yet checked. A frame's columns ``beside`` are metadata."""
    if is_annotated(X):
        return _from_anndata(X, layer)
    if layer is not None:
        raise ValueError(f"layer applies to an AnnData, but X is a {type(X).__name__}")
    if isinstance(X, Dataset):
        return _with_edits(X)
    if frames.is_dask_frame(X):
        return Dataset(X.drop(columns=list(beside)) if beside else X, format="frame")
    if not frames.is_frame(X):
        return Dataset(X, sample_ids=frames.index_ids(X.index) if hasattr(X, "iloc") else None)
    ids, sheet = frames.frame_ids(X), None
    if beside:
        sheet = as_pandas(X[list(beside)] if hasattr(X, "iloc") else X.select(beside))
        sheet = sheet if ids is None else sheet.set_axis(ids)
        rest = [name for name in frames.headings(X) if name not in beside]
        X = X[rest] if hasattr(X, "iloc") else X.select(rest)
    return Dataset(X, sample_ids=ids, sheet=sheet, format="frame")


def _with_edits(data: Dataset) -> Dataset:
    """Follow what the user has changed in ``metadata``, which is a typed copy of the sheet."""
    if (seen := vars(data).get("metadata")) is None or seen.equals(replace(data).metadata):
        return data
    index = data.sheet.index
    return replace(data, sheet=seen if seen.index.equals(index) else seen.reindex(index))


def other_matrices(adata: Any) -> list[str]:
    return [name for name in adata.layers if name is not None] + ["raw"] * (adata.raw is not None)


def advice_on_layers(adata: Any) -> str:
    """Return what to add to a message that an AnnData's ``X`` does not hold counts."""
    listed = ", ".join(map(repr, other_matrices(adata)))
    return listed and f". Its other matrices are {listed}: choose one with layer="


def _from_anndata(adata: Any, layer: str | None) -> Dataset:
    if layer not in (None, "X", *other_matrices(adata)):
        listed = ", ".join(map(repr, other_matrices(adata)))
        raise ValueError(f"this AnnData has no layer {layer!r}; it has {listed or 'none'}")
    holder = adata.raw if layer == "raw" and layer not in adata.layers else adata
    matrix = holder.X if layer is None or layer not in adata.layers else adata.layers[layer]
    if matrix is None:
        raise ValueError(f"this AnnData has no X{advice_on_layers(adata)}")
    obs, var = (
        it.to_memory() if hasattr(it, "to_memory") else it for it in (adata.obs, holder.var)
    )
    genes = var.index.tolist()
    if not var.index.is_unique:
        raise ValueError(
            f"the feature name {var.index[var.index.duplicated()][0]!r} appears more than once: "
            "call var_names_make_unique() first"
        )
    names = None if genes == list(map(str, range(len(genes)))) else check_names(genes, len(genes))
    others = {
        str(key): column.astype(object).where(column.notna(), "").astype(str).tolist()
        for key, column in var.items()
        # Other numbers, such as how many cells have a gene, would equal ids by chance.
        if column.dtype.kind in "OUT" or (column.dtype.kind in "iu" and _NUMBERED.search(str(key)))
        if 2 * column.nunique() > len(column)
    }
    ids = np.asarray(obs.index)
    kinds = dict.fromkeys(var.get("feature_types", ()))
    notes: tuple[str, ...] = ()
    if len(kinds) > 1 and "Gene Expression" in kinds:
        template = "this AnnData pools {kinds} in one matrix; select the genes alone"
        notes = (Note("pooled_features", template, kinds=listing(map(str, kinds)), warns=True),)
    return Dataset(
        _off_disk(matrix), None, names, ids, notes, sheet=obs, other_names=others, format="anndata"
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
    from distmle.parallel import arrays, graphs

    where = (stored.file.filename, stored.name)
    tasks = [graphs.task(read_backed, *where, *span) for span in spans]
    return arrays.stacked(tasks, [stop - start for start, stop in spans], width, np.empty((0, 0)))


def read_backed(path: str, name: str, start: int, stop: int) -> Any:
    import h5py
    from anndata.io import sparse_dataset

    with h5py.File(path, "r") as file:
        stored = file[name]
        return (sparse_dataset(stored) if isinstance(stored, h5py.Group) else stored)[start:stop]
