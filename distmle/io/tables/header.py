"""Finding a table's header: below any title, and only if its first row is not data."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from distmle.io.assembly import conventions, names
from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.orientation import times_listed
from distmle.io.source import ReadOptions
from distmle.io.tables import ids
from distmle.io.tables.sheets import SAMPLE_LINES, Row, Sheet, filled_width, is_prose, trim, trimmed
from distmle.io.wording import counted
from distmle.notes import Note

HEAD_ROWS = 200


@dataclass(frozen=True)
class Top:
    """A table's first row, which may or may not be its header."""

    row: Row
    below: list[Row]
    """The next rows. The rest are still in ``sheet``."""
    sheet: Sheet
    fields: int

    def body(self, short_rows: bool = False) -> Iterator[Row]:
        rows = itertools.chain(self.below, self.sheet.rows)
        return regular(rows, len(self.row.cells), self.row.number, self.sheet, short_rows)


@dataclass(frozen=True)
class Head:
    """A table's headings, which are numbers if it has none, and the first rows that fit them."""

    names: Sequence[str]
    rows: Sequence[Sequence[str]]
    headed: bool = True
    ragged: bool = False
    start: int | None = None
    """The number of the first row of data."""
    fields: int = 0
    """With the columns that end the header and have no name, into which stray cells may spill."""
    notes: Sequence[str] = ()


def find_top(sheet: Sheet, is_heading: Callable[[str], bool] | None = None) -> Top:
    """Skip titles and comments. ``is_heading`` knows a name that the header may have."""
    rows = itertools.dropwhile(lambda it: it.cells[0][:1] == "#" and _filled(it) == 1, sheet.rows)
    sample = list(itertools.islice(rows, HEAD_ROWS if is_heading else SAMPLE_LINES))
    if not sample:
        raise ValueError(f"{sheet.path} has no rows of data")
    width = _usual_width(sample)
    at = _known_header(sample, width, is_heading) if is_heading else None
    at = _count_titles(sample, width) if at is None else at
    top, below, notes = sample[at], sample[at + 1 :], list(sheet.notes)
    if titles := [trim(" ".join(row.cells)) for row in sample[:at] if row.cells[0][:1] != "#"]:
        notes.append(f"{sheet.path}: skipped the title above the table ({names.listing(titles)})")
    cells = trimmed(top.cells[: filled_width(top.cells)])
    if sheet.delimiter == " " and cells[0] == "#" and len(cells) == width + 1:
        del cells[0]  # as numpy.savetxt marks a header
    elif len(cells) == width - 1 and _lacks_corner(top, below, sheet):
        cells.insert(0, "")
        notes.append(f"{sheet.path}: the header is one field short, so the first column holds ids")
    elif width <= len(top.cells):
        cells += [""] * (width - len(cells))
    return Top(Row(top.number, cells), below, replace(sheet, notes=notes), len(top.cells))


def without_margin(sheet: Sheet) -> Sheet:
    """Drop the empty columns on the left."""
    sample = list(itertools.islice(sheet.rows, SAMPLE_LINES))
    starts = ((_leading_blanks(row), filled_width(row.cells)) for row in sample)
    margin = min((start for start, end in starts if end > start + 1), default=0)
    rows = itertools.chain(sample, sheet.rows)
    cut = (Row(row.number, row.cells[min(margin, _leading_blanks(row)) :]) for row in rows)
    return replace(sheet, rows=cut if margin else rows)


def regular(
    rows: Iterable[Row], width: int, first: int, sheet: Sheet, short_rows: bool = False
) -> Iterator[Row]:
    """Yield rows as wide as the one numbered ``first``; skip comments, and refuse the others."""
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
                f"row of {counted(found, 'field')}, where {sheet.unit} {first} has {width}"
            )


def _filled(row: Row) -> int:
    return sum(map(bool, trimmed(row.cells)))


def _leading_blanks(row: Row) -> int:
    return next(j for j, cell in enumerate(row.cells) if trim(cell))


def _usual_width(rows: Sequence[Row]) -> int:
    widths = Counter(filled_width(row.cells) for row in rows[len(rows) // 2 :])
    return max(widths, key=lambda width: (widths[width], width))


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(map(is_number, trimmed(cells)))


def _known_header(rows: Sequence[Row], width: int, is_heading: Callable[[str], bool]) -> int | None:
    """Return the first row with a known heading, if it is wider than all above it."""
    widest = int(width > 1)
    for i, row in enumerate(rows[:20]):
        if _filled(row) > widest and any(map(is_heading, row.cells[:1000])):
            return i
        widest = max(widest, _filled(row) * (row.cells[0][:1] != "#"))
    return None


def _count_titles(rows: Sequence[Row], width: int) -> int:
    for i in range(len(rows) - 1):
        if not (_is_title(rows[i], rows[i + 1], width) or _is_above_header(rows[i : i + 3], width)):
            return i
    return len(rows) - 1


def _is_title(row: Row, following: Row, width: int) -> bool:
    """A short row is a title, unless it could be a header or data with cells missing."""
    filled, first, next_first = _filled(row), trim(row.cells[0]), trim(following.cells[0])
    if filled >= width or 2 * _numbers_in(row.cells) > filled:
        return False
    if width == 2:  # R heads a single column with one field; a title has a header below it
        labels = names.fold(following.cells[-1]) in names.LABEL_WORDS
        return bool(first) and (names.heads_ids(next_first) or labels or _filled(following) == 1)
    words = not _numbers_in(following.cells[1:])
    if first.startswith("#") and not names.heads_ids(first):
        return filled < width - 1 or words
    headed = names.heads_ids(next_first) and _filled(following) >= width - 1
    if filled_width(row.cells) < width - 1:
        return filled == 1 or headed or words or max(filled, _filled(following)) <= 2
    return headed and bool(first)


def _is_above_header(rows: Sequence[Row], width: int) -> bool:
    """Recognise a title with about as many commas as the table, by the header that follows."""
    first, second = (trim(row.cells[0]) for row in rows[:2])
    if len(rows) < 3 or names.heads_ids(first) or names.fold(second) in names.LABEL_WORDS:
        return False
    numbered = width > 1 and _filled(rows[0]) < width and is_number(trim(rows[2].cells[0]))
    if not (numbered or names.heads_ids(second)) or _numbers_in(rows[1].cells[1:]):
        return False
    return _filled(rows[1]) >= width and 2 * _numbers_in(rows[2].cells) >= width


def _lacks_corner(top: Row, below: Sequence[Row], sheet: Sheet) -> bool:
    """Recognise R's ``write.table``, which gives its row names, all different, no heading."""
    first = trim(top.cells[0])
    longer = [row.cells for row in below if len(row.cells) > len(top.cells)]
    fronts = {trim(cells[0]): trim(cells[1]) for cells in longer}
    if first[:1] in ("", "#") or len(fronts) < len(longer) or 2 * len(longer) <= len(below):
        return False
    if sheet.quoted or names.fold(first) not in {"id", *names.SAMPLE_IDS, *names.FEATURE_WORDS}:
        return True
    # The ids have their heading, so the row names must repeat them, or number the rows.
    return all(a == b or (a.isdecimal() and not is_number(b)) for a, b in fronts.items())


def text_heading(wanted: Sequence[str]) -> Callable[[str], bool]:
    """Return the test for a heading of documents, given the columns that the user named."""
    keys = {names.fold(name) for name in wanted if not name.isdecimal()}
    return (lambda name: names.fold(name) in keys) if wanted else names.heads_text


def above_documents(
    sheet: Sheet, wanted: Sequence[str], whole: bool = False
) -> tuple[Head, list[Row]]:
    """Return the head of a table, should it hold documents, and its first rows or the ``whole``."""
    top = find_top(sheet, text_heading(wanted))
    cells, width, below = top.row.cells, len(top.row.cells), top.below
    shortest, longest = width * (not sheet.spreadsheet), max(width, top.fields)
    fitting = (row for _, row in below if shortest <= len(row) and filled_width(row) <= longest)
    rows = [[*map(str.strip, row), *[""] * width][:width] for row in fitting]
    ragged = len(rows) < 0.9 * len(below)
    headed = not all(map(str.isdecimal, wanted)) or _heads_documents(cells, rows, wanted)
    if not headed:
        cells, rows, below = [str(j + 1) for j in range(width)], [cells, *rows], [top.row, *below]
    start = below[0].number if below else None
    head = Head(cells, rows, headed, ragged, start, top.fields, top.sheet.notes)
    return head, [*below, *(sheet.rows if whole else ())]


def _heads_documents(top: list[str], rows: Sequence[list[str]], numbered: Sequence[str]) -> bool:
    if top[1:] and top == [*map(str, range(len(top)))]:  # as pandas numbers its columns
        return True
    columns = list(zip(*rows, strict=True))
    own = (name for name, cells in zip(top, columns, strict=False) if name in cells)
    if any(name and not names.heads_text(name) for name in own):
        return False
    if any(map(names.heads_text, top)):  # but a class may be called "review"
        return len(top) != 2 or not is_prose(top[1:]) or names.heads_text(top[1])
    plain = not any(is_number(name) or is_prose([name]) for name in top)
    return plain and (not numbered or any(map(is_prose, columns)))


def above_counts(
    sheet: Sheet, options: ReadOptions
) -> tuple[list[str] | None, Iterator[Row], list[str]]:
    """Return the header of a table of counts if there is one, the rows of data, and notes."""
    top = find_top(without_margin(sheet))
    path, notes, body = sheet.path, list(top.sheet.notes), top.body()
    below = list(itertools.islice(body, SAMPLE_LINES))
    cells = [re.sub(r"^# (?=\S+$)", "", top.row.cells[0]), *top.row.cells[1:]]  # numpy.savetxt's
    if not _heads_counts(path, cells, below, options):
        notes.append(f"{path}: read without a header, as its first row holds counts")
        return None, itertools.chain([top.row], below, body), notes
    if all(map(is_number, cells)):
        notes.append(f"{path}: its first row ({names.listing(cells, 3)}) was read as a header")
    return cells, itertools.chain(below, body), notes


def _heads_counts(path: str, top: list[str], below: list[Row], options: ReadOptions) -> bool:
    """Tell a header from a first row of data. Names can be numbers, which makes this hard."""
    columns = list(zip(*(row.cells[:1000] for row in below), strict=True)) or [()] * len(top)
    numeric = [j for j, it in enumerate(columns) if not it or any(map(is_number, map(trim, it)))]
    above, corner, firsts = [top[j] for j in numeric], top[0], [*map(trim, columns[0])]
    if 2 * _numbers_in(above) <= len(above) or _has_known_heading(top, options):
        return True
    if len(set(above)) < len(above):
        return bool(corner) and names.heads_ids(corner)
    numbers = [*filter(is_number, above)]
    known = len(set(options.features or ()).intersection(numbers))
    if 2 * max(known, times_listed(numbers, options)) > len(numbers) >= ids.RUN:
        return True
    body = trimmed([cell for j in numeric for cell in columns[j]])
    if _heads_first_column(corner, firsts, numbers) or _stands_out(numbers, corner, body):
        return True
    if "0" in numbers or _begins_data(corner, firsts, options) or times_listed([corner], options):
        return False
    doubt = (
        "{path}: its first row ({row}) may be a header or data; if it is a header, name its first "
        "field with {id_column=}, or make that field 'id'; if not, add one"
    )
    raise ValueError(Note("header", doubt, path=path, row=names.listing(top)))


def _has_known_heading(top: Sequence[str], options: ReadOptions) -> bool:
    chosen = filter(None, (options.id_column, options.label_column, *options.metadata_columns))
    labels = any(names.fold(top[j]) in names.LABEL_WORDS for j in (0, -1))
    return labels or any(not n.isdecimal() and names.find(n, top) is not None for n in chosen)


def _heads_first_column(corner: str, firsts: Sequence[str], numbers: Sequence[str]) -> bool:
    """Above a column of numbers, an empty corner may be a missing count."""
    gap = not corner and any(map(is_number, firsts)) and not ids.is_numbering(firsts)
    return ids.is_numbering(numbers) if gap else names.heads_ids(corner)


def _stands_out(cells: Sequence[str], corner: str, body: Sequence[str]) -> bool:
    """Tell whether distinct numbers are too orderly, or too large, to be a row like the others."""
    numbering = ids.is_numbering(cells)
    if (len(cells) >= ids.RUN and numbering) or ids.has_leading_zeros([*{*cells} - {corner}]):
        return True
    if len(cells) < 3 or not body or not all(map(str.isdecimal, cells)):
        return False
    digits = sorted(len(cell.partition(".")[0]) for cell in body)
    shortest = min(map(len, cells))
    if numbering:  # from 0, as pandas heads a frame that has no column names
        return shortest > digits[-1] or (cells[0] == "0" and len(body) >= ids.RUN * len(cells))
    return shortest >= max(4, digits[len(digits) * 3 // 4 if len(cells) >= 20 else -1] + 2)


def _begins_data(corner: str, firsts: Sequence[str], options: ReadOptions) -> bool:
    """Tell whether a first cell is a count, or names a feature or a sample as those below do."""
    patterns = (conventions.FEATURE_IDS, conventions.LINEAGE, conventions.SUMMARY_ROW)
    shapes = [re.sub(r"\d+", "0", name) if len(name) > 1 else "a" for name in (corner, *firsts)]
    return (
        not firsts
        or is_number(corner)
        or corner in (options.features or ())
        or any(pattern.match(corner) for pattern in patterns)
        or corner.upper() in conventions.COMMON_GENES
        or (shapes[0] in shapes[1:] and not any(map(is_number, firsts)))
    )
