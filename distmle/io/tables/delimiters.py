"""Finding what separates the fields of a table, be it of counts, labels or documents."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.strings import trim

DELIMITERS = "\t;,|"
SAMPLE_LINES = 50
DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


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


def find_delimiter(
    lines: Sequence[str], counts: bool, is_heading: Callable[[str], bool] | None = None
) -> str:
    """Return the delimiter that best explains the lines.

    In a table of documents, ``is_heading`` knows the heading of the text; if a delimiter sets that
    apart, it is right whatever punctuation the text has.
    """
    if hint := DECLARED.fullmatch(first := "".join(lines[:1])):
        return hint[1]
    if re.fullmatch(r'"[^"]*"( "[^"]*")+\s*', first):  # as R heads a table
        return " "
    if is_heading and (found := _beside_heading(lines, is_heading)):
        return found
    lines = [line for line in lines if not line.startswith("#")] or lines
    tables = {mark: split_sample(lines, mark) for mark in DELIMITERS}
    if 2 * sum(len(row) > 1 for row in tables["\t"]) >= len(tables["\t"]):
        return "\t"
    spare = len(lines) if is_heading else 2 * counts  # titles have no delimiter
    scores = {mark: it for mark, rows in tables.items() if (it := _score(rows, counts, spare))}
    # Spaces are the last resort, as names have them too.
    spaces = not is_heading and not any(digits or not counts for digits, _ in scores.values())
    if spaces and _suits_spaces(split_sample(lines, " "), counts):
        return " "
    return max(scores, key=scores.__getitem__, default="\t")


def _beside_heading(lines: Sequence[str], is_heading: Callable[[str], bool]) -> str | None:
    for line in lines[:20]:
        rows = {mark: row for mark in DELIMITERS for row in split_sample([line], mark)}
        if headed := [mark for mark, row in rows.items() if row[1:] and any(map(is_heading, row))]:
            return max(headed, key=lambda mark: len(rows[mark]))
    if not (lines and is_heading(lines[0])):
        return None
    widths = [*map(len, split_sample(lines, ","))]  # one column, whose commas may not be quoted
    return "," if 2 * widths.count(1) > len(widths) else "\t"


def _score(rows: Sequence[list[str]], counts: bool, spare: int) -> tuple[int, int] | None:
    """Return the digits that are in numbers, and how regular the rows are; None if not split."""
    split = [row for row in rows if len(row) > 1]
    if not split or 2 * len(split) < len(rows) - spare:
        return None
    # Digits, not cells: a comma that splits 1,000,000 makes more numbers but strands digits.
    cells = (cell for row in split for cell in row[:12] + row[12:][-3:])
    numbers = "".join(cell for cell in cells if counts and is_number(trim(cell)))
    digits = sum(map(str.isdigit, numbers))
    return digits, len(split) + max(Counter(map(len, split)).values())


def _suits_spaces(rows: Sequence[list[str]], counts: bool) -> bool:
    """Counts show by their digits, and labels by the ids before them, as in "S1 sick"."""
    if (score := _score(rows, counts, 2 * counts)) is None or counts:
        return score is not None and score[0] > 0
    regular = max(Counter(map(len, rows)).values()) >= len(rows) - 1
    named = len({row[0] for row in rows}) == len(rows)
    return regular and named and (len({row[-1] for row in rows}) < len(rows) or len(rows[-1]) > 2)
