"""mothur's ``.shared`` files: one table per distance level, each with its own number of OTUs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.grid import CellGrid
from distmle.io.tables.sheets import Row, trim
from distmle.notes import Note


def read_mothur(path: str, options: ReadOptions) -> Samples:
    levels: dict[str, set[str]] = {}
    with sheets.open_delimited(path, options.encoding) as sheet:
        rows = (Row(n, cells[: sheets.filled_width(cells)]) for n, cells in sheet.rows)
        top = next((row for row in rows if is_mothur_header(row.cells)), None)
        if top is None:
            raise ValueError(f"{path} lacks the header of a mothur file: label, Group, numOtus")
        body = _level_rows(rows, len(top.cells), path, options, levels)
        grid = CellGrid.collect(sheet, None, body)
    grid = replace(grid, header=[trim(cell) for cell in top.cells[: grid.codes.shape[1]]])
    ids, features = grid.column(1), list(grid.header or ())[3:]
    names.check_unique(ids, "sample id", path, grid.place)
    names.check_unique(features, "feature name", path, lambda j: f"column {j + 4}")
    values, notes = grid.values(range(3, 3 + len(features)), ids, options)
    if len(levels) > 1 and options.layer is None:
        first, *others = levels
        if odd := [level for level in others if levels[level] != levels[first]]:
            fault = "{path}: the distance levels {odd} have different samples; mend the first "
            fault += "column, or choose a level with {layer=}"
            raise ValueError(Note("layers", fault, path=path, odd=names.listing([first, odd[0]])))
        notes += names.chosen(path, "the distance level", first, others)
    return Samples(path, values, features, ids, notes=[*sheet.notes, *notes])


def is_mothur_header(cells: Sequence[str]) -> bool:
    keys = [names.fold(cell) for cell in cells[:3]]
    return keys[:2] == ["label", "group"] and keys[2:] in (["numotus"], ["numasvs"])


def _level_rows(
    rows: Iterator[Row], widest: int, path: str, options: ReadOptions, levels: dict[str, set[str]]
) -> Iterator[Row]:
    width = None
    for row in rows:
        level = trim(row.cells[0])
        if level.startswith("#") and len(row.cells) == 1:
            continue
        declared = trim(row.cells[2]) if len(row.cells) > 2 else ""
        if re.sub(r"[.,]0*$|\D", "", declared) != str(len(row.cells) - 3):
            raise ValueError(
                f"{path}, line {row.number}: ragged row of {max(len(row.cells) - 3, 0)} counts, "
                f"where numOtus is {names.quote(declared)}"
            )
        levels.setdefault(level, set()).add(trim(row.cells[1]))
        if level == (options.layer or next(iter(levels))):
            width = width or min(len(row.cells), widest)
            if len(row.cells) != width:
                raise ValueError(
                    f"{path}, line {row.number}: ragged row of {len(row.cells)} fields, where "
                    f"the lines above have {width}"
                )
            yield row
    if width is None and options.layer is not None:
        raise ValueError(
            f"{path} has no distance level {names.quote(options.layer)}; it has "
            f"{names.listing(levels, 20)}"
        )


def _recognises(file: Glance) -> bool:
    return file.named(".shared") or any(map(is_mothur_header, file.rows[:5]))


FORMAT = Format("mothur", _recognises, read_mothur, takes="round encoding layer")
