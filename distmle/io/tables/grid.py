"""A table of text cells, held sparsely, and its conversion to counts."""

import functools
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names, numerals
from distmle.io.assembly.numerals import MISSING, Kind
from distmle.io.assembly.samples import Values
from distmle.io.source import ReadOptions
from distmle.io.tables.sheets import Row, Sheet, trim

MOST_BLANKS = 2**24
"""A spreadsheet stores no empty cells, so a tiny one can span billions."""

_ZERO = re.compile(r" ?0([.,]0+)?([eE]\+?0+)? ?")
_ALMOST_NUMBER = re.compile(r"[<>~][ =]?[\d.,]+|[\d.,]+ ?%")


class _Codes(dict[str, int]):
    def __missing__(self, text: str) -> int:
        code = self[text] = len(self)
        return code


@dataclass(frozen=True)
class Grid:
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
    def collect(cls, sheet: Sheet, header: Sequence[str] | None, rows: Iterable[Row]) -> "Grid":
        known, blanks = _Codes(), 0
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
        texts = [trim(text) for text in known]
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

    def without_row(self, i: int) -> "Grid":
        rows = np.delete(np.arange(self.n_rows), i)
        if not rows.size:
            raise ValueError(f"{self.path} has a header but no rows of data")
        return replace(self, codes=self.codes[rows], numbers=self.numbers[rows])

    def without_blank_columns(self) -> "Grid":
        """Drop the columns that have neither a heading nor a cell, which only space others out."""
        if self.header is None or all(self.header):
            return self
        empty = self._tally(np.array([not text for text in self.texts])) == self.n_rows
        keep = [j for j, name in enumerate(self.header) if name or not empty[j]]
        return replace(self, codes=self.codes[:, keep], header=[self.header[j] for j in keep])

    @functools.cached_property
    def _is_number(self) -> np.ndarray:
        return np.array([numerals.is_number(text) for text in self.texts])

    def _tally(self, marked: np.ndarray) -> np.ndarray:
        """Count the stored cells of each column whose text is marked."""
        columns = self.codes.indices[marked[self.codes.data]]
        return np.bincount(columns, minlength=self.codes.shape[1])

    @functools.cached_property
    def kinds(self) -> list[Kind]:
        words = ~self._is_number
        others = self._tally(words)
        for code in np.flatnonzero(words).tolist():
            text = self.texts[code]
            words[code] = text.lower() not in MISSING and not _ALMOST_NUMBER.fullmatch(text)
        return [
            Kind.NUMBERS
            if not other
            else Kind.TEXT
            if word and other == self.n_rows
            else Kind.MIXED
            for other, word in zip(others, self._tally(words), strict=True)
        ]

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
        for code in np.flatnonzero(present & ~self._is_number).tolist():
            text = self.texts[code]
            if not (options.empty_as_zero and text.lower() in numerals.EMPTY):
                cause = f"{names.quote(text)} is not a count" if text else "the cell is empty"
                advice = numerals.IF_ZERO if text.lower() in numerals.EMPTY else ""
                raise ValueError(f"{place(code)}: {cause}{advice}")
        used = np.flatnonzero(present & self._is_number)
        texts = [self.texts[code] for code in used.tolist()]
        by_code = np.zeros(len(self.texts))
        by_code[used], notes = numerals.parse(
            texts, self.delimiter, options.round, lambda k: place(used[k])
        )
        matrix = scipy.sparse.csr_array(
            (by_code[codes.data], codes.indices, codes.indptr), codes.shape
        )
        return Values(matrix, locate), [f"{self.path}: {note}" for note in notes]
