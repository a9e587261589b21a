"""Rows of text cells, from delimited text or a spreadsheet."""

import csv
import datetime
import itertools
import re
import warnings
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from distmle.io.assembly import names
from distmle.io.assembly.strings import trim
from distmle.io.bytes import archives, decoding, files, limits
from distmle.io.bytes.extras import require
from distmle.io.source import ReadOptions
from distmle.io.tables.delimiters import DECLARED, SAMPLE_LINES, find_delimiter, sample_lines
from distmle.notes import Note

SHEET_ROWS = 2**20
"""The most rows that an xlsx sheet can have."""

# Thai, Khmer, Japanese and Chinese have a word in about every three letters.
_WORD = re.compile(r"[\u0e00-\u0eff\u1780-\u17ff\u3040-\u9fff]{3}|(?<!\S)[^\W\d_]+(?![^\s,.!?])")
_DESCRIBING = re.compile(
    r"samples?(data|info|sheet|meta.*)?|meta.*|mapping|design|coldata|pheno.*|env.*"
)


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
    quoted: bool = False
    """The file begins with a quote, as R's do."""

    @property
    def unit(self) -> str:
        return "row" if self.spreadsheet else "line"


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that holds something."""
    width = len(cells)
    while width and not trim(cells[width - 1]):
        width -= 1
    return width


def trimmed(cells: Sequence[str]) -> list[str]:
    plain = (whole := "".join(cells)).isascii() and "\x1a" not in whole
    return [*map(str.strip if plain else trim, cells)]


def is_prose(cells: Sequence[str]) -> bool:
    """Tell whether most cells of a column hold several words."""
    return 2 * sum(len(_WORD.findall(cell[:300])) >= 3 for cell in cells) > len(cells)


def is_workbook(path: str) -> bool:
    return files.read_head(path, 4) == archives.ZIP_MAGIC or files.plain_name(path)[-5:] == ".xlsx"


def open_sheet(
    path: str, encoding: str | None, title: Any, counts: bool = True, other: str | None = None
) -> AbstractContextManager[Sheet]:
    """Open delimited text, or a workbook's sheet: that with the ``title``, or not the ``other``.

    A compiled pattern for the folded title is only a preference.
    """
    if is_workbook(path):
        return _open_workbook(path, title, counts, other)
    return open_delimited(path, encoding, counts)


def open_counts(path: str, options: ReadOptions) -> AbstractContextManager[Sheet]:
    return open_sheet(path, options.encoding, options.layer, other=options.metadata_sheet)


@contextmanager
def open_delimited(
    path: str, declared: str | None, counts: bool = True, padded: bool = False
) -> Iterator[Sheet]:
    """Open delimited text; ``padded`` keeps the spaces that begin a cell."""
    encoding = decoding.detect_encoding(path, declared)
    with closing(decoding.read_lines(path, encoding)) as stream:
        sample = sample_lines(stream)
        if any("\0" in line for line in sample):
            raise ValueError(f"{path} is not a text file: it holds binary data")
        delimiter = find_delimiter(sample, counts)
        if sample and DECLARED.fullmatch(sample[0]):
            sample[0] = "\n"
        rows = records(itertools.chain(sample, stream), delimiter, path, padded=padded)
        yield Sheet(path, rows, delimiter, encoding.notes, quoted="".join(sample[:1])[:1] == '"')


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
def _open_workbook(path: str, title: Any, counts: bool, other: str | None) -> Iterator[Sheet]:
    openpyxl = require("openpyxl", path)
    with archives.open_seekable(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it cannot keep
        with archives.explained(path, "xlsx"):
            archives.checked_zip(file, path)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        titles, notes = [sheet.title for sheet in book.worksheets], list[str]()
        if isinstance(title, re.Pattern):
            title = next((name for name in titles if title.fullmatch(names.fold(name))), None)
        if title is None:
            title, notes = _choose_sheet(book, path, counts, other)
        sheet = book[titles[names.choose(title, titles, "sheet", path)]]
        with closing(_sheet_rows(sheet, path)) as rows:
            yield Sheet(path, rows, ",", notes, spreadsheet=True)


def _choose_sheet(book: Any, path: str, counts: bool, other: str | None) -> tuple[str, list[str]]:
    """Return the first table, of those whose titles suit counts or else metadata, and a note."""
    widths = {sheet.title: width for sheet in book.worksheets if (width := _width(sheet, path))}
    shown = [title for title in widths if book[title].sheet_state == "visible"]
    choice = "layer" if counts else "metadata_sheet"
    if not shown:
        fault = f"{{path}} has data only in hidden sheets; {{{choice}=}} reads one: {{titles}}"
        fault = fault if widths else "{path} is empty"
        raise ValueError(Note("sheets", fault, path=path, titles=names.listing(widths)))

    def doubts(title: str) -> tuple[bool, ...]:
        key = names.fold(title)
        describes = _DESCRIBING.fullmatch(key) is not None
        cover = widths[title] < 3 and (counts or not describes)  # names and values
        return key == names.fold(other or ""), cover, describes == counts

    title = min(shown, key=lambda title: (*doubts(title), -min(3, widths[title])))
    return title, names.chosen(
        path, "the sheet", title, [it for it in widths if it != title], choice
    )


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
