"""Records of delimited fields, where a quoted field may run over several lines."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from distmle.io.assembly.names import LINEAGE_WORDS, fold, heads_text
from distmle.io.assembly.numerals import is_number
from distmle.io.bytes import limits
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.source import ReadOptions
from distmle.io.tables.delimiters import find_delimiter, sample_lines
from distmle.io.tables.sheets import filled_width, is_prose
from distmle.io.text.fields import Columns, choose_columns
from distmle.io.wording import counted

_TITLE_ROWS = 20
_SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Header:
    delimiter: str
    quoting: bool
    names: list[str]
    lines: int
    """How many lines come before the first record; 0 if the columns are only numbered."""
    sample: list[list[str]]
    named: bool
    """One of the names is that of a text column."""
    fields: int = 0
    """With the columns that end the header and have no name, into which stray cells may spill."""

    def looks_like_documents(self) -> bool:
        """Tell a table of texts from a table of counts that has a column of remarks."""
        columns = list(zip(*self.sample, strict=True))
        numeric = [2 * sum(is_number(c.strip()) for c in cells) > len(cells) for cells in columns]
        if not self.named:
            annotated = not LINEAGE_WORDS.isdisjoint(map(fold, self.names))
            text_first = [*map(is_prose, columns)] == [True, False]
            plain_lines = self.delimiter == "\t" and len(columns) == 2 and not text_first
            return sum(numeric) <= 2 and not annotated and not plain_lines
        texts = [i for i, name in enumerate(self.names) if heads_text(name)]
        return not columns or (sum(numeric) <= 20 and not all(numeric[i] for i in texts))


def find_header(head: str, text_column: str | None) -> Header | None:
    """Return a reading of the first lines as a table with a text column, or as that alone."""
    return _header(head, _delimiter(head, text_column), text_column) or _header(
        head, "\t", text_column
    )


def _delimiter(head: str, text_column: str | None) -> str:
    lines = sample_lines(head.splitlines(keepends=True))
    return find_delimiter(lines, False, lambda name: _is_text_name(name, text_column))


def _reader(text: str, delimiter: str, quoting: bool, strict: bool = True) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    style: Any = csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE
    return csv.reader(
        lines, delimiter=delimiter, quoting=style, strict=strict, skipinitialspace=True
    )


def _uses_quotes(head: str) -> bool:
    """Tab-separated files often do not, and then a text may well begin with a stray quote."""
    reader = _reader(head, "\t", quoting=True)
    try:
        deque(reader, maxlen=0)
    except csv.Error as error:
        # The head may end inside a field, which is no fault if an earlier one was closed.
        return "end of data" in str(error) and re.search(r'"[\t\n]', head) is not None
    return re.search(r'(^|[\t\n])"', head) is not None


def _header(head: str, delimiter: str, text_column: str | None) -> Header | None:
    quoting = delimiter != "\t" or _uses_quotes(head)
    reader = _reader(head, delimiter, quoting, strict=False)
    filled = ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
    numbered = list(itertools.islice(filled, _TITLE_ROWS + _SAMPLE_ROWS))
    for at, (line, row) in enumerate(numbered[:_TITLE_ROWS]):
        names = [cell.strip() for cell in row[: max(filled_width(row), 1)]]
        below = [row for _, row in numbered[at + 1 :]]
        if text_column and text_column.isdecimal() and int(text_column) <= len(row):
            return _by_number(
                Header(delimiter, quoting, names, line, below, True), int(text_column)
            )
        named = any(_is_text_name(name, text_column) for name in names)
        if len(names) == 1:
            is_title = not (named and _is_single_column(at, below, delimiter))
        else:
            is_title = not named and (names[0].startswith("#") or _is_narrow(names, below))
        if not is_title:
            spilt = sum(filled_width(cells) > len(names) for cells in below)
            if len(row) > len(names) and 2 * spilt < len(below):
                below = [
                    cells[: len(names)] if len(cells) == len(row) else cells for cells in below
                ]
            header = Header(delimiter, quoting, names, line, below, named, len(row))
            return _confirmed(header, text_column, is_first=at == 0)
    return None


def _by_number(header: Header, number: int) -> Header:
    """A column's number says nothing of the first row, which is data unless it shows otherwise."""
    names, width = header.names, max(number, len(header.names))
    sample = [row[:width] for row in header.sample if len(row) >= width]
    cell, cells = (names + [""] * width)[number - 1], [row[number - 1] for row in sample]
    numbered = len(names) > 1 and names == [str(i) for i in range(len(names))]  # by pandas
    recurs = any(name in (row[i] for row in sample) for i, name in enumerate(names))
    plain = not recurs and not any(is_number(name) or is_prose([name]) for name in names)
    if numbered or (plain and (heads_text(cell) or is_prose(cells))):
        return replace(header, sample=[row[: len(names)] for row in sample])
    first = (names + [""] * width)[:width]
    return replace(
        header, names=[str(i + 1) for i in range(width)], lines=0, sample=[first, *sample]
    )


def _confirmed(header: Header, text_column: str | None, is_first: bool) -> Header | None:
    """Return the header if the rows below bear it out, with those of them that fit it."""
    names, below = header.names, header.sample
    one_more = all(filled_width(row) == len(names) + 1 for row in below[:-1] or below)
    if one_more and len({row[0] for row in below}) == len(below) > 1:
        names = ["", *names]  # R writes no name above its row names
    sample = [row[: len(names)] for row in below if filled_width(row) <= len(names) <= len(row)]
    header, columns = replace(header, names=names, sample=sample), list(zip(*sample, strict=True))
    is_data = any(
        name and name in map(str.strip, cells) and not _is_text_name(name, text_column)
        for name, cells in zip(names, columns, strict=False)
    )
    if header.named and not is_data:
        # In label<TAB>tokens, a class may happen to be called "review".
        is_line = header.delimiter == "\t" and len(names) == 2 and is_prose(names[1:])
        return None if is_line and text_column is None else header
    if len(sample) < max(3, 0.9 * len(below)) or not any(map(is_prose, columns)):
        return None
    if not is_data and not any(is_prose([name]) or is_number(name) for name in names):
        return header
    # Without a header, only a column of recurring labels tells a table from prose with commas.
    if is_first and any(2 * len(set(cells)) <= len(cells) for cells in columns):
        numbers = [str(i + 1) for i in range(len(names))]
        return replace(header, names=numbers, lines=0, sample=[names, *sample], named=False)
    return None


def _is_narrow(names: list[str], below: list[list[str]]) -> bool:
    wider = (len(row) > len(names) + 1 and filled_width(row) > len(names) for row in below[:3])
    return bool(below) and all(wider)


def _is_single_column(at: int, sample: list[list[str]], delimiter: str) -> bool:
    return at == 0 and delimiter in ",\t" and 2 * sum(len(row) > 1 for row in sample) <= len(sample)


def _is_text_name(name: str, text_column: str | None) -> bool:
    if text_column is None:
        return heads_text(name)
    return fold(name) == fold(text_column) and not text_column.isdecimal()


@dataclass(frozen=True)
class Delimited:
    columns: Columns
    start: int
    delimiter: str
    quoting: bool
    fields: int

    @classmethod
    def judge(cls, file: TextFile, options: ReadOptions) -> "Delimited":
        head = file.head()
        header = find_header(head, options.text_column)
        if header is None:  # the first line serves, if only to list the columns in a message
            first = head.lstrip("\n").partition("\n")[0]
            delimiter = _delimiter(first, options.text_column)
            names = [name.strip() for name in next(_reader(first, delimiter, True, strict=False))]
            header = Header(
                delimiter, True, names, head.count("\n", 0, head.index(first)) + 1, [], False
            )
        columns = choose_columns(header.names, header.sample, options, file.path)
        start = file.after_lines(file.encoding.start, header.lines)
        return cls(columns, start, header.delimiter, header.quoting, header.fields)

    def rows(self, piece: Piece) -> Iterator[tuple[int, str, str, str]]:
        """Yield each record's first line in the piece, text, label and id."""
        reader = _reader(piece.lines().decode(), self.delimiter, self.quoting)
        width, text = len(self.columns.names), self.columns.text
        label, name = (-1 if i is None else i for i in (self.columns.label, self.columns.id))
        line = 0
        try:
            for row in reader:
                if len(row) != width or not row[text].strip():
                    if not (filled := filled_width(row)):
                        line = reader.line_num
                        continue
                    if not (width <= len(row) and filled <= max(width, self.fields)):
                        piece.fail(
                            line, f"{counted(len(row), 'field')}, where the header has {width}"
                        )
                row.append("")
                yield line, row[text], row[label], row[name]
                line = reader.line_num
        except csv.Error as error:
            piece.fail(line, f"badly quoted field ({error}); a quote inside one is written twice")
