"""Class labels and row weights. They stay on the host, whatever the counts' device."""

import itertools
import numbers
from collections.abc import Iterable
from typing import Any

import array_api_compat
import numpy as np

from distmle.backends.namespace import to_host

SMALLEST_WEIGHT = 1e-100
"""Less counts as zero: a category seen in such rows alone has an alpha too small to square."""
_LARGEST_WEIGHT = 1e200


class ChunksDiffer(ValueError):
    """Dask's chunks of unknown length were paired in the hope that they match, and do not."""


def as_vector(values: Any, what: str, n_rows: int | None) -> np.ndarray:
    """Return one value per row as a NumPy vector."""
    if array_api_compat.is_pydata_sparse_array(values):
        values = values.todense()
    vector = _on_host(values)
    if vector.dtype.kind == "U" and isinstance(values, list | tuple):
        vector = np.array(values, dtype=object)  # NumPy would turn a NaN among texts into "nan"
    if vector.ndim != 1:
        raise ValueError(
            f"{what} should be a 1d array, one per row, but its shape is {vector.shape}"
        )
    if n_rows is not None and len(vector) != n_rows:
        raise ValueError(
            f"inconsistent numbers of samples: X has {n_rows} rows but {what} has {len(vector)}"
        )
    return vector


def _on_host(values: Any) -> np.ndarray:
    """Return an array in which what is masked or null is None. NumPy's own conversion fills it."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.array(values.tolist(), object)
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        values = getattr(values, "array", values).__arrow_array__()
    if hasattr(values, "to_pylist") and hasattr(values, "type"):
        if hasattr(values.type, "value_type") and hasattr(values.type, "index_type"):
            values = values.cast(values.type.value_type)
        if values.null_count:
            return np.array(values.to_pylist(), object)
    return np.asarray(to_host(values) if array_api_compat.is_array_api_obj(values) else values)


def as_labels(y: Any, n_rows: int | None, first_row: int = 0) -> np.ndarray:
    labels = as_vector(y, "y", n_rows)
    if labels.dtype.kind in "fO":
        values = labels.tolist()
        try:
            distinct = set(values)
        except TypeError:
            distinct = values
        if any(map(_label_fault, distinct)):
            row = next(row for row, label in enumerate(values) if _label_fault(label))
            fault = _label_fault(values[row])
            raise ValueError(f"{fault}: the label of row {first_row + row} is {values[row]!r}")
    return labels


def _label_fault(label: Any) -> str | None:
    is_float = isinstance(label, float | np.floating)
    if label is None or type(label).__name__ in ("NAType", "NaTType"):
        return "Input y contains a missing label"
    if isinstance(label, tuple | list | set | dict | np.ndarray):
        return "Unknown label type: each row needs one label, not several"
    if is_float and not np.isfinite(label):
        return "Input y contains NaN" if np.isnan(label) else "Input y contains infinity"
    if is_float and not float(label).is_integer():
        return "Unknown label type: y holds continuous values, not classes"
    return None


def as_weights(sample_weight: Any, n_rows: int | None, first_row: int = 0) -> np.ndarray:
    if isinstance(sample_weight, numbers.Real) and n_rows is not None:
        sample_weight = np.full(n_rows, sample_weight)
    weights = as_vector(sample_weight, "sample_weight", n_rows)
    if weights.dtype == object:
        weights = np.array([None if type(w).__name__ == "NAType" else w for w in weights], object)
    weights = weights.astype(np.float64)
    bad = np.flatnonzero(~((weights >= 0) & (weights < _LARGEST_WEIGHT)))
    if len(bad):
        raise ValueError(
            f"sample_weight must be finite and not negative (and below {_LARGEST_WEIGHT:g}), "
            f"but that of row {first_row + bad[0]} is {weights[bad[0]]}"
        )
    return np.where(weights < SMALLEST_WEIGHT, 0.0, weights)


def label_type(labels: np.ndarray | None) -> str | None:
    """Return the name of the labels' dtype, if Python's own values would forget it."""
    return labels.dtype.name if labels is not None and labels.dtype.kind in "iufMm" else None


def common_label_type(first: str | None, second: str | None) -> str | None:
    """Return the type that holds both kinds of label, or None to go by their values."""
    if first is None or second is None:
        return None
    kinds = {np.dtype(first).kind, np.dtype(second).kind}
    return np.result_type(first, second).name if len(kinds) == 1 else None


def sort_labels(labels: Iterable[Any]) -> tuple[Any, ...]:
    plain = [label.item() if isinstance(label, np.generic) else label for label in labels]
    try:
        return tuple(sorted(plain))
    except TypeError as error:
        kinds = " and ".join(sorted({type(label).__name__ for label in plain}))
        raise ValueError(f"labels must all be text or all be numbers, not {kinds}") from error


def group_rows(
    labels: np.ndarray | None, n_rows: int
) -> tuple[tuple[Any, ...] | None, list[np.ndarray]]:
    """Return the sorted classes and the rows of each; without labels, all rows are one group."""
    if labels is None:
        return None, [np.arange(n_rows)]
    if labels.dtype.kind in "biuf":
        distinct, codes = np.unique(labels, return_inverse=True)
        classes = tuple(distinct.tolist())
    else:  # hashing texts is quicker than sorting them
        values = labels.tolist()
        classes = sort_labels(set(values))
        code_of = {label: code for code, label in enumerate(classes)}
        codes = np.fromiter(map(code_of.__getitem__, values), np.int64, len(values))
    # NumPy's stable sort is a radix sort for small integer types.
    order = np.argsort(codes.astype(np.min_scalar_type(len(classes))), kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(classes))).tolist()
    return classes, [order[start:stop] for start, stop in itertools.pairwise([0, *ends])]
