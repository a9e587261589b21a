"""The counts, column names and row ids of a pandas, Polars or Arrow table."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.core.data.features import check_names

_ID_HEADING = re.compile(r"(?i:^(sample)?id$|[_ .-]id$|^(index|sample)$)|[a-z](Id|ID)$")


def is_frame(X: Any) -> bool:
    """Recognise a table in memory without importing its library."""
    return _is_frame_type(type(X))  # type: ignore[arg-type]


@functools.lru_cache(maxsize=64)
def _is_frame_type(kind: type) -> bool:
    homes = {(it.__module__.partition(".")[0], it.__name__) for it in kind.__mro__}
    tables = {("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch")}
    like_pandas = hasattr(kind, "iloc") and hasattr(kind, "columns")
    return bool(homes & tables) or (like_pandas and not hasattr(kind, "__dask_graph__"))


def is_dask(X: Any) -> bool:
    return hasattr(type(X), "__dask_graph__")


def is_dask_frame(X: Any) -> bool:
    """Recognise a Dask frame or series."""
    return is_dask(X) and hasattr(type(X), "to_dask_array")


def as_names(columns: Sequence[Any]) -> tuple[str, ...] | None:
    """Return the columns' names as text. 0, 1, 2, ... are positions, not names."""
    if all(isinstance(name, str) for name in columns):
        return check_names(columns, len(columns)) or None
    names = tuple(map(_text, columns))
    repeats = len(set(names)) < len(names)  # unnamed frames, side by side
    return None if repeats or list(columns) == list(range(len(names))) else names


def _text(name: Any) -> str:
    if isinstance(name, tuple):
        return "/".join(map(_text, name))
    return str(int(name) if isinstance(name, float | np.floating) and name.is_integer() else name)


def headings(X: Any) -> list[Any]:
    """Return the headings of all the columns of any table, and none for anything else."""
    if not (is_frame(X) or (is_dask_frame(X) and X.ndim == 2)):
        return []
    names = X.column_names if hasattr(type(X), "column_names") else X.columns
    return names.tolist() if hasattr(names, "tolist") else list(names)


def frame_names(frame: Any) -> tuple[str, ...] | None:
    return as_names(headings(frame) if hasattr(frame, "iloc") else _split(frame)[0].columns)


def columns_but_ids(table: Any) -> list[str]:
    """Return the columns of a Polars or Arrow table, less an index that pandas stored there."""
    stored = (getattr(table.schema, "pandas_metadata", None) or {}).get("index_columns", ())
    return [name for name in headings(table) if name not in stored]


def frame_ids(frame: Any) -> np.ndarray | None:
    return index_ids(frame.index) if hasattr(frame, "iloc") else _split(frame)[1]


def partition_ids(part: Any) -> np.ndarray | None:
    """Return the ids in a partition of a Dask frame. Numbers there often restart in each one."""
    if not hasattr(part, "iloc") or (part.index.dtype.kind in "iu" and part.index.name is None):
        return None
    return index_ids(part.index)


def index_ids(index: Any) -> np.ndarray:
    """Return a pandas index as ids: objects if it is of text, else as it is."""
    if index.nlevels > 1:
        return np.array(list(map(_text, index)), object)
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
    if not index and len(table.columns) > 1 and _holds_ids(table[table.columns[0]]):
        index = table.columns[:1]
    ids = None
    if len(index) == 1 and table.schema[index[0]].is_numeric():
        ids = table[index[0]].to_numpy()
    elif index:
        ids = np.array(list(map(_text, table.select(index).iter_rows())), object)
    elif len(stored) == 1 and isinstance(stored[0], dict):  # pandas stores a range by its bounds
        ids = np.arange(stored[0]["start"], stored[0]["stop"], stored[0]["step"])
        ids = ids if len(ids) == len(table) else None  # the table may have been cut since
    return table.drop(index), ids


def heads_ids(name: str) -> bool:
    return bool(_ID_HEADING.search(name))


def _holds_ids(column: Any) -> bool:
    import narwhals

    texts = column.dtype in (narwhals.String, narwhals.Categorical, narwhals.Enum)
    numbers = column.dtype.is_numeric() and heads_ids(column.name)
    return bool(texts or numbers) and len(set(column.to_list())) == len(column)


def _pandas_matrix(frame: Any) -> Any:
    kinds = set(frame.dtypes.tolist())
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iu" for dtype in kinds):
        return frame.to_numpy()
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
    if any(hasattr(dtype, "fill_value") for dtype in kinds):
        return _column_by_column(frame)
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
