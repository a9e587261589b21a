"""Records of delimited fields, where a quoted field may run over several lines."""

import csv
import io
import operator
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from distmle.io.bytes import limits
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.source import ReadOptions
from distmle.io.tables import delimiters, header
from distmle.io.tables.sheets import Row, Sheet, filled_width
from distmle.io.text.documents import Documents
from distmle.io.text.fields import Columns, choose_columns
from distmle.io.wording import counted


def _reader(text: str, delimiter: str, quoting: bool, strict: bool = True) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    style: Any = csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE
    return csv.reader(
        lines, delimiter=delimiter, quoting=style, strict=strict, skipinitialspace=True
    )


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


@dataclass(frozen=True)
class Delimited:
    columns: Columns
    start: int
    delimiter: str
    quoted_by: str | None
    """The delimiter again, if fields can be quoted."""
    fields: int
    notes: Sequence[str]

    @classmethod
    def judge(cls, file: TextFile, options: ReadOptions) -> "Delimited":
        text = file.head()
        head, delimiter, quoting = read_head(text, options.text_columns, file.path)
        columns = choose_columns(head, options, file.path)
        above = text.count("\n") if head.start is None else head.start - 1
        start = file.after_lines(file.encoding.start, above)
        unnamed = f"{file.path}: ignored the columns that have no heading"
        notes = [*head.notes, *[unnamed] * (head.fields > len(head.names))]
        return cls(columns, start, delimiter, delimiter if quoting else None, head.fields, notes)

    def read(self, piece: Piece) -> Documents:
        reader = _reader(piece.lines().decode(), self.delimiter, self.quoted_by is not None)
        width, text, line = len(self.columns.names), self.columns.texts[0], 0
        pick, lines, cells = operator.itemgetter(*self.columns.used), [], list[str]()
        try:
            for row in reader:
                if (len(row) == width and row[text].strip()) or self._fits(row, line, piece):
                    lines.append(line)
                    cells += pick(row)
                line = reader.line_num
        except csv.Error as error:
            piece.fail(line, f"badly quoted field ({error}); a quote inside one is written twice")
        step = len(self.columns.used)
        return self.columns.documents(lines, [cells[k::step] for k in range(step)], piece.fail)

    def _fits(self, row: list[str], line: int, piece: Piece) -> bool:
        """Tell a record from a blank row, and refuse a ragged one."""
        width, filled = len(self.columns.names), filled_width(row)
        if filled and (len(row) < width or filled > max(width, self.fields)):
            piece.fail(line, f"{counted(len(row), 'field')}, where the header has {width}")
        return filled > 0
