"""BIOM tables: version 1 is JSON and version 2 is HDF5. Samples are always the columns."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.labels import LabelFile, stored_labels
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import archives, decoding, files, hdf5, limits
from distmle.io.source import ReadOptions


def read_biom(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    if files.read_head(path, len(hdf5.MAGIC)) != hdf5.MAGIC:
        return _read_json(path, options)
    with hdf5.opened(path, "BIOM") as file:
        ids, features = file.texts("sample/ids"), file.texts("observation/ids")
        matrix = file.csr("sample/matrix", (len(ids), len(features)))
        return _samples(
            path,
            matrix,
            ids,
            features,
            file.members("sample/metadata"),
            lambda field: file.texts(f"sample/metadata/{field}", len(ids)),
            options,
        )


def _read_json(path: str, options: ReadOptions) -> Samples:
    encoding = decoding.detect_encoding(path, options.encoding)
    text = decoding.read_text(path, encoding)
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
        metadata = [entry.get("metadata") or {} for entry in table["columns"]]
        return _samples(
            path,
            _json_matrix(table, shape).T,
            ids,
            features,
            list(dict.fromkeys(field for entry in metadata for field in entry)),
            lambda field: ["" if (v := m.get(field)) is None else str(v) for m in metadata],
            options,
            encoding.notes,
        )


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


def _samples(
    path: str,
    matrix: Any,
    ids: list[str],
    features: list[str],
    fields: Sequence[str],
    field_values: Callable[[str], list[str]],
    options: ReadOptions,
    notes: Sequence[str] = (),
) -> Samples:
    names.check_unique(ids, "sample id", path)
    names.check_unique(features, "feature name", path)
    block = counts.checked_block(matrix, options.round, counts.locator(path, ids, features))
    labels = stored_labels(path, fields, field_values, options)
    return Samples(path, block, features, ids, labels, notes, fields)
