"""The counts, column names and row ids of a pandas, Polars or Arrow table."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.core.data.features import check_names

_ID_HEADING = re.compile(r"(?i:^(sample)?id$|[_ .-]id$|^(index|sample)$)|[a-z](Id|ID)$")


def is_frame(X: Any) -> bool:
    """Recognise a table in memory without importing its library."""
    homes = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(X).__mro__}
    return not homes.isdisjoint(
        [("pandas", "DataFrame"), ("polars", "DataFrame")]
        + [("pyarrow", name) for name in ("Table", "RecordBatch")]
    ) or (hasattr(X, "iloc") and hasattr(X, "columns") and not hasattr(X, "dask"))


def as_names(columns: Sequence[Any]) -> tuple[str, ...] | None:
    """Return texts and whole numbers as names. 0, 1, 2, ... are positions, not names."""
    if not len(columns) or not all(isinstance(c, str | numbers.Integral) for c in columns):
        return None
    if not all(isinstance(c, str) for c in columns):
        repeats = len(set(map(str, columns))) < len(columns)  # unnamed frames, side by side
        if repeats or list(columns) == list(range(len(columns))):
            return None
    return check_names(columns, len(columns))


def frame_names(frame: Any) -> tuple[str, ...] | None:
    return as_names(list(frame.columns) if hasattr(frame, "iloc") else _split(frame)[0].columns)


def frame_ids(frame: Any) -> np.ndarray | None:
    return index_ids(frame.index) if hasattr(frame, "iloc") else _split(frame)[1]


def index_ids(index: Any) -> np.ndarray:
    """Return a pandas index as ids: objects if it is of text, else as it is."""
    if index.nlevels > 1:
        return np.array(["/".join(map(str, levels)) for levels in index], object)
    return np.asarray(index)


def frame_matrix(frame: Any) -> Any:
    """Return the counts as a NumPy array, or as a SciPy matrix if any column is sparse."""
    if hasattr(frame, "iloc"):
        return _pandas_matrix(frame)
    import narwhals

    counts = _split(frame)[0]
    for name, dtype in counts.schema.items():
        if not (dtype.is_numeric() or dtype == narwhals.Boolean):
            raise ValueError(f"column {name!r} does not hold counts: its type is {dtype}")
    if not counts.columns:
        return np.empty((len(frame), 0))
    return counts.select(narwhals.all().cast(narwhals.Float64)).to_numpy()


def _split(frame: Any) -> tuple[Any, np.ndarray | None]:
    """Take the ids out of a table that has no index.

    They are the index that pandas left in an Arrow table, or else a first column of distinct
    texts, or of distinct numbers under a heading such as ``sample_id``.
    """
    import narwhals

    if type(frame).__name__ == "RecordBatch":
        import pyarrow

        frame = pyarrow.Table.from_batches([frame])
    table = narwhals.from_native(frame, eager_only=True)
    stored = (getattr(frame.schema, "pandas_metadata", None) or {}).get("index_columns", ())
    index = [name for name in stored if isinstance(name, str) and name in table.columns]
    if not index and len(table.columns) > 1:
        first = table[table.columns[0]]
        numbers = first.dtype.is_integer() and _ID_HEADING.search(table.columns[0])
        if (first.dtype == narwhals.String or numbers) and first.n_unique() == len(table):
            index = table.columns[:1]
    ids = table[index[0]].to_numpy() if len(index) == 1 else None
    return table.drop(index), ids


def _pandas_matrix(frame: Any) -> Any:
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "Mmc":
            raise ValueError(f"column {name!r} does not hold counts: its type is {dtype}")
        if dtype.kind not in "biuf":
            try:
                np.asarray(frame.iloc[:, position], dtype=np.float64)
            except (TypeError, ValueError) as error:
                raise ValueError(
                    f"column {name!r} does not hold counts: {error}. Ids belong in the index"
                ) from error
    if any(hasattr(dtype, "fill_value") for dtype in frame.dtypes):
        return _column_by_column(frame)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iu" for dtype in frame.dtypes):
        return frame.to_numpy()
    return frame.astype(np.float64).to_numpy()


def _column_by_column(frame: Any) -> Any:
    import scipy.sparse

    rows, values = [], []
    for name, column in frame.items():
        cells = column.array
        if hasattr(cells, "sp_index") and not cells.sp_index.ngaps * (cells.fill_value != 0):
            rows.append(cells.sp_index.indices)
            values.append(cells.sp_values.astype(np.float64))
        elif hasattr(cells, "sp_index") and cells.fill_value != cells.fill_value:
            raise ValueError(
                f"counts cannot be missing, but the sparse column {name!r} is NaN wherever it "
                "has no entry: if those are zeros, pass X.fillna(0)"
            )
        else:
            dense = column.to_numpy(np.float64, na_value=np.nan)
            rows.append(np.flatnonzero(dense))
            values.append(dense[rows[-1]])
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csc_array(
        (np.concatenate(values), np.concatenate(rows), starts), frame.shape
    )
