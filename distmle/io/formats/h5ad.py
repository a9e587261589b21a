"""AnnData files, old layouts too. The client reads the names, and the workers the counts."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.io.assembly import counts, names
from distmle.io.assembly.samples import BLOCK_BYTES, Samples
from distmle.io.formats.declaration import Format, Glance, stored_labels
from distmle.io.matrices import hdf5
from distmle.io.source import ReadOptions
from distmle.io.tables.clues import lineages_in
from distmle.notes import Note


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

    def _stored(self, field: str) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a column's values; or its levels, and the code of each row, -1 if it has none."""
        name = f"{self._name}/{field}"
        if self._records:
            cells, levels = self._node[field], f"uns/{field}_categories"
        elif self._file.has(f"{name}/codes"):
            cells, levels = self._array(f"{name}/codes"), f"{name}/categories"
        else:
            cells, levels = self._array(name), f"{self._name}/__categories/{field}"
        coded = cells.dtype.kind in "iu" and self._file.has(levels)
        return (self._array(levels), cells) if coded else (cells, None)

    def _array(self, name: str) -> np.ndarray:
        if not self._file.has(f"{name}/mask"):
            return self._file.node(name)[()]
        return np.ma.MaskedArray(self._array(f"{name}/values"), self._array(f"{name}/mask"))

    def values(self, field: str) -> list[str]:
        cells, codes = self._stored(field)
        texts = hdf5.as_texts(cells)
        return texts if codes is None else ["" if k < 0 else texts[k] for k in codes.tolist()]

    def column(self, field: str) -> Any:
        """Return the values with their type: numbers, a categorical, or else texts."""
        import pandas as pd

        cells, codes = self._stored(field)
        typed: Any = np.asarray(cells) if cells.dtype.kind in "biuf" else hdf5.as_texts(cells)
        if codes is not None:
            ordered = not self._records and self._node[field].attrs.get("ordered")
            return pd.Categorical.from_codes(codes, typed, bool(ordered))
        gaps = np.ma.is_masked(cells) and cells.dtype.kind in "biuf"
        return np.where(np.ma.getmask(cells), np.nan, typed) if gaps else typed

    def texts(self) -> dict[str, list[str]]:
        """Return the columns that do not hold numbers."""
        words = (field for field in self.fields if self._stored(field)[0].dtype.kind in "OSU")
        return {field: self.values(field) for field in words}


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


def _layout(file: hdf5.File, matrix: str, shape: tuple[int, int]) -> str:
    node = file.node(matrix)
    if hasattr(node, "dtype"):
        layout, declared = "dense", node.shape
    else:
        layout = hdf5.as_text(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))[
            :3
        ]
        declared = tuple(map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape"))))
    if declared != shape:
        raise ValueError(
            f"{file.path} is damaged: {matrix!r} declares the shape {declared}, but there are "
            f"{shape[0]:,} cells and {shape[1]:,} features"
        )
    if layout not in ("dense", "csr", "csc"):
        raise ValueError(f"{file.path}: {matrix!r} is neither dense, CSR nor CSC")
    return layout


def _ids(obs: _Frame, options: ReadOptions, path: str) -> list[str]:
    name = options.id_column
    # The name may be that of a column of the labels or the metadata.
    if name is None or name == "none" or (options.sheet and names.find(name, obs.fields) is None):
        ids = obs.index()
    else:
        ids = obs.values(obs.fields[names.choose(name, obs.fields, "sample annotation", path)])
    if name != "none":
        advice = Note("ids", "; {id_column='none'} reads no ids")
        names.check_unique(ids, "sample id", path, advice=advice)
    return ids


def read_h5ad(path: str, options: ReadOptions) -> Samples:
    with hdf5.opened(path, "h5ad") as file:
        layers = list(matrices := _matrices(file))
        layer = layers.pop(names.choose(options.layer or "X", layers, "layer", path))
        matrix, var = matrices[layer]
        obs, genes = _Frame(file, "obs"), _Frame(file, var)
        ids, (features, notes) = _ids(obs, options, path), names.number_repeats(genes.index(), path)
        if not all(shape := (len(ids), len(features))):
            raise ValueError(f"{path} has no cells or no features")
        labels = stored_labels(path, obs.fields, obs.values, options)
        metadata = {field: obs.column(field) for field in obs.fields if options.need_metadata}
        if any(len(column) != len(ids) for column in (labels or ids, *metadata.values())):
            raise ValueError(f"{path} is damaged: its annotations do not fit its matrix")
        logged = layer == "X" and "log1p" in file.members("uns")
        taxa, others = lineages_in(genes.fields, genes.values), genes.texts()
        size, locate = options.block_size or BLOCK_BYTES, functools.partial(_place, path, var)
        blocks = file.blocks(matrix, _layout(file, matrix, shape), shape, size, locate)
    if (advice := _other_matrices(layers)) and options.layer is None:
        notes.append(Note("layers", "{path}: read X{advice}", path=path, advice=advice))
    kinds = dict.fromkeys(others.get("feature_types", ()))
    if len(kinds) > 1 and "Gene Expression" in kinds:
        note = "{path} pools {kinds} in one matrix; keep the genes alone before you save it"
        notes.append(
            Note("pooled_features", note, path=path, kinds=names.listing(kinds), warns=True)
        )
    scale = "log-normalised, as its uns has 'log1p'" if logged else None
    known = None if options.id_column == "none" else ids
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
