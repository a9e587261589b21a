"""A column of text in Parquet, as Hugging Face lays its data sets out, or in an Excel sheet."""

import functools
import itertools
from collections.abc import Sequence
from typing import NoReturn

from distmle.io.assembly import names
from distmle.io.assembly.numerals import is_number
from distmle.io.bytes import files, plan
from distmle.io.formats import parquet, xlsx
from distmle.io.formats.declaration import Format, Glance
from distmle.io.formats.text_table import as_documents
from distmle.io.source import ReadOptions, Source
from distmle.io.tables import arrow_columns, sheets
from distmle.io.tables.arrow_columns import ParquetTable, Part
from distmle.io.text.documents import Corpus, Documents, open_corpus
from distmle.io.text.fields import Columns, choose_columns, text_candidates

_SAMPLE = 200
_MOST_NUMBERS = 20

_Rows = list[list[str]]


def _sheet(
    path: str, options: ReadOptions, most: int | None
) -> tuple[list[str], list[sheets.Row], Sequence[str]]:
    """Return a sheet's headings, which are numbers if it has none, its rows, and notes."""
    with sheets.open_workbook(path, options.layer) as sheet:
        rows = list(itertools.islice(sheet.rows, most))
    width = max(len(row.cells) for row in rows)
    rows = [sheets.Row(n, cells + [""] * (width - len(cells))) for n, cells in rows]
    titles = itertools.takewhile(lambda row: sum(map(bool, row.cells)) < min(2, width), rows[:-1])
    top, *body = (
        rows[len(list(titles)) :] if any(sum(map(bool, row.cells)) > 1 for row in rows) else rows
    )
    headings = [cell.strip() for cell in top.cells]
    if options.text_column in headings and not (options.text_column or "").isdecimal():
        return headings, body, sheet.notes
    if any(sheets.is_prose([cell]) or is_number(cell) for cell in headings) and not any(
        map(names.heads_text, headings)
    ):
        return [str(j + 1) for j in range(width)], [top, *body], sheet.notes
    return headings, body, sheet.notes


def _open(paths: list[str], options: ReadOptions) -> Source:
    calls, sizes, notes, found = [], [], list[str](), []
    for path in paths:
        if xlsx.recognises(Glance(path, options)):
            headings, rows, more = _sheet(path, options, None)
            columns = choose_columns(headings, [row.cells for row in rows[:_SAMPLE]], options, path)
            calls.append(functools.partial(_from_sheet, path, rows, columns, options.need_labels))
            sizes.append(files.file_size(path))
            notes += more
        else:
            table = ParquetTable(arrow_columns.parts_of(path))
            columns = choose_columns(table.header, table.head(_SAMPLE), options, path)
            used = [
                None if j is None else table.fields[j] or None
                for j in (columns.text, columns.label, columns.id)
            ]
            for part in table.parts:
                for group, size in enumerate(part.group_bytes):
                    calls.append(
                        functools.partial(_from_group, part, group, used, options.need_labels)
                    )
                    sizes.append(size)
        found.append(columns)
    labelled = {columns.label is not None: path for columns, path in zip(found, paths, strict=True)}
    if len(labelled) > 1:
        raise ValueError(f"{labelled[True]} has a column of labels, but not {labelled[False]}")
    notes += dict.fromkeys(columns.describe() for columns in found)
    blocks = plan.group(calls, sizes, plan.block_size(sum(sizes), options, plan.LARGEST_BLOCK // 2))
    place = plan.describe(paths)
    return open_corpus(
        Corpus("text-sheet", place, blocks, True in labelled, "unicode", tuple(notes), True),
        options,
    )


def _fail(path: str, row: int, problem: str) -> NoReturn:
    raise ValueError(f"{path}, row {row}: {problem}")


def _from_sheet(path: str, rows: list[sheets.Row], columns: Columns, need: bool) -> Documents:
    text, label, name = columns.text, columns.label, columns.id
    records = ((n, cells[text], cells[label or 0], cells[name or 0]) for n, cells in rows)
    return as_documents(
        records, label is not None, need, name is not None, functools.partial(_fail, path)
    )


def _from_group(part: Part, group: int, fields: Sequence[str | None], need: bool) -> Documents:
    numbers = range(part.edges[group] + 1, part.edges[group + 1] + 1)
    cells = [[""] * len(numbers) if f is None else part.texts(f, [group]) for f in fields]
    labelled, with_ids = (field is not None for field in fields[1:])
    if labelled and part.is_list(fields[1] or ""):
        raise ValueError(f"{part.path}: {fields[1]!r} holds lists, where one label is expected")
    return as_documents(
        zip(numbers, *cells, strict=True),
        labelled,
        need,
        with_ids,
        functools.partial(_fail, part.path),
    )


def _holds_documents(headings: Sequence[str], rows: _Rows) -> bool:
    """Tell a table of texts from a table of counts that has a column of remarks."""
    columns = list(zip(*rows, strict=True))
    numeric = [2 * sum(map(is_number, cells)) > len(cells) for cells in columns]
    for j in text_candidates(headings, rows) if rows else ():
        if names.fold(headings[j]) == "text" or (
            names.heads_text(headings[j]) and sheets.is_prose(columns[j])
        ):
            return not numeric[j] and sum(numeric) <= _MOST_NUMBERS
        keys = set(map(names.fold, headings))
        counted = sum(
            n and names.fold(h) not in {*names.LABEL_WORDS, "id", "idx", ""}
            for n, h in zip(numeric, headings, strict=True)
        )
        if not counted or (counted == 1 and keys.isdisjoint(names.FEATURE_WORDS)):
            return sheets.is_prose(columns[j])
    return False


def _recognises(file: Glance) -> bool:
    in_parquet = parquet.recognises(file)
    if not in_parquet and not xlsx.recognises(file):
        return False
    if file.options.text_column is not None or not file.container:
        return bool(file.container)
    if not in_parquet:
        headings, rows, _ = _sheet(file.path, file.options, 50)
        return _holds_documents(headings, [row.cells for row in rows])
    if file.container != "folder" and not Part.inspect(file.path).edges[-1]:
        return False
    table = ParquetTable(arrow_columns.parts_of(file.path, most=1))
    return len(table.header) <= 100 and _holds_documents(table.header, table.head(50))


_TAKES = "tokenizer ngrams layer text_column label_column id_column"
FORMAT = Format("text-sheet", _recognises, stream=_open, takes=_TAKES)
