"""Any container of counts becomes a checked ``CountBlock``."""

import math
import numbers
import os
from collections.abc import Callable, Sequence
from typing import Any

import array_api_compat
import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.portable import LARGEST_COUNT
from distmle.core.data import frames
from distmle.core.data.block import CountBlock, DeferredBlock

_DEFERRED_FROM = 2**18


def as_block(
    X: Any, corner: tuple[int, int] = (0, 0), names: Sequence[str] | None = None
) -> CountBlock:
    """Check the counts and return them as a block on their own device, without changing ``X``.

    ``corner``, the position of ``X`` in a larger matrix, and ``names`` say where a bad value is.
    """
    X = as_matrix(X)
    if len(X.shape) != 2:
        raise ValueError(
            f"counts must be 2-dimensional, rows by categories, but their shape is "
            f"{tuple(X.shape)}. Reshape your data: a single row is [[...]]"
        )
    if not _is_sparse_matrix(X):
        return _checked(*_entries_of_dense(X), X.shape[1], corner, names)
    _check_kind(X.dtype, np)
    if X.format == "csr" and isinstance(X.data, np.ndarray):
        if _has_sound_rows(X) and operations.is_clean(X.indptr, X.indices, X.data, X.shape[1]):
            data = X.data if _is_storable(X.data) else X.data.astype(np.int64)
            return CountBlock(X.indptr, X.indices, data, X.shape[1])
        X.copy().check_format(full_check=True)
    # Repeated cells add up, which a narrow type could not hold.
    X = X.astype(np.float64).tocsr(copy=True)
    X.sum_duplicates()
    # Not `eliminate_zeros`: cupyx hands that to cuSPARSE, which promises nothing about NaN.
    stored = CountBlock(X.indptr, X.indices, X.data, X.shape[1]).keep_entries(X.data != 0)
    return _checked(stored.indptr, stored.indices, stored.data, X.shape[1], corner, names)


def deferred_block(X: Any, checked: Callable[[], CountBlock]) -> CountBlock:
    """Return ``checked()``, the block of ``X``. For a large CSR matrix that call is put off.

    Counting checks as it goes, so a fit of clean counts reads them once and never makes the call.
    """
    large = _is_sparse_matrix(X) and X.format == "csr" and X.nnz >= _DEFERRED_FROM
    if large and isinstance(X.data, np.ndarray) and _is_storable(X.data) and _has_sound_rows(X):
        return DeferredBlock.of(CountBlock(X.indptr, X.indices, X.data, X.shape[1]), checked)
    return checked()


def _has_sound_rows(X: Any) -> bool:
    ends = (X.indptr[0], X.indptr[-1], len(X.indices)) == (0, len(X.data), len(X.data))
    return len(X.shape) == 2 and ends and bool((X.indptr[1:] >= X.indptr[:-1]).all())


class UnusableType(ValueError, TypeError):
    """Bad input, as everywhere; and the TypeError that NumPy would have raised."""


def is_annotated(X: Any) -> bool:
    """Recognise an AnnData without importing its library."""
    return any(kind.__name__ == "AnnData" for kind in type(X).__mro__)


def is_data_set(X: Any) -> bool:
    """Recognise what ``distmle.read`` returns."""
    return type(X).__name__ == "Dataset" and type(X).__module__.startswith("distmle.")


def _is_sparse_matrix(X: Any) -> bool:
    """Recognise SciPy's and cupyx's sparse matrices without importing either."""
    homes = ("scipy.sparse", "cupyx.scipy.sparse")
    return any(kind.__module__.startswith(homes) for kind in type(X).__mro__)


def as_matrix(X: Any) -> Any:
    """Return ``X`` as a SciPy or cupyx sparse matrix or an Array API array."""
    if _is_sparse_matrix(X):
        return X
    if array_api_compat.is_pydata_sparse_array(X):
        return _from_pydata(X)
    if frames.is_frame(X):
        return frames.frame_matrix(X)
    if is_annotated(X) or is_data_set(X):
        return as_matrix(X.X.to_memory() if hasattr(X.X, "to_memory") else X.X)
    if array_api_compat.is_torch_array(X):
        if str(X.layout) != "torch.strided":
            raise ValueError("sparse PyTorch tensors are not supported: pass a SciPy sparse matrix")
        # PyTorch has few operations for its wider unsigned types.
        wide = str(X.dtype) in ("torch.uint16", "torch.uint32", "torch.uint64")
        return as_float(X) if wide else X.detach()
    if array_api_compat.is_array_api_obj(X) and not isinstance(X, np.ndarray | np.generic):
        return X
    if isinstance(X, str | os.PathLike):
        raise ValueError("counts must be an array, not a path or text: load files by distmle.read")
    if not isinstance(X, Sequence | numbers.Number) and not hasattr(type(X), "__array__"):
        advice = ": call its collect() first" if hasattr(type(X), "collect") else ""
        raise UnusableType(
            "counts must be an array, a sparse matrix, a table, an AnnData or what distmle.read "
            f"returns, not a {type(X).__name__}{advice}"
        )
    if isinstance(X, np.ndarray) and type(X) is not np.ndarray and np.ma.is_masked(X):
        where = np.argwhere(np.ma.getmaskarray(X))[0].tolist()
        raise ValueError(f"counts cannot be missing, but the entry at {where} is masked")
    try:
        array = np.asarray(X)
    except ValueError as error:
        lengths = [np.size(row) for row in X]
        odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if odd is None:
            raise
        raise ValueError(
            f"rows must be equally long, but row 0 has {lengths[0]} entries "
            f"and row {odd} has {lengths[odd]}"
        ) from error
    return array.astype(np.float64) if array.dtype == object and array.ndim else array


def _from_pydata(X: Any) -> Any:
    import scipy.sparse

    if X.fill_value != 0:
        raise ValueError(f"a sparse array of counts must have the fill value 0, not {X.fill_value}")
    if X.ndim != 2:
        return X.todense()
    if hasattr(X, "indptr"):
        return X.to_scipy_sparse()
    X = X if hasattr(X, "coords") else X.to_coo()
    # By its coordinates, because pydata/sparse compiles its own conversions in each process.
    rows, columns = X.coords
    if (rows[1:] >= rows[:-1]).all():
        indptr = np.searchsorted(rows, np.arange(X.shape[0] + 1))
        return scipy.sparse.csr_matrix((X.data, columns, indptr), shape=X.shape)
    return scipy.sparse.coo_matrix((X.data, (rows, columns)), shape=X.shape)


def _check_kind(dtype: Any, xp: Any) -> None:
    if xp.isdtype(dtype, "complex floating"):
        raise ValueError("Complex data not supported: counts are whole numbers")
    if not xp.isdtype(dtype, ("bool", "numeric")):
        raise ValueError(
            f"counts must be numbers, not {dtype}; for text, count the words first, "
            "with distmle.read or scikit-learn's CountVectorizer"
        )


def _entries_of_dense(X: Array) -> tuple[Array, Array, Array]:
    place = Place.of(X)
    xp = place.xp
    _check_kind(X.dtype, xp)
    flat = xp.reshape(X, (-1,))
    at = as_integer(xp.nonzero(flat)[0])
    indptr = xp.searchsorted(at, place.arange(X.shape[0] + 1) * X.shape[1])
    return indptr, at % max(1, X.shape[1]), xp.take(flat, at)


def _checked(
    indptr: Array,
    indices: Array,
    data: Array,
    n_features: int,
    corner: tuple[int, int],
    names: Sequence[str] | None,
) -> CountBlock:
    xp = namespace(data)
    values = as_float(data)
    good = (values > 0) & (values < LARGEST_COUNT) & (xp.floor(values) == values)
    if not bool(xp.all(good)):
        negative = values < 0  # named first: centred data are fractional too, but beyond rounding
        entry = int(xp.nonzero(negative if bool(xp.any(negative)) else ~good)[0][0])
        row, column = int(operations.segment_ids(indptr)[entry]), int(indices[entry])
        name = "" if names is None or len(names) != n_features else f" ({names[column]!r})"
        where = f"row {corner[0] + row}, column {corner[1] + column}{name}"
        raise ValueError(_describe_bad_count(float(values[entry]), where))
    if xp is np and n_features < 2**31:
        return CountBlock(indptr, indices.astype(np.int32), as_integer(data), n_features)
    return CountBlock(as_integer(indptr), as_integer(indices), as_integer(data), n_features)


def _is_storable(data: np.ndarray) -> bool:
    return data.dtype.kind in "if" and data.itemsize in (4, 8)


def _describe_bad_count(value: float, where: str) -> str:
    if math.isnan(value):
        return f"counts cannot be missing, but {where} is NaN"
    if math.isinf(value):
        return f"counts cannot be infinite, but {where} is {value}"
    if value < 0:
        return f"Negative values in data: counts cannot be negative, but {where} is {value:g}"
    if value >= LARGEST_COUNT:
        return f"counts must be below 2**53, but {where} is {value:g}"
    return (
        f"counts must be whole numbers, but {where} is fractional: {value!r}. These models need "
        "raw counts, not tf-idf, proportions or other normalised values"
    )
