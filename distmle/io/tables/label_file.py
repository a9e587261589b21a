"""A file of labels: a sheet of samples that may have no header, and only one column."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from distmle.io.assembly import names
from distmle.io.assembly.numerals import is_number
from distmle.io.bytes import files
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.cells import read_cells
from distmle.io.tables.sample_sheet import IdColumn, SampleSheet
from distmle.io.wording import counted
from distmle.notes import Note

_SAVETXT_NUMBER = re.compile(r"-?\d\.\d{18}e[-+]\d\d")


class LabelFile(SampleSheet):
    """Whether its first row is a header can depend on the data."""

    def __init__(self, options: ReadOptions) -> None:
        cells = read_cells(str(options.labels), options.encoding)
        for column in cells.columns:
            column[:] = map(_plain, column)
        super().__init__(cells, options.id_column)
        self.label_name, self.label = options.label_column, self.position_of(options.label_column)
        self.start = int(not (self.label_name is None or self._is_numbered(self.label_name)))

    def _is_numbered(self, name: str) -> bool:
        """Tell whether a column is given by its number, which a cell of data may equal."""
        top = self.header
        headed = name in top and (names.heads_ids(top[0]) or top == [*map(str, range(len(top)))])
        return name.isdecimal() and 1 <= int(name) <= len(top) and not headed

    def position_of(self, name: str | None) -> int | None:
        return int(name) - 1 if name and self._is_numbered(name) else super().position_of(name)

    def is_covariate(self, j: int) -> bool:
        return j == self.label or super().is_covariate(j)

    def may_hold_ids(self, j: int) -> bool:
        return j != self.label

    @functools.cached_property
    def has_ids(self) -> bool:
        columns = [self.cells.columns[j] for j in self.id_columns[:1]]
        return any(names.heads_ids(top) or 2 * len({*rest}) > len(rest) for top, *rest in columns)

    def candidates(self, ids: Any) -> Iterator[IdColumn]:
        return (
            it for it in super().candidates(ids) if it.position != self.label and self.header[1:]
        )

    def fits(self, n_samples: int, ids: Sequence[str] | None) -> bool:
        """Tell whether the labels could be joined to so many samples by position."""
        return (ids is None or not self.has_ids) and self._first_row(n_samples) is not None

    def labels_of(self, ids: Any, n_samples: int) -> tuple[list[str], list[str]]:
        """Return each sample's label, empty where it has none, and notes."""
        rows, by, notes = self.join(ids, n_samples)
        id_column = by.position if by else self.id_columns[0] if self.has_ids else None
        column, chosen = self._label_column(id_column)
        labels = np.array([*self.column(column), ""], object)[rows].tolist()
        if by:
            used = {"", *(by.ids.texts[at] for at in rows[rows >= 0].tolist())}
            if absent := len(set(by.ids.texts[1 - self.start :]) - used):
                notes.append(f"{self.path}: {counted(absent, 'id')} not found in the data")
        elif self._first_row(n_samples):
            top = names.quote(self.header[column])
            notes.append(f"{self.path}: labels joined by position, below the header {top}")
        else:
            notes.append(f"{self.path}: labels joined by position")
            if labels.count(labels[0]) == 1 and 2 * len(set(labels[1:])) < len(labels):
                notes.append(
                    f"{self.path}: no other sample has the first label, {names.quote(labels[0])}; "
                    "if that is a header, a label is missing and the others are one sample out "
                    "of step"
                )
        return labels, [*self.cells.notes, *chosen, *notes]

    def _label_column(self, id_column: int | None) -> tuple[int, list[str]]:
        top = self.header
        if self.start:
            return names.choose(str(self.label_name), top, "column", self.path), []
        if self.label is not None:
            return self.label, []
        others = [j for j, name in enumerate(top) if j != id_column and (name or j)]
        if len(others) == 1:
            return others[0], []
        for j in (j for word in names.LABEL_WORDS for j in others if names.fold(top[j]) == word):
            return j, [f"{self.path}: the labels are its column {names.quote(top[j])}"]
        said = (
            "{path} has several columns; name the one with the labels with {label_column=}: {all}"
        )
        listed = names.listing((top[j] for j in others), 20)
        raise ValueError(Note("label column", said, path=self.path, all=listed))

    @functools.cached_property
    def _headed(self) -> bool:
        """Whether the first row is surely a header."""
        top, columns = self.header, self.cells.columns
        if self.start or top[0].startswith("#"):
            return True
        if any(column.count(column[0]) > 1 for column in columns):
            return False
        if top == ["0"] and not any(map(is_number, columns[0][1:])):
            return self.n_rows > 0  # as pandas heads a series that has no name
        labels = any(names.fold(cell) in names.LABEL_WORDS for cell in top)
        return labels or (len(top) > 1 and names.heads_ids(top[0]))

    def _first_row(self, n_samples: int) -> int | None:
        """Return the row where exactly so many labels start."""
        extra = self.n_rows + 1 - n_samples
        if self._headed or extra != 1:
            return extra if extra == self._headed else None
        # One row too many is a header only if it cannot be a label like the others.
        top, *rest = self.cells.columns[-1]
        return None if top in rest or is_number(top) or len(set(rest)) == len(rest) else 1

    def by_position(self, ids: Any, n_samples: int) -> tuple[np.ndarray, list[str]]:
        named = ids is not None and len(ids) > 1 and not all(map(is_number, ids))
        if named and set(self.cells.columns[-1]).issuperset(ids):
            raise ValueError(f"{self.path} lists the sample ids, but has no column of labels")
        if (first := self._first_row(n_samples)) is None:
            said = (
                "{path} has {labels} for {samples}; without sample ids in both files, labels are "
                "joined by position and the numbers must agree"
            )
            if self.n_rows == n_samples:
                said += "; if its first line is a header, remove it or name it with {label_column=}"
            sizes = {"samples": counted(n_samples, "sample")}
            sizes["labels"] = counted(self.n_rows + 1 - self._headed, "label")
            raise ValueError(Note("label count", said, path=self.path, **sizes))
        self.check_in_order(first)
        return np.arange(n_samples) + first - self.start, []


def _plain(cell: str) -> str:
    """Undo ``numpy.savetxt``, which writes 1 as 1.000000000000000000e+00."""
    return str(float(cell)).removesuffix(".0") if _SAVETXT_NUMBER.fullmatch(cell) else cell


def looks_like_labels(path: str, encoding: str | None) -> bool:
    """Tell whether a small file has a row for each sample, with a class and hardly any numbers."""
    try:
        whole = [] if files.file_size(path) > 2**20 else read_cells(path, encoding).columns
    except ValueError:
        return False
    if not whole or len(whole[0]) < 4 or any(names.heads_text(column[0]) for column in whole):
        return False
    others = [column[1:] for column in (whole[1:] or whole)]
    has_ids = not whole[1:] or len(set(whole[0][1:])) == len(others[0])
    numeric = [any(map(is_number, column)) for column in others]
    headed = len(others) == 1 and names.fold(whole[-1][0]) in names.LABEL_WORDS
    classes = any(3 * len(set(column)) <= 2 * len(column) for column in others)
    plain = not all(map(sheets.is_prose, others)) and 2 * sum(numeric) < len(others)
    return has_ids and classes and (plain or headed)
