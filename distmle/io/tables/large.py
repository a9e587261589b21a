"""Large tables of delimited text: judged by their first rows, and read piece by piece.

Arrow parses the pieces that it reads as the `csv` module would. Any other goes to the reader of
small tables, which knows more spellings of a number and can name a faulty line.
"""

import bisect
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, names, numerals
from distmle.io.assembly.counts import as_csr
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.bytes import plan
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.bytes.ranges import changed
from distmle.io.source import ReadOptions
from distmle.io.tables import counts, delimiters, sheets
from distmle.io.tables.grid import CellGrid, CellTable
from distmle.io.tables.header import above_counts, regular
from distmle.io.tables.roles import Roles, assign_roles

PIECE_BYTES = 2**21
CHECKED_IDS = 2**21
"""Up to so many rows, ids are checked for repeats across blocks, at 16 bytes each."""

_HEAD_CELLS = 2**14
_ROWS_TO_ORIENT = 30_000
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
            texts[j] = cells if data.isascii() else [*map(sheets.trim, cells)]
        if self.id_column is not None and "" in texts[self.id_column]:
            return None
        return as_csr(dense, lambda i, j: ""), texts

    def by_rows(self, piece: Piece, first_line: int) -> tuple[Values, CellGrid | None]:
        path, lines = piece.file.path, (f"{line}\n" for line in piece.lines().decode().split("\n"))
        records = sheets.records(lines, self.delimiter, path, first_line)
        sheet = sheets.Sheet(path, records, self.delimiter)
        if not (rows := list(regular(records, self.width, 1, sheet))):
            return Values(scipy.sparse.csr_array((0, len(self.counted)), dtype=np.int64)), None
        grid = CellGrid.collect(sheet, self.header, rows)
        ids = None if self.id_column is None else grid.column(self.id_column)
        if ids and "" in ids:
            raise ValueError(f"{path}, {grid.place(ids.index(''))}: the id is empty")
        return grid.values(self.counted, ids, self.options)[0], grid


@dataclass(frozen=True)
class _Body:
    """The rows below the header."""

    parse: PieceParser
    pieces: Sequence[Piece]
    bounds: Sequence[int]
    brought: tuple[Any, Any] = (None, None)
    """The columns of ids and labels, if the blocks are to bring them."""

    def _by_rows(self, row: int) -> tuple[Any, Any, int]:
        i = bisect.bisect_right(self.bounds, row) - 1
        values, grid = self.parse.by_rows(self.pieces[i], self.pieces[i].line_number())
        return values, grid, row - self.bounds[i]

    def place(self, row: int) -> str:
        _, grid, row = self._by_rows(row)
        return grid.place(row)

    def locate(self, row: int, column: int) -> str:
        values, _, row = self._by_rows(row)
        return values.locate(row, column)

    def load(self, start: int, stop: int) -> Values:
        i = bisect.bisect_right(self.bounds, start) - 1
        matrix, texts = self.parse(self.pieces[i])
        if matrix.shape[0] != self.bounds[i + 1] - start:
            raise changed(self.pieces[i].file.path)
        ids, labels = map(texts.get, self.brought)
        return Values(matrix, lambda row, column: self.locate(start + row, column), ids, labels)

    def listed(self, table: CellTable, parts: Sequence[Texts]) -> CellTable:
        """Return the table with the whole of its columns of text."""
        texts = {j: [cell for part in parts for cell in part[j]] for j in parts[0]}
        return replace(table, column=texts.__getitem__, place=self.place)


def read_large(path: str, options: ReadOptions) -> Samples:
    """Return the samples, unless the table is too irregular to be cut into pieces."""
    file = TextFile.inspect(path, options.encoding)
    with sheets.open_delimited(path, options.encoding) as sheet:
        header, rows, notes = above_counts(sheet, options)
        first = list(itertools.islice(rows, 20))
        first += itertools.islice(rows, _HEAD_CELLS // len(first[0].cells) if first else 0)
    head = CellGrid.collect(sheet, header, first)
    start = file.after_first(first[0].number - 1)
    lines = Piece(file, start, file.after_lines(start, 20)).lines()
    last = _last_row(Piece(file, max(start, file.size - len(lines) - 2**12), file.size), sheet)
    if _is_irregular(head, last, options):
        raise IrregularError
    if options.samples_in is None and conventions.SUMMARY_ROW.fullmatch(last[0]):
        options = replace(options, samples_in="columns")
        notes.append(f"{path}: samples in columns, as {names.quote(last[0])} is a summary row")
    length = file.size * 20 // len(lines)
    if options.labels is not None or (options.features is not None and header is None):
        # The number of rows may decide which way the table lies.
        length = sum(p.lines().count(b"\n") for p in cut(file, start, PIECE_BYTES))
    more = functools.partial(_long_column, file, start, sheet.delimiter)
    table = replace(head.table(options), n_rows=length, more=more)
    roles = assign_roles(table)
    parse = _parser(head, roles, options)
    if parse.by_arrow(lines) is None:
        raise IrregularError
    size = options.block_size or max(PIECE_BYTES, min(plan.LARGEST_BLOCK, 100 * len(lines)))
    roles, pieces = replace(roles, notes=notes + roles.notes), cut(file, start, size)
    ends = [roles.titles[roles.counted[k]] for k in (0, -1)], [head.row(0)[0], last[0]]
    if roles.transposed or counts.may_have_totals(*ends) or not options.in_blocks(file.size):
        return _whole(table, roles, parse, pieces)
    listed = options.need_ids or options.labels is not None or bool(roles.described)
    return _in_blocks(table, roles, parse, pieces, listed)


def _last_row(end: Piece, sheet: sheets.Sheet) -> list[str]:
    rows = delimiters.split_sample(end.lines().decode().split("\n")[-50:], sheet.delimiter)
    rows = [row for row in rows if sheets.filled_width(row) > 1 or numerals.is_number(row[0])]
    return [*map(sheets.trim, rows[-1])] if rows else [""]


def _is_irregular(head: CellGrid, last: Sequence[str], options: ReadOptions) -> bool:
    """Look for columns that only space others out, and rows that describe the samples."""
    named = (options.label_column, *options.metadata_columns)
    if last[0] in named or names.fold(last[0]) in names.LABEL_WORDS:
        return True
    if not any(map(numerals.is_number, last)) and any(last[1:]):
        return True
    spaced = head.without_blank_columns().header != head.header
    return spaced or bool(counts.rows_beside(head, options)[1])


def _parser(head: CellGrid, roles: Roles, options: ReadOptions) -> PieceParser:
    texts: Any = sorted({roles.id_column, roles.label_column, *roles.described} - {None}, key=str)
    used = (head.texts[code] for code in {0, *head.codes[:, roles.counted].data.tolist()})
    decimals = any(len(text.rpartition(".")[2]) != 3 for text in used if "." in text)  # not 1.234
    lean = ReadOptions(round=options.round, empty_as_zero=options.empty_as_zero)
    shape = head.header, head.codes.shape[1], head.delimiter
    return PieceParser(*shape, roles.counted, texts, roles.id_column, decimals, lean)


def _long_column(file: TextFile, start: int, delimiter: str, j: int) -> list[str]:
    """The head has few rows, and the names that orient a table may come much later."""
    lines = (line for piece in cut(file, start, PIECE_BYTES) for line in piece.lines().splitlines())
    rows = (line.split(delimiter.encode(), j + 1) for line in lines)
    cells = (row[j].decode().strip('" ') for row in rows if len(row) > j)
    return list(itertools.islice(cells, _ROWS_TO_ORIENT))


def _bounds(sizes: Iterable[int]) -> list[int]:
    return [0, *itertools.accumulate(sizes)]


def _whole(table: CellTable, roles: Roles, parse: PieceParser, pieces: list[Piece]) -> Samples:
    import pyarrow

    with ThreadPoolExecutor(1 if pieces[0].file.version else pyarrow.cpu_count()) as pool:
        matrices, texts = zip(*pool.map(parse, pieces), strict=True)
    body = _Body(parse, pieces, _bounds(matrix.shape[0] for matrix in matrices))
    values = Values(scipy.sparse.vstack(matrices, format="csr"), body.locate)
    return counts.from_values(body.listed(table, texts), roles, values)


def _survey(
    parse: PieceParser, label: int | None, listed: bool, hashed: bool, piece: Piece
) -> tuple[int, Texts, Counter[str], np.ndarray]:
    """Return a piece's number of rows, and its texts or else a tally of them."""
    matrix, texts = parse(piece)
    ids = [] if parse.id_column is None or listed else texts[parse.id_column]
    hashes = np.zeros(2 * (len(set(ids)) < len(ids)), np.uint64)  # a repeat shows as one
    if hashed and ids:
        letters = np.array(ids).view(np.uint32).reshape(len(ids), -1)
        factors = np.random.default_rng(0).integers(2**64, size=letters.shape[1], dtype=np.uint64)
        hashes = letters @ factors
    classes = Counter(() if label is None or listed else texts[label])
    return matrix.shape[0], texts if listed else {}, classes, hashes


def _in_blocks(
    table: CellTable, roles: Roles, parse: PieceParser, pieces: list[Piece], listed: bool
) -> Samples:
    """Leave the counts to the workers and, unless they must be ``listed``, ids and labels too."""
    hashed = pieces[0].lines().count(b"\n") * len(pieces) <= CHECKED_IDS
    brief = replace(parse, counted=parse.counted[:1])
    survey = functools.partial(_survey, brief, roles.label_column, listed, hashed)
    lengths = (piece.stop - piece.start for piece in pieces)
    found = plan.run_each(survey, pieces, lengths, "survey-table", "Finding the rows")
    pieces = [piece for piece, (size, *_) in zip(pieces, found, strict=True) if size]
    sizes, texts, classes, hashes = zip(*(entry for entry in found if entry[0]), strict=True)
    brought = (None, None) if listed else (roles.id_column, roles.label_column)
    body = _Body(parse, pieces, _bounds(sizes), brought)
    blocks = Blocks(body.load, body.bounds, len(parse.counted))
    if listed:
        return counts.name_samples(body.listed(table, texts), roles, blocks)
    ordered = np.sort(np.concatenate(hashes))
    if (ordered[1:] == ordered[:-1]).any():  # listing the ids shows which is repeated
        return _in_blocks(table, roles, parse, pieces, listed=True)
    note = f"{table.path}: above {CHECKED_IDS:,} rows, ids are checked only within blocks"
    notes = [note] * (not hashed and roles.id_column is not None)
    unnamed = replace(roles, id_column=None, label_column=None)
    part = counts.name_samples(table, unnamed, blocks, notes)
    return replace(part, classes=sum(classes, Counter()))
