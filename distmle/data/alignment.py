"""Putting labels, weights and metadata in the order of the counts' rows.

Ids of text are followed. Whole numbers may be row numbers, which say nothing once a table has been
split or shuffled, so two sets of those are paired by position, with a warning if they look like
the same samples in another order. Metadata is joined by them, unless they are 0 to n - 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated
from distmle.data.named import Named, sample_ids
from distmle.io.assembly.names import heads_ids
from distmle.io.wording import counted
from distmle.notes import warn


def aligned(values: Any, what: str, named: Named) -> Any:
    """Return one value a row. ``values`` may name a column of the annotations."""
    if isinstance(values, str):
        return _annotation(values, what, named)
    if type(values).__module__.startswith("dask.bag"):
        return values.compute()
    if hasattr(values, "to_dask_array") and named.ids is not None:
        values = values.compute()  # Dask sorts a series by its index
    if isinstance(values, Mapping):
        if named.ids is None:
            raise ValueError(f"{what} is a mapping by id, but the rows of X have no ids")
        import pandas

        values = pandas.Series(values.values(), list(map(str, values)))
        rows = _look_up(_texts(named.ids), np.asarray(values.index), what, np.asarray(values))
    else:
        if named.ids is None or (theirs := sample_ids(values)) is None:
            return values
        columns = set(named.feature_names or ()) - set(_texts(named.ids))
        if not _are_numbers(theirs) and set(_texts(theirs)) <= columns:
            raise ValueError(f"the ids of {what} are X's columns, not its rows: transpose X")
        if (found := _rows_for(named.ids, theirs, what, np.asarray(values))) is None:
            return values
        rows = found
    if (rows < 0).any():
        lacking = named.ids[rows < 0]
        raise ValueError(
            f"{what} has no entry for {counted(len(lacking), 'sample')} of X, such as "
            f"{str(lacking[0])!r}: leave them out of X, or to pair the two by position, pass "
            f"{what} as a plain array"
        )
    return values.iloc[rows] if hasattr(values, "iloc") else np.asarray(values)[rows]


def metadata_for(X: Any, metadata: Any) -> Any:
    """Return a pandas frame in the order of X's rows; a sample that it lacks is all missing.

    Its ids are its index, or else a column that holds those of ``X``. None stands for ``obs``.
    """
    import pandas

    if metadata is None and is_annotated(X):
        return X.obs
    table = as_pandas(metadata)
    mine = sample_ids(X)
    if mine is None or (_are_numbers(mine) and _are_row_numbers(mine)):
        return table
    if (theirs := _ids_in(table, mine)) is None:
        rows = _rows_for(mine, frames.index_ids(table.index), "metadata")
    elif np.array_equal(_texts(mine), theirs):
        return table
    else:
        rows = _look_up(_texts(mine), theirs, "metadata", None)
    if rows is None:
        return table
    if lacking := int((rows < 0).sum()):
        example = str(mine[rows < 0][0])
        warn(f"metadata has no row for {counted(lacking, 'sample')} of X, such as {example!r}")
    return table.reset_index(drop=True).reindex(rows).set_axis(pandas.Index(mine))


def _ids_in(table: Any, mine: np.ndarray) -> np.ndarray | None:
    """Return the index or the column that holds most of my ids, if any does."""
    index, wanted = frames.index_ids(table.index), set(_texts(mine))
    numbered = _are_numbers(index) and _are_row_numbers(np.sort(index))
    by_index = 0 if numbered else len(wanted.intersection(_texts(index)))
    if by_index == len(wanted):
        return _texts(index)
    if _are_row_numbers(mine):
        return None
    levels = map(
        table.index.get_level_values, range(table.index.nlevels * (table.index.nlevels > 1))
    )
    # Shuffled row numbers, and a few ids, can be in a column of other numbers by chance.
    kinds = "OT" if _are_numbers(mine) and mine.max() < len(table) else "iufOT"
    columns = [c for c in (*levels, *(c for _, c in table.items())) if c.dtype.kind in kinds]
    found = [(len(wanted.intersection(_texts(np.asarray(c)))), c) for c in columns]
    shared, best = max(found, key=lambda pair: pair[0], default=(0, None))
    if shared <= max(by_index, min(len(wanted), len(table)) // 2) or best is None:
        texts = [c for c in columns if c.dtype.kind in "OT" and c.is_unique and len(c) > 2]
        if numbered and texts and not _are_numbers(mine):
            warn(
                f"no column of metadata holds the ids of X, such as {str(mine[0])!r} (its column "
                f"{texts[0].name!r} has {np.asarray(texts[0])[0]!r}): paired by position"
            )
        return _texts(index) if by_index else None
    theirs = _texts(np.asarray(best))
    counting = wanted <= set(map(str, range(len(table) + 1)))
    if counting and not heads_ids(str(best.name)) and not np.array_equal(_texts(mine), theirs):
        warn(f"metadata is joined to the numbered rows of X by its column {best.name!r}")
    return theirs


def as_pandas(table: Any) -> Any:
    import pandas

    if isinstance(table, Mapping | pandas.Series):
        return pandas.DataFrame(table)
    if not frames.is_frame(table):
        raise ValueError(
            "metadata must be a pandas, Polars or Arrow table, or a dict of columns, "
            f"not a {type(table).__name__}"
        )
    return table if isinstance(table, pandas.DataFrame) else table.to_pandas()


def _annotation(name: str, what: str, named: Named) -> Any:
    if named.annotations is None:
        raise ValueError(
            f"{what} is the text {name!r}, but only an AnnData has columns to look that up in: "
            "pass one value for each row"
        )
    if name not in named.annotations.columns:
        listed = ", ".join(map(repr, named.annotations.columns)) or "none"
        raise ValueError(f"{what} names no column of obs: {name!r}. Its columns are {listed}")
    return np.asarray(named.annotations[name])


def _rows_for(
    mine: np.ndarray, theirs: np.ndarray, what: str, values: np.ndarray | None = None
) -> np.ndarray | None:
    """Return where each of my ids is among theirs, or -1; or None to pair them by position."""
    numbers = _are_numbers(mine), _are_numbers(theirs)
    shuffled = numbers == (False, True) and _are_row_numbers(np.sort(theirs))
    covered = not any(numbers) and set(_texts(mine)) <= set(_texts(theirs))
    if not covered and (shuffled or _are_row_numbers(mine) or _are_row_numbers(theirs)):
        return None
    mine, theirs = _texts(mine), _texts(theirs)
    if len(mine) == len(theirs) and (mine == theirs).all():
        return None
    known = set(theirs)
    shared = np.array([name in known for name in mine], bool)
    if not all(numbers) and (shared.all() or (shared.any() and not any(numbers))):
        return _look_up(mine, theirs, what, values)
    if len(mine) != len(theirs):
        raise ValueError(
            f"X has {counted(len(mine), 'row')} and {what} has {len(theirs):,}, and their ids, "
            f"such as {mine[0]!r} and {theirs[0]!r}, cannot be matched as text"
        )
    if (shared & (mine != theirs)).any() or not any(numbers):
        at = int(np.argmax(mine != theirs))
        warn(
            f"the ids of X and {what} differ: row {at} is {mine[at]!r} in X and {theirs[at]!r} "
            f"in {what}. They are paired by position. To pair them by id, make both sets of ids "
            f"the same texts; to silence this, pass {what} without its index"
        )
    return None


def _look_up(
    mine: np.ndarray, theirs: np.ndarray, what: str, values: np.ndarray | None
) -> np.ndarray:
    row_of: dict[str, int] = {}
    wanted = set(mine)
    for row, name in enumerate(theirs):
        first = row_of.setdefault(name, row)
        if first == row or name not in wanted:
            continue
        if values is None or not np.array_equal(values[first], values[row]):
            raise ValueError(f"the id {name!r} appears more than once in {what}")
    return np.array([row_of.get(name, -1) for name in mine], np.int64)


def _texts(ids: np.ndarray) -> np.ndarray:
    """A gap makes pandas hold whole numbers as floats."""
    whole = (int(i) if isinstance(i, float) and i.is_integer() else i for i in ids.tolist())
    return np.array(list(map(str, whole)), object)


def _are_numbers(ids: np.ndarray) -> bool:
    return ids.dtype.kind in "iuf"


def _are_row_numbers(ids: np.ndarray) -> bool:
    return all(str(name) == str(row) for row, name in enumerate(ids))
