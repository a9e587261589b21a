"""Reading a file of labels or metadata as cells of text."""

import re
from contextlib import AbstractContextManager, nullcontext

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import is_number
from distmle.io.bytes import archives, files
from distmle.io.source import ReadOptions
from distmle.io.tables import arrow_columns, layout, sheets

_SAVETXT_NUMBER = re.compile(r"-?\d\.\d{18}e[-+]\d\d")


def _plain(cell: str) -> str:
    """Undo ``numpy.savetxt``, which writes 1 as 1.000000000000000000e+00."""
    return str(float(cell)).removesuffix(".0") if _SAVETXT_NUMBER.fullmatch(cell) else cell


def _open_sheet(path: str, encoding: str | None) -> AbstractContextManager[sheets.Sheet]:
    archives.check_compressed(path)
    head = files.read_head(path, 8)
    if head.startswith(archives.ZIP_MAGIC):
        return sheets.open_workbook(path, None)
    if head.startswith(arrow_columns.MAGIC):
        return nullcontext(arrow_columns.read_sheet(path))
    return sheets.open_delimited(path, encoding, counts=False)


def read_columns(
    name: str, encoding: str | None = None
) -> tuple[list[list[str]], list[str], list[str]]:
    """Return the rows of a file, any header among them; the place of each; and notes."""
    path, *others = files.expand_paths([name])
    if others or files.is_folder(path):
        raise ValueError(f"labels and metadata are one file, which {name} is not")
    with _open_sheet(path, encoding) as sheet:
        table = layout.lay_out(sheet)
        # QIIME 2 metadata declare their column types in a row of their own.
        rows = [table.top, *(row for row in table.body if not row.cells[0].startswith("#q2:"))]
    cells = [[_plain(sheets.trim(cell)) for cell in row.cells] for row in rows]
    used = [j for j in range(len(cells[0])) if any(row[j] for row in cells)]
    places = [f"{sheet.unit} {row.number}" for row in rows]
    return [[row[j] for j in used] for row in cells], places, table.notes


def read_label_file(options: ReadOptions, n_data_files: int = 1) -> LabelFile | None:
    """Read ``options.labels``, if there is one."""
    if options.labels is None:
        return None
    rows, places, notes = read_columns(options.labels, options.encoding)
    return LabelFile(options.labels, rows, places, options, notes, n_data_files == 1)


def looks_like_labels(path: str, encoding: str | None) -> bool:
    """Tell whether a small file has a row for each sample, with a class and hardly any numbers."""
    try:
        rows = [] if files.file_size(path) > 2**20 else read_columns(path, encoding)[0]
    except ValueError:
        return False
    if len(rows) < 4 or any(names.heads_text(name) for name in rows[0]):
        return False
    columns = list(zip(*rows[1:], strict=True))
    ids, *others = columns if columns[1:] else [range(len(rows) - 1), *columns]
    numeric = [any(map(is_number, column)) for column in others]
    headed = len(others) == 1 and names.fold(rows[0][-1]) in names.LABEL_WORDS
    classes = any(3 * len(set(column)) <= 2 * len(column) for column in others)
    plain = not all(map(sheets.is_prose, others)) and 2 * sum(numeric) < len(others)
    return len(set(ids)) == len(ids) and classes and (plain or headed)
