"""Parquet count tables. The client reads the ids and labels, and the workers the counts."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.numerals import Kind, as_counts
from distmle.io.assembly.samples import BLOCK_BYTES, Blocks, Samples, Values
from distmle.io.bytes import files, plan
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import arrow_columns, counts
from distmle.io.tables.arrow_columns import ParquetPart, ParquetTable, as_texts, in_folder, opened
from distmle.io.tables.roles import assign_roles
from distmle.io.tables.sheets import Row, Sheet

_CELLS_AT_ONCE = 2**22
_PART = re.compile(r"^part[-._]\d|-\d+-of-\d+|^\d+_\d+$|=")


@dataclass(frozen=True)
class _ParquetLoader:
    paths: Sequence[str]
    edges: Sequence[Sequence[int]]
    """Where each file's row groups start and end, among the rows of all."""
    fields: Sequence[str]
    id_field: str | None
    transposed: bool
    options: ReadOptions

    def __call__(self, start: int, stop: int) -> Values:
        whole = (self.fields[start:stop], 0, self.edges[-1][-1])
        fields, first, last = whole if self.transposed else (self.fields, start, stop)
        matrix = scipy.sparse.vstack(list(self._pieces(fields, first, last)))
        values = Values(matrix, lambda i, j: self._place(first + i, fields[j]))
        return counts.turned(values, self.transposed)

    def _pieces(self, fields: Sequence[str], first: int, last: int) -> Iterator[Any]:
        """Yield the rows a few at a time, so that no large part of the table is ever dense."""
        size = max(256, _CELLS_AT_ONCE // len(fields))
        for path, edges in zip(self.paths, self.edges, strict=True):
            spans = enumerate(itertools.pairwise(edges))
            if not (groups := [i for i, (a, b) in spans if a < last and b > first]):
                continue
            with opened(path) as file:
                row = edges[groups[0]]
                for batch in file.iter_batches(size, groups, list(fields), use_threads=False):
                    begin, row = row, row + batch.num_rows
                    if row > first:
                        offset = max(begin, first)
                        batch = batch.slice(offset - begin, min(row, last) - offset)
                        yield self._sparse(batch, fields, offset)
                    if row >= last:
                        break

    def _sparse(self, batch: Any, fields: Sequence[str], offset: int) -> Any:
        dense = np.empty((len(fields), batch.num_rows))
        for j, name in enumerate(fields):
            column = batch.column(name)
            values = column.to_numpy(zero_copy_only=False)
            gaps = column.null_count and not self.options.empty_as_zero
            if gaps or values.dtype.kind not in "biuf":
                values = self._from_text(as_texts(column), name, offset)
            dense[j] = values
        if self.options.empty_as_zero:
            dense[np.isnan(dense)] = 0
        return scipy.sparse.csr_array(dense.T)

    def _from_text(self, texts: list[str], field: str, offset: int) -> np.ndarray:
        texts = [{"True": "1", "False": "0"}.get(text, text) for text in texts]
        return as_counts(texts, ",", self.options, lambda i: self._place(offset + i, field))[0]

    def _place(self, row: int, field: str) -> str:
        i = next(i for i, edges in enumerate(self.edges) if row < edges[-1])
        path, row, name = self.paths[i], row - self.edges[i][0], ""
        with opened(path) as file:
            if self.id_field in file.schema_arrow.names:
                ids = file.read([self.id_field], use_threads=False).column(0)
                name = f" ({names.quote(as_texts(ids.slice(row, 1))[0])})"
        return f"{path}, row {row + 1}{name}, column {names.quote(field)}"


def _row_bounds(edges: Sequence[int], rows_per_block: int) -> list[int]:
    """Join small row groups. A large one is cut in few parts, as each decodes those before it."""
    bounds = [edges[0]]
    for begin, end in itertools.pairwise(edges):
        step = max(rows_per_block, -(-(end - begin) // 4))
        bounds.extend(range(begin + step, end, step))
        if end > bounds[-1] and (end - bounds[-1] >= rows_per_block // 2 or end == edges[-1]):
            bounds.append(end)
    return bounds


def _read(paths: list[str], options: ReadOptions) -> Samples:
    table = ParquetTable(arrow_columns.parts_of(*paths), plan.describe(paths))
    # A row of labels makes text of every column.
    mixed = table.kinds[1:] and all(kind is not Kind.NUMBERS for kind in table.kinds)
    if mixed and Kind.MIXED in table.kinds and table.n_rows * len(table.kinds) <= 2**24:
        rows = [table.header, *map(list, zip(*map(table.texts, table.fields), strict=True))]
        sheet = Sheet(table.path, map(Row, itertools.count(), rows), ",", spreadsheet=True)
        return counts.read_sheet(sheet, options)
    roles = assign_roles(cells := table.cells(options))
    edges: list[list[int]] = []
    for part in table.parts:
        edges.append([edge + (edges[-1][-1] if edges else 0) for edge in part.edges])
    fields, j = [table.fields[k] for k in roles.counted], roles.id_column
    id_field, ids = (None, []) if j is None else (table.fields[j], cells.column(j))
    lean = ReadOptions(round=options.round, empty_as_zero=options.empty_as_zero)
    where = [part.path for part in table.parts]
    load = _ParquetLoader(where, edges, fields, id_field, roles.transposed, lean)
    width = table.n_rows if roles.transposed else len(fields)
    # Most cells are zero, and take no room.
    step = max(1, (options.block_size or 4 * BLOCK_BYTES) // 8 // width)
    bounds = [0, *(bound for own in edges for bound in _row_bounds(own, step)[1:])]
    bounds = [*range(0, len(fields), step), len(fields)] if roles.transposed else bounds
    if counts.may_have_totals(fields, ids):
        return counts.from_values(cells, roles, replace(load, transposed=False)(0, table.n_rows))
    return counts.name_samples(cells, roles, Blocks(load, bounds, width))


def _read_all(paths: list[str], options: ReadOptions) -> list[Samples]:
    """A folder is one table, as are files that are numbered as parts; other files are one each."""
    if len(paths) > 1 and all(map(_is_part, paths)):
        return [_read(paths, replace(options, n_files=1))]
    tables = []
    for path in paths:
        inside = list(in_folder(path)) if files.is_folder(path) else []
        apart = not all(map(_is_part, inside))
        if apart and len({tuple(ParquetPart.inspect(file).schema.names) for file in inside}) > 1:
            tables += inside
        else:
            tables.append(path)
    return [_read([path], options) for path in tables]


def _is_part(path: str) -> bool:
    return bool(_PART.search(files.base_name(path)) or arrow_columns.partition_keys(path))


def recognises(file: Glance) -> bool:
    if file.container != "folder":
        return file.container == "parquet" or file.named(".parquet")
    first = list(itertools.islice(in_folder(file.path), 3))
    return bool(first) and all(map(_is_parquet, first))


def _is_parquet(path: str) -> object:
    named = files.plain_name(path).endswith((".parquet", ".parq", ".pq"))
    hive = re.fullmatch(r"\d+_\d+", files.base_name(path))
    return not files.is_folder(path) and (named or (hive and files.read_head(path, 4) == b"PAR1"))


_TAKES = "round empty_as_zero rank label_column id_column long"
FORMAT = Format("parquet", recognises, takes=_TAKES, samples_in=None, read_all=_read_all)
