"""A Parquet file's columns, with the ids wherever pandas put them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distmle.io.assembly import names
from distmle.io.assembly.numerals import Kind, is_number
from distmle.io.bytes import archives, files, limits
from distmle.io.bytes.extras import require
from distmle.io.tables.sheets import Row, Sheet

MAGIC = b"PAR1\x15"


@contextmanager
def opened(path: str) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", path)
    with archives.open_seekable(path) as file, archives.explained(path, "Parquet"):
        yield parquet.ParquetFile(file, pre_buffer=False)


def as_texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_nested(column.type) or pyarrow.types.is_boolean(column.type):
        return ["" if value is None else str(value) for value in column.to_pylist()]
    return [(text or "").strip() for text in column.cast(pyarrow.string()).to_pylist()]


class ParquetTable:
    """The file as `ids.Table`, with the index that pandas stored last moved to the front."""

    def __init__(self, path: str, file: Any) -> None:
        self.path, self._file = path, file
        _check_size(file.metadata, path)
        self.n_rows = file.metadata.num_rows
        schema = file.schema_arrow
        names.check_unique([name or " " for name in schema.names], "column name", path)
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in stored if isinstance(name, str) and name in schema.names]
        self.fields = [*index, *(name for name in schema.names if name not in index)]
        self.kinds = [self._kind(name, schema.field(name).type) for name in self.fields]
        self.kinds[: len(index)] = [Kind.TEXT] * len(index)
        self.header = [
            "" if name.startswith("__") and name in index else name.strip() for name in self.fields
        ]
        self._numbering = None
        # pandas stores evenly spaced whole-number ids as a range, not as a column.
        for entry in stored:
            if isinstance(entry, dict) and (entry["name"] or entry["start"] or entry["step"] != 1):
                numbering = range(entry["start"], entry["stop"], entry["step"])
                if len(numbering) == self.n_rows:
                    self._numbering = numbering
                    self.fields.insert(0, "")
                    self.header.insert(0, entry["name"] or "")
                    self.kinds.insert(0, Kind.TEXT)
        self.index = 0 if index or self._numbering else None

    def _kind(self, name: str, kind: Any) -> Kind:
        from pyarrow import types

        numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_null)
        if any(test(kind) for test in numeric):
            return Kind.NUMBERS
        if types.is_string(kind) or types.is_large_string(kind):
            head = next(self._file.iter_batches(1000, columns=[name], use_threads=False))
            found = [is_number(text) for text in as_texts(head.column(0))]
            return Kind.NUMBERS if all(found) else Kind.MIXED if any(found) else Kind.TEXT
        return Kind.TEXT

    def column(self, j: int) -> list[str]:
        if j == 0 and self._numbering:
            return [str(number) for number in self._numbering]
        return as_texts(self._file.read([self.fields[j]], use_threads=False).column(0))

    def place(self, row: int) -> str:
        return f"row {row + 1}"


def _check_size(metadata: Any, path: str) -> None:
    if not metadata.num_rows or not metadata.num_columns:
        raise ValueError(f"{path} has no rows of data")
    limits.check_shape(metadata.num_rows, metadata.num_columns, path)
    unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
    # The first column is read whole, at some 64 bytes a cell.
    limits.check_expansion(max(unpacked, 64 * metadata.num_rows), files.file_size(path), path)


def read_sheet(path: str) -> Sheet:
    """Return a whole file as text, as a label file is needed."""
    with opened(path) as file:
        table = ParquetTable(path, file)
        columns = [[name, *table.column(j)] for j, name in enumerate(table.header)]
    rows = (Row(i, list(cells)) for i, cells in enumerate(zip(*columns, strict=True)))
    return Sheet(path, (row for row in rows if any(row.cells)), ",", spreadsheet=True)
