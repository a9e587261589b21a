"""Large count tables: judged by their first rows, and read piece by piece."""

import bisect
import csv
import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, names, numerals
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.assembly.strings import trim
from distmle.io.bytes import plan
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.source import ReadOptions
from distmle.io.tables import delimiters, sheet_counts, sheets
from distmle.io.tables.arrow_parser import PIECE_BYTES, Parser, SplitRecordError, Texts, line_number
from distmle.io.tables.grid import Grid
from distmle.io.tables.roles import Roles, assign_roles, name_samples
from distmle.io.tables.sheets import Row, Sheet

CHECKED_IDS = 2**21
"""Up to so many rows, ids are checked for repeats across blocks, at 16 bytes each."""

_HEAD_CELLS = 2**14
_FEW_ROWS = 200
_ROWS_TO_ORIENT = 30_000


@dataclass(frozen=True)
class _Body:
    """The rows below the header, as `ids.Table` once its columns of text are known."""

    parse: Parser
    pieces: Sequence[Piece]
    bounds: Sequence[int]
    label_column: int | None = None
    """Set if the blocks are to bring their labels, and ``named`` if their ids."""
    named: bool = False
    texts: Texts = field(default_factory=dict)
    kinds: Sequence[numerals.Kind] = ()

    @property
    def path(self) -> str:
        return self.pieces[0].file.path

    @property
    def header(self) -> Sequence[str] | None:
        return self.parse.header

    @property
    def n_rows(self) -> int:
        return self.bounds[-1]

    def column(self, j: int) -> list[str]:
        return self.texts[j]

    def _by_rows(self, row: int) -> tuple[Any, Any, int]:
        i = bisect.bisect_right(self.bounds, row) - 1
        return *self.parse.by_rows(self.pieces[i], line_number(self.pieces[i])), row - self.bounds[
            i
        ]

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
            raise ValueError(f"{self.path} changed while it was being read")
        own: Any = texts.get
        ids, labels = own(self.parse.id_column if self.named else None), own(self.label_column)
        return Values(matrix, lambda row, column: self.locate(start + row, column), ids, labels)


def read_large(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples | None:
    """Return the samples, or None if the table is too irregular to be cut into pieces."""
    file = TextFile.inspect(path, options.encoding)
    with sheets.open_delimited(path, options.encoding) as sheet:
        header, rows, notes = sheet_counts.split_header(sheet, options, label_file)
        first = list(itertools.islice(rows, 20))
        first += itertools.islice(rows, _HEAD_CELLS // len(first[0].cells) if first else 0)
    head = Grid.collect(sheet, header, first)
    start = file.after_lines(file.encoding.start, first[0].number - 1)
    lines = Piece(file, start, file.after_lines(start, 20)).lines()
    last = _last_rows(file, start, sheet)
    ends = Grid.collect(
        sheet, header, [*first[:2], *(r for r in last if len(r.cells) == len(first[0].cells))]
    )
    if head.without_blank_columns().header != header or any(
        sheet_counts.label_row(grid, options, label_file) is not None for grid in (head, ends)
    ):
        return None
    outer = [trim(cell) for row in (first[0], *last[-1:]) for cell in row.cells[:1]]
    if options.samples_in is None and conventions.SUMMARY_ROW.fullmatch(outer[-1]):
        options = replace(options, samples_in="columns")
        notes.append(f"{path}: samples in columns, as {names.quote(outer[-1])} is a summary row")
    length = file.size * 20 // len(lines)
    if label_file is not None or (options.features is not None and header is None):
        # The number of rows may decide which way the table lies.
        length = sum(p.lines().count(b"\n") for p in cut(file, start, PIECE_BYTES))
    more = functools.partial(_long_column, file, start, sheet.delimiter)
    wide = head.n_rows < _FEW_ROWS
    roles = assign_roles(head, options, label_file, n_rows=length, all_ids=more if wide else None)
    texts = {roles.id_column, roles.label_column, *roles.described} - {None}
    spelt = {text for text in head.texts if "." in text and numerals.is_number(text)}
    parse = Parser(
        header,
        len(first[0].cells),
        max(
            len(first[0].cells),
            len(delimiters.split_sample([lines.decode().partition("\n")[0]], sheet.delimiter)[0]),
        ),
        sheet.delimiter,
        roles.counted,
        sorted(texts),  # type: ignore[arg-type]
        roles.id_column,
        any(len(text.rpartition(".")[2]) != 3 for text in spelt),  # 1.234 may be a thousand
        replace(options, features=None),
    )
    if parse.by_arrow(lines) is None:
        return None
    totals = any(
        names.fold(name) in sheet_counts.TOTALS
        for name in [*outer, *(roles.column_names or [""])[:: max(1, len(roles.counted) - 1)]]
    )
    size = options.block_size or max(PIECE_BYTES, min(plan.LARGEST_BLOCK, 100 * len(lines)))
    try:
        if roles.transposed or totals or not options.in_blocks(file.size):
            return _whole(parse, cut(file, start, size), roles, notes)
        listed = options.need_ids or label_file is not None
        return _in_blocks(parse, cut(file, start, size), roles, notes, listed)
    except SplitRecordError:
        return None


def _long_column(file: TextFile, start: int, delimiter: str, j: int) -> list[str]:
    """A wide table's head has few rows, and the genes that everyone knows may come much later."""
    lines = (line for piece in cut(file, start, PIECE_BYTES) for line in piece.lines().splitlines())
    rows = (line.split(delimiter.encode(), j + 1) for line in lines)
    cells = (row[j].decode().strip('" ') for row in rows if len(row) > j)
    return list(itertools.islice(cells, _ROWS_TO_ORIENT))


def _last_rows(file: TextFile, start: int, sheet: Sheet) -> list[Row]:
    size = 2**12
    while not (data := Piece(file, max(start, file.size - size), file.size).lines().strip(b"\n")):
        if size > file.size:
            break
        size *= 16
    lines = data.decode().split("\n")[-3:]
    found = (cells for line in lines for cells in csv.reader([line], delimiter=sheet.delimiter))
    return [Row(0, cells) for cells in found if sheets.filled_width(cells) > 1]


def _joined(parts: Sequence[Texts]) -> Texts:
    return {j: list(itertools.chain.from_iterable(part[j] for part in parts)) for j in parts[0]}


def _bounds(sizes: Iterable[int]) -> list[int]:
    return [0, *itertools.accumulate(sizes)]


def _whole(parse: Parser, pieces: list[Piece], roles: Roles, notes: list[str]) -> Samples:
    import pyarrow

    with ThreadPoolExecutor(1 if pieces[0].file.version else pyarrow.cpu_count()) as pool:
        matrices, texts = zip(*pool.map(parse, pieces), strict=True)
    body = _Body(parse, pieces, _bounds(m.shape[0] for m in matrices), texts=_joined(texts))
    values = Values(scipy.sparse.vstack(matrices, format="csr"), body.locate)
    found = name_samples(body, roles, sheet_counts.turned(values, roles.transposed), notes)
    return sheet_counts.without_totals(found, roles.transposed)


def _survey(
    parse: Parser, label: int | None, listed: bool, hashed: bool, piece: Piece
) -> tuple[int, Texts, Counter[str], np.ndarray]:
    """Return a piece's number of rows, and its texts or else a tally of them."""
    matrix, texts = parse(piece)
    ids = [] if parse.id_column is None or listed else texts[parse.id_column]
    hashes = np.zeros(2 * (len(set(ids)) < len(ids)), np.uint64)  # a repeat shows as one
    if hashed and ids:
        letters = np.array(ids).view(np.uint32).reshape(len(ids), -1)
        hashes = letters @ np.random.default_rng(0).integers(
            2**64, size=letters.shape[1], dtype=np.uint64
        )
    classes = Counter(() if label is None or listed else texts[label])
    return matrix.shape[0], texts if listed else {}, classes, hashes


def _in_blocks(
    parse: Parser, pieces: list[Piece], roles: Roles, notes: list[str], listed: bool
) -> Samples:
    """Leave the counts to the workers and, unless they must be ``listed``, ids and labels too."""
    hashed = pieces[0].lines().count(b"\n") * len(pieces) <= CHECKED_IDS
    brief = replace(parse, counted=parse.counted[:1])
    survey = functools.partial(_survey, brief, roles.label_column, listed, hashed)
    lengths = (piece.stop - piece.start for piece in pieces)
    found = plan.run_each(survey, pieces, lengths, "survey-table", "Finding the rows")
    pieces = [piece for piece, (size, *_) in zip(pieces, found, strict=True) if size]
    sizes, texts, classes, hashes = zip(*(entry for entry in found if entry[0]), strict=True)
    body = _Body(parse, pieces, _bounds(sizes))
    if listed:
        blocks = Blocks(body.load, body.bounds, len(parse.counted))
        return name_samples(replace(body, texts=_joined(texts)), roles, blocks, notes)
    ordered = np.concatenate(hashes)
    ordered.sort()
    if (ordered[1:] == ordered[:-1]).any():  # listing the ids shows which is repeated
        return _in_blocks(parse, pieces, roles, notes, listed=True)
    if not hashed and roles.id_column is not None:
        notes.append(f"{body.path}: above {CHECKED_IDS:,} rows, ids are checked only within blocks")
    body = replace(body, label_column=roles.label_column, named=True)
    blocks = Blocks(body.load, body.bounds, len(parse.counted))
    part = name_samples(body, replace(roles, id_column=None, label_column=None), blocks, notes)
    return replace(part, classes=sum(classes, Counter()))
