"""A table with a row for each sample, of labels or of metadata, and its join to the samples."""

import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from distmle.core.data import measurements
from distmle.core.data.column_roles import heads_subjects
from distmle.core.data.ids import IdList, IdMatch, id_texts
from distmle.io.assembly import names
from distmle.io.tables.cells import Cells
from distmle.io.tables.metadata import frame_of
from distmle.io.wording import counted
from distmle.notes import Note

_MEASURED = re.compile(
    r"(age|bmi|weight|height|length|depth|dose|ph|temp(erature)?|time|day|week|month|year)s?"
    r"(in)?(years?|yrs?|months?|weeks?|days?|[kmc]?[gm])?"
)
_SAMPLED = 1000


class IdColumn(NamedTuple):
    """What may hold a table's ids. If it is ``meant`` to, one match is proof enough."""

    position: int | None
    heading: str
    ids: IdList
    meant: bool


class SampleSheet:
    """A file's cells. The column ``chosen`` holds the ids, and those in ``covariates`` do not."""

    start = 1
    """The first row that may be a sample's."""

    def __init__(
        self, cells: Cells, chosen: str | None = None, covariates: Collection[str] = ()
    ) -> None:
        self.cells, self.path, self.covariates = cells, cells.path, covariates
        self.header, self.n_rows = cells.top, len(cells.columns[0]) - 1
        self.chosen = self.position_of(chosen)
        self._id_lists: dict[int, IdList] = {}

    @functools.cached_property
    def table(self) -> Any:
        """A pandas frame of its rows, in its own order."""
        return frame_of(self.cells)

    def position_of(self, name: str | None) -> int | None:
        return None if name is None else names.find(name, self.header)

    def column(self, j: int) -> list[str]:
        return self.cells.columns[j][self.start :]

    def id_list(self, j: int) -> IdList:
        if j not in self._id_lists:
            self._id_lists[j] = IdList(self.column(j))
        return self._id_lists[j]

    @functools.cached_property
    def id_columns(self) -> list[int]:
        """The columns that are meant to hold ids, the likeliest first."""
        if len(self.header) < 2:
            return []
        if self.chosen is not None:
            return [self.chosen]
        keys = enumerate(map(names.fold, self.header))
        named = [j for j, key in keys if key in names.SAMPLE_IDS or key == "id"]
        return [j for j in dict.fromkeys([*named, 0]) if self.may_hold_ids(j)]

    @functools.cached_property
    def has_ids(self) -> bool:
        return bool(self.id_columns)

    def may_hold_ids(self, j: int) -> bool:
        """A first column of measurements also differs in most rows."""
        if names.heads_ids(self.header[j]):
            return True
        cells, n_distinct = self.column(j), len(self.id_list(j).row_of)
        measured = all(measurements.readings(cell)[1] for cell in cells[:99] if cell)
        serial = n_distinct == len(cells) and all(map(str.isdecimal, cells))
        numbering = serial and not self.is_covariate(j)
        return 2 * n_distinct > len(cells) and (numbering or not measured)

    def is_covariate(self, j: int) -> bool:
        heading = self.header[j]
        return heading in self.covariates or bool(_MEASURED.fullmatch(names.fold(heading)))

    def candidates(self, ids: Any) -> Iterator[IdColumn]:
        """Yield the columns that are meant to hold ids, then the others that could.

        An age can equal a small id by chance, so only a heading speaks for such a column.
        """
        yield from (IdColumn(j, self.header[j], self.id_list(j), True) for j in self.id_columns)
        small = _are_small(ids)
        for j, heading in enumerate(self.header):
            by_chance = small and (self.has_ids or self.is_covariate(j))
            if j not in self.id_columns and (not by_chance or _heads_samples(heading)):
                yield IdColumn(j, heading, self.id_list(j), False)

    def find(self, ids: Any) -> tuple[IdColumn, IdMatch] | None:
        """Return the first column that lists most samples. Row numbers are a last resort."""
        best, most, mine = None, 0.0, id_texts(ids)
        for column in self.candidates(ids):
            cells = column.ids.texts
            if not column.meant and cells[_SAMPLED:] and 2 * len(set(cells[:_SAMPLED])) < _SAMPLED:
                continue
            match = column.ids.match(mine)
            enough = 0 if column.meant else min(len(set(mine)), len(cells)) // 2
            starts = itertools.product((0, 1), repeat=2)  # below a header or not, from 0 or from 1
            counts = any(are_row_numbers(itertools.islice(cells, i, None), at) for i, at in starts)
            evidence = match.n_found / (2.5 if counts and not _heads_samples(column.heading) else 1)
            if evidence > most and (column.meant or len({cells[i] for i in match.found}) > enough):
                best, most = (column, match), evidence
            if most == len(mine) or (most and self.chosen is not None):
                break
        return best

    def matches(self, ids: Sequence[str]) -> int:
        """Return about how many of some names it lists as samples. Of many, a sample tells."""
        exact, sampled = 0, _SAMPLED
        if len(ids) > self.n_rows:  # the few that it lists could all be stepped over
            known = (self.id_list(j).row_of.keys() for j in self.id_columns)
            exact, sampled = max(map(len, (it & ids for it in known)), default=0), 2 * self.n_rows
        step = max(1, len(ids) // max(_SAMPLED, sampled))
        found = self.find(list(dict.fromkeys(ids[::step])))
        return max(exact, 0 if found is None else min(len(ids), step * found[1].n_found))

    def join(self, ids: Any, n_samples: int) -> tuple[np.ndarray, IdColumn | None, list[str]]:
        """Return each sample's row or -1, the column of ids unless by position, and notes."""
        if ids is None or (found := self.find(ids)) is None:
            if ids is not None and self.has_ids:
                raise self._unmatched(id_texts(ids))
            rows, notes = self.by_position(ids, n_samples)
            return rows, None, notes
        column, match = found
        for first, later in match.repeats[:1]:
            raise self.repeated(column.ids.texts[first], first, later)
        notes, is_clear = match.notes(self.path), _heads_samples(column.heading)
        rivals = [] if is_clear or not _are_small(ids) else self._rivals(column)
        for j in rivals[:1]:
            if heads_subjects(self.header[j]) and not heads_subjects(column.heading):
                j, column = column.position or 0, IdColumn(j, self.header[j], self.id_list(j), True)
                match = column.ids.match(id_texts(ids))
            said = (
                "{path}: joined by its column {used!r}, but {other!r} has the same numbers in "
                "another order; say which holds the ids with {id_column=}"
            )
            both = {"used": column.heading, "other": self.header[j]}
            notes.append(Note("joining", said, path=self.path, warns=True, **both))
        return match.rows, column, notes

    def _rivals(self, column: IdColumn) -> list[int]:
        """Return the other columns that have the same ids in another order, subjects first."""
        if self.chosen is not None or column.position is None:
            return []
        top = 1 - self.start
        own, others = column.ids.texts[top:], range(len(self.header))
        alike = [j for j in others if own != (cells := self.column(j)[top:]) and {*cells} == {*own}]
        free = (j for j in alike if not self.is_covariate(j))
        return sorted(free, key=lambda j: not heads_subjects(self.header[j]))

    def repeated(self, name: str, *rows: int) -> ValueError:
        where = " and ".join(self.cells.place(self.start + row) for row in rows)
        return ValueError(f"{self.path}: duplicate sample id {names.quote(name)} ({where})")

    def _unmatched(self, ids: list[str]) -> ValueError:
        if 2 * IdList(self.header).match(ids).n_found > len(ids) > 1:
            return ValueError(
                f"{self.path} has a column for each sample: transpose it, to a row each"
            )
        listed = self.cells.columns[self.id_columns[0]][1:]
        return ValueError(
            f"no id in {self.path} ({names.listing(listed, 3)}) matches a sample id of the data "
            f"({names.listing(ids, 3)})"
        )

    def by_position(self, ids: Any, n_samples: int) -> tuple[np.ndarray, list[str]]:
        self.check_length(n_samples, "the data have")
        self.check_in_order(1)
        note = f"{self.path}: joined by position, for want of sample ids in both"
        return np.arange(n_samples), [note]

    def check_length(self, n_samples: int, subject: str) -> None:
        if self.n_rows != n_samples:
            raise ValueError(
                f"{subject} {counted(n_samples, 'row')} but {self.path} has {self.n_rows:,}; "
                "without sample ids in both, they are joined by position and the numbers must agree"
            )

    def check_in_order(self, start: int) -> None:
        """Refuse to join the file by position if its own ids speak against that."""
        listed = self.cells.columns[self.id_columns[0]][start:] if self.has_ids else []
        names.check_unique(listed, "sample id", self.path, lambda at: self.cells.place(start + at))
        if all(map(str.isdecimal, listed)) and listed != sorted(listed, key=float):
            raise ValueError(
                f"the data have no sample ids, and the numbers in {self.path} are not in order, so "
                "it cannot be joined by position: sort it as the data are"
            )


def are_row_numbers(ids: Iterable[object], start: int = 0) -> bool:
    return all(str(name) == str(row) for row, name in enumerate(ids, start))


def _are_small(ids: Any) -> bool:
    first = id_texts(ids[:99])
    return 2 * sum(bool(re.fullmatch(r"X?0*\d{1,3}", name)) for name in first) > len(first)


def _heads_samples(heading: str) -> bool:
    return names.fold(heading) in names.SAMPLE_WORDS | {"id"} or names.ends_in_id(heading)
