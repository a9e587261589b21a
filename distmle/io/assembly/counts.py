"""From the numbers stored in a file to counts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data.block import CountBlock
from distmle.io.assembly.names import quote
from distmle.io.bytes import files, limits
from distmle.notes import Note

LARGEST = 2**53
"""From here on a float no longer holds every whole number."""

FREE_SAMPLES = 2**24
"""So many samples a file may declare however small it is."""

Locate = Callable[[int, int], str]
"""Words the place of a cell, given its row and column."""


def locator(path: str, ids: Sequence[str] | None, features: Sequence[str] | None) -> Locate:
    return functools.partial(_named_place, path, ids, features)


def _named_place(path: str, ids: Any, features: Any, row: int, column: int) -> str:
    sample = row + 1 if ids is None else quote(ids[row])
    feature = column + 1 if features is None else quote(features[column])
    return f"{path}, sample {sample}, feature {feature}"


def locate_entry(matrix: Any, entry: int) -> tuple[int, int]:
    """Return the row and column of one stored value of a CSR matrix."""
    return int(np.searchsorted(matrix.indptr, entry, "right")) - 1, int(matrix.indices[entry])


def whole_numbers(
    values: np.ndarray, rounding: bool, place: Callable[[int], str], advice: str = ""
) -> np.ndarray:
    """Return the values as int64, or say why one of them is not a count."""

    def refuse(faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            entry = int(faulty.argmax())
            fields = {"place": place(entry), "value": str(values[entry]), "advice": advice}
            raise ValueError(Note("no count", f"{{place}}: {{value}} {cause}{{advice}}", **fields))

    if not 0 <= values.min(initial=0) <= float(values.max(initial=0)) < LARGEST:
        refuse(values < 0, "is negative; counts are needed, not scaled or centred values")
        refuse(np.isnan(values), "is a missing value, not a count")
        refuse(values >= np.float64(LARGEST), "is too large for a count")
    if values.dtype.kind != "f":
        return values.astype(np.int64, copy=False)
    rounded = np.rint(values)
    if not rounding:
        cause = "is fractional, and counts are whole numbers; "
        refuse(rounded != values, cause + "pass {round=True} for estimated counts")
    return rounded.astype(np.int64)


def as_csr(matrix: Any, locate: Locate) -> Any:
    """Return a sparse or dense matrix of numbers by rows, without sorting what is sorted."""
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{locate(0, 0)}: values of type {matrix.dtype} are not counts")
    if isinstance(matrix, np.ndarray):
        filled = matrix != 0
        index = np.int32 if matrix.size < 2**31 else np.int64
        entries = np.flatnonzero(filled)
        starts = np.searchsorted(entries, np.arange(len(matrix) + 1) * matrix.shape[1])
        columns = np.tile(np.arange(matrix.shape[1], dtype=index), len(matrix)).take(entries)
        arrays = (matrix.ravel().take(entries), columns, starts.astype(index))
    elif matrix.format == "coo" and matrix.nnz < 2**31 and is_sorted(rows := matrix.row):
        starts = np.searchsorted(rows, np.arange(matrix.shape[0] + 1, dtype=rows.dtype))
        arrays = (matrix.data, matrix.col, starts.astype(matrix.col.dtype))
    else:
        return scipy.sparse.csr_array(matrix)
    return scipy.sparse.csr_array(arrays, shape=matrix.shape)


def is_sorted(values: np.ndarray) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def checked(matrix: Any, rounding: bool, locate: Locate, advice: str = "") -> Any:
    """Return a sparse or dense matrix as a CSR matrix of counts."""
    matrix = as_csr(matrix, locate)
    values = whole_numbers(
        matrix.data, rounding, lambda entry: locate(*locate_entry(matrix, entry)), advice
    )
    return scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def block_of(matrix: Any) -> CountBlock:
    """Return a SciPy sparse matrix of whole numbers, which this may reorder, as a block."""
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    if not matrix.data.all():
        matrix.eliminate_zeros()
    return CountBlock(matrix.indptr, matrix.indices, matrix.data, int(matrix.shape[1]))


def csr_of(block: CountBlock) -> Any:
    arrays = (block.data.astype(np.int64, copy=False), block.indices, block.indptr)
    return scipy.sparse.csr_array(arrays, shape=(block.n_rows, block.n_features))


def check_declared(shape: Sequence[int], path: str) -> None:
    """Refuse a declared shape whose empty rows alone would take gigabytes."""
    limits.check_shape(shape[0], shape[1], path)
    limit = max(FREE_SAMPLES, limits.EXPANSION * files.file_size(path) // 64)
    if shape[0] > limit:
        raise ValueError(
            f"{path} declares {shape[0]:,} samples; the limit for a file of its size is {limit:,}"
        )


def check_pointers(indptr: np.ndarray, n_rows: int, n_entries: int, place: str) -> None:
    sound = indptr.dtype.kind in "iu" and indptr.shape == (n_rows + 1,)
    if not sound or indptr[0] or indptr[-1] != n_entries or (indptr[1:] < indptr[:-1]).any():
        raise ValueError(f"{place} is damaged: its index pointers do not fit its shape and data")


def stored_csr(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, int], place: str
) -> Any:
    """Return a CSR matrix from a file's arrays, which SciPy's compiled code would trust."""
    check_pointers(indptr, shape[0], data.size, place)
    sound = indices.dtype.kind in "iu" and indices.shape == data.shape == (data.size,)
    if not sound or (indices.size and not 0 <= indices.min() <= indices.max() < shape[1]):
        raise ValueError(f"{place} is damaged: its indices do not fit its shape and data")
    if data.dtype.kind not in "biuf":
        raise ValueError(f"{place} holds values of type {data.dtype}, not counts")
    return scipy.sparse.csr_array((native(data), indices, indptr), shape=shape)


def native(values: np.ndarray) -> np.ndarray:
    """Return the values in a type that SciPy's sparse matrices can hold."""
    if values.dtype.kind == "f" and values.dtype.itemsize < 4:
        return values.astype(np.float32)
    return values.astype(values.dtype.newbyteorder("="), copy=False)
