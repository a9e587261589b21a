"""The columns of a Parquet file or folder, with the ids wherever pandas put them."""

import itertools
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distmle.io.assembly import names
from distmle.io.assembly.numerals import Kind, is_number
from distmle.io.bytes import archives, files, limits
from distmle.io.bytes.extras import require
from distmle.io.tables.sheets import Row, Sheet

MAGIC = b"PAR1\x15"
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"

_Keys = dict[str, str]


@contextmanager
def opened(path: str) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", path)
    with archives.open_seekable(path) as file, archives.explained(path, "Parquet"):
        yield parquet.ParquetFile(file, pre_buffer=False)


def as_texts(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_nested(column.type) or pyarrow.types.is_boolean(column.type):
        cells = ("" if value is None else value for value in column.to_pylist())
        return [" ".join(map(str, it)) if isinstance(it, list) else str(it) for it in cells]
    if pyarrow.types.is_binary(column.type) or pyarrow.types.is_large_binary(column.type):
        return [(cell or b"").decode(errors="replace").strip() for cell in column.to_pylist()]
    return [(text or "").strip() for text in column.cast(pyarrow.string()).to_pylist()]


def in_folder(folder: str) -> Iterator[str]:
    """Yield the files that Dask or Spark wrote, by their numbers, through Hive partitions."""
    entries = files.list_folder(folder)
    for path in sorted(entries, key=lambda p: re.sub(r"\d+", lambda n: n[0].zfill(20), p)):
        if "=" in (name := files.base_name(path)) and files.is_folder(path):
            yield from in_folder(path)
        elif not re.fullmatch(r"_.*|README.*|.*\.crc", name):
            yield path


def partition_keys(path: str) -> _Keys:
    """Return the columns that the folders right above a file hold, as in ``year=2020/``."""
    above = itertools.takewhile(
        lambda name: "=" in name, re.split(r"[/\\]", path.partition("::")[0])[-2::-1]
    )
    pairs = (map(urllib.parse.unquote, name.split("=", 1)) for name in [*above][::-1])
    return {key: "" if value == _NO_KEY else value for key, value in pairs}


@dataclass(frozen=True)
class Part:
    """One file of a table."""

    path: str
    keys: _Keys
    """The columns that the names of its folders hold."""
    schema: Any
    edges: Sequence[int]
    """Where its row groups start and end."""
    group_bytes: Sequence[int]

    @classmethod
    def inspect(cls, path: str) -> "Part":
        with opened(path) as file:
            metadata, schema = file.metadata, file.schema_arrow
            groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        limits.check_shape(metadata.num_rows, metadata.num_columns, path)
        sizes = [group.total_byte_size for group in groups]
        # The first column is read whole, at some 64 bytes a cell.
        limits.check_expansion(max(sum(sizes), 64 * metadata.num_rows), files.file_size(path), path)
        edges = [0, *itertools.accumulate(group.num_rows for group in groups)]
        return cls(
            path,
            {k: v for k, v in partition_keys(path).items() if k not in schema.names},
            schema,
            edges,
            sizes,
        )

    def is_list(self, field: str) -> bool:
        return field not in self.keys and self.schema.field(field).type.num_fields > 0

    def texts(self, field: str, groups: Sequence[int] | None = None) -> list[str]:
        groups = range(len(self.group_bytes)) if groups is None else groups
        if field in self.keys:
            return [self.keys[field]] * sum(self.edges[i + 1] - self.edges[i] for i in groups)
        with opened(self.path) as file:
            return as_texts(file.read_row_groups(groups, [field], use_threads=False).column(0))


def parts_of(*paths: str, most: int | None = None) -> list[Part]:
    """Return the files of one table that have rows."""
    found = (it for path in paths for it in (in_folder(path) if files.is_folder(path) else [path]))
    filled = (Part.inspect(path) for path in found if files.file_size(path))
    parts = list(itertools.islice((p for p in filled if p.edges[-1] and p.schema.names), most))
    if not parts:
        raise ValueError(f"{paths[0]} has no rows of data")
    for part in parts:
        if odd := {*part.schema.names, *part.keys} ^ {*parts[0].schema.names, *parts[0].keys}:
            raise ValueError(
                f"{parts[0].path} and {part.path} are parts of one table, but only one has the "
                f"column {names.listing(sorted(odd))}"
            )
    return parts


class ParquetTable:
    """The parts as one `ids.Table`, with the index that pandas stored last moved to the front."""

    def __init__(self, parts: Sequence[Part], path: str | None = None) -> None:
        self.parts, self.path, schema = parts, path or parts[0].path, parts[0].schema
        self.n_rows = sum(part.edges[-1] for part in parts)
        self._columns: dict[str, list[str]] = {}
        names.check_unique([name or " " for name in schema.names], "column name", self.path)
        stored = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in stored if isinstance(name, str) and name in schema.names]
        self.fields = [*index, *(n for n in schema.names if n not in index), *parts[0].keys]
        # Dask numbers the rows of each partition from 0, so they are no ids.
        if len(parts) > 1 and len(index) == 1 and index[0].startswith("__"):
            cells = self.column(0)
            if len(set(cells)) < len(cells) and all(map(str.isdecimal, cells)):
                index, self.fields = [], self.fields[1:]
        self.kinds = self._kinds()
        self.kinds[: len(index)] = [Kind.TEXT] * len(index)
        self.header = ["" if n.startswith("__") and n in index else n.strip() for n in self.fields]
        if (numbering := self._numbering()) is not None:
            self._columns[""] = numbering[1]
            self.fields.insert(0, "")
            self.header.insert(0, numbering[0])
            self.kinds.insert(0, Kind.TEXT)
        self.index = 0 if index or numbering else None

    def _numbering(self) -> tuple[str, list[str]] | None:
        """pandas stores evenly spaced whole-number ids as a range, not as a column."""
        name, ranges = "", []
        for part in self.parts:
            for entry in (part.schema.pandas_metadata or {}).get("index_columns", []):
                if isinstance(entry, dict):
                    name = entry["name"] or ""
                    ranges.append(range(entry["start"], entry["stop"], entry["step"]))
        if sum(map(len, ranges)) != self.n_rows or not (
            name or any(r.start or r.step != 1 for r in ranges)
        ):
            return None
        ids = [str(number) for numbers in ranges for number in numbers]
        return (name, ids) if len(set(ids)) == len(ids) else None

    def _kinds(self) -> list[Kind]:
        from pyarrow import types

        numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_null)
        kinds, flags = [], []
        for j, name in enumerate(self.fields):
            # A part that has only gaps in a column gives it no type.
            found = (part.schema.field(name).type for part in self.parts if name not in part.keys)
            kind = next((kind for kind in found if not types.is_null(kind)), None)
            if name in self.parts[0].keys:
                kinds.append(Kind.TEXT)
            elif kind is None or any(test(kind) for test in numeric):
                kinds.append(Kind.NUMBERS)
            elif types.is_string(kind) or types.is_large_string(kind):
                numbers = [is_number(row[0]) for row in self.head(1000, [name])]
                kinds.append(
                    Kind.NUMBERS if all(numbers) else Kind.MIXED if any(numbers) else Kind.TEXT
                )
            else:
                kinds.append(Kind.TEXT)
                flags += [j] * (
                    types.is_boolean(kind) and names.fold(name) not in names.LABEL_WORDS
                )
        # A few flags beside counts describe the samples; mostly flags are presence and absence.
        for j in flags if len(flags) >= kinds.count(Kind.NUMBERS) else ():
            kinds[j] = Kind.NUMBERS
        return kinds

    def head(self, n_rows: int, fields: Sequence[str] | None = None) -> list[list[str]]:
        """Return the first rows."""
        fields, rows = fields or self.fields, list[list[str]]()
        for part in self.parts:
            if len(rows) >= n_rows:
                break
            with opened(part.path) as file:
                own = [name for name in fields if name in part.schema.names]
                batch = next(file.iter_batches(n_rows, columns=own, use_threads=False))
            columns = [
                as_texts(batch[n]) if n in own else [part.keys.get(n, "")] * len(batch)
                for n in fields
            ]
            rows += map(list, zip(*columns, strict=True))
        return rows

    def column(self, j: int) -> list[str]:
        if (field := self.fields[j]) not in self._columns:
            # Ids and labels are asked for again and again, but all columns would fill the memory.
            for old in [name for name in self._columns if name][:-2]:
                del self._columns[old]
            self._columns[field] = [cell for part in self.parts for cell in part.texts(field)]
        return self._columns[field]

    def place(self, row: int) -> str:
        return f"row {row + 1}"


def read_sheet(path: str) -> Sheet:
    """Return a whole file as text, as a label file is needed."""
    table = ParquetTable(parts_of(path))
    columns = [[name, *table.column(j)] for j, name in enumerate(table.header)]
    rows = (Row(i, list(cells)) for i, cells in enumerate(zip(*columns, strict=True)))
    return Sheet(path, (row for row in rows if any(row.cells)), ",", spreadsheet=True)
