"""Long tables in delimited text, Excel and Parquet, read a frame at a time."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import archives, plan
from distmle.io.bytes.pieces import TextFile, cut
from distmle.io.source import ReadOptions
from distmle.io.tables import header, long, sheets
from distmle.io.tables.arrow_columns import ParquetTable, opened, parts_of
from distmle.io.tables.large import IrregularError, arrow_table

_CELLS_AT_ONCE = 2**21


def read_long(paths: Mapping[str, bool], options: ReadOptions) -> Samples:
    """Read files as one table, given whether each is Parquet. A sample may be in several."""

    def chunks(quickly: bool) -> Iterator[long.Chunk]:
        for path, is_parquet in paths.items():
            if is_parquet:
                yield from long.chunks_of(_by_batches(path, options), options, path)
            else:
                yield from _of_sheet(path, options, quickly)

    with contextlib.suppress(IrregularError):
        return long.gather(chunks(quickly=True), options, plan.describe([*paths]))
    return long.gather(chunks(quickly=False), options, plan.describe([*paths]))


def _of_sheet(path: str, options: ReadOptions, quickly: bool) -> Iterator[long.Chunk]:
    keys = {*map(names.fold, options.long or ())}
    archives.check_compressed(path)
    with sheets.open_sheet(path, options.encoding, options.layer, len(keys) > 2) as sheet:
        top = header.find_top(header.without_margin(sheet), lambda name: names.fold(name) in keys)
        used = long.columns_needed(top.row.cells, options, path)
        plain = quickly and top.below and not sheet.spreadsheet
        for frame in _by_arrow(top, used, options) if plain else _by_rows(top, used):
            yield long.Chunk(frame, f"{path}, {sheet.unit}", sheet.delimiter, top.sheet.notes)


def _by_rows(top: header.Top, used: Sequence[int]) -> Iterator[Any]:
    import pandas as pd

    body, headings = top.body(), top.row.cells
    while rows := list(itertools.islice(body, 50 + _CELLS_AT_ONCE // 4 // len(headings))):
        columns = {headings[j]: [row.cells[j] for row in rows] for j in used}
        yield pd.DataFrame(columns, [row.number for row in rows])


def _by_arrow(top: header.Top, used: Sequence[int], options: ReadOptions) -> Iterator[Any]:
    import pyarrow as pa

    file, line = TextFile.inspect(top.sheet.path, options.encoding), top.below[0].number
    types = dict.fromkeys(used, pa.dictionary(pa.int32(), pa.string()))
    start = file.after_first(line - 1)
    for piece in cut(file, start, options.block_size or 2 * plan.LARGEST_BLOCK):
        if (data := piece.lines()).strip():
            table = arrow_table(data, top.sheet.delimiter, len(top.row.cells), types)
            # Blank lines and comments are left to the reader that skips them and numbers lines.
            if not table or len(table) != data.rstrip(b"\n").count(b"\n") + 1:
                raise IrregularError
            frame = table.rename_columns([top.row.cells[j] for j in used]).to_pandas()
            if any(not it.strip() or it[0] == "#" for it in frame.iloc[:, 0].cat.categories):
                raise IrregularError
            yield frame.set_axis(range(line, line + len(frame)))
        line += data.count(b"\n")


def _by_batches(path: str, options: ReadOptions) -> Iterator[Any]:
    table = ParquetTable(parts_of(path))
    used = [table.fields[j] for j in long.columns_needed(table.header, options, table.path)]
    for part in table.parts:
        stored = [name for name in used if name in part.schema.names]
        with opened(part.path) as file:
            for batch in file.iter_batches(50 + _CELLS_AT_ONCE // len(used), columns=stored):
                yield batch.to_pandas(ignore_metadata=True).assign(**part.keys)
