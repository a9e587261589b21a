"""Finding the table in a sheet: below any title, and with rows of one width."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from distmle.io.assembly import names
from distmle.io.assembly.numerals import is_number
from distmle.io.tables.sheets import SAMPLE_LINES, Row, Sheet, filled_width, trim
from distmle.io.wording import counted


@dataclass(frozen=True)
class Layout:
    top: Row
    """The first row, which may or may not be a header."""
    body: Iterator[Row]
    notes: list[str]


def lay_out(sheet: Sheet, short_rows: bool = False) -> Layout:
    """Split off titles and comments, and refuse ragged rows as the body is read."""
    skipped: list[Row] = []
    for row in sheet.rows:
        if not (row.cells[0].startswith("#") and _filled(row) == 1):
            break
        skipped.append(row)
        del skipped[1:-1]
    else:
        raise ValueError(f"{sheet.path} has no rows of data")
    sample = [row, *itertools.islice(sheet.rows, SAMPLE_LINES)]
    margin = min((_leading_blanks(row) for row in sample if _filled(row) > 1), default=0)
    if margin:
        sheet = replace(sheet, rows=(_without_margin(row, margin) for row in sheet.rows))
        sample = [_without_margin(row, margin) for row in sample]
    width = _usual_width(sample)
    while len(sample) > 1 and (
        _is_title(sample[0], sample[1], width) or _is_above_header(sample, width)
    ):
        skipped.append(sample.pop(0))
    top, below = sample[0], sample[1:]
    notes = list(sheet.notes)
    if titles := [row for row in skipped if not row.cells[0].startswith("#")]:
        text = names.listing(trim(" ".join(row.cells)) for row in titles)
        notes.append(f"{sheet.path}: skipped the title above the table ({text})")
    header = top.cells[: filled_width(top.cells)]
    if sheet.delimiter == " " and header[0] == "#" and len(header) == width + 1:
        header = header[1:]  # as numpy.savetxt marks a header
    elif _lacks_corner(top, below, width, sheet):
        header = ["", *header]
        notes.append(f"{sheet.path}: the header is one field short, so the first column holds ids")
    elif len(header) < width <= len(top.cells):
        header = top.cells[:width]
    body = regular(itertools.chain(below, sheet.rows), len(header), top, sheet, short_rows)
    return Layout(Row(top.number, header), body, notes)


def _filled(row: Row) -> int:
    return sum(1 for cell in row.cells if trim(cell))


def _leading_blanks(row: Row) -> int:
    return next(j for j, cell in enumerate(row.cells) if trim(cell))


def _without_margin(row: Row, margin: int) -> Row:
    return Row(row.number, row.cells[min(margin, _leading_blanks(row)) :])


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(filled_width(row.cells) for row in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _is_words(row: Row) -> bool:
    return not any(is_number(trim(cell)) for cell in row.cells[1:])


def _is_title(row: Row, following: Row, width: int) -> bool:
    """A short row is a title, unless it could be a header or data with cells missing."""
    filled, first = _filled(row), trim(row.cells[0])
    if width == 1 or filled >= width or 2 * sum(is_number(trim(c)) for c in row.cells) > filled:
        return False
    if filled == 1 and not is_number(first) and (filled_width(row.cells) < width - 1):
        return True
    if filled == 1 and width == 2:
        # R heads a single column with one field; a title has a header below it.
        heading = [trim(cell) for cell in following.cells]
        labels = names.fold(heading[-1]) in names.LABEL_WORDS
        return bool(first) and (names.heads_ids(heading[0]) or labels or _filled(following) == 1)
    if first.startswith("#") and not names.heads_ids(first):
        return filled < width - 1 or _is_words(following)
    headed = names.heads_ids(trim(following.cells[0])) and _filled(following) >= width - 1
    if filled_width(row.cells) < width - 1:
        return headed or _is_words(following) or (filled <= 2 and _filled(following) <= 2)
    return headed and bool(first)


def _is_above_header(rows: Sequence[Row], width: int) -> bool:
    """Recognise a title with about as many commas as the table, by the header that follows."""
    if len(rows) < 3 or not _is_words(rows[1]) or _filled(rows[1]) < width:
        return False
    if 2 * sum(is_number(trim(cell)) for cell in rows[2].cells) < width:
        return False
    first, second = (trim(row.cells[0]) for row in rows[:2])
    if names.heads_ids(first) or names.fold(second) in names.LABEL_WORDS:
        return False
    return names.heads_ids(second) or (
        width > 1 and _filled(rows[0]) < width and is_number(trim(rows[2].cells[0]))
    )


def _lacks_corner(top: Row, below: Sequence[Row], width: int, sheet: Sheet) -> bool:
    """Recognise R's ``write.table``, which gives the row names no heading."""
    first = trim(top.cells[0])
    if not below or filled_width(top.cells) != width - 1 or not first:
        return False
    if first.startswith("#"):
        return False
    if names.fold(first) in {"id", *names.SAMPLE_IDS, *names.FEATURE_WORDS}:
        # The ids' own heading comes first, so the row names must be numbers, or repeat the ids.
        fronts = [[*map(trim, row.cells[:2])] for row in below if len(row.cells) > len(top.cells)]
        numbered = all(a.isdecimal() and not is_number(b) for a, b in fronts)
        return len(fronts) == len(below) and (numbered or all(a == b for a, b in fronts))
    longer = sum(len(row.cells) > len(top.cells) for row in below)
    return sheet.spreadsheet or 2 * longer > len(below) or longer == len(below)


def regular(
    rows: Iterable[Row], width: int, top: Row, sheet: Sheet, short_rows: bool = False
) -> Iterator[Row]:
    for row in rows:
        cells = row.cells
        if width > 1 and cells[0].startswith("#") and filled_width(cells) == 1:
            continue
        if len(cells) == width:
            yield row
        elif filled_width(cells) <= width < len(cells):
            yield Row(row.number, cells[:width])
        elif len(cells) < width and (sheet.spreadsheet or short_rows):
            yield Row(row.number, cells + [""] * (width - len(cells)))
        else:
            found = len(cells) if len(cells) < width else filled_width(cells)
            raise ValueError(
                f"{sheet.path}, {sheet.unit} {row.number} ({names.quote(trim(cells[0]))}): ragged "
                f"row of {counted(found, 'field')}, where {sheet.unit} {top.number} "
                f"has {width}"
            )
