"""Parquet count tables. The client reads the ids and labels, and the workers the counts."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import BLOCK_BYTES, Blocks, Samples, Values
from distmle.io.bytes import files
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables.arrow_columns import ParquetTable, as_texts, opened
from distmle.io.tables.roles import assign_roles

_CELLS_AT_ONCE = 2**22


@dataclass(frozen=True)
class _Loader:
    path: str
    fields: Sequence[str]
    id_field: str | None
    transposed: bool

    def __call__(self, start: int, stop: int) -> Values:
        with opened(self.path) as file:
            edges = _row_group_edges(file)
            if self.transposed:
                fields, first, last = self.fields[start:stop], 0, edges[-1]
            else:
                fields, first, last = self.fields, start, stop
            pieces = list(self._pieces(file, edges, fields, first, last))
        matrix = scipy.sparse.vstack(pieces, format="csr")
        if self.transposed:
            return Values(matrix.T, lambda i, j: self._place(0, j, fields[i]))
        return Values(matrix, lambda i, j: self._place(start, i, fields[j]))

    def _pieces(
        self, file: Any, edges: Sequence[int], fields: Sequence[str], first: int, last: int
    ) -> Iterator[Any]:
        """Yield the rows a few at a time, so that no large part of the table is ever dense."""
        groups = [i for i, (a, b) in enumerate(itertools.pairwise(edges)) if a < last and b > first]
        size = max(256, _CELLS_AT_ONCE // len(fields))
        row = edges[groups[0]]
        for batch in file.iter_batches(size, groups, list(fields), use_threads=False):
            begin, row = row, row + batch.num_rows
            if row > first:
                offset = max(begin, first)
                batch = batch.slice(offset - begin, min(row, last) - offset)
                yield self._sparse(batch, fields, functools.partial(self._place, offset))
            if row >= last:
                return

    def _sparse(self, batch: Any, fields: Sequence[str], place: Any) -> Any:
        dense = np.empty((len(fields), batch.num_rows))
        for j, name in enumerate(fields):
            column = batch.column(name)
            if column.null_count:
                row = column.is_null().index(True).as_py()
                raise ValueError(
                    f"{place(row, name)}: the cell is empty; write 0 where nothing was counted"
                )
            try:
                dense[j] = column.to_numpy(zero_copy_only=False)
            except ValueError as error:
                texts = as_texts(column)
                row = next((i for i, text in enumerate(texts) if not text.isdecimal()), 0)
                cause = f"{names.quote(texts[row])} is not a count"
                raise ValueError(f"{place(row, name)}: {cause}") from error
        return scipy.sparse.csr_array(dense.T)

    def _place(self, offset: int, row: int, field: str) -> str:
        name = ""
        if self.id_field:
            with opened(self.path) as file:
                ids = file.read([self.id_field], use_threads=False).column(0)
            name = f" ({names.quote(as_texts(ids.slice(offset + row, 1))[0])})"
        return f"{self.path}, row {offset + row + 1}{name}, column {names.quote(field)}"


def _row_group_edges(file: Any) -> list[int]:
    sizes = (file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))
    return [0, *itertools.accumulate(sizes)]


def _row_bounds(edges: Sequence[int], rows_per_block: int) -> list[int]:
    """Join small row groups. A large one is cut in few parts, as each decodes those before it."""
    bounds = [0]
    for begin, end in itertools.pairwise(edges):
        step = max(rows_per_block, -(-(end - begin) // 4))
        bounds.extend(range(begin + step, end, step))
        if end > bounds[-1] and (end - bounds[-1] >= rows_per_block // 2 or end == edges[-1]):
            bounds.append(end)
    return bounds


def read_parquet(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    with opened(path) as file:
        table = ParquetTable(path, file)
        roles = assign_roles(table, options, label_file, table.index)
        edges = _row_group_edges(file)
    fields = [table.fields[j] for j in roles.counted]
    id_field = None if roles.id_column is None else table.fields[roles.id_column]
    load = _Loader(path, fields, id_field, roles.transposed)
    cells = (options.block_size or 4 * BLOCK_BYTES) // 8  # most cells are zero, and take no room
    if roles.transposed:
        bounds = [*range(0, len(fields), max(1, cells // table.n_rows)), len(fields)]
        blocks = Blocks(load, bounds, table.n_rows)
        return Samples(path, blocks, roles.row_names, roles.column_names, notes=roles.notes)
    blocks = Blocks(load, _row_bounds(edges, max(1, cells // len(fields))), len(fields))
    own = (roles.labels, roles.notes, roles.annotations)
    return Samples(path, blocks, roles.column_names, roles.row_names, *own)


def _parts(folder: str) -> list[str]:
    """Return the files of a folder that Dask or Spark wrote, in the order of their numbers."""
    entries = [p for p in files.list_folder(folder) if not files.base_name(p).startswith("_")]
    if not all(p.endswith((".parquet", ".parq", ".pq")) for p in entries):
        return []
    return sorted(entries, key=lambda p: re.sub(r"\d+", lambda digits: digits[0].zfill(20), p))


def _recognises(file: Glance) -> object:
    parts = file.container == "folder" and _parts(file.path)
    return parts or file.container == "parquet" or file.named(".parquet")


FORMAT = Format(
    "parquet",
    _recognises,
    read_parquet,
    takes="round label_column id_column",
    samples_in=None,
    in_folder=_parts,
)
