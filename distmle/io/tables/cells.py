"""All the cells of a table that describes samples or features, from text, Excel or Parquet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from distmle.io.assembly import names
from distmle.io.bytes import archives, files
from distmle.io.tables import arrow_columns, layout, sheets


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
    head = files.read_head(path, 8)
    if sheet_name is not None and not head.startswith(archives.ZIP_MAGIC):
        raise ValueError(f"{path} is not an Excel workbook, so it has no sheet {sheet_name!r}")
    if head.startswith(arrow_columns.MAGIC):
        table = arrow_columns.ParquetTable(arrow_columns.parts_of(path))
        with arrow_columns.opened(path) as file:
            stored = file.read(use_threads=False)
        typed = {j: stored[n] for j, n in enumerate(table.fields) if n in stored.schema.names}
        body = zip(*map(table.column, range(len(table.header))), strict=True)
        places = ["the header", *map(table.place, range(table.n_rows))]
        return Cells(path, [table.header, *map(list, body)], places, typed=typed)
    opened = (
        sheets.open_workbook(path, sheet_name)
        if head.startswith(archives.ZIP_MAGIC)
        else sheets.open_delimited(path, encoding, counts=False)
    )
    with opened as sheet:
        rows = list(sheet.rows)
    marked = [row.cells[0].lstrip().startswith("#") for row in rows]
    start = next((i for i, row in enumerate(rows) if not marked[i] or _heads_ids(row)), 0)
    comments = [i for i in range(start + 1, len(rows)) if marked[i]]
    if rows and _heads_ids(rows[start]) and 2 * len(comments) > len(rows) - start:  # ids, as #12
        comments = [i for i in comments if rows[i].cells[0].startswith("#q2:")]
    left_out = {*comments, *range(start if rows and _heads_ids(rows[start]) else 0)}
    kept = (row for i, row in enumerate(rows) if i not in left_out)
    found = layout.lay_out(replace(sheet, rows=kept), short_rows)
    lines = [found.top, *found.body]
    cells = [[*map(sheets.trim, row.cells)] for row in lines]
    used = [j for j in range(len(cells[0])) if any(row[j] for row in cells)]
    padded = ([*map(sheets.trim, rows[i].cells), *[""] * len(cells[0])] for i in comments)
    return Cells(
        path,
        cells if len(used) == len(cells[0]) else [[row[j] for j in used] for row in cells],
        [f"{sheet.unit} {row.number}" for row in lines],
        found.notes,
        [[row[j] for j in used] for row in padded],
        delimiter=sheet.delimiter,
    )


def _heads_ids(row: sheets.Row) -> bool:
    first = sheets.trim(row.cells[0])
    return first != "#" and len(first.split()) < 3 and names.heads_ids(first)
