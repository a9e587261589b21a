"""AnnData files, old layouts too. The client reads the names, and the workers the counts."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.io.assembly import counts, names
from distmle.io.assembly.labels import stored_labels
from distmle.io.assembly.samples import BLOCK_BYTES, Blocks, Samples
from distmle.io.bytes import limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import hdf5
from distmle.io.matrices.hdf5_rows import ENTRY_BYTES, RowLoader, row_bounds
from distmle.io.source import ReadOptions
from distmle.io.tables.clues import lineage_columns, lineages
from distmle.notes import Note


def _attribute(node: Any, *keys: str) -> Any:
    return next((node.attrs[key] for key in keys if key in node.attrs), None)


class _Frame:
    """``obs`` or ``var``: a group of columns, or before AnnData 0.7 an array of records."""

    def __init__(self, file: hdf5.File, name: str) -> None:
        self._file, self._name, self._node = file, name, file.node(name)
        self._records = hasattr(self._node, "dtype")
        if self._records:
            self._index, *self.fields = self._node.dtype.names
        else:
            self._index = hdf5.as_text(self._node.attrs.get("_index", "_index"))
            order = hdf5.as_texts(np.asarray(self._node.attrs.get("column-order", [])))
            self.fields = [field for field in order if field != self._index]

    def index(self) -> list[str]:
        return self.values(self._index)

    def values(self, field: str) -> list[str]:
        file, name = self._file, f"{self._name}/{field}"
        if self._records:
            return self._decoded(self._node[field], f"uns/{field}_categories")
        if file.has(f"{name}/codes"):
            return self._decoded(file.node(f"{name}/codes")[()], f"{name}/categories")
        if file.has(f"{name}/mask"):
            masked = zip(file.texts(f"{name}/values"), file.node(f"{name}/mask")[()], strict=True)
            return ["" if missing else text for text, missing in masked]
        return self._decoded(file.node(name)[()], f"{self._name}/__categories/{field}")

    def column(self, field: str) -> Any:
        """Return the values with their type: numbers, a categorical, or else texts."""
        import pandas as pd

        file, name = self._file, f"{self._name}/{field}"
        if self._records or file.has(f"{self._name}/__categories/{field}"):
            return self.values(field)
        if file.has(f"{name}/codes"):
            stored = file.node(f"{name}/categories")
            numeric = hasattr(stored, "dtype") and stored.dtype.kind in "biuf"
            levels = stored[()] if numeric else self._levels(f"{name}/categories")
            ordered = bool(file.node(name).attrs.get("ordered"))
            return pd.Categorical.from_codes(file.node(f"{name}/codes")[()], levels, ordered)
        return self.values(field) if self.holds_text(field) else self._numbers(name)

    def holds_text(self, field: str) -> bool:
        if self._records:
            return self._node.dtype[field].kind in "OSU"
        name = f"{self._name}/{field}"
        node = self._file.node(f"{name}/values" if self._file.has(f"{name}/values") else name)
        return not hasattr(node, "dtype") or node.dtype.kind in "OSU"

    def _numbers(self, name: str) -> np.ndarray:
        if not self._file.has(f"{name}/mask"):
            return self._file.node(name)[()]
        values, missing = (self._file.node(f"{name}/{part}")[()] for part in ("values", "mask"))
        return np.where(missing, np.nan, values) if missing.any() else values

    def _levels(self, categories: str) -> list[str]:
        nullable = self._file.has(f"{categories}/values")
        return self._file.texts(f"{categories}/values" if nullable else categories)

    def _decoded(self, codes: np.ndarray, categories: str) -> list[str]:
        if codes.dtype.kind not in "iu" or not self._file.has(categories):
            return hdf5.as_texts(codes)
        texts = self._levels(categories)
        return ["" if code < 0 else texts[code] for code in codes.tolist()]


def _place(path: str, var: str, row: int, column: int) -> str:
    with hdf5.opened(path, "h5ad") as file:
        ids, features = _Frame(file, "obs").index(), _Frame(file, var).index()
    return counts.locator(path, ids, features)(row, column)


def _matrices(file: hdf5.File) -> dict[str, tuple[str, str]]:
    """Return, by the user's name for it, where each matrix and its features are."""
    found = {"X": ("X", "var")} if file.has("X") else {}
    for raw in ("raw/", "raw."):
        if file.has(f"{raw}X"):
            found["raw"] = (f"{raw}X", f"{raw}var")
    return found | {layer: (f"layers/{layer}", "var") for layer in file.members("layers")}


def _plan(
    file: hdf5.File, matrix: str, shape: tuple[int, int], entries: int
) -> tuple[str, Sequence[int]]:
    """Return how the matrix is stored, and the bounds of its blocks."""
    node = file.node(matrix)
    dense = hasattr(node, "dtype")
    declared = tuple(map(int, node.shape if dense else _attribute(node, "shape", "h5sparse_shape")))
    if declared != shape:
        raise ValueError(
            f"{file.path} is damaged: {matrix!r} declares the shape {declared}, but there are "
            f"{shape[0]:,} cells and {shape[1]:,} features"
        )
    layout, n_entries = "dense", shape[0] * shape[1]
    if not dense:
        layout = hdf5.as_text(_attribute(node, "encoding-type", "h5sparse_format"))[:3]
        if layout not in ("csr", "csc"):
            raise ValueError(f"{file.path}: {matrix!r} is neither dense, CSR nor CSC")
        indptr, n_entries = file.node(f"{matrix}/indptr")[()], file.node(f"{matrix}/data").size
        counts.check_pointers(indptr, shape[layout == "csc"], n_entries, file.path)
        if layout == "csr":
            return layout, row_bounds(indptr, entries)
    step = max(1, entries * shape[0] // max(1, n_entries))
    return layout, [*range(0, shape[0], step), shape[0]]


def _ids(obs: _Frame, options: ReadOptions, path: str) -> list[str]:
    name = options.id_column
    if name is None or name == "none":
        return obs.index()
    if options.labels is not None and names.find(name, obs.fields) is None:
        return obs.index()  # the name is that of a column of the label file
    return obs.values(obs.fields[names.choose(name, obs.fields, "sample annotation", path)])


def read_h5ad(path: str, options: ReadOptions) -> Samples:
    with hdf5.opened(path, "h5ad") as file:
        matrices = _matrices(file)
        layers = list(matrices)
        layer = layers[names.choose(options.layer or "X", layers, "layer", path)]
        matrix, var = matrices[layer]
        obs = _Frame(file, "obs")
        ids = _ids(obs, options, path)
        features, notes = names.number_repeats(_Frame(file, var).index(), path)
        shape = (len(ids), len(features))
        limits.check_shape(*shape, path)
        if not all(shape):
            raise ValueError(f"{path} has no cells or no features")
        named = options.id_column != "none"
        if named:
            advice: str = Note("ids", "; {id_column='none'} reads no ids")
            names.check_unique(ids, "sample id", path, advice=advice)
        labels = stored_labels(path, obs.fields, obs.values, options)
        metadata = {field: obs.column(field) for field in obs.fields if options.need_metadata}
        if any(len(column) != len(ids) for column in (labels or ids, *metadata.values())):
            raise ValueError(f"{path} is damaged: its annotations do not fit its matrix")
        logged = layer == "X" and "log1p" in file.members("uns")
        genes = _Frame(file, var)
        ranks = lineage_columns(genes.fields, range(len(genes.fields)))
        fields = [genes.fields[j] for j in ranks]
        taxa = lineages(fields, [genes.values(field) for field in fields])
        others = {f: genes.values(f) for f in genes.fields if genes.holds_text(f)}
        entries = (options.block_size or BLOCK_BYTES) // ENTRY_BYTES
        layout, bounds = _plan(file, matrix, shape, entries)
    advice = _other_matrices([name for name in layers if name != layer])
    if advice and options.layer is None:
        notes.append(Note("layers", "{path}: read X{advice}", path=path, advice=advice))
    kinds = others.get("feature_types", ())
    if len(set(kinds)) > 1 and "Gene Expression" in kinds:
        template = "{path} pools {kinds} in one matrix; keep the genes alone before you save it"
        listed = names.listing(dict.fromkeys(kinds))
        notes.append(Note("pooled_features", template, path=path, kinds=listed, warns=True))
    blocks = Blocks(
        RowLoader(path, matrix, layout, shape, functools.partial(_place, path, var)),
        bounds,
        shape[1],
    )
    scale = "log-normalised, as its uns has 'log1p'" if logged else None
    known = ids if named else None
    part = Samples(path, blocks, features, known, labels, notes, obs.fields, advice, scale, taxa)
    return replace(part, metadata=metadata, other_names=others)


def _other_matrices(layers: list[str]) -> str:
    counted = [name for name in layers if "count" in name.lower()]
    template = "; {layer=} chooses another of its matrices: {others}"
    template += " (try {layer=likely})" * bool(counted)
    facts = {"others": names.listing(layers), "likely": next(iter(counted), None)}
    return Note("layers", template, **facts) if layers else ""


def _recognises(file: Glance) -> bool:
    return file.named(".h5ad") or {"obs", "var"} <= set(file.members)


FORMAT = Format("h5ad", _recognises, read_h5ad, takes="round rank layer label_column id_column")
