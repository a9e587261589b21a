"""BIOM tables: version 1 is JSON and version 2 is HDF5. Samples are always the columns."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.labels import stored_labels
from distmle.io.assembly.samples import Samples, Values
from distmle.io.bytes import archives, decoding, files, limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import hdf5
from distmle.io.source import ReadOptions
from distmle.io.tables.clues import lineage_columns, lineages

_KEY = re.compile(r'"(matrix_type|matrix_element_type|format_url)"\s*:')
_LIST = re.compile(r'"(rows|columns)"\s*:\s*\[\s*\{|"data"\s*:\s*\[\s*\[')

_Metadata = dict[str, list[str]]
_Table = tuple[Any, list[str], list[str], _Metadata, _Metadata]
"""The matrix, with samples in rows; their ids; the features; and the metadata of each."""


def read_biom(path: str, options: ReadOptions) -> Samples:
    notes: Sequence[str] = ()
    if files.read_head(path, len(hdf5.MAGIC)) == hdf5.MAGIC:
        matrix, ids, features, metadata, described = _from_hdf5(path)
    else:
        encoding = decoding.detect_encoding(path, options.encoding)
        matrix, ids, features, metadata, described = _from_json(
            decoding.read_text(path, encoding), path
        )
        notes = encoding.notes
    names.check_unique(ids, "sample id", path)
    names.check_unique(features, "feature name", path)
    fields = [list(described)[j] for j in lineage_columns(list(described), range(len(described)))]
    taxa = lineages(fields, [described[field] for field in fields])
    labels = stored_labels(path, list(metadata), metadata.__getitem__, options)
    part = Samples(path, Values(matrix), features, ids, labels, notes, list(metadata))
    return replace(part, lineages=taxa, metadata=metadata)


def _from_hdf5(path: str) -> _Table:
    with hdf5.opened(path, "BIOM") as file:
        ids, features = file.texts("sample/ids"), file.texts("observation/ids")
        matrix = file.csr("sample/matrix", (len(ids), len(features)))
        metadata = _stored_metadata(file, "sample/metadata", len(ids))
        return (
            matrix,
            ids,
            features,
            metadata,
            _stored_metadata(file, "observation/metadata", len(features)),
        )


def _stored_metadata(file: hdf5.File, name: str, length: int) -> _Metadata:
    """Version 2.1 has a dataset for each field, and 2.0 one string of JSON for all."""
    if file.has(name) and hasattr(node := file.node(name), "dtype"):
        text = "".join(hdf5.as_texts(np.ravel(node[()]))) or "null"
        limits.check_nesting(text, file.path)
        found = _by_field(json.loads(text) or [])
    else:
        cells = {field: file.node(f"{name}/{field}")[()].tolist() for field in file.members(name)}
        found = {
            field.replace("@@SLASH@@", "/"): [*map(_as_text, it)] for field, it in cells.items()
        }
    if any(len(column) != length for column in found.values()):
        raise ValueError(f"{file.path} is damaged: {name!r} does not fit its matrix")
    return found


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(map(_as_text, value)).rstrip("; ")
    return "" if value is None else hdf5.as_text(value)


def _from_json(text: str, path: str) -> _Table:
    limits.check_nesting(text, path)
    with archives.explained(path, "BIOM"):
        table = json.loads(text)
        if missing := [key for key in ("rows", "columns", "shape", "data") if key not in table]:
            raise ValueError(f"it lacks {names.listing(missing)}")
        ids, features = ([str(entry["id"]) for entry in table[key]] for key in ("columns", "rows"))
        shape = (len(features), len(ids))
        if tuple(table["shape"]) != shape:
            raise ValueError(
                f"it declares the shape {table['shape']} but names {shape[0]} rows and "
                f"{shape[1]} columns"
            )
        own, described = (
            _by_field([it.get("metadata") for it in table[key]]) for key in ("columns", "rows")
        )
        return _json_matrix(table, shape).T, ids, features, own, described


def _by_field(entries: Sequence[dict[str, Any] | None]) -> _Metadata:
    fields = dict.fromkeys(field for entry in entries for field in entry or ())
    return {field: [_as_text((entry or {}).get(field)) for entry in entries] for field in fields}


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
