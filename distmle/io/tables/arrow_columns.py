"""The columns of a Parquet file or folder, with the ids wherever pandas put them."""

import functools
import itertools
import re
import urllib.parse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from distmle.core.data.spellings import label_of
from distmle.io.assembly import names
from distmle.io.assembly.numerals import Kind, is_number
from distmle.io.assembly.strings import trim
from distmle.io.bytes import archives, files, limits
from distmle.io.bytes.extras import require
from distmle.io.source import ReadOptions
from distmle.io.tables.grid import CellTable
from distmle.io.tables.header import HEAD_ROWS, Head
from distmle.io.tables.sheets import trimmed

MAGIC = b"PAR1\x15"
_INDEX = re.compile(r"__(index_level_\d+|null_dask_index)__")
_ROW_NAMES = "__row_names__"
"""Stands for an index that is no one column: a range, or several levels."""
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"

_Keys = dict[str, str]


@contextmanager
def opened(path: str) -> Iterator[Any]:
    parquet = require("pyarrow.parquet", path)
    with archives.open_seekable(path) as file, archives.explained(path, "Parquet"):
        yield parquet.ParquetFile(file, pre_buffer=False)


def as_texts(column: Any) -> list[str]:
    """Return the cells as a CSV file would have them; a list is its items, between spaces."""
    if column.type in ("string", "large_string"):
        return trimmed(column.fill_null("").to_pylist())
    cells = column.to_numpy(zero_copy_only=False) if column.type == "float" else column.to_pylist()
    return [" ".join(map(str, it)) if isinstance(it, list) else label_of(it) for it in cells]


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
class ParquetPart:
    """One file of a table."""

    path: str
    keys: _Keys
    """The columns that the names of its folders hold."""
    schema: Any
    edges: Sequence[int]
    """Where its row groups start and end."""
    group_bytes: Sequence[int]

    @classmethod
    def inspect(cls, path: str) -> "ParquetPart":
        with opened(path) as file:
            metadata, schema = file.metadata, file.schema_arrow
            groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
        limits.check_shape(metadata.num_rows, metadata.num_columns, path)
        sizes = [group.total_byte_size for group in groups]
        # The first column is read whole, at some 64 bytes a cell.
        limits.check_expansion(max(sum(sizes), 64 * metadata.num_rows), files.file_size(path), path)
        edges = [0, *itertools.accumulate(group.num_rows for group in groups)]
        keys = {k: v for k, v in partition_keys(path).items() if k not in schema.names}
        return cls(path, keys, schema, edges, sizes)

    @property
    def index(self) -> list[Any]:
        """The levels of pandas' index: names of columns, or a range."""
        return (self.schema.pandas_metadata or {}).get("index_columns", [])

    def is_list(self, field: str) -> bool:
        return field in self.schema.names and self.schema.field(field).type.num_fields > 0

    def texts(self, field: Any, groups: Sequence[int] | None = None) -> list[str]:
        groups = range(len(self.group_bytes)) if groups is None else groups
        rows = slice(self.edges[groups[0]], self.edges[groups[-1] + 1])
        if isinstance(field, dict):
            return [*map(str, range(field["start"], field["stop"], field["step"])[rows])]
        if field == _ROW_NAMES:
            levels = (self.texts(level, groups) for level in self.index)
            return [*map("/".join, zip(*levels, strict=True))]
        if field in self.keys:
            return [self.keys[field]] * (rows.stop - rows.start)
        return as_texts(self.column(field, groups))

    def column(self, field: str, groups: Sequence[int] | None = None) -> Any:
        with opened(self.path) as file:
            groups = range(file.num_row_groups) if groups is None else groups
            return file.read_row_groups(groups, [field], use_threads=False).column(0)


def parts_of(*paths: str, most: int | None = None) -> list[ParquetPart]:
    """Return the files of one table that have rows."""
    found = (it for path in paths for it in (in_folder(path) if files.is_folder(path) else [path]))
    filled = (ParquetPart.inspect(path) for path in found if files.file_size(path))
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
    """The parts as one table, with the index that pandas stored last moved to the front."""

    def __init__(self, parts: Sequence[ParquetPart], path: str | None = None) -> None:
        self.parts, self.path, schema = parts, path or parts[0].path, parts[0].schema
        self.n_rows = sum(part.edges[-1] for part in parts)
        # Ids and labels are asked for again and again, but all columns would fill the memory.
        self.texts = functools.lru_cache(3)(self._texts)
        names.check_unique([name or " " for name in schema.names], "column name", self.path)
        index = self._stored_index()
        others = [name for name in schema.names if not _INDEX.fullmatch(name) and name not in index]
        self.fields = [*index, *others, *parts[0].keys]
        self.header = ["" if _INDEX.fullmatch(name) else trim(name) for name in self.fields]
        self.kinds = [Kind.TEXT] * len(index) + self._kinds(self.fields[len(index) :])
        self.index = 0 if index else None
        if (heading := self._row_names(index)) is not None:
            self.fields, self.kinds = [_ROW_NAMES, *self.fields], [Kind.TEXT, *self.kinds]
            self.header, self.index = [heading, *self.header], 0

    def _texts(self, field: str) -> list[str]:
        return [cell for part in self.parts for cell in part.texts(field)]

    def _is_distinct(self, field: str) -> bool:
        return len(set(self.texts(field))) == self.n_rows

    def _stored_index(self) -> list[str]:
        """Dask numbers the rows of each partition from 0, so those are no ids."""
        fields = self.parts[0].schema.names
        index = [name for name in self.parts[0].index if name in fields]
        if len(self.parts) > 1 and len(index) == 1 and _INDEX.fullmatch(index[0]):
            numbers = all(map(str.isdecimal, self.texts(index[0])))
            return index * (self._is_distinct(index[0]) or not numbers)
        return index or [*filter(_INDEX.fullmatch, fields)]

    def _row_names(self, index: list[str]) -> str | None:
        """Return the heading of ids that take several levels, or that pandas stored as a range."""
        if index[1:] and all(part.index == index for part in self.parts):
            return None if self._is_distinct(index[0]) else ""
        spans = [level for part in self.parts for level in part.index if isinstance(level, dict)]
        ranges = [range(span["start"], span["stop"], span["step"]) for span in spans]
        if [*map(len, ranges)] != [part.edges[-1] for part in self.parts]:
            return None
        name = str(spans[0]["name"] or "")
        chosen = name or any(it.start or it.step != 1 for it in ranges)
        return name if chosen and self._is_distinct(_ROW_NAMES) else None

    def _kinds(self, fields: Sequence[str]) -> list[Kind]:
        from pyarrow import types

        stored = dict.fromkeys(fields)
        for part in self.parts[::-1]:  # one that has only gaps in a column gives it no type
            stored |= {it.name: it.type for it in part.schema if not types.is_null(it.type)}
        numeric = (types.is_integer, types.is_floating, types.is_decimal)
        kinds, flags = dict.fromkeys(fields, Kind.TEXT), []
        for name in (name for name in fields if name not in self.parts[0].keys):
            if stored[name] is None or any(test(stored[name]) for test in numeric):
                kinds[name] = Kind.NUMBERS
            elif types.is_string(stored[name]) or types.is_large_string(stored[name]):
                numbers = [is_number(row[0]) for row in self._first_rows(1000, [name])]
                mixed = Kind.MIXED if any(numbers) else Kind.TEXT
                kinds[name] = Kind.NUMBERS if all(numbers) else mixed
            elif types.is_boolean(stored[name]) and names.fold(name) not in names.LABEL_WORDS:
                flags.append(name)
        # A few flags beside counts describe the samples; mostly flags are presence and absence.
        if len(flags) >= [*kinds.values()].count(Kind.NUMBERS):
            kinds |= dict.fromkeys(flags, Kind.NUMBERS)
        return [*kinds.values()]

    def head(self) -> Head:
        return Head(self.header, self._first_rows(HEAD_ROWS, self.fields))

    def _first_rows(self, n_rows: int, fields: Sequence[str]) -> list[list[str]]:
        rows = list[list[str]]()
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

    def _typed(self, j: int) -> Any:
        import pandas as pd

        field, first = self.fields[j], self.parts[0]
        if field not in first.schema.names or first.is_list(field):
            return self.texts(field)
        return pd.concat([part.column(field).to_pandas() for part in self.parts]).array

    def cells(self, options: ReadOptions) -> CellTable:
        column, place = lambda j: self.texts(self.fields[j]), lambda row: f"row {row + 1}"
        shape = self.path, self.header, self.kinds, self.n_rows
        return CellTable(options, *shape, column, place, self.index, typed=self._typed)
