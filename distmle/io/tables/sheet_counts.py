"""From the rows of a sheet to its samples."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.io.assembly import conventions, names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.tables import ids, sheets
from distmle.io.tables.grid import Grid
from distmle.io.tables.layout import lay_out
from distmle.io.tables.roles import assign_roles, name_samples
from distmle.io.tables.sheets import Row, Sheet, trim

TOTALS = ("total", "totals", "sum", "grandtotal", "rowtotal", "rowsum", "rowsums", "all")


def split_header(
    sheet: Sheet, options: ReadOptions, label_file: LabelFile | None
) -> tuple[list[str] | None, Iterator[Row], list[str]]:
    """Return the header if there is one, the rows of data, and notes."""
    path, layout = sheet.path, lay_out(sheet)
    notes = layout.notes
    below = list(itertools.islice(layout.body, sheets.SAMPLE_LINES))
    top = [trim(cell) for cell in layout.top.cells]
    top[0] = re.sub(r"^# (?=\S+$)", "", top[0])  # as numpy.savetxt marks a header
    header = top if _is_header(top, below, sheet, options, label_file) else None
    if header is None:
        below.insert(0, layout.top)
        notes.append(f"{path}: read without a header, as its first row holds counts")
    elif all(map(is_number, top)):
        notes.append(f"{path}: its first row ({names.listing(top, 3)}) was read as a header")
    return header, itertools.chain(below, layout.body), notes


def read_sheet(sheet: Sheet, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    header, rows, notes = split_header(sheet, options, label_file)
    grid, labels = Grid.collect(sheet, header, rows).without_blank_columns(), None
    if (i := label_row(grid, options, label_file)) is not None:
        labels, grid = grid.row(i), grid.without_row(i)
        notes.append(
            f"{grid.path}: samples in columns, with labels in row {names.quote(labels[0])}"
        )
        options = replace(options, label_column=None, samples_in="columns")
    roles = assign_roles(grid, options, label_file)
    row_names = None if roles.id_column is None else grid.column(roles.id_column)
    values, number_notes = grid.values(roles.counted, row_names, options)
    found = name_samples(grid, roles, turned(values, roles.transposed), notes + number_notes)
    found = found if labels is None else replace(found, labels=_pick(labels, roles.counted))
    return without_totals(found, roles.transposed)


def turned(values: Values, transposed: bool) -> Values:
    locate: Any = values.locate
    return Values(values.matrix.T, lambda i, j: locate(j, i)) if transposed else values


def without_totals(part: Samples, transposed: bool) -> Samples:
    """Set aside the first or last sample and feature, if they are the sums of the others."""
    values: Any = part.counts
    notes, matrix = list(part.notes), values.matrix
    words = [f"{part.path}: set aside the {word}" for word in ("row", "column")]
    rows = _without_total(matrix, part.ids, words[transposed], notes)
    columns = _without_total(matrix.T, part.feature_names, words[not transposed], notes)
    if (len(rows), len(columns)) == matrix.shape:
        return replace(part, notes=notes)
    kept = matrix.tocsr()[np.array(rows)][:, np.array(columns)]
    return replace(
        part,
        counts=Values(kept, lambda i, j: values.locate(rows[i], columns[j])),
        ids=_pick(part.ids, rows),
        labels=_pick(part.labels, rows),
        feature_names=_pick(part.feature_names, columns),
        lineages=_pick(part.lineages, columns),
        notes=notes,
    )


def _pick(cells: Sequence[str] | None, positions: Sequence[int]) -> list[str] | None:
    return None if cells is None else [cells[i] for i in positions]


def _is_header(
    top: Sequence[str],
    below: Sequence[Row],
    sheet: Sheet,
    options: ReadOptions,
    label_file: LabelFile | None,
) -> bool:
    """Tell a header from a first row of data. Names can be numbers, which makes this hard."""
    chosen = (name for name in (options.id_column, options.label_column) if name is not None)
    if any(not name.isdecimal() and names.find(name, top) is not None for name in chosen):
        return True
    body = [[trim(cell) for cell in row.cells[:1000]] for row in below]
    shown = range(min(len(top), 1000))
    numeric = [j for j in shown if not body or any(is_number(row[j]) for row in body)]
    cells = [top[j] for j in numeric]
    corner = top[0]
    if 2 * sum(map(is_number, cells)) <= len(cells):
        return True
    if any(names.fold(top[j]) in names.LABEL_WORDS for j in (0, -1)):
        return True
    if len(set(cells)) < len(cells):
        return bool(corner) and names.heads_ids(corner)
    firsts = [row[0] for row in body]
    # Above a column of numbers, an empty corner may be a missing count.
    gap = not corner and 0 in numeric and not ids.is_numbering(firsts)
    if names.heads_ids(corner) and not gap:
        return True
    cells = [cell for cell in cells if is_number(cell)]
    if ids.has_leading_zeros([cell for cell in cells if cell != corner]):
        return True
    known = len(set(options.features or ()).intersection(cells))
    if 2 * max(known, label_file.matches(cells) if label_file else 0) > len(cells) >= ids.RUN:
        return True
    if _stands_out(cells, [row[j] for row in body for j in numeric]):
        return True
    if gap and ids.is_numbering(cells):
        return True
    if is_number(corner) or not body or "0" in cells:
        return False
    patterns = (conventions.FEATURE_IDS, conventions.LINEAGE, conventions.SUMMARY_ROW)
    if corner in (options.features or ()) or any(pattern.match(corner) for pattern in patterns):
        return False
    if corner.upper() in conventions.COMMON_GENES:
        return False
    if 0 not in numeric and _shape(corner) in map(_shape, firsts):
        return False
    if label_file is not None and label_file.matches([corner]):
        return False
    raise ValueError(
        f"{sheet.path}: its first row ({names.listing(top)}) may be a header or data; if it is a "
        "header, name its first field with --id-column, or make that field 'id'; if not, add one"
    )


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name) if len(name) > 1 else "a"


def _stands_out(cells: Sequence[str], body: Sequence[str]) -> bool:
    """Tell whether distinct numbers are too orderly, or too large, to be a row like the others."""
    if len(cells) >= ids.RUN and ids.is_numbering(cells):
        return True
    if len(cells) < 3 or not body or not all(map(str.isdecimal, cells)):
        return False
    if cells[0] == "0" and ids.is_numbering(cells) and len(body) >= ids.RUN * len(cells):
        return True  # as pandas heads a frame that has no column names
    digits = sorted(len(cell.partition(".")[0]) for cell in body)
    shortest = min(map(len, cells))
    if ids.is_numbering(cells):
        return shortest > digits[-1]
    typical = digits[len(digits) * 3 // 4]
    return shortest >= max(4, (typical if len(cells) >= 20 else digits[-1]) + 2)


def label_row(grid: Grid, options: ReadOptions, label_file: LabelFile | None) -> int | None:
    """Find the row of labels in a table whose samples are its columns."""
    if grid.header is None or options.samples_in == "rows" or grid.n_rows < 2:
        return None
    wanted, firsts = options.label_column, grid.column(0)
    if wanted is not None and label_file is None and names.find(wanted, grid.header) is None:
        return names.find(wanted, firsts)
    for i in (0, grid.n_rows - 1):
        words = not any(map(is_number, grid.row(i)[1:]))
        customary = names.fold(firsts[i]) in names.LABEL_WORDS
        features = options.features or ()
        unknown = options.predicting and firsts[i] not in features and firsts[1] in features
        # Numbers under any other customary heading are more likely the counts of that word.
        numbered = firsts[i].lower() == "label" and firsts[i] not in features
        if (words and (customary or unknown)) or (
            numbered and "label" not in map(names.fold, grid.header)
        ):
            return i
    return None


def _without_total(
    matrix: Any, row_names: Sequence[str] | None, what: str, notes: list[str]
) -> range:
    """Return the rows other than one that is called a total and is the sum of the rest."""
    rows = range(matrix.shape[0])
    for i in (rows[-1], 0) if row_names is not None and len(rows) > 2 else ():
        name = row_names[i] if row_names else ""
        if names.fold(name) in TOTALS:
            if np.allclose(2 * matrix.tocsr()[[i]].toarray()[0], matrix.sum(axis=0), 0, 0.5):
                notes.append(f"{what} {names.quote(name)}, which is the sum of the others")
                return rows[:-1] if i else rows[1:]
            notes.append(
                f"{what.replace('set aside', 'counted')} {names.quote(name)}, as it is not the "
                "sum of the others"
            )
    return rows
