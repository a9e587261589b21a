"""All the cells of a table that describes samples or features, from text, Excel or Parquet."""

import csv
import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from distmle.io.assembly import names
from distmle.io.bytes import archives, decoding, files
from distmle.io.tables import arrow_columns, header, sheets

_HEAD_ROWS = 200


@dataclass(frozen=True)
class Cells:
    path: str
    columns: list[list[str]]
    """Trimmed, and of one length. Their first cells are the header, if the file has one."""
    place: Callable[[int], str]
    """Such as "line 7", for a row."""
    notes: Sequence[str] = ()
    comments: Sequence[Sequence[str]] = ()
    """The rows below the first that begin with ``#``, such as QIIME 2's ``#q2:types``."""
    typed: Mapping[int, Any] = field(default_factory=dict)
    """Parquet's own columns, as Arrow arrays, by position."""
    delimiter: str = ","
    schema: Any = None
    """Parquet's, with what pandas noted in it."""

    @property
    def top(self) -> list[str]:
        return [column[0] for column in self.columns]


def read_cells(
    name: str, encoding: str | None = None, sheet_name: Any = None, short_rows: bool = False
) -> Cells:
    """Read one file, without its titles, margins and blank columns.

    With ``short_rows``, a row may leave off its last cells. ``sheet_name`` may be a pattern.
    """
    path, *others = files.expand_paths([name])
    if others or files.is_folder(path):
        raise ValueError(f"labels, metadata and a taxonomy are one file each, which {name} is not")
    archives.check_compressed(path)
    if isinstance(sheet_name, str) and not sheets.is_workbook(path):
        raise ValueError(f"{path} is not an Excel workbook, so it has no sheet {sheet_name!r}")
    if files.read_head(path, 8).startswith(arrow_columns.MAGIC):
        return _from_parquet(path)
    with sheets.open_sheet(path, encoding, sheet_name, counts=False) as sheet:
        head = list(itertools.islice(sheet.rows, _HEAD_ROWS))
        lines, comments, notes = _table(sheet, head, short_rows)
        more = len(head) == _HEAD_ROWS
        tail = _plain_tail(sheet, encoding, head[-1]) if more and lines[-1] == head[-1] else []
        if more and not tail:
            lines, comments, notes = _table(sheet, [*head, *sheet.rows], short_rows)
    above, width = zip(*(row.cells for row in lines), strict=True), len(lines[0].cells)
    columns = [sheets.trimmed([*cells, *tail[j::width]]) for j, cells in enumerate(above)]
    used, numbers = list(map(any, columns)), [row.number for row in lines]
    remarks = (sheets.trimmed([*row.cells, *[""] * width]) for row in comments)

    def place(row: int) -> str:
        last = min(row, len(numbers) - 1)
        return f"{sheet.unit} {numbers[last] + row - last}"

    columns = list(itertools.compress(columns, used))
    said = [list(itertools.compress(cells, used)) for cells in remarks]
    return Cells(path, columns, place, notes, said, {}, sheet.delimiter)


def _table(
    sheet: sheets.Sheet, rows: list[sheets.Row], short_rows: bool
) -> tuple[list[sheets.Row], list[sheets.Row], Sequence[str]]:
    """Return the rows from the top of the table on, all of one width; its comments; and notes."""
    rows, comments = _without_comments(rows)
    top = header.find_top(header.without_margin(replace(sheet, rows=iter(rows))))
    return [top.row, *top.body(short_rows)], comments, top.sheet.notes


def _plain_tail(sheet: sheets.Sheet, encoding: str | None, last: sheets.Row) -> list[str]:
    """Return all cells below a row at once, if each line is a row like it; and else none."""
    if sheet.spreadsheet or sheet.delimiter == " " or "\n" in "".join(last.cells):
        return []
    text = decoding.read_text(sheet.path, encoding)[0]
    lines, width = text.rstrip("\n").split("\n")[last.number :], len(last.cells)
    mark, cells = sheet.delimiter, list[str]()
    if '"' in (body := mark.join(lines)):
        with suppress(csv.Error):
            rows = csv.reader(lines, delimiter=mark, skipinitialspace=True, strict=True)
            cells = [cell for row in rows if len(row) == width for cell in row]
    elif set(map(str.count, lines, itertools.repeat(mark))) == {width - 1}:
        cells = body.split(mark)
    firsts = sheets.trimmed(cells[::width])
    plain = len(firsts) == len(lines) and all(firsts) and "\n#" not in "\n".join(["", *firsts])
    return cells if plain else []


def _from_parquet(path: str) -> Cells:
    table = arrow_columns.ParquetTable(parts := arrow_columns.parts_of(path))
    schema, fields = parts[0].schema, table.fields
    typed = {j: parts[0].column(name) for j, name in enumerate(fields) if name in schema.names}
    columns = [[top, *table.texts(name)] for top, name in zip(table.header, fields, strict=True)]
    return Cells(path, columns, "row {}".format, typed=typed, schema=schema)


def _without_comments(rows: list[sheets.Row]) -> tuple[list[sheets.Row], list[sheets.Row]]:
    """Return the rows from the header on, and the comments below it."""
    firsts = [row.cells[0].strip() for row in rows]
    headed = (
        first != "#" and len(first.split()) < 3 and names.heads_ids(first) for first in firsts
    )
    start = next((i for i, ids in enumerate(headed) if ids or firsts[i][:1] != "#"), 0)
    numbers = sum(first[:1] == "#" and first[-1].isdecimal() for first in firsts[start:])
    mark = "#q2:" if 2 * numbers >= len(rows) - start else "#"  # ids can be written as #12
    gone = {i for i in range(start + 1, len(rows)) if firsts[i].startswith(mark)}
    start *= bool(rows) and names.heads_ids(firsts[start])  # or else numpy.savetxt's may be above
    kept = [row for i, row in enumerate(rows) if i >= start and i not in gone]
    return kept, [rows[i] for i in sorted(gone)]
