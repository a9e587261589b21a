"""Reading a file of labels as cells of text."""

import re

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import is_number
from distmle.io.bytes import files
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.cells import read_cells

_SAVETXT_NUMBER = re.compile(r"-?\d\.\d{18}e[-+]\d\d")


def _plain(cell: str) -> str:
    """Undo ``numpy.savetxt``, which writes 1 as 1.000000000000000000e+00."""
    return str(float(cell)).removesuffix(".0") if _SAVETXT_NUMBER.fullmatch(cell) else cell


def read_label_file(options: ReadOptions, n_data_files: int = 1) -> LabelFile | None:
    """Read ``options.labels``, if there is one."""
    if options.labels is None:
        return None
    cells = read_cells(options.labels, options.encoding)
    rows = [list(map(_plain, row)) for row in cells.rows]
    return LabelFile(options.labels, rows, cells.places, options, cells.notes, n_data_files == 1)


def looks_like_labels(path: str, encoding: str | None) -> bool:
    """Tell whether a small file has a row for each sample, with a class and hardly any numbers."""
    try:
        rows = [] if files.file_size(path) > 2**20 else read_cells(path, encoding).rows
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
