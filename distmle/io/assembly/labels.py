"""Joining labels to the samples."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from distmle.io.assembly import names
from distmle.io.assembly.numerals import is_number
from distmle.io.source import ReadOptions
from distmle.io.wording import counted


@dataclass(frozen=True)
class LabelFile:
    """A label file's cells. Whether its first row is a header can depend on the data."""

    path: str
    rows: Sequence[Sequence[str]]
    places: Sequence[str]
    options: ReadOptions
    notes: Sequence[str]
    covers_one_file: bool

    def matches(self, ids: Sequence[str]) -> int:
        """Return how many of the ids the file lists."""
        return max(self._hits(ids).values(), default=0)

    def fits(self, n_samples: int, ids: Sequence[str] | None) -> bool:
        """Tell whether the labels could be joined to so many samples by position."""
        return (ids is None or not self._has_ids) and self._first_row(n_samples) is not None

    def join(self, n_samples: int, ids: Sequence[str] | None) -> tuple[list[str], list[str]]:
        """Return each sample's label, empty where it has none, and notes."""
        hits = {} if ids is None else self._hits(ids)
        if ids is not None and any(hits.values()):
            return self._by_id(ids, max(hits, key=hits.__getitem__))
        if ids is not None and self._has_ids:
            listed = (row[self._id_columns[0]] for row in self.rows[self._headed :])
            raise ValueError(
                f"no id in {self.path} ({names.listing(listed, 3)}) matches a sample id of the "
                f"data ({names.listing(ids, 3)})"
            )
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
        named = [j for j, name in enumerate(top) if names.fold(name) in names.SAMPLE_IDS | {"id"}]
        label = self._find(options.label_column)
        return [j for j in dict.fromkeys([*named, 0]) if j != label]

    @functools.cached_property
    def _has_ids(self) -> bool:
        if not self._id_columns:
            return False
        cells = [row[self._id_columns[0]] for row in self.rows]
        return names.heads_ids(cells[0]) or 2 * len(set(cells[1:])) > len(cells) - 1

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

    def _hits(self, ids: Sequence[str]) -> dict[int, int]:
        wanted = set(ids)
        rows = self.rows[self._headed :]
        hits = {j: len(wanted.intersection(row[j] for row in rows)) for j in self._id_columns}
        if any(hits.values()) or len(self.rows[0]) == 1:
            return hits
        # The ids may be in any column. Numbers prove less: an age can equal a row number.
        for j, heading in enumerate(self.rows[0]):
            cells = [row[j] for row in self.rows[1:]]
            found = wanted.intersection(cells)
            if len(set(cells)) == len(cells) and heading != self.options.label_column:
                numeric = all(map(is_number, found))
                if not numeric or (len(found) == len(cells) and not self._has_ids):
                    hits[j] = len(found)
        return hits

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
        raise ValueError(
            f"{self.path} has several columns; name the one with the labels with --label-column: "
            f"{names.listing((top[j] for j in others), 20)}"
        )

    def _by_id(self, ids: Sequence[str], id_column: int) -> tuple[list[str], list[str]]:
        column, notes = self._label_column(id_column)
        start = int(self._label_heading or self.rows[0][id_column] not in ids)
        listed = [row[id_column] for row in self.rows[start:]]
        names.check_unique(listed, "sample id", self.path, lambda i: self.places[start + i])
        known = {row[id_column]: row[column] for row in self.rows[start:]}
        if absent := len(known.keys() - set(ids)):
            notes.append(f"{self.path}: {counted(absent, 'id')} not found in the data")
        return [known.get(name, "") for name in ids], [*self.notes, *notes]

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
            spare = "; if its first line is a header, remove it or name it with --label-column"
            raise ValueError(
                f"{self.path} has {counted(len(self.rows) - self._headed, 'label')} for "
                f"{counted(n_samples, 'sample')}; without sample ids in both files, labels "
                "are joined by position and the numbers must agree"
                + (spare if len(self.rows) == n_samples + 1 else "")
            )
        id_column = self._id_columns[0] if self._has_ids else None
        column, notes = self._label_column(id_column)
        if id_column is not None:
            listed = [row[id_column] for row in self.rows[start:]]
            names.check_unique(listed, "sample id", self.path, lambda i: self.places[start + i])
            if all(map(str.isdecimal, listed)) and listed != sorted(listed, key=float):
                raise ValueError(
                    f"the data have no sample ids, and the numbers in {self.path} are not in "
                    "order, so its labels cannot be joined by position: sort it as the data are"
                )
        header = f", below the header {names.quote(self.rows[0][column])}" if start else ""
        notes.append(f"{self.path}: labels joined by position{header}")
        labels = [row[column] for row in self.rows[start:]]
        if not start and labels.count(labels[0]) == 1 and 2 * len(set(labels[1:])) < len(labels):
            notes.append(
                f"{self.path}: no other sample has the first label, {names.quote(labels[0])}; if "
                "that is a header, a label is missing and the others are one sample out of step"
            )
        return labels, [*self.notes, *notes]


def stored_labels(
    path: str, fields: Sequence[str], values: Callable[[str], list[str]], options: ReadOptions
) -> list[str] | None:
    """Return the labels from a file's own sample metadata, if the user named a field there."""
    if options.label_column is None or options.labels is not None:
        return None
    if options.predicting and names.find(options.label_column, fields) is None:
        return None
    return values(fields[names.choose(options.label_column, fields, "sample annotation", path)])
