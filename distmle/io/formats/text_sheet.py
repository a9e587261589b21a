"""A column of text in Parquet, as Hugging Face lays its data sets out, or in an Excel sheet."""

from collections.abc import Sequence
from functools import partial
from typing import NoReturn

from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.samples import Stream
from distmle.io.bytes import files, plan
from distmle.io.formats import parquet, xlsx
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import contents, header, sheets
from distmle.io.tables.arrow_columns import ParquetPart, ParquetTable, parts_of
from distmle.io.text import fields, records
from distmle.io.text.documents import Corpus, Documents


def _sheet(path: str, options: ReadOptions, whole: bool) -> tuple[header.Head, list[sheets.Row]]:
    with sheets.open_counts(path, options) as sheet:
        return header.above_documents(sheet, options.text_columns, whole)


def _open(paths: list[str], options: ReadOptions) -> Stream:
    calls, sizes, notes, found = [], [], list[str](), {}
    for path in paths:
        if xlsx.recognises(Glance(path, options)):
            head, rows = _sheet(path, options, whole=True)
            columns = found[path] = fields.choose_columns(head, options, path)
            calls.append(partial(_from_sheet, path, rows, columns))
            sizes.append(files.file_size(path))
            notes += head.notes
            continue
        table = ParquetTable(parts_of(path))
        columns = found[path] = fields.choose_columns(table.head(), options, path)
        for part in table.parts:
            read = partial(_from_group, part, columns, table.fields)
            calls += [partial(read, group) for group in range(len(part.group_bytes))]
            sizes += part.group_bytes
    blocks = plan.group(calls, sizes, plan.block_size(sum(sizes), options, records.LARGEST_BLOCK))
    labelled = records.all_labelled({path: it.label is not None for path, it in found.items()})
    corpus = Corpus(plan.describe(paths), blocks, labelled, notes=tuple(notes))
    return fields.open_columns(corpus, [*found.values()], options)


def _fail(path: str, row: int, problem: str) -> NoReturn:
    raise ValueError(f"{path}, row {row}: {problem}")


def _from_sheet(path: str, rows: list[sheets.Row], columns: fields.Columns) -> Documents:
    cells = [[row[j] if j < len(row) else "" for _, row in rows] for j in columns.used]
    return columns.documents([row.number for row in rows], cells, partial(_fail, path))


def _from_group(
    part: ParquetPart, columns: fields.Columns, stored: Sequence[str], group: int
) -> Documents:
    if columns.label is not None and part.is_list(name := stored[columns.label]):
        raise ValueError(f"{part.path}: {name!r} holds lists, where one label is expected")
    cells = {j: part.texts(stored[j], [group]) for j in set(columns.used)}
    lines = range(part.edges[group] + 1, part.edges[group + 1] + 1)
    return columns.documents(lines, [cells[j] for j in columns.used], partial(_fail, part.path))


def _recognises(file: Glance) -> bool:
    in_parquet = parquet.recognises(file)
    if not file.container or not (in_parquet or xlsx.recognises(file)):
        return False
    if (declared := contents.declared(file.options)) is not None:
        return declared
    if not in_parquet:
        return contents.holds_documents(_sheet(file.path, file.options, False)[0], file.options)
    if file.container != "folder" and not ParquetPart.inspect(file.path).edges[-1]:
        return False
    table = ParquetTable(parts_of(file.path, most=1))
    few = table.kinds.count(Kind.NUMBERS) <= contents.MOST_NUMBERS
    return few and contents.holds_documents(table.head(), file.options)


_TAKES = "tokenizer ngrams layer text_column label_column id_column"
FORMAT = Format("text-sheet", _recognises, stream=_open, takes=_TAKES)
