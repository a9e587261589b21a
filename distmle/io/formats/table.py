"""Count tables in delimited text."""

import re
from dataclasses import replace

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import files
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.sheet_counts import read_sheet

_WORTH_ARROW = 2**21
"""Python parses so many bytes in about the time that Arrow takes to import."""


def read_table(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    if files.plain_name(path).lower().endswith(".gct"):  # the Broad's tables of genes
        options = replace(options, samples_in=options.samples_in or "columns")
    size = files.file_size(path) * (4 if files.compression(path) else 1)
    if size > min(_WORTH_ARROW, options.block_size or _WORTH_ARROW):
        from distmle.io.tables.large import read_large

        if (found := read_large(path, options, label_file)) is not None:
            return found
    with sheets.open_delimited(path, options.encoding) as sheet:
        return read_sheet(sheet, options, label_file)


def _body(file: Glance) -> tuple[list[list[str]], int, list[int]]:
    """Return the later rows without their names, how many cells are numbers, and the words."""
    rows = [[sheets.trim(cell) for cell in row[1:200]] for row in file.rows[len(file.rows) // 2 :]]
    words = [len(cell.split()) for row in rows for cell in row if not is_number(cell)]
    return rows, sum(map(len, rows)) - len(words), words


def _is_plain(file: Glance) -> bool:
    """Recognise the tables that are too plainly numbers to be asked if they hold documents."""
    rows, numbers, words = _body(file)
    if file.options.text_column is not None or file.named(".svm", ".svmlight", ".libsvm"):
        return False
    if any(names.fold(cell) == "text" for row in file.rows[:5] for cell in row[:50]):
        return False
    mostly = numbers > 2 * sum(words) and numbers >= len(rows) and max(words, default=0) <= 1
    return mostly and not _labels_last(file.rows)


def _labels_last(rows: list[list[str]]) -> bool:
    """Recognise sentences that are each followed by the number of one of a few classes."""
    if any(len(row) != 2 for row in rows) or names.heads_ids(rows[0][0]):
        return False
    texts, labels = zip(*rows, strict=True)
    return len(set(labels)) <= min(6, len(rows) // 2) and sheets.is_prose(texts)


def is_tabular(file: Glance) -> bool | None:
    """Tell whether lines that have words in them are still a table; None if that is open."""
    rows, numbers, words = _body(file)
    regular = numbers >= max(2, len(rows)) and len(set(map(len, rows))) == 1
    regular = regular and (len(rows) > 1 or file.named(".csv", ".tsv"))
    column = len(file.rows) > 1 and all(len(r) == 1 and is_number(r[0]) for r in file.rows[1:])
    if (
        (numbers > 2 * sum(words) and numbers >= len(rows))
        or (regular and re.search("[,;|\t]", file.text))
        or file.options.samples_in is not None
        or (file.named(".csv") and "\t" not in file.text)
        or (file.named(".tsv") and column)
    ):
        return True
    return None if numbers else False


_TAKES = "round empty_as_zero rank encoding label_column id_column"
FORMAT = Format("table", _is_plain, read_table, None, _TAKES, None, aliases=("csv", "tsv"))
