"""A table of text cells, held sparsely, and its conversion to counts."""

import functools
import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.numerals import MISSING, Kind, as_counts, is_number
from distmle.io.assembly.samples import Values
from distmle.io.source import ReadOptions
from distmle.io.tables.sheets import Row, Sheet, trimmed

MOST_BLANKS = 2**24
"""A spreadsheet stores no empty cells, so a tiny one can span billions."""

_ZERO = re.compile(r" ?0([.,]0+)?([eE]\+?0+)? ?")
_ALMOST_NUMBER = re.compile(r"[<>~][ =]?[\d.,]+|[\d.,]+ ?%")


@dataclass(frozen=True)
class CellTable:
    """What the rules see of a table, whatever its container and its size, and what was asked."""

    options: ReadOptions
    path: str
    header: Sequence[str] | None
    kinds: Sequence[Kind]
    n_rows: int
    column: Callable[[int], list[str]]
    place: Callable[[int], str]
    index: int | None = None
    """A column that the file declares to be the ids."""
    more: Callable[[int], list[str]] | None = None
    """Returns more of a column, if ``column`` gives only the first rows."""
    typed: Callable[[int], Any] | None = None
    """Returns a column with the type that the file gives it."""

    @functools.cached_property
    def headings(self) -> Sequence[str]:
        return self.header or [str(j + 1) for j in range(len(self.kinds))]

    @functools.cached_property
    def keys(self) -> list[str]:
        return [*map(names.fold, self.headings)]

    @functools.cached_property
    def features(self) -> set[str]:
        """A model's, if there is one."""
        return set(self.options.features or ())

    def is_text(self, j: int) -> bool:
        return self.kinds[j] is Kind.TEXT

    def is_distinct(self, j: int) -> bool:
        return len(set(cells := self.column(j))) == len(cells)


@dataclass(frozen=True)
class CellGrid:
    """Cells as indices into ``texts``, whose first is the file's way of writing zero.

    Memory thus follows the non-zero cells, and each distinct text is parsed once.
    """

    path: str
    header: Sequence[str] | None
    codes: Any
    texts: Sequence[str]
    numbers: np.ndarray
    """The line of each row."""
    unit: str
    delimiter: str

    @classmethod
    def collect(cls, sheet: Sheet, header: Sequence[str] | None, rows: Iterable[Row]) -> "CellGrid":
        known, blanks = defaultdict[str, int](itertools.count(1).__next__), 0
        columns, values, indptr, lines = array("i"), array("i"), array("q", [0]), array("q")
        for number, cells in rows:
            if not known:
                zeros = (text for text, _ in Counter(cells).most_common(9) if _ZERO.fullmatch(text))
                known[next(zeros, "0")] = 0
            row = np.fromiter(map(known.__getitem__, cells), np.intc, len(cells))
            stored = row.nonzero()[0]
            columns.frombytes(stored.astype(np.intc).tobytes())
            values.frombytes(row[stored].tobytes())
            indptr.append(len(values))
            lines.append(number)
            if "" in known and (blanks := blanks + cells.count("")) > MOST_BLANKS:
                raise ValueError(
                    f"{sheet.path} has more empty cells than the limit of {MOST_BLANKS:,}; write 0 "
                    "where nothing was counted"
                )
        if not lines:
            raise ValueError(f"{sheet.path} has a header but no rows of data")
        arrays = (np.asarray(values), np.asarray(columns), np.asarray(indptr))
        codes = scipy.sparse.csr_array(arrays, shape=(len(lines), len(cells)))
        texts = trimmed([*known])
        return cls(sheet.path, header, codes, texts, np.array(lines), sheet.unit, sheet.delimiter)

    @property
    def n_rows(self) -> int:
        return self.codes.shape[0]

    def place(self, row: int) -> str:
        return f"{self.unit} {self.numbers[row]}"

    def row(self, i: int) -> list[str]:
        return [self.texts[code] for code in self.codes[[i]].toarray()[0]]

    def column(self, j: int) -> list[str]:
        return [self.texts[code] for code in self.codes[:, [j]].toarray()[:, 0]]

    def table(self, options: ReadOptions) -> CellTable:
        shape, column = (self.header, self._kinds(), self.n_rows), functools.lru_cache(self.column)
        return CellTable(options, self.path, *shape, column, self.place)

    def without_rows(self, gone: Sequence[int]) -> "CellGrid":
        rows = np.delete(np.arange(self.n_rows), gone)
        if not rows.size:
            raise ValueError(f"{self.path} has a header but no rows of data")
        return replace(self, codes=self.codes[rows], numbers=self.numbers[rows])

    def without_blank_columns(self) -> "CellGrid":
        """Drop the columns that have neither a heading nor a cell, which only space others out."""
        if self.header is None or all(self.header):
            return self
        empty = self._tally(np.array([not text for text in self.texts])) == self.n_rows
        keep = [j for j, name in enumerate(self.header) if name or not empty[j]]
        return replace(self, codes=self.codes[:, keep], header=[self.header[j] for j in keep])

    def _tally(self, marked: np.ndarray) -> np.ndarray:
        """Count the stored cells of each column whose text is marked."""
        columns = self.codes.indices[marked[self.codes.data]]
        return np.bincount(columns, minlength=self.codes.shape[1])

    def _kinds(self) -> list[Kind]:
        words = ~np.array([*map(is_number, self.texts)])
        others = self._tally(words)
        for code in np.flatnonzero(words).tolist():
            text = self.texts[code]
            words[code] = text.lower() not in MISSING and not _ALMOST_NUMBER.fullmatch(text)
        wordy = (others == self.n_rows) & (self._tally(words) > 0)
        kinds = np.array([Kind.NUMBERS, Kind.MIXED, Kind.TEXT])
        return kinds[np.sign(others) + wordy].tolist()

    def values(
        self, columns: Sequence[int], ids: Sequence[str] | None, options: ReadOptions
    ) -> tuple[Values, list[str]]:
        """Return the numbers in the given columns, and notes."""
        codes = self.codes[:, columns]
        codes.sort_indices()

        def locate(i: int, j: int) -> str:
            row = "" if ids is None else f" ({names.quote(ids[i])})"
            heading = None if self.header is None else self.header[columns[j]]
            column = columns[j] + 1 if heading is None else names.quote(heading)
            return f"{self.path}, {self.place(i)}{row}, column {column}"

        def place(code: int) -> str:
            entries = np.flatnonzero(codes.data == code)
            return locate(*counts.locate_entry(codes, entries[0])) if entries.size else self.path

        present = np.bincount(codes.data, minlength=len(self.texts)) > 0
        present[0] = codes.nnz < self.n_rows * len(columns)
        used, by_code = np.flatnonzero(present), np.zeros(len(self.texts))
        texts = [self.texts[code] for code in used.tolist()]
        by_code[used], notes = as_counts(texts, self.delimiter, options, lambda k: place(used[k]))
        codes.data = by_code[codes.data]
        return Values(codes, locate), [f"{self.path}: {note}" for note in notes]
