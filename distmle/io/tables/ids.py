"""Finding the column that names a table's rows. Numbers can be ids as well as counts."""

import itertools
import re
from collections.abc import Sequence
from typing import Protocol

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import MISSING, Kind, is_number
from distmle.io.source import ReadOptions

RUN = 5
"""So many consecutive numbers are a numbering, not counts."""

_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__")
_RESET_INDEX = re.compile(r"index|level_0|X(\.\d)?|\.\.\.1")
_NEIGHBOURS = 20


class Table(Protocol):
    @property
    def path(self) -> str: ...
    @property
    def header(self) -> Sequence[str] | None: ...
    @property
    def n_rows(self) -> int: ...
    @property
    def kinds(self) -> Sequence[Kind]: ...
    def column(self, j: int) -> list[str]: ...
    def place(self, row: int) -> str: ...


def is_numbering(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(int(b) == int(a) + 1 for a, b in itertools.pairwise(cells))


def find_id_column(
    table: Table,
    headings: Sequence[str],
    label: int | None,
    index: int | None,
    options: ReadOptions,
    label_file: LabelFile | None,
    notes: list[str],
) -> int | None:
    """Return the column of ids, if any; where that was a judgement, say so in ``notes``."""
    path, features = table.path, set(options.features or ())
    if options.id_column is not None:
        if options.id_column.lower() == "none" and options.id_column not in headings:
            return None
        if label_file is None or names.find(options.id_column, label_file.rows[0]) is None:
            return names.choose(options.id_column, headings, "column", path)
        if (found := names.find(options.id_column, headings)) is not None:
            return found
    first = index if index is not None else int(label == 0)
    if first >= len(headings):
        return None
    heading, cells = headings[first], table.column(first)
    distinct = len(set(cells)) == len(cells)
    titled = index is not None or (table.header is not None and names.heads_ids(heading))
    named = [
        j
        for j in range(len(headings))
        if j not in (first, label) and _names_ids(table, j, features)
    ]
    if titled and heading not in features:
        # R and pandas put their row numbers in front of the user's own id column.
        automatic = names.fold(heading) in ("", "unnamed0", "indexlevel0") and is_numbering(cells)
        if automatic and not named and first + 1 not in (label, len(headings)):
            named = [first + 1] if _holds_names(table, first + 1, features) else []
        return named[0] if automatic and named else first
    if named:
        return named[0]
    if heading in features:
        return None
    labels = names.fold(heading) in names.LABEL_WORDS
    wordy = table.kinds[first] is Kind.TEXT or (table.kinds[first] is Kind.MIXED and _wordy(cells))
    if wordy and not labels and (distinct or not options.predicting):
        return first
    following = first + 1 < len(headings) and first + 1 != label
    if (wordy or labels) and following and _holds_names(table, first + 1, features):
        return first + 1
    last = len(headings) - 1
    if last != label and headings[last] not in features and numbers_samples(table, last):
        return last
    if distinct and table.kinds[first] is Kind.NUMBERS and len(headings) > 1:
        reason = _why_ids(heading, cells, features, label_file)
        if reason is not None:
            notes.append(
                f"{path}: column {names.quote(heading)} holds ids, not counts, as {reason}; "
                "--id-column none counts it"
            )
            return first
        if _may_be_ids(cells, table, first) and not features:
            raise ValueError(
                f"{path}: column {names.quote(heading)} ({names.listing(cells, 3)}) may hold ids "
                f"or counts; pass --id-column {names.quote(heading)} or --id-column none"
            )
        if not features and _towers(cells, table, first):
            notes.append(
                f"{path}: counted column {names.quote(heading)} ({names.listing(cells, 3)}); if "
                "these are ids, name it with --id-column"
            )
    return None


def _names_ids(table: Table, j: int, features: set[str]) -> bool:
    """Tell whether a column in any position is headed as the sample ids."""
    if table.header is None or table.header[j] in features:
        return False
    key = names.fold(table.header[j])
    if key not in names.SAMPLE_IDS and key != "id":
        return False
    if key.endswith(("id", "name")) and key != "id":
        return True
    cells = table.column(j)  # "sample" and "id" are also words that a corpus counts
    return len(set(cells)) == len(cells) and (len(cells) > 1 or table.kinds[j] is Kind.TEXT)


def _holds_names(table: Table, j: int, features: set[str]) -> bool:
    """Tell whether the column after the row numbers or the labels names the rows."""
    if table.header is None or table.header[j] in features or not names.heads_ids(table.header[j]):
        return False
    if names.fold(table.header[j]) in {"id", *names.SAMPLE_IDS}:
        return True  # even with repeats, which must then be refused
    cells = table.column(j)
    return len(set(cells)) == len(cells) and (table.kinds[j] is Kind.TEXT or len(cells) >= 3)


def numbers_samples(table: Table, j: int) -> bool:
    """Tell patient numbers and the like from the counts of the word "patient"."""
    if table.header is None or names.fold(table.header[j]) not in names.SAMPLE_WORDS:
        return False
    cells = table.column(j)
    distinct = table.kinds[j] is Kind.NUMBERS and len(set(cells)) == len(cells) >= 3
    return distinct and (len(cells) >= RUN or min(map(len, cells)) > 1)


def _wordy(cells: Sequence[str]) -> bool:
    """Tell ids such as 007, A12 and NA from counts with a gap or a slip among them."""
    words = sum(not is_number(cell) and cell.lower() not in MISSING for cell in cells)
    return (words > 1 and 2 * words >= len(cells)) or has_leading_zeros(cells)


def has_leading_zeros(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"0\d+", cell) for cell in cells)


def _why_ids(
    heading: str, cells: Sequence[str], features: set[str], label_file: LabelFile | None
) -> str | None:
    if has_leading_zeros(cells):
        return "it has leading zeros"
    counter = heading == "X" or names.fold(heading) in ("no", "nr", "num", "number")
    if len(cells) >= (3 if counter else RUN) and is_numbering(cells):
        return "it numbers the rows"
    listed = 0 if label_file is None else min(len(cells), len(label_file.rows) - 1)
    if label_file is not None and label_file.matches(cells) > 0.8 * listed:
        return "it matches the label ids"
    if 2 * len(features.intersection(cells)) > len(cells):
        return "it matches the model's features"
    return None


def _may_be_ids(cells: Sequence[str], table: Table, j: int) -> bool:
    """Tell whether distinct numbers are too orderly, or too unlike their neighbours, for counts."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 300 for cell in cells):
        return False
    values = [int(cell) for cell in cells]
    if values == sorted(values) and (len(cells) >= 8 or (values[0] > 99 and is_numbering(cells))):
        return True
    return min(map(len, cells)) >= max(4, _digits_beside(table, j) + 2)


def _towers(cells: Sequence[str], table: Table, j: int) -> bool:
    """Tell whether a column is the largest by far, as ids are, but also a dominant feature."""
    whole = len(cells) >= RUN and all(map(str.isdecimal, cells))
    return whole and min(map(len, cells)) > _digits_beside(table, j) > 0


def _digits_beside(table: Table, j: int) -> int:
    """Return the digits of the largest number in the columns after this one."""
    others = [k for k in range(j + 1, len(table.kinds)) if table.kinds[k] is Kind.NUMBERS]
    cells = (cell for k in others[:_NEIGHBOURS] for cell in table.column(k))
    return max((len(cell.partition(".")[0]) for cell in cells), default=0)


def is_old_index(table: Table, heading: str, j: int) -> bool:
    """Recognise the row numbers that pile up when pandas or R load a table and save it again."""
    if _SAVED_INDEX.fullmatch(heading):
        return True
    if j > 3 or not _RESET_INDEX.fullmatch(heading) or table.n_rows < 3:
        return False
    cells = table.column(j)
    return is_numbering(cells) if heading.startswith("X") else len(set(cells)) == len(cells)
