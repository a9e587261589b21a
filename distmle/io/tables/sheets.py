"""Rows of text cells, from delimited text or a spreadsheet."""

import csv
import datetime
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from distmle.io.assembly import names
from distmle.io.bytes import archives, decoding, limits
from distmle.io.bytes.extras import require
from distmle.io.tables.numbers import is_number

DELIMITERS = "\t;,|"
SAMPLE_LINES = 50
SHEET_ROWS = 2**20
"""The most rows that an xlsx sheet can have."""

_INVISIBLE = "\ufeff\u200b\x1a"
_WORD = re.compile(r"(?<!\S)[^\W\d_]+(?![^\s,.!?])")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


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


def trim(cell: str) -> str:
    """Return a cell without padding, and with accents composed as most systems write them."""
    return unicodedata.normalize("NFC", cell.strip().strip(_INVISIBLE).strip())


def filled_width(cells: Sequence[str]) -> int:
    """Return the number of cells up to the last one that holds something."""
    width = len(cells)
    while width and not trim(cells[width - 1]):
        width -= 1
    return width


def is_prose(cells: Sequence[str]) -> bool:
    """Tell whether most cells of a column hold several words."""
    return 2 * sum(len(_WORD.findall(cell[:300])) >= 3 for cell in cells) > len(cells)


def sample_lines(lines: Iterable[str]) -> list[str]:
    """Return the first lines, few enough to be parsed several times."""
    sample, size, filled = [], 0, 0
    for line in lines:
        sample.append(line)
        size += len(line)
        filled += bool(line.strip())
        if filled >= SAMPLE_LINES or (size > 2**20 and filled >= 5) or len(sample) > 2**16:
            break
    return sample


def split_sample(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Split lines one by one and leniently, to judge a delimiter or a format."""
    rows = []
    for line in lines:
        line = line[: 2**16].strip(" \r\n").replace("\0", "")
        if trim(line):
            rows.append(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    return rows


def find_delimiter(lines: Sequence[str], counts: bool) -> str:
    """Return the delimiter that best explains the lines of a count table, or of a label file."""
    lines = [line for line in lines if not line.startswith("#")] or lines
    scores = {}
    for delimiter in DELIMITERS + " ":
        rows = split_sample(lines, delimiter)
        split = [row for row in rows if len(row) > 1]
        if not split or 2 * len(split) < len(rows) - 2 * counts:
            continue
        if delimiter == "\t" and 2 * len(split) >= len(rows):
            return delimiter
        regular = Counter(map(len, split)).most_common(1)[0][1]
        cells = (cell for row in split for cell in row[:200] + row[200:][-9:])
        # Digits, not cells: a comma that splits 1,000,000 makes more numbers but strands digits.
        found = "".join(cell for cell in cells if counts and is_number(trim(cell)))
        numbers = sum(map(str.isdigit, found))
        if delimiter != " ":
            scores[delimiter] = (numbers, len(split) + regular)
            continue
        # Spaces are the last resort, as names have them too.
        for_counts = numbers and not any(digits for digits, _ in scores.values())
        for_labels = not (counts or scores) and regular >= len(rows) - 1 and _starts_with_ids(rows)
        if for_counts or for_labels:
            return delimiter
    return max(scores, key=scores.__getitem__, default="\t")


def _starts_with_ids(rows: Sequence[Sequence[str]]) -> bool:
    """Tell "S1 sick" from a label that has a space in it."""
    return len({row[0] for row in rows}) == len(rows) > len({row[-1] for row in rows})


@contextmanager
def open_delimited(path: str, declared: str | None, counts: bool = True) -> Iterator[Sheet]:
    encoding = decoding.detect_encoding(path, declared)
    stream: Any = decoding.read_lines(path, encoding)
    with closing(stream):
        sample = sample_lines(stream)
        if any("\0" in line for line in sample):
            raise ValueError(f"{path} is not a text file: it holds binary data")
        if sample and (hint := _DECLARED.fullmatch(sample[0])):
            delimiter, sample[0] = hint[1], "\n"
        else:
            delimiter = find_delimiter(sample, counts)
        rows = _records(itertools.chain(sample, stream), delimiter, path)
        yield Sheet(path, rows, delimiter, encoding.notes)


def _records(lines: Iterable[str], delimiter: str, path: str) -> Iterator[Row]:
    record: list[str] = []
    size, number = 0, 1

    def remembered() -> Iterator[str]:
        nonlocal size
        for line in lines:
            size += len(line)
            if size > limits.LINE_BYTES + 1:
                raise ValueError(f"{path}, line {number} {limits.long_line_message()}")
            record.append(line.strip() + "\n" if delimiter == " " else line)
            yield record[-1]

    try:
        for cells in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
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
        if sheet_name is not None:
            titles = [titles[names.choose(sheet_name, titles, "sheet", path)]]
        widths = {title: _width(book[title], path) for title in titles}
        used = [title for title in titles if widths[title]]
        if not used:
            raise ValueError(f"{path} is empty")
        # A cover sheet has at most two columns: names and values.
        title = next(t for t in used if widths[t] >= min(3, max(widths.values())))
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
