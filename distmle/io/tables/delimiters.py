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
    if lines and (hint := DECLARED.fullmatch(lines[0])):
        return hint[1]
    for line in lines[:20] if is_heading else ():
        rows = {mark: row for mark in DELIMITERS for row in split_sample([line], mark)}
        headed = [mark for mark, row in rows.items() if row[1:] and any(map(is_heading, row))]  # type: ignore[arg-type]
        if headed:
            return max(headed, key=lambda mark: len(rows[mark]))
    lines = [line for line in lines if not line.startswith("#")] or lines
    scores = {}
    for delimiter in DELIMITERS + ("" if is_heading else " "):
        table = split_sample(lines, delimiter)
        split = [row for row in table if len(row) > 1]
        if not split or (2 * len(split) < len(table) - 2 * counts and not is_heading):
            continue
        if delimiter == "\t" and 2 * len(split) >= len(table):
            return delimiter
        regular = Counter(map(len, split)).most_common(1)[0][1]
        cells = (cell for row in split for cell in row[:12] + row[12:][-3:])
        # Digits, not cells: a comma that splits 1,000,000 makes more numbers but strands digits.
        found = "".join(cell for cell in cells if counts and is_number(trim(cell)))
        numbers = sum(map(str.isdigit, found))
        if delimiter != " ":
            scores[delimiter] = (numbers, len(split) + regular)
            continue
        # Spaces are the last resort, as names have them too. "S1 sick" starts with an id.
        ids = len({row[0] for row in table}) == len(table) > len({row[-1] for row in table})
        for_counts = numbers and not any(digits for digits, _ in scores.values())
        if for_counts or (not (counts or scores) and regular >= len(table) - 1 and ids):
            return delimiter
    return max(scores, key=scores.__getitem__, default="\t")
