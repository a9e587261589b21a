"""Finding the sample ids in a table of labels or metadata, and joining a file of labels."""

import functools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distmle.core.data.ids import IdMatch, match_ids
from distmle.io.assembly import names
from distmle.io.assembly.numerals import is_number
from distmle.io.source import ReadOptions
from distmle.io.wording import counted
from distmle.notes import Note


class IdColumn(NamedTuple):
    """What may hold a table's ids. If it is ``meant`` to, one match is proof enough."""

    position: int | None
    heading: str
    cells: Sequence[str]
    meant: bool


def find_ids(ids: Sequence[str], columns: Iterable[IdColumn]) -> tuple[IdColumn, IdMatch] | None:
    """Return the first of the columns that lists most samples. Row numbers are a last resort."""
    best, most = None, 0.0
    for column in columns:
        enough = 0 if column.meant else min(len(set(ids)), len(column.cells)) // 2
        if len(set(column.cells)) <= enough:
            continue
        same = list(ids) == list(column.cells) and len(set(ids)) < len(ids)
        match = IdMatch(np.arange(len(ids))) if same else match_ids(ids, column.cells)
        counts = any(are_row_numbers(column.cells[top:], at) for top in (0, 1) for at in (0, 1))
        evidence = match.n_found / (2.5 if counts and not heads_samples(column.heading) else 1)
        if evidence > most and len(set(match.rows.tolist()) - {-1}) > enough:
            best, most = (column, match), evidence
        if most == len(ids):
            break
    return best


def id_columns_of(
    header: Sequence[str], cells: Callable[[int], Sequence[str]], meant: Sequence[int], small: bool
) -> Iterable[IdColumn]:
    """Yield the columns that are meant to hold ids, then the others that could.

    An age can equal a ``small`` id by chance, so only a heading speaks for such a column.
    """
    yield from (IdColumn(j, header[j], cells(j), True) for j in meant)
    for j, heading in enumerate(header):
        if j not in meant and (not small or heads_samples(heading)):
            yield IdColumn(j, heading, cells(j), False)


def are_small_numbers(ids: Sequence[str]) -> bool:
    return 2 * sum(bool(re.fullmatch(r"X?0*\d{1,3}", name)) for name in ids[:99]) > len(ids[:99])


def are_row_numbers(ids: Iterable[object], start: int = 0) -> bool:
    return all(str(name) == str(row) for row, name in enumerate(ids, start))


def heads_samples(heading: str) -> bool:
    return names.fold(heading) in names.SAMPLE_WORDS | {"id"} or names.ends_in_id(heading)


def likely_id_columns(header: Sequence[str]) -> list[int]:
    """Return the columns of a file that may hold sample ids, the likeliest first."""
    named = [j for j, name in enumerate(header) if names.fold(name) in names.SAMPLE_IDS | {"id"}]
    return list(dict.fromkeys([*named, 0])) if len(header) > 1 else []


def holds_ids(heading: str, cells: Sequence[str]) -> bool:
    return names.heads_ids(heading) or 2 * len(set(cells)) > len(cells)


@dataclass(frozen=True)
class LabelFile:
    """A label file's cells. Whether its first row is a header can depend on the data."""

    path: str
    rows: Sequence[Sequence[str]]
    places: Sequence[str]
    options: ReadOptions
    notes: Sequence[str]
    covers_one_file: bool

    @property
    def header(self) -> Sequence[str]:
        return self.rows[0]

    @property
    def n_rows(self) -> int:
        return len(self.rows) - 1

    def matches(self, ids: Sequence[str]) -> int:
        """Return how many of the ids the file lists."""
        found = self._ids_among(list(dict.fromkeys(ids)))
        return 0 if found is None else found[1].n_found

    def fits(self, n_samples: int, ids: Sequence[str] | None) -> bool:
        """Tell whether the labels could be joined to so many samples by position."""
        return (ids is None or not self._has_ids) and self._first_row(n_samples) is not None

    def join(self, n_samples: int, ids: Sequence[str] | None) -> tuple[list[str], list[str]]:
        """Return each sample's label, empty where it has none, and notes."""
        if ids is not None and (found := self._ids_among(ids)) is not None:
            return self._by_id(*found)
        if ids is not None and self._has_ids:
            raise no_id_matches(self.path, self._column(self._id_columns[0], self._headed), ids)
        named = ids is not None and len(ids) > 1 and not all(map(is_number, ids))
        if named and {row[-1] for row in self.rows}.issuperset(ids or ()):
            raise ValueError(f"{self.path} lists the sample ids, but has no column of labels")
        return self._by_position(n_samples)

    def _numbered(self, name: str | None) -> bool:
        """Tell whether a column is given by its number, which a cell of data may equal."""
        top = self.rows[0]
        if not (name and name.isdecimal() and 1 <= int(name) <= len(top)):
            return False
        return name not in top or not (
            names.heads_ids(top[0]) or top == [*map(str, range(len(top)))]
        )

    def _find(self, name: str | None) -> int | None:
        if name is None:
            return None
        return int(name) - 1 if self._numbered(name) else names.find(name, self.rows[0])

    @property
    def _label_heading(self) -> bool:
        return not (self.options.label_column is None or self._numbered(self.options.label_column))

    @functools.cached_property
    def _id_columns(self) -> list[int]:
        """The columns that may hold ids, the likeliest first."""
        top, options = self.rows[0], self.options
        if len(top) == 1:
            return []
        chosen = self._find(options.id_column)
        if chosen is not None:
            return [chosen]
        return [j for j in likely_id_columns(top) if j != self._find(options.label_column)]

    def _column(self, j: int, start: int) -> list[str]:
        return [row[j] for row in self.rows[start:]]

    @functools.cached_property
    def _has_ids(self) -> bool:
        return any(holds_ids(self.rows[0][j], self._column(j, 1)) for j in self._id_columns[:1])

    @functools.cached_property
    def _headed(self) -> bool:
        """Whether the first row is surely a header."""
        top = self.rows[0]
        if self._label_heading or top[0].startswith("#"):
            return True
        if any(cell == other for row in self.rows[1:] for cell, other in zip(top, row)):  # noqa: B905
            return False
        if top == ["0"] and not any(is_number(row[0]) for row in self.rows[1:]):
            return len(self.rows) > 1  # as pandas heads a series that has no name
        labels = any(names.fold(cell) in names.LABEL_WORDS for cell in top)
        return labels or (len(top) > 1 and names.heads_ids(top[0]))

    def _ids_among(self, ids: Sequence[str]) -> tuple[IdColumn, IdMatch] | None:
        top, label = self.rows[0], self._find(self.options.label_column)
        cells = functools.partial(self._column, start=self._label_heading)
        small = self._has_ids and are_small_numbers(ids)
        columns = id_columns_of(top, cells, self._id_columns, small)
        return find_ids(ids, (it for it in columns if it.position != label and len(top) > 1))

    def _label_column(self, id_column: int | None) -> tuple[int, list[str]]:
        top = self.rows[0]
        if self._numbered(self.options.label_column):
            return int(self.options.label_column or 0) - 1, []
        if self.options.label_column is not None:
            return names.choose(self.options.label_column, top, "column", self.path), []
        others = [j for j, name in enumerate(top) if j != id_column and (name or j)]
        if len(others) == 1:
            return others[0], []
        for word in names.LABEL_WORDS:
            for j in others:
                if names.fold(top[j]) == word:
                    return j, [f"{self.path}: the labels are its column {names.quote(top[j])}"]
        said = (
            "{path} has several columns; name the one with the labels with {label_column=}: {all}"
        )
        listed = names.listing((top[j] for j in others), 20)
        raise ValueError(Note("label column", said, path=self.path, all=listed))

    def _by_id(self, ids: IdColumn, match: IdMatch) -> tuple[list[str], list[str]]:
        column, notes = self._label_column(ids.position)
        start = int(self._label_heading)
        listed, labels = ids.cells, self._column(column, start)
        for first, later in match.repeats[:1]:
            raise repeated_id(self.path, listed, self.places[start:], first, later)
        rows = match.rows.tolist()
        if absent := len(set(listed[1 - start :]) - {"", *(listed[at] for at in rows if at >= 0)}):
            notes.append(f"{self.path}: {counted(absent, 'id')} not found in the data")
        found = [labels[row] if row >= 0 else "" for row in rows]
        return found, [*self.notes, *notes, *match.notes(self.path)]

    def _first_row(self, n_samples: int) -> int | None:
        """Return the row where exactly so many labels start."""
        extra = len(self.rows) - n_samples
        if self._headed or extra != 1:
            return extra if extra == self._headed else None
        # One row too many is a header only if it cannot be a label like the others.
        top, rest = self.rows[0][-1], [row[-1] for row in self.rows[1:]]
        return None if top in rest or is_number(top) or len(set(rest)) == len(rest) else 1

    def _by_position(self, n_samples: int) -> tuple[list[str], list[str]]:
        start = self._first_row(n_samples)
        if start is None:
            said = (
                "{path} has {labels} for {samples}; without sample ids in both files, labels are "
                "joined by position and the numbers must agree"
            )
            if len(self.rows) == n_samples + 1:
                said += "; if its first line is a header, remove it or name it with {label_column=}"
            sizes = {"samples": counted(n_samples, "sample")}
            sizes["labels"] = counted(len(self.rows) - self._headed, "label")
            raise ValueError(Note("label count", said, path=self.path, **sizes))
        id_column = self._id_columns[0] if self._has_ids else None
        column, notes = self._label_column(id_column)
        if id_column is not None:
            check_in_order(self._column(id_column, start), self.path, self.places[start:])
        header = f", below the header {names.quote(self.rows[0][column])}" if start else ""
        notes.append(f"{self.path}: labels joined by position{header}")
        labels = [row[column] for row in self.rows[start:]]
        if not start and labels.count(labels[0]) == 1 and 2 * len(set(labels[1:])) < len(labels):
            notes.append(
                f"{self.path}: no other sample has the first label, {names.quote(labels[0])}; if "
                "that is a header, a label is missing and the others are one sample out of step"
            )
        return labels, [*self.notes, *notes]


def no_id_matches(path: str, listed: Sequence[str], ids: Sequence[str]) -> ValueError:
    return ValueError(
        f"no id in {path} ({names.listing(listed, 3)}) matches a sample id of the data "
        f"({names.listing(ids, 3)})"
    )


def repeated_id(path: str, ids: Sequence[str], places: Sequence[str], *rows: int) -> ValueError:
    where = " and ".join(places[row] for row in rows)
    return ValueError(f"{path}: duplicate sample id {names.quote(ids[rows[0]])} ({where})")


def check_in_order(listed: Sequence[str], path: str, places: Sequence[str]) -> None:
    """Refuse to join a file by position if its own ids speak against that."""
    names.check_unique(listed, "sample id", path, places.__getitem__)
    if all(map(str.isdecimal, listed)) and list(listed) != sorted(listed, key=float):
        raise ValueError(
            f"the data have no sample ids, and the numbers in {path} are not in order, so it "
            "cannot be joined by position: sort it as the data are"
        )


def stored_labels(
    path: str, fields: Sequence[str], values: Callable[[str], list[str]], options: ReadOptions
) -> list[str] | None:
    """Return the labels from a file's own sample metadata, if the user named a field there."""
    if options.label_column is None or options.labels is not None:
        return None
    if options.predicting and names.find(options.label_column, fields) is None:
        return None
    return values(fields[names.choose(options.label_column, fields, "sample annotation", path)])
