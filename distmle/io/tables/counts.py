"""From a table whose columns have their roles to its samples."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, names
from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.samples import Blocks, Samples, Values, columns_of
from distmle.io.source import ReadOptions
from distmle.io.tables import clues
from distmle.io.tables.grid import CellGrid, CellTable
from distmle.io.tables.header import above_counts
from distmle.io.tables.roles import Roles, assign_roles
from distmle.io.tables.sheets import Sheet
from distmle.notes import Note

_TOTALS = ("total", "totals", "sum", "grandtotal", "rowtotal", "rowsum", "rowsums", "all")
_IF_REPEATED = Note(
    "repeats",
    "; if a sample has a row for each feature, pass {long=}; if these are labels, {label_column=}; "
    "if genes, {samples_in='columns'}; or else name the ids, or none, with {id_column=}",
)


def read_sheet(sheet: Sheet, options: ReadOptions) -> Samples:
    """Read all the rows of a table, one by one."""
    header, rows, notes = above_counts(sheet, options)
    grid = CellGrid.collect(sheet, header, rows).without_blank_columns()
    label, beside = rows_beside(grid, options)
    cells = {i: grid.row(i) for i in beside}
    if beside:
        shown = names.listing(row[0] for row in cells.values())
        what = "labels" if [label] == beside else "metadata"
        notes.append(f"{grid.path}: samples in columns, with {what} in row {shown}")
        grid, options = grid.without_rows(beside), replace(options, samples_in="columns")
        options = options if label is None else replace(options, label_column=None)
    roles = assign_roles(table := grid.table(options))
    row_names = None if roles.id_column is None else table.column(roles.id_column)
    values, number_notes = grid.values(roles.counted, row_names, options)
    picked: dict[Any, list[str]] = {i: [row[j] for j in roles.counted] for i, row in cells.items()}
    metadata = {cells[i][0]: picked[i] for i in beside if options.need_metadata}
    described = {"labels": picked.get(label), "metadata": metadata} if beside else {}
    return from_values(table, roles, values, notes + number_notes, **described)


def rows_beside(grid: CellGrid, options: ReadOptions) -> tuple[int | None, list[int]]:
    """Return the row of labels, and all the rows that describe samples which are the columns."""
    if grid.header is None or options.samples_in == "rows" or grid.n_rows < 2:
        return None, []
    wanted, firsts = options.label_column, grid.column(0)
    if wanted is not None and not options.labels and names.find(wanted, grid.header) is None:
        label = names.find(wanted, firsts)
    else:
        ends = (i for i in (0, grid.n_rows - 1) if _holds_labels(grid, i, firsts, options))
        label = next(ends, None)
    asked = set(options.metadata_columns).difference(grid.header)
    found = {i for i, name in enumerate(firsts) if name in asked or i == label}
    if found:  # as LEfSe has them, with the class above the subclass and the subject
        top = range(min(grid.n_rows - 1, 20))
        found.update(i for i in top if _is_words(grid, i))
        words = grid.n_rows > 20 and firsts[20:-1] == sorted(map(str.lower, firsts[20:-1]))
        if found != {label} and not words:
            found.update(
                takewhile(lambda i: i in found or _is_measurement(firsts[i], options), top)
            )
    return label, sorted(found)


def _is_measurement(name: str, options: ReadOptions) -> bool:
    known = name in (options.features or ())
    return not known and conventions.MEASUREMENTS.fullmatch(names.fold(name)) is not None


def _is_words(grid: CellGrid, i: int) -> bool:
    return any(cells := grid.row(i)[1:]) and not any(map(is_number, cells))


def _holds_labels(grid: CellGrid, i: int, firsts: Sequence[str], options: ReadOptions) -> bool:
    """Numbers under any other heading than "label" are more likely the counts of that word."""
    name, features = firsts[i], options.features or ()
    if name.lower() == "label" and name not in features:
        return "label" not in map(names.fold, grid.header or ()) or _is_words(grid, i)
    unknown = options.predicting and name not in features and firsts[1] in features
    return (names.fold(name) in names.LABEL_WORDS or unknown) and _is_words(grid, i)


def turned(values: Values, transposed: bool) -> Values:
    locate: Any = values.locate
    return Values(values.matrix.T, locate and (lambda i, j: locate(j, i))) if transposed else values


def from_values(
    table: CellTable, roles: Roles, values: Values, notes: Sequence[str] = (), **described: Any
) -> Samples:
    """Return the samples of a whole table, given its counted columns as they lie in it."""
    part = name_samples(table, roles, turned(values, roles.transposed), notes)
    return without_totals(replace(part, **described), roles.transposed)


def name_samples(
    table: CellTable, roles: Roles, counts: Values | Blocks, notes: Sequence[str] = ()
) -> Samples:
    """Return the counts, which have their samples in rows, with the names that the table gives."""
    path, j = table.path, roles.id_column
    rows, key = (None, "") if j is None else (table.column(j), table.keys[j])
    titles = table.header and [roles.titles[k] for k in roles.counted]
    headings = [table.headings[k] for k in roles.described]
    part = Samples(path, counts, notes=[*notes, *roles.notes])

    def column(k: int) -> str:
        return f"column {roles.counted[k] + 1}"

    if roles.transposed:
        cells = [*map(table.column, roles.described)]
        if rows and len(cells) == 2 and conventions.CHROMOSOMES.fullmatch(key):
            rows, cells = list(map("{}:{}-{}".format, rows, *cells)), []
        names.check_unique(titles or (), "sample id", path, column)
        lineages = clues.lineages(headings, cells) if cells else None
        part = replace(part, ids=titles, lineages=lineages)
        return _with_features(part, rows, key != "otuid", table.place)
    names.check_unique(rows or (), "sample id", path, table.place, _IF_REPEATED)
    stored = map(table.typed or table.column, roles.described)
    part = replace(
        part,
        ids=rows,
        labels=None if roles.label_column is None else table.column(roles.label_column),
        annotations=[table.headings[k] for k in sorted(roles.aside)],
        metadata=dict(zip(names.number_repeats(headings, path)[0], stored, strict=True)),
    )
    symbols = len(roles.counted) > 1000 or clues.mostly(conventions.GENE_SYMBOL, titles)
    return _with_features(part, titles, symbols, column)


def _with_features(
    part: Samples, features: Sequence[str] | None, symbols: bool, place: Any
) -> Samples:
    """Symbols and taxa do repeat. An id that does is a mistake, and most names that do, labels."""
    if features is None:
        return part
    repeats: list[str] = []
    symbols = symbols and not clues.mostly(conventions.FEATURE_IDS, features)
    if symbols and "" not in features and 2 * len(set(features)) > len(features):
        features, repeats = names.number_repeats(features, part.path)
    names.check_unique(features, "feature name", part.path, place)
    return replace(part, feature_names=features, notes=[*part.notes, *repeats])


def may_have_totals(*axes: Sequence[str]) -> bool:
    return any(names.fold(name) in _TOTALS for axis in axes for name in (*axis[:1], *axis[-1:]))


def without_totals(part: Samples, transposed: bool) -> Samples:
    """Set aside the first or last sample and feature, if they are the sums of the others."""
    values: Any = part.counts
    if not may_have_totals(part.ids or (), part.feature_names or ()):
        return part
    notes, matrix, words = (
        list(part.notes),
        scipy.sparse.csr_array(values.matrix),
        ("row", "column"),
    )
    rows = _without_total(matrix, part.ids, part.path, words[transposed], notes)
    columns = _without_total(matrix.T, part.feature_names, part.path, words[not transposed], notes)
    kept = slice(rows.start, rows.stop)
    part = replace(
        part,
        counts=Values(matrix[kept], values.locate and (lambda i, j: values.locate(rows[i], j))),
        ids=part.ids and part.ids[kept],
        labels=part.labels and part.labels[kept],
        metadata={name: cells[kept] for name, cells in part.metadata.items()},
        notes=notes,
    )
    return columns_of(part, np.array(columns)) if len(columns) < matrix.shape[1] else part


def _without_total(
    matrix: Any, row_names: Sequence[str] | None, path: str, what: str, notes: list[str]
) -> range:
    """Return the rows other than one that is called a total and is the sum of the rest."""
    rows = range(matrix.shape[0])
    for i in (rows[-1], 0) if len(rows) > 2 else ():
        if row_names and may_have_totals([row_names[i]]):
            named = f"the {what} {names.quote(row_names[i])}"
            if np.allclose(2 * matrix.tocsr()[[i]].toarray()[0], matrix.sum(axis=0), 0, 0.5):
                notes.append(f"{path}: set aside {named}, which is the sum of the others")
                return rows[:-1] if i else rows[1:]
            notes.append(f"{path}: counted {named}, as it is not the sum of the others")
    return rows
