"""Records of delimited fields, where a quoted field may run over several lines."""

import csv
import functools
import io
import operator
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from distmle.io.bytes import limits
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.source import ReadOptions
from distmle.io.tables import delimiters, header
from distmle.io.tables.sheets import Row, Sheet, filled_width
from distmle.io.text.documents import Documents
from distmle.io.text.fields import Columns, choose_columns
from distmle.io.text.records import Records
from distmle.io.wording import counted


def _reader(text: str, mark: str, quoting: bool, strict: bool = True) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    style: Any = csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE
    return csv.reader(lines, delimiter=mark, quoting=style, strict=strict, skipinitialspace=True)


def _uses_quotes(text: str) -> bool:
    """Tab-separated files often do not, and then a text may well begin with a stray quote."""
    try:
        deque(_reader(text, "\t", quoting=True), maxlen=0)
    except csv.Error as error:
        # The head may end inside a field, which is no fault if an earlier one was closed.
        return "end of data" in str(error) and re.search(r'"[\t\n]', text) is not None
    return re.search(r'(^|[\t\n])"', text) is not None


def _first_rows(reader: Any) -> Iterator[Row]:
    line = 0
    for cells in reader:
        if filled_width(cells):
            yield Row(line + 1, cells)
        line = reader.line_num


def read_head(text: str, wanted: Sequence[str], path: str) -> tuple[header.Head, str, bool]:
    """Read the first lines as a table of documents; return its delimiter too, and if it quotes."""
    lines = delimiters.sample_lines(text.splitlines(keepends=True))
    delimiter = delimiters.find_delimiter(lines, False, header.text_heading(wanted))
    quoting = delimiter != "\t" or _uses_quotes(text)
    text = delimiters.DECLARED.sub("\n", text, 1) if delimiters.DECLARED.match(text) else text
    rows = _first_rows(_reader(text, delimiter, quoting, strict=False))
    sheet = Sheet(path, rows, delimiter, quoted=text.startswith('"'))
    return header.above_documents(sheet, wanted)[0], delimiter, quoting


def judge(file: TextFile, options: ReadOptions) -> Records:
    head, delimiter, quoting = read_head(text := file.head(), options.text_columns, file.path)
    columns = choose_columns(head, options, file.path)
    start = file.after_first(text.count("\n") if head.start is None else head.start - 1)
    unnamed = f"{file.path}: ignored the columns that have no heading"
    notes = [*head.notes, *[unnamed] * (head.fields > len(head.names))]
    read = functools.partial(_read, columns, delimiter, quoting, head.fields)
    mark = delimiter if quoting else None
    return Records(read, columns.label is not None, notes, columns, start=start, quoted_by=mark)


def _read(columns: Columns, delimiter: str, quoting: bool, fields: int, piece: Piece) -> Documents:
    reader = _reader(piece.lines().decode(), delimiter, quoting)
    width, text, line = len(columns.names), columns.texts[0], 0
    pick, lines, cells = operator.itemgetter(*columns.used), [], list[str]()
    try:
        for row in reader:
            if (usual := len(row) == width and row[text].strip()) or filled_width(row):
                if not usual and (len(row) < width or filled_width(row) > max(width, fields)):
                    piece.fail(line, f"{counted(len(row), 'field')}, where the header has {width}")
                lines.append(line)
                cells += pick(row)
            line = reader.line_num
    except csv.Error as error:
        piece.fail(line, f"badly quoted field ({error}); a quote inside one is written twice")
    step = len(columns.used)
    return columns.documents(lines, [cells[k::step] for k in range(step)], piece.fail)
