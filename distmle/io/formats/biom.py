"""BIOM tables: version 1 is JSON and version 2 is HDF5. Samples are always the columns."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples, Values
from distmle.io.bytes import archives, decoding, files, limits
from distmle.io.formats.declaration import Format, Glance, stored_labels
from distmle.io.matrices import hdf5
from distmle.io.source import ReadOptions
from distmle.io.tables.clues import lineages_in

_KEY = re.compile(r'"(matrix_type|matrix_element_type|format_url)"\s*:')
_LIST = re.compile(r'"(rows|columns)"\s*:\s*\[\s*\{|"data"\s*:\s*\[\s*\[')

_Metadata = dict[str, list[str]]
_Axis = tuple[list[str], _Metadata]


def read_biom(path: str, options: ReadOptions) -> Samples:
    if files.read_head(path, len(hdf5.MAGIC)) == hdf5.MAGIC:
        with hdf5.opened(path, "BIOM") as file:
            axes, notes = (
                [_stored_axis(file, name) for name in ("sample", "observation")],
                list[str](),
            )
            matrix = file.csr("sample/matrix", (len(axes[0][0]), len(axes[1][0])))
    else:
        text, notes = decoding.read_text(path, options.encoding)
        limits.check_nesting(text, path)
        with archives.explained(path, "BIOM"):
            matrix, axes = _from_json(json.loads(text))
    (ids, metadata), (features, described) = axes
    names.check_unique(ids, "sample id", path)
    names.check_unique(features, "feature name", path)
    labels = stored_labels(path, list(metadata), metadata.__getitem__, options)
    part = Samples(path, Values(matrix), features, ids, labels, notes, list(metadata))
    return replace(
        part, lineages=lineages_in([*described], described.__getitem__), metadata=metadata
    )


def _stored_axis(file: hdf5.File, axis: str) -> _Axis:
    """Version 2.1 has a dataset for each field of metadata, and 2.0 one string of JSON for all."""
    ids, name = file.texts(f"{axis}/ids"), f"{axis}/metadata"
    if file.has(name) and hasattr(node := file.node(name), "dtype"):
        text = "".join(hdf5.as_texts(np.ravel(node[()]))) or "null"
        limits.check_nesting(text, file.path)
        found = _by_field(json.loads(text) or [])
    else:
        cells = {field: file.node(f"{name}/{field}")[()] for field in file.members(name)}
        found = {field.replace("@@SLASH@@", "/"): hdf5.as_texts(it) for field, it in cells.items()}
    if any(len(column) != len(ids) for column in found.values()):
        raise ValueError(f"{file.path} is damaged: {name!r} does not fit its matrix")
    return ids, found


def _from_json(table: dict[str, Any]) -> tuple[Any, list[_Axis]]:
    if missing := [key for key in ("rows", "columns", "shape", "data") if key not in table]:
        raise ValueError(f"it lacks {names.listing(missing)}")
    if tuple(table["shape"]) != (shape := (len(table["rows"]), len(table["columns"]))):
        raise ValueError(f"it declares the shape {table['shape']}, but its names give {[*shape]}")
    return _json_matrix(table, shape).T, [
        ([str(it["id"]) for it in axis], _by_field([it.get("metadata") for it in axis]))
        for axis in (table["columns"], table["rows"])
    ]


def _by_field(entries: Sequence[dict[str, Any] | None]) -> _Metadata:
    fields = dict.fromkeys(field for entry in entries for field in entry or ())
    return {field: [hdf5.as_text((it or {}).get(field)) for it in entries] for field in fields}


def _json_matrix(table: dict[str, Any], shape: tuple[int, int]) -> Any:
    dense = str(table.get("matrix_type")).lower() == "dense"
    width = shape[1] if dense else 3
    for number, row in enumerate(table["data"], 1):
        if len(row) != width:
            raise ValueError(f"entry {number} of its data has {len(row)} values, not {width}")
    data = np.array(table["data"], dtype=np.float64).reshape(-1, width)
    if dense:
        if data.shape != shape:
            raise ValueError(f"its data have {len(data)} rows, not {shape[0]}")
        return scipy.sparse.csr_array(data)
    at = data[:, :2]
    if (outside := ~((at >= 0) & (at < shape) & (at == np.floor(at))).all(axis=1)).any():
        raise ValueError(f"entry {outside.argmax() + 1} of its data lies outside its shape")
    matrix = scipy.sparse.csr_array((data[:, 2], tuple(at.T.astype(np.int64))), shape=shape)
    if matrix.nnz < len(data):
        raise ValueError("its data give a cell more than once")
    return matrix


def _recognises(file: Glance) -> object:
    if file.container:
        return {"observation", "sample"} <= set(file.members)
    named = file.named(".biom") and file.text.lstrip().startswith("{")
    if named or _KEY.search(file.text) or (file.named(".json") and _LIST.search(file.text)):
        return True
    if file.named(".json") and not file.text.lstrip().partition("\n")[0].rstrip().endswith("}"):
        raise ValueError(f"{file.path} is neither BIOM nor JSON Lines, which has one record a line")
    return False


FORMAT = Format(
    "biom", _recognises, read_biom, takes="round rank encoding label_column", samples_in="columns"
)
