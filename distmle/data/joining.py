"""Putting metadata, labels and weights in the order of the counts' rows.

Ids of text are followed. Whole numbers may be row numbers, which say nothing once a table has been
split or shuffled, so two sets of those are paired by position, with a warning if they look like
the same samples in another order. Metadata is joined by them, unless they are 0 to n - 1.
"""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from distmle.core.data import frames
from distmle.core.data.ids import IdList, IdMatch, id_texts
from distmle.core.data.spellings import listing
from distmle.io.assembly import names
from distmle.io.tables.cells import read_cells
from distmle.io.tables.metadata import as_pandas as as_pandas
from distmle.io.tables.metadata import frame_of
from distmle.io.tables.sample_sheet import IdColumn, SampleSheet, are_row_numbers
from distmle.io.wording import counted
from distmle.notes import Note


class FrameSheet(SampleSheet):
    """A table in memory. Its ids may be in its index, and it is not refused for having others."""

    has_ids = False

    def __init__(self, table: Any, chosen: str | None) -> None:
        self.table, self.path, self.covariates = table, "metadata", ()
        self.header, self.n_rows = list(map(str, table.columns)), len(table)
        self.chosen, self._id_lists = self.position_of(chosen), {}

    def column(self, j: int) -> list[str]:
        return id_texts(self.table.iloc[:, j])

    def may_hold_ids(self, j: int) -> bool:
        return names.fold(self.header[j]) in names.SAMPLE_IDS

    def candidates(self, ids: Any) -> Iterator[IdColumn]:
        if self.chosen is not None:
            yield IdColumn(self.chosen, "id", self.id_list(self.chosen), True)
        index = self.table.index
        own, numbers = frames.index_ids(index), _are_numbers(ids)
        if not _is_shuffled(own):
            yield IdColumn(None, "id", IdList(id_texts(own)), True)
        if are_row_numbers(ids):
            return
        for level in range(index.nlevels * (index.nlevels > 1)):
            yield IdColumn(None, "id", IdList(id_texts(index.get_level_values(level))), False)
        # Shuffled row numbers can be in any column of numbers by chance.
        shuffled = numbers and ids.max() < self.n_rows
        meant = [] if numbers else self.id_columns
        for j in dict.fromkeys([*meant, *range(len(self.header))]):
            if not shuffled or self.table.dtypes.iloc[j].kind in "OTU":
                yield IdColumn(j, self.header[j], self.id_list(j), j in meant)

    def repeated(self, name: str, *rows: int) -> ValueError:
        return ValueError(f"the id {name!r} appears more than once in metadata")

    def by_position(self, ids: Any, n_samples: int) -> tuple[np.ndarray, list[str]]:
        own = frames.index_ids(self.table.index)
        notes = [] if ids is None else _by_position(ids, own, "metadata")
        self.check_length(n_samples, "X has")
        if not (notes or ids is None or _are_numbers(ids) or are_row_numbers(ids)):
            texts = (j for j, dtype in enumerate(self.table.dtypes) if dtype.kind in "OTU")
            for j in [j for j in texts if len(self.id_list(j).row_of) == self.n_rows > 2][:1]:
                said = (
                    "no column of metadata holds the ids of X, such as {ids} (its column {name!r} "
                    "has {cell!r}): paired by position"
                )
                example = {"name": self.header[j], "cell": self.column(j)[0]}
                notes = [_warning(said, id_texts(ids[:1]), **example)]
        return np.arange(n_samples), notes


def open_metadata(
    metadata: Any,
    sheet: str | None = None,
    encoding: str | None = None,
    id_column: str | None = None,
    covariates: Collection[str] = (),
) -> SampleSheet:
    """Return a file or a table in memory, ready to be joined."""
    if isinstance(metadata, str | os.PathLike):
        cells = read_cells(os.fspath(metadata), encoding, sheet, short_rows=True)
        if len(cells.columns[0]) < 2:
            raise ValueError(f"{cells.path} has no rows of samples below its header")
        return SampleSheet(cells, id_column, covariates)
    if sheet is not None:
        raise ValueError(Note("sheet", "{metadata_sheet=} needs an Excel file as {metadata=}"))
    is_open = isinstance(metadata, SampleSheet)
    return metadata if is_open else FrameSheet(as_pandas(metadata), id_column)


def join_metadata(metadata: Any, ids: Any, n_samples: int) -> tuple[Any, list[str]]:
    """Return a pandas frame with a row for each sample, and notes.

    A sample that the metadata lack has only missing values.
    """
    sheet, ids = open_metadata(metadata), None if ids is None else np.asarray(ids)
    numbered = _are_numbers(ids) and are_row_numbers(ids)
    rows, by, notes = sheet.join(ids := None if numbered else ids, n_samples)
    if isinstance(sheet, FrameSheet):
        table, whose = sheet.table, "X"
        own = frames.index_ids(table.index)
        if numbered and _is_shuffled(own) and not are_row_numbers(own):
            said = (
                "the rows of X are numbered in order, and those of metadata in another: they are "
                "paired by position. To pair them by number, pass metadata.sort_index(); to "
                "silence this, metadata.reset_index(drop=True)"
            )
            notes.append(_warning(said))
    else:
        table, whose = frame_of(sheet.cells, by.position if by else None), "the data"
        table = table.loc[:, list(map(bool, sheet.header))] if by else table  # R's row names
        notes = [*sheet.cells.notes, *notes]
    if by is None:
        return table if ids is None else table.set_axis(ids), notes
    if lacking := id_texts(ids[rows < 0]):
        if by.heading in lacking and whose != "X":
            raise ValueError(
                f"{sheet.path} needs a header: it begins with the sample {by.heading!r}"
            )
        said, n = "{what} has no row for {n} of {whose}, such as {ids}", len(lacking)
        notes.append(_warning(said, lacking, what=sheet.path, n=counted(n, "sample"), whose=whose))
    doubtful = not names.heads_ids(by.heading) and not np.array_equal(rows, range(len(table)))
    if doubtful and set(id_texts(ids)) <= set(map(str, range(len(table) + 1))):
        said = "{what} is joined to the numbered rows of the data by its column {heading!r}"
        notes.append(_warning(said, what=sheet.path, heading=by.heading))
    return table.reset_index(drop=True).reindex(rows).set_axis(ids), notes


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
        match = IdList(values.index.tolist()).match(id_texts(ids))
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
    match = IdList(other).match(own)
    some_suffice = match.n_found and not any(numbers) and not _say_nothing(mine, theirs)
    return match if some_suffice or match.n_found == len(mine) else None


def _say_nothing(mine: np.ndarray, theirs: np.ndarray) -> bool:
    """Tell whether either side's ids are row numbers."""
    shuffled = not _are_numbers(mine) and _is_shuffled(theirs)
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


def _is_shuffled(ids: np.ndarray) -> bool:
    """Tell whether ids are row numbers, in any order."""
    return _are_numbers(ids) and np.array_equal(np.sort(ids), np.arange(len(ids)))


def _are_numbers(ids: Any) -> bool:
    return isinstance(ids, np.ndarray) and ids.dtype.kind in "iuf"
