"""Parsing a piece of a large count table with Arrow.

A piece that Arrow will not take goes to the reader of small tables, which knows more spellings of
a number and can name a faulty line.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts
from distmle.io.assembly.samples import Values
from distmle.io.assembly.strings import trim
from distmle.io.bytes.pieces import Piece, cut
from distmle.io.source import ReadOptions
from distmle.io.tables import layout, sheets
from distmle.io.tables.grid import Grid
from distmle.io.tables.sheets import Row, Sheet

PIECE_BYTES = 2**21

Texts = dict[int, list[str]]


class SplitRecordError(Exception):
    """A quoted field may run from one piece into the next."""


@dataclass(frozen=True)
class Parser:
    header: Sequence[str] | None
    width: int
    fields: int
    """With the empty ones that trailing separators add."""
    delimiter: str
    counted: Sequence[int]
    texts: Sequence[int]
    id_column: int | None
    decimals: bool
    options: ReadOptions

    def __call__(self, piece: Piece) -> tuple[Any, Texts]:
        data = piece.lines()
        if b'"' in data and data.count(b'"') % 2:
            raise SplitRecordError
        if (found := self.by_arrow(data)) is not None:
            return found
        try:
            values, grid = self.by_rows(piece, 1)
        except ValueError:  # only now are the lines above counted
            values, grid = self.by_rows(piece, line_number(piece))
        if grid is None:
            return values.matrix, {j: [] for j in self.texts}
        return values.matrix, {j: grid.column(j) for j in self.texts}

    def by_arrow(self, data: bytes) -> tuple[Any, Texts] | None:
        import pyarrow as pa
        from pyarrow import compute, csv

        if any(f"{self.delimiter}0{x}".encode() in data for x in "xX" if x.encode() in data):
            return None  # Arrow would read hexadecimal
        number = pa.float64() if self.decimals else pa.int64()
        types = dict.fromkeys(self.counted, number) | dict.fromkeys(self.texts, pa.string())
        types |= dict.fromkeys(range(self.width, self.fields), pa.null())
        empty = ["", "NA", "NaN", "nan"] if self.options.empty_as_zero else [""]
        columns = [*map(str, range(self.fields))]
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=columns, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=self.delimiter),
                csv.ConvertOptions(
                    column_types={str(j): kind for j, kind in types.items()},
                    include_columns=[*map(str, types)],
                    null_values=empty,
                ),
            )
        except pa.ArrowInvalid:
            return None
        numbers = table.select(range(len(self.counted))).combine_chunks()
        gaps = any(column.null_count for column in numbers)
        if not len(table) or (gaps and not self.options.empty_as_zero):
            return None
        dense = np.asarray(numbers.to_batches()[0].to_tensor(null_to_nan=gaps))
        if gaps and np.isnan(dense).all(axis=1).any():  # a remark or a spacer, not a sample
            return None
        dense = np.where(np.isnan(dense), 0, dense) if gaps else dense
        texts = {}
        for j in self.texts:
            cells = compute.utf8_trim_whitespace(table[str(j)]).to_pylist()
            texts[j] = cells if data.isascii() else [*map(trim, cells)]
        if self.id_column is not None and "" in texts[self.id_column]:
            return None
        return counts.as_csr(dense, lambda i, j: ""), texts

    def by_rows(self, piece: Piece, first_line: int) -> tuple[Values, Grid | None]:
        path, lines = piece.file.path, (f"{line}\n" for line in piece.lines().decode().split("\n"))
        sheet = Sheet(path, sheets.records(lines, self.delimiter, path, first_line), self.delimiter)
        if not (rows := list(layout.regular(sheet.rows, self.width, Row(1, []), sheet))):
            return Values(scipy.sparse.csr_array((0, len(self.counted)), dtype=np.int64)), None
        grid = Grid.collect(sheet, self.header, rows)
        ids = None if self.id_column is None else grid.column(self.id_column)
        if ids and "" in ids:
            raise ValueError(f"{path}, {grid.place(ids.index(''))}: the id is empty")
        return grid.values(self.counted, ids, self.options)[0], grid


def line_number(piece: Piece) -> int:
    above = cut(piece.file, piece.file.encoding.start, PIECE_BYTES)
    ends = (replace(p, stop=min(p.stop, piece.start)) for p in above if p.start < piece.start)
    return 1 + sum(p.lines().count(b"\n") for p in ends)
