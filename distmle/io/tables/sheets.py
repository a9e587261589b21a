"""Rows of text cells, from delimited text or a spreadsheet."""

import csv
import datetime
import itertools
import re
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from distmle.io.assembly import names
from distmle.io.assembly.strings import trim
from distmle.io.bytes import archives, decoding, limits
from distmle.io.bytes.extras import require
from distmle.io.tables.delimiters import DECLARED, SAMPLE_LINES, find_delimiter, sample_lines

SHEET_ROWS = 2**20
"""The most rows that an xlsx sheet can have."""

_WORD = re.compile(r"(?<!\S)[^\W\d_]+(?![^\s,.!?])")


class Row(NamedTuple):
    number: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    """A file's rows that are not blank."""

    path: str
    rows: Iterator[Row]
    delimiter: str
    notes: Sequence[str] = ()
    spreadsheet: bool = False
    """A spreadsheet does not store the empty cells at the end of a row."""

    @property
    def unit(self) -> str:
        return "row" if self.spreadsheet else "line"


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that holds something."""
    width = len(cells)
    while width and not trim(cells[width - 1]):
        width -= 1
    return width


def is_prose(cells: Sequence[str]) -> bool:
    """Tell whether most cells of a column hold several words."""
    return 2 * sum(len(_WORD.findall(cell[:300])) >= 3 for cell in cells) > len(cells)


@contextmanager
def open_delimited(
    path: str, declared: str | None, counts: bool = True, padded: bool = False
) -> Iterator[Sheet]:
    """Open delimited text; ``padded`` keeps the spaces that begin a cell."""
    encoding = decoding.detect_encoding(path, declared)
    stream: Any = decoding.read_lines(path, encoding)
    with closing(stream):
        sample = sample_lines(stream)
        if any("\0" in line for line in sample):
            raise ValueError(f"{path} is not a text file: it holds binary data")
        delimiter = find_delimiter(sample, counts)
        if sample and DECLARED.fullmatch(sample[0]):
            sample[0] = "\n"
        rows = records(itertools.chain(sample, stream), delimiter, path, padded=padded)
        yield Sheet(path, rows, delimiter, encoding.notes)


def records(
    lines: Iterable[str], delimiter: str, path: str, number: int = 1, padded: bool = False
) -> Iterator[Row]:
    record: list[str] = []
    size = 0

    def remembered() -> Iterator[str]:
        nonlocal size
        for line in lines:
            size += len(line)
            if size > limits.LINE_BYTES + 1:
                raise ValueError(f"{path}, line {number} {limits.long_line_message()}")
            record.append(line.strip() + "\n" if delimiter == " " else line)
            yield record[-1]

    try:
        for cells in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=not padded):
            if len(record) > 1:  # a stray quote would swallow the lines after it
                next(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            if filled_width(cells):
                yield Row(number, cells)
            size, number = 0, number + len(record)
            record.clear()
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {number}: a quote is not closed, or a cell is too long ({error})"
        ) from error


@contextmanager
def open_workbook(path: str, sheet_name: str | None) -> Iterator[Sheet]:
    openpyxl = require("openpyxl", path)
    with archives.open_seekable(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        with archives.explained(path, "xlsx"):
            archives.check_zip(zipfile.ZipFile(file), path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        titles = [sheet.title for sheet in book.worksheets]
        hidden = {sheet.title for sheet in book.worksheets if sheet.sheet_state != "visible"}
        if sheet_name is not None:
            titles = [titles[names.choose(sheet_name, titles, "sheet", path)]]
        widths = {title: _width(book[title], path) for title in titles}
        used = [title for title in titles if widths[title]]
        if not used:
            raise ValueError(f"{path} is empty")
        shown = [title for title in used if title not in hidden or sheet_name is not None]
        if not shown:
            raise ValueError(
                f"{path} has data only in hidden sheets; --layer reads one: {names.listing(used)}"
            )
        # A cover sheet has at most two columns: names and values.
        title = next(t for t in shown if widths[t] >= min(3, max(map(widths.__getitem__, shown))))
        others = names.listing(other for other in used if other != title)
        note = f"{path}: read the sheet {names.quote(title)}, not {others}; --layer chooses another"
        with closing(_sheet_rows(book[title], path)) as rows:
            yield Sheet(path, rows, ",", [note] if others else [], spreadsheet=True)


def _width(sheet: Any, path: str) -> int:
    with closing(_sheet_rows(sheet, path)) as rows:
        first = itertools.islice(rows, SAMPLE_LINES)
        return max((sum(map(bool, row.cells)) for row in first), default=0)


def _sheet_rows(sheet: Any, path: str) -> Generator[Row]:
    sheet.reset_dimensions()  # the declared size is often wrong, and would cut rows off
    with archives.explained(path, "xlsx"):
        for number, row in enumerate(sheet.iter_rows(), 1):
            if number > SHEET_ROWS:
                raise ValueError(f"{path} declares more rows than the limit of {SHEET_ROWS:,}")
            cells = [_cell_text(cell) for cell in row]
            if width := filled_width(cells):
                yield Row(number, cells[:width])


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))  # the id 007, as the user sees it
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)
