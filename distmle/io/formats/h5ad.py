"""AnnData files, old layouts too. The client reads the names, and the workers the counts."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.io.assembly import counts, names
from distmle.io.assembly.labels import LabelFile, stored_labels
from distmle.io.assembly.samples import BLOCK_BYTES, Blocks, Samples
from distmle.io.bytes import limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import hdf5
from distmle.io.matrices.hdf5_rows import ENTRY_BYTES, RowLoader, row_bounds
from distmle.io.source import ReadOptions
from distmle.io.tables.clues import lineage_columns, lineages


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

    def _decoded(self, codes: np.ndarray, categories: str) -> list[str]:
        if codes.dtype.kind not in "iu" or not self._file.has(categories):
            return hdf5.as_texts(codes)
        nullable = self._file.has(f"{categories}/values")
        texts = self._file.texts(f"{categories}/values" if nullable else categories)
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


def read_h5ad(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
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
            names.check_unique(ids, "sample id", path, advice="; --id-column none reads no ids")
        labels = stored_labels(path, obs.fields, obs.values, options)
        if labels is not None and len(labels) != len(ids):
            raise ValueError(f"{path} is damaged: its annotations do not fit its matrix")
        logged = layer == "X" and "log1p" in file.members("uns")
        genes = _Frame(file, var)
        ranks = lineage_columns(genes.fields, range(len(genes.fields)))
        fields = [genes.fields[j] for j in ranks]
        taxa = lineages(fields, [genes.values(field) for field in fields])
        entries = (options.block_size or BLOCK_BYTES) // ENTRY_BYTES
        layout, bounds = _plan(file, matrix, shape, entries)
    others = names.listing(name for name in layers if name != layer)
    advice = f"; --layer chooses another of its matrices: {others}" if others else ""
    for name in [name for name in layers if "count" in name.lower() and name != layer][:1]:
        advice += f" (try --layer {name})"
    if others and options.layer is None:
        notes.append(f"{path}: read X{advice}")
    blocks = Blocks(
        RowLoader(path, matrix, layout, shape, functools.partial(_place, path, var)),
        bounds,
        shape[1],
    )
    scale = "log-normalised, as its uns has 'log1p'" if logged else None
    known = ids if named else None
    return Samples(path, blocks, features, known, labels, notes, obs.fields, advice, scale, taxa)


def _recognises(file: Glance) -> bool:
    return file.named(".h5ad") or {"obs", "var"} <= set(file.members)


FORMAT = Format("h5ad", _recognises, read_h5ad, takes="round rank layer label_column id_column")
