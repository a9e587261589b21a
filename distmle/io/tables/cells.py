"""All the cells of a table that describes samples or features, from text, Excel or Parquet."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from distmle.io.assembly import names
from distmle.io.bytes import archives, files
from distmle.io.tables import arrow_columns, header, sheets


@dataclass(frozen=True)
class Cells:
    path: str
    rows: list[list[str]]
    """Trimmed, and of one width. The first is the header, if the file has one."""
    places: Sequence[str]
    """Such as "line 7", for each row."""
    notes: Sequence[str] = ()
    comments: Sequence[Sequence[str]] = ()
    """The rows below the first that begin with ``#``, such as QIIME 2's ``#q2:types``."""
    typed: Mapping[int, Any] = field(default_factory=dict)
    """Parquet's own columns, as Arrow arrays, by position."""
    delimiter: str = ","
    schema: Any = None
    """Parquet's, with what pandas noted in it."""


def read_cells(
    name: str, encoding: str | None = None, sheet_name: str | None = None, short_rows: bool = False
) -> Cells:
    """Read one file, without its titles, margins and blank columns.

    With ``short_rows``, a row may leave off its last cells.
    """
    path, *others = files.expand_paths([name])
    if others or files.is_folder(path):
        raise ValueError(f"labels, metadata and a taxonomy are one file each, which {name} is not")
    archives.check_compressed(path)
    if sheet_name is not None and not sheets.is_workbook(path):
        raise ValueError(f"{path} is not an Excel workbook, so it has no sheet {sheet_name!r}")
    if files.read_head(path, 8).startswith(arrow_columns.MAGIC):
        return _from_parquet(path)
    with sheets.open_sheet(path, encoding, sheet_name, counts=False) as sheet:
        rows, comments = _without_comments(list(sheet.rows))
    top = header.find_top(header.without_margin(replace(sheet, rows=iter(rows))))
    lines, blanks = [top.row, *top.body(short_rows)], [""] * len(top.row.cells)
    cells = [sheets.trimmed(row.cells) for row in lines]
    cells += [[*map(sheets.trim, row.cells), *blanks][: len(blanks)] for row in comments]
    used = [any(row[j] for row in cells[: len(lines)]) for j in range(len(blanks))]
    cells = cells if all(used) else [[*itertools.compress(row, used)] for row in cells]
    places, end = [f"{sheet.unit} {row.number}" for row in lines], len(lines)
    return Cells(path, cells[:end], places, top.sheet.notes, cells[end:], {}, sheet.delimiter)


def _from_parquet(path: str) -> Cells:
    table = arrow_columns.ParquetTable(parts := arrow_columns.parts_of(path))
    schema, fields = parts[0].schema, table.fields
    typed = {j: parts[0].column(name) for j, name in enumerate(fields) if name in schema.names}
    rows = [table.header, *map(list, zip(*map(table.texts, fields), strict=True))]
    places = ["the header", *(f"row {i}" for i in range(1, len(rows)))]
    return Cells(path, rows, places, typed=typed, schema=schema)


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
