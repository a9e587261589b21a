"""Writing tables as the file's suffix says. Users' text stays text in each kind of file."""

import gzip
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack
from typing import IO, Any

from distmle.io.bytes.atomic import atomic_write
from distmle.io.csv_output import csv_text

_KINDS = {"tsv": "tsv", "tab": "tsv", "xlsx": "xlsx", "parquet": "parquet"}
_KINDS |= {"html": "html", "htm": "html"}
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_LETTERS = 2**20, 2**14, 2**15 - 1
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def kind_of(path: str | os.PathLike[str]) -> str:
    """Return "tsv", "xlsx", "parquet" or "html"; and "csv" for any other suffix."""
    name = os.fspath(path).lower()
    kind = _KINDS.get(os.path.splitext(name.removesuffix(".gz"))[1][1:], "csv")
    return kind if kind == "tsv" or not name.endswith(".gz") else "csv"


def chunks_of(table: Any) -> Iterable[Any]:
    return [table] if isinstance(table, Mapping) else table


def rows_of(columns: Mapping[str, Any]) -> Iterator[list[Any]]:
    """Yield rows of Python's own values, with None for NaN."""
    lists = (c.tolist() if hasattr(c, "tolist") else c for c in columns.values())
    for row in zip(*lists, strict=True):
        yield [None if x != x else x.item() if hasattr(x, "item") else x for x in row]


def write_tables(path: str | os.PathLike[str], tables: Mapping[str, Callable[[], Any]]) -> None:
    """Write atomically: each table as a sheet of a workbook, or else the first alone."""
    kind, first = kind_of(path), next(iter(tables.values()))
    with atomic_write(path) as file:
        if kind == "xlsx":
            _write_workbook(file, tables, os.fspath(path))
        elif kind == "parquet":
            _write_parquet(file, chunks_of(first()))
        else:
            pieces = delimited(chunks_of(first()), "\t" if kind == "tsv" else ",")
            pack = gzip.compress if os.fspath(path).lower().endswith(".gz") else bytes
            file.writelines(pack(piece.encode()) for piece in pieces)


def delimited(chunks: Iterable[Any], delimiter: str = ",") -> Iterator[str]:
    for index, chunk in enumerate(chunks):
        if isinstance(chunk, str):
            yield chunk
        else:
            yield csv_text([*[list(chunk)] * (index == 0), *rows_of(chunk)], delimiter)


def _write_parquet(file: IO[bytes], chunks: Iterable[Mapping[str, Any]]) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    def column(values: Any) -> Any:
        try:
            found = pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError):  # numbers among text
            found = pa.array([None if value is None else str(value) for value in values])
        return found.cast(pa.string()) if found.type == pa.null() else found

    with ExitStack() as stack:
        writer = None
        for chunk in chunks:
            table = pa.table({str(name): column(values) for name, values in chunk.items()})
            writer = writer or stack.enter_context(pa.parquet.ParquetWriter(file, table.schema))
            writer.write_table(table.cast(writer.schema))


def _write_workbook(file: IO[bytes], tables: Mapping[str, Callable[[], Any]], name: str) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    too_large = f"cannot write {name}: Excel holds at most {{}}; end the name in .csv or .parquet"

    def cell(sheet: Any, value: Any) -> Any:
        if value is None or (isinstance(value, int | float) and math.isfinite(value)):
            return value
        text = _NOT_XML.sub(lambda letter: ascii(letter[0])[1:-1], str(value))
        if len(text) > _CELL_LETTERS:
            raise ValueError(too_large.format(f"{_CELL_LETTERS:,} letters in a cell"))
        found = WriteOnlyCell(sheet, text)
        found.data_type = "s"  # else "=1+1" is a formula, and "#N/A" an error
        return found

    book = Workbook(write_only=True)
    try:
        for title, table in tables.items():
            sheet, n_rows = book.create_sheet(title), 0
            for chunk in chunks_of(table()):
                rows = [*[list(chunk)] * (n_rows == 0), *rows_of(chunk)]
                if (n_rows := n_rows + len(rows)) > _SHEET_ROWS or len(chunk) > _SHEET_COLUMNS:
                    size = f"{_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns"
                    raise ValueError(too_large.format(size))
                for row in rows:
                    sheet.append([cell(sheet, value) for value in row])
    finally:
        book.save(file)  # which also removes its temporary files
