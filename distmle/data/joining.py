"""Putting metadata, labels and weights in the order of the counts' rows.

Ids of text are followed. Whole numbers may be row numbers, which say nothing once a table has been
split or shuffled, so two sets of those are paired by position, with a warning if they look like
the same samples in another order. Metadata is joined by them, unless they are 0 to n - 1.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data import frames
from distmle.core.data.ids import IdMatch, id_texts, match_ids
from distmle.core.data.spellings import listing
from distmle.io.assembly import labels, names
from distmle.io.assembly.labels import IdColumn, are_row_numbers
from distmle.io.tables.metadata import MetadataSheet, read_metadata, with_arrow_levels
from distmle.io.wording import counted
from distmle.notes import Note


def open_metadata(
    metadata: Any, sheet: str | None = None, encoding: str | None = None
) -> MetadataSheet:
    """Return a file or a table in memory, ready to be joined."""
    if isinstance(metadata, str | os.PathLike):
        return read_metadata(os.fspath(metadata), sheet, encoding)
    if sheet is not None:
        raise ValueError(Note("sheet", "{metadata_sheet=} needs an Excel file as {metadata=}"))
    return metadata if isinstance(metadata, MetadataSheet) else MetadataSheet(as_pandas(metadata))


def as_pandas(table: Any) -> Any:
    """Return any table in memory as a pandas frame, with its types."""
    import pandas as pd

    for method in ("to_memory", "compute", "collect"):  # AnnData's lazy obs, Dask, Polars
        table = getattr(table, method)() if hasattr(type(table), method) else table
    if isinstance(table, Mapping):
        return pd.DataFrame({name: _as_series(values) for name, values in table.items()})
    if isinstance(table, pd.DataFrame | pd.Series):
        return pd.DataFrame(table)
    if not frames.is_frame(table):
        raise ValueError(
            "metadata must be a path, a pandas, Polars or Arrow table, or a dict of columns, "
            f"not a {type(table).__name__}"
        )
    arrow = table.to_arrow() if hasattr(table, "to_arrow") else table
    return with_arrow_levels(arrow.to_pandas(integer_object_nulls=True), arrow.schema)


def _as_series(values: Any) -> Any:
    """Return a column of a dict as something that pandas takes without loss."""
    import pandas as pd

    values = values.compute() if hasattr(type(values), "__dask_graph__") else values
    values = values.to_arrow() if hasattr(values, "to_arrow") else values
    if type(values).__module__.startswith("pyarrow"):
        return pd.arrays.ArrowExtensionArray(values)
    on_device = hasattr(type(values), "__dlpack__") and not isinstance(values, np.ndarray)
    return to_host(values) if on_device else values


def count_matches(metadata: Any, ids: Sequence[str]) -> int:
    """Return how many of these names the metadata list as samples."""
    found = _find_ids(open_metadata(metadata), np.array(ids, object), None)
    return 0 if found is None else found[1].n_found


def join_metadata(
    metadata: Any, ids: Any, n_samples: int, id_column: str | None = None
) -> tuple[Any, list[str]]:
    """Return a pandas frame with a row for each sample, and notes.

    A sample that the metadata lack has only missing values.
    """
    import pandas as pd

    sheet = open_metadata(metadata)
    table, what = sheet.table, sheet.path or "metadata"
    mine = None if ids is None else np.asarray(ids)
    if mine is not None and _are_numbers(mine) and are_row_numbers(mine):
        mine = None
    found = None if mine is None else _find_ids(sheet, mine, id_column)
    if found is None or mine is None:
        notes = [*sheet.notes, *_check_positions(sheet, mine, n_samples)]
        return table if mine is None else table.set_axis(pd.Index(mine)), notes
    column, match = found
    for first, later in match.repeats[:1]:
        if sheet.path is None:
            raise ValueError(f"the id {column.cells[first]!r} appears more than once in metadata")
        raise labels.repeated_id(what, column.cells, sheet.places, first, later)
    notes = [*sheet.notes, *match.notes(what)]
    if lacking := id_texts(mine[match.rows < 0]):
        n = f"{counted(len(lacking), 'sample')} of {'the data' if sheet.path else 'X'}"
        notes.append(_warning("{what} has no row for {n}, such as {ids}", lacking, what=what, n=n))
    counting = set(id_texts(mine)) <= set(map(str, range(len(table) + 1)))
    moved = not np.array_equal(match.rows, range(len(table)))
    if counting and moved and not names.heads_ids(column.heading):
        said = "{what} is joined to the numbered rows of the data by its column {heading!r}"
        notes.append(_warning(said, what=what, heading=column.heading))
    if sheet.path is not None:  # the id 007 is no number, and R's row names are no column
        table = table.copy(deep=False)
        table.isetitem(column.position, np.array(column.cells, object))
        table = table.loc[:, [bool(name) for name in sheet.header]]
    return table.reset_index(drop=True).reindex(match.rows).set_axis(pd.Index(mine)), notes


def _find_ids(
    sheet: MetadataSheet, mine: np.ndarray, id_column: str | None
) -> tuple[IdColumn, IdMatch] | None:
    return labels.find_ids(id_texts(mine), _id_columns(sheet, mine, id_column))


def _id_columns(sheet: MetadataSheet, mine: np.ndarray, chosen: str | None) -> Iterator[IdColumn]:
    table, header = sheet.table, sheet.header
    if chosen is not None and (at := names.find(chosen, header)) is not None:
        yield IdColumn(at, "id", sheet.cells(at), True)
        return
    if sheet.path is not None:
        meant = sheet.id_columns
        small = bool(meant) and labels.are_small_numbers(id_texts(mine[:99]))
        yield from labels.id_columns_of(header, sheet.cells, meant, small)
        return
    index = frames.index_ids(table.index)
    if not (_are_numbers(index) and are_row_numbers(np.sort(index))):
        yield IdColumn(None, "id", id_texts(index), True)
    if are_row_numbers(mine):
        return
    for level in range(table.index.nlevels * (table.index.nlevels > 1)):
        yield IdColumn(None, "id", id_texts(table.index.get_level_values(level)), False)
    named = [j for j, name in enumerate(header) if names.fold(name) in names.SAMPLE_IDS]
    meant = [] if _are_numbers(mine) else named
    # Shuffled row numbers can be in any column of numbers by chance.
    shuffled = _are_numbers(mine) and mine.max() < len(table)
    for column in labels.id_columns_of(header, sheet.cells, meant, small=False):
        if not shuffled or table.dtypes.iloc[column.position].kind in "OTU":
            yield column


def _check_positions(sheet: MetadataSheet, mine: np.ndarray | None, n_samples: int) -> list[str]:
    """Return notes on joining by position, or refuse it."""
    table, path = sheet.table, sheet.path
    ids = [sheet.cells(j) for j in sheet.id_columns]
    if ids and mine is not None:
        if 2 * match_ids(id_texts(mine), sheet.header).n_found > len(mine):
            raise ValueError(f"{path} has a column for each sample: transpose it, to a row each")
        raise labels.no_id_matches(str(path), ids[0], id_texts(mine))
    notes = []
    if mine is not None and path is None:
        notes = _by_position(mine, frames.index_ids(table.index), "metadata")
        texts = [c for _, c in table.items() if c.dtype.kind in "OTU" and len(c) > 2]
        unique = [c for c in texts if len(set(id_texts(c))) == len(c)]
        if unique and not notes and not _are_numbers(mine) and not are_row_numbers(mine):
            said = (
                "no column of metadata holds the ids of X, such as {ids} (its column {name!r} has "
                "{cell!r}): paired by position"
            )
            cell = id_texts(unique[0])[0]
            notes = [_warning(said, ids=id_texts(mine[:1]), name=unique[0].name, cell=cell)]
    if len(table) != n_samples:
        have, rows = "the data have" if path else "X has", counted(n_samples, "row")
        raise ValueError(
            f"{have} {rows} but {path or 'metadata'} has {len(table):,}; without sample ids in "
            "both, they are joined by position and the numbers must agree"
        )
    if path is not None:
        for listed in ids[:1]:
            labels.check_in_order(listed, path, sheet.places)
        notes = [f"{path}: joined by position, for want of sample ids in both"]
    return notes


def join_values(
    values: Any, ids: Any, what: str, feature_names: Sequence[str] | None = None
) -> tuple[Any, list[str]]:
    """Return one value for each sample, and notes. A series or a mapping is joined by its ids."""
    if type(values).__module__.startswith("dask.bag"):
        return values.compute(), []
    if hasattr(values, "to_dask_array") and ids is not None:
        values = values.compute()  # Dask sorts a series by its index
    if isinstance(values, Mapping):
        if ids is None:
            raise ValueError(f"{what} is a mapping by id, but the rows of X have no ids")
        import pandas as pd

        values = pd.Series(list(values.values()), id_texts(values.keys()))
        match = match_ids(id_texts(ids), values.index.tolist())
    elif ids is None or not hasattr(values, "iloc"):
        return values, []
    else:
        mine, theirs = np.asarray(ids), frames.index_ids(values.index)
        columns = set(feature_names or ()) - set(id_texts(mine))
        if not _are_numbers(theirs) and set(id_texts(theirs)) <= columns:
            raise ValueError(f"the ids of {what} are X's columns, not its rows: transpose X")
        if (found := _match_of_series(mine, theirs)) is None:
            return values, _by_position(mine, theirs, what)
        match = found
    for first, later in match.repeats:
        if not np.array_equal(values.iloc[first], values.iloc[later]):
            raise ValueError(f"the id {values.index[first]!r} appears more than once in {what}")
    if lacking := id_texts(np.asarray(ids)[match.rows < 0]):
        raise ValueError(
            f"{what} has no entry for {counted(len(lacking), 'sample')} of X, such as "
            f"{listing(lacking, 3)}: leave them out of X, or to pair the two by position, pass "
            f"{what} as a plain array"
        )
    return values.iloc[match.rows], match.notes(what)


def _match_of_series(mine: np.ndarray, theirs: np.ndarray) -> IdMatch | None:
    """Return where my ids are in a series' index, or None to pair the two by position."""
    numbers = _are_numbers(mine), _are_numbers(theirs)
    if all(numbers) or (any(numbers) and _say_nothing(mine, theirs)):
        return None
    if (own := id_texts(mine)) == (other := id_texts(theirs)):
        return None
    match = match_ids(own, other)
    some_suffice = match.n_found and not any(numbers) and not _say_nothing(mine, theirs)
    return match if some_suffice or match.n_found == len(mine) else None


def _say_nothing(mine: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell whether either side's ids are row numbers."""
    shuffled = not _are_numbers(mine) and _are_numbers(theirs) and are_row_numbers(np.sort(theirs))
    return shuffled or are_row_numbers(mine) or are_row_numbers(theirs)


def _by_position(mine: np.ndarray, theirs: np.ndarray, what: str) -> list[str]:
    """Return a warning if two sets of ids speak against pairing them by position."""
    if _say_nothing(mine, theirs) or (own := id_texts(mine)) == (other := id_texts(theirs)):
        return []
    if len(own) != len(other):
        raise ValueError(
            f"X has {counted(len(own), 'row')} and {what} has {len(other):,}, and their ids, "
            f"such as {own[0]!r} and {other[0]!r}, cannot be matched as text"
        )
    differing = [at for at, name in enumerate(own) if name != other[at]]
    moved = {own[at] for at in differing}.intersection(other)
    if not moved and (_are_numbers(mine) or _are_numbers(theirs)):
        return []
    said = (
        "the ids of X and {what} differ: row {at} is {mine!r} in X and {theirs!r} in {what}. They "
        "are paired by position. To pair them by id, make both sets of ids the same texts; to "
        "silence this, pass {what} without its index"
    )
    at = differing[0]
    return [_warning(said, what=what, at=at, mine=own[at], theirs=other[at])]


def _warning(said: str, ids: Sequence[str] = (), **fields: Any) -> Note:
    return Note("joining", said, ids=listing(ids, 5), warns=True, **fields)


def _are_numbers(ids: np.ndarray) -> bool:
    return ids.dtype.kind in "iuf"
