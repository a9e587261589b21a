"""Parsing pieces of delimited text with Arrow, where it reads them as the `csv` module would.

Any other piece goes to the reader of small tables, which knows more spellings of a number and can
name a faulty line.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts
from distmle.io.assembly.samples import Values
from distmle.io.assembly.strings import trim
from distmle.io.bytes.pieces import Piece
from distmle.io.source import ReadOptions
from distmle.io.tables import header, sheets
from distmle.io.tables.grid import CellGrid

# Arrow keeps the quotes of a field that a space precedes, and reads hexadecimal.
_READ_OTHERWISE = {
    b'"': re.compile(rb'"(?<= ")(?<!\w ")'),
    b"x": re.compile(rb"x(?<=0x)(?<!\w0x)"),
    b"X": re.compile(rb"X(?<=0X)(?<!\w0X)"),
}

Texts = dict[int, list[str]]


class IrregularError(Exception):
    """The table cannot be read in pieces, as when a quoted field runs from one into the next."""


def arrow_table(
    data: bytes, delimiter: str, width: int, types: Mapping[int, Any], empty: Sequence[str] = ("",)
) -> Any:
    """Return some columns of lines that have ``width`` fields, or None if Arrow cannot."""
    import pyarrow as pa
    from pyarrow import csv

    if b'"' in data and data.count(b'"') % 2:
        raise IrregularError
    if any(mark in data and pattern.search(data) for mark, pattern in _READ_OTHERWISE.items()):
        return None
    first = data[: data.find(b"\n")]
    trailing = len(first) - len(first.rstrip(delimiter.encode()))
    fields = max(width, first.count(delimiter.encode()) + 1) if trailing else width
    kinds = {str(j): kind for j, kind in types.items()}
    kinds |= {str(j): pa.null() for j in range(width, fields)}
    columns = [*map(str, range(fields))]
    try:
        return csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=columns, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=kinds, include_columns=[*kinds], null_values=empty),
        ).select(range(len(types)))
    except pa.ArrowInvalid:
        return None


@dataclass(frozen=True)
class PieceParser:
    header: Sequence[str] | None
    width: int
    delimiter: str
    counted: Sequence[int]
    texts: Sequence[int]
    id_column: int | None
    decimals: bool
    options: ReadOptions

    def __call__(self, piece: Piece) -> tuple[Any, Texts]:
        if (found := self.by_arrow(piece.lines())) is not None:
            return found
        try:
            values, grid = self.by_rows(piece, 1)
        except ValueError:  # only now are the lines above counted
            values, grid = self.by_rows(piece, piece.line_number())
        return values.matrix, {j: grid.column(j) if grid else [] for j in self.texts}

    def by_arrow(self, data: bytes) -> tuple[Any, Texts] | None:
        import pyarrow as pa
        from pyarrow import compute

        number = pa.float64() if self.decimals else pa.int64()
        types = dict.fromkeys(self.counted, number) | dict.fromkeys(self.texts, pa.string())
        empty = ["", "NA", "NaN", "nan"] if self.options.empty_as_zero else [""]
        if not (table := arrow_table(data, self.delimiter, self.width, types, empty)):
            return None
        numbers = table.select(range(len(self.counted))).combine_chunks()
        gaps = any(column.null_count for column in numbers)
        dense = np.asarray(numbers.to_batches()[0].to_tensor(null_to_nan=gaps))
        if dense.dtype.kind == "f" and (empty_cells := np.isnan(dense)).any():
            # A row of them is a remark or a spacer, not a sample.
            if not self.options.empty_as_zero or empty_cells.all(axis=1).any():
                return None
            dense = np.where(empty_cells, 0, dense)
        texts = {}
        for j in self.texts:
            cells = compute.utf8_trim_whitespace(table[str(j)]).to_pylist()
            texts[j] = cells if data.isascii() else [*map(trim, cells)]
        if self.id_column is not None and "" in texts[self.id_column]:
            return None
        return counts.as_csr(dense, lambda i, j: ""), texts

    def by_rows(self, piece: Piece, first_line: int) -> tuple[Values, CellGrid | None]:
        path, lines = piece.file.path, (f"{line}\n" for line in piece.lines().decode().split("\n"))
        records = sheets.records(lines, self.delimiter, path, first_line)
        sheet = sheets.Sheet(path, records, self.delimiter)
        if not (rows := list(header.regular(records, self.width, 1, sheet))):
            return Values(scipy.sparse.csr_array((0, len(self.counted)), dtype=np.int64)), None
        grid = CellGrid.collect(sheet, self.header, rows)
        ids = None if self.id_column is None else grid.column(self.id_column)
        if ids and "" in ids:
            raise ValueError(f"{path}, {grid.place(ids.index(''))}: the id is empty")
        return grid.values(self.counted, ids, self.options)[0], grid
