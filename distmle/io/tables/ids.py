"""Finding the column that names a table's rows. Numbers can be ids as well as counts."""

import itertools
import re
from collections.abc import Sequence

from distmle.io.assembly import conventions, names
from distmle.io.assembly.numerals import MISSING, Kind, is_number
from distmle.io.assembly.orientation import times_listed
from distmle.io.tables.clues import mostly
from distmle.io.tables.grid import CellTable
from distmle.notes import Note

RUN = 5
"""So many consecutive numbers are a numbering, not counts."""

_SAVED_INDEX = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__")
_RESET_INDEX = re.compile(r"index|level_0|X(\.\d)?|\.\.\.1")
_NEIGHBOURS = 20


def is_numbering(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    return all(int(b) == int(a) + 1 for a, b in itertools.pairwise(cells))


def has_leading_zeros(cells: Sequence[str]) -> bool:
    return any(re.fullmatch(r"0\d+", cell) for cell in cells)


def find_id_column(table: CellTable, label: int | None) -> tuple[int | None, list[str]]:
    """Return the column of ids, if any, and a note if that was a judgement."""
    headings, chosen, options = table.headings, table.options.id_column, table.options
    if chosen is not None:
        if chosen.lower() == "none" and chosen not in headings:
            return None, []
        sheet = options.sheet
        elsewhere = sheet and (not options.labels or names.find(chosen, sheet.header) is not None)
        if names.find(chosen, headings) is not None or not elsewhere:
            return names.choose(chosen, headings, "column", table.path), []
    first = int(label == 0) if table.index is None else table.index
    if first >= len(headings):
        return None, []
    free = {j for j in range(len(headings)) if j != label and _is_free(table, j)}
    found, notes = _by_heading(table, first, free), list[str]()
    if found is None and first in free:
        found = _by_words(table, first, free)
        if found is None:
            found, notes = _by_numbers(table, first)
    if found is None and label is None and _names_features(table, len(headings) - 1):
        found = len(headings) - 1
    return found, notes


def _is_free(table: CellTable, j: int) -> bool:
    """A model's feature holds no ids. A column that is asked about does only if it names rows."""
    name = table.headings[j]
    if name in table.options.metadata_columns:
        return table.is_distinct(j) and (table.is_text(j) or names.heads_ids(name))
    return name not in table.features


def _by_heading(table: CellTable, first: int, free: set[int]) -> int | None:
    named = next((j for j in sorted(free - {first}) if _names_ids(table, j)), None)
    heading = table.headings[first]
    if first not in free or (table.index is None and not names.heads_ids(heading)):
        return named
    # R and pandas put their row numbers in front of the user's own id column.
    if names.fold(heading) in ("", "unnamed0", "indexlevel0") and is_numbering(table.column(first)):
        if named is not None:
            return named
        return first + (first + 1 in free and _holds_names(table, first + 1))
    return first


def _by_words(table: CellTable, first: int, free: set[int]) -> int | None:
    """Return a first column of names, the one after the labels, or patient numbers at the end."""
    labels = names.fold(table.headings[first]) in names.LABEL_WORDS
    wordy = table.is_text(first) or _holds_codes(table, first)
    if wordy and not labels and (table.is_distinct(first) or not table.options.predicting):
        return first
    if (wordy or labels) and first + 1 in free and _holds_names(table, first + 1):
        return first + 1
    last = len(table.kinds) - 1
    return last if last in free and numbers_samples(table, last) else None


def _by_numbers(table: CellTable, j: int) -> tuple[int | None, list[str]]:
    """Judge a first column of distinct numbers."""
    if table.kinds[j] is not Kind.NUMBERS or len(table.kinds) == 1 or not table.is_distinct(j):
        return None, []
    heading, cells = table.headings[j], table.column(j)
    said = {"column": f"column {names.quote(heading)}", "path": table.path, "name": heading}
    if why := _why_ids(table, heading, cells):
        note = "{path}: {column} holds ids, not counts, as {why}; {id_column='none'} counts it"
        return j, [Note("ids", note, why=why, **said)]
    if table.features or len(cells) < 3 or not all(c.isdecimal() and len(c) < 300 for c in cells):
        return None, []
    said["column"] += f" ({names.listing(cells, 3)})"
    excess = min(map(len, cells)) - (beside := _digits_beside(table, j))
    if _is_orderly([*map(int, cells)]) or excess >= max(2, 4 - beside):
        doubt = "{path}: {column} may hold ids or counts; pass {id_column=name} or "
        raise ValueError(Note("ids", doubt + "{id_column='none'}", **said))
    # Ids are often the largest numbers by far, but so is a dominant feature.
    note = "{path}: counted {column}; if these are ids, name it with {id_column=}"
    return None, [Note("ids", note, **said)] * (len(cells) >= RUN and min(excess, beside) > 0)


def _names_features(table: CellTable, j: int) -> bool:
    """Tell whether a last column, of lineages or the like, can stand in for ids."""
    if not (table.is_text(j) and table.is_distinct(j)):
        return False
    headed = table.keys[j] in ("taxon", "taxa", "otu", "otuid", "asv", "gene", "geneid", "feature")
    return headed or mostly(conventions.LINEAGE, table.column(j))


def _names_ids(table: CellTable, j: int) -> bool:
    """Tell whether a column in any position is headed as the sample ids."""
    key = table.keys[j]
    if key not in names.SAMPLE_IDS and key != "id":
        return False
    if key.endswith(("id", "name")) and key != "id":
        return True
    # "sample" and "id" are also words that a corpus counts.
    return table.is_distinct(j) and (table.n_rows > 1 or table.is_text(j))


def _holds_names(table: CellTable, j: int) -> bool:
    """Tell whether the column after the row numbers or the labels names the rows."""
    if table.keys[j] in {"id", *names.SAMPLE_IDS}:
        return True  # even with repeats, which must then be refused
    enough = table.is_text(j) or table.n_rows >= 3
    return names.heads_ids(table.headings[j]) and table.is_distinct(j) and enough


def numbers_samples(table: CellTable, j: int) -> bool:
    """Tell patient numbers and the like from the counts of the word "patient"."""
    if table.keys[j] not in names.SAMPLE_WORDS or table.kinds[j] is not Kind.NUMBERS:
        return False
    fewest = 3 if min(map(len, table.column(j))) > 1 else RUN
    return table.is_distinct(j) and table.n_rows >= fewest


def _holds_codes(table: CellTable, j: int) -> bool:
    """Tell ids such as 007, A12 and NA from counts with a gap or a slip among them."""
    cells = table.column(j) if table.kinds[j] is Kind.MIXED else []
    words = sum(not is_number(cell) and cell.lower() not in MISSING for cell in cells)
    return (words > 1 and 2 * words >= len(cells)) or has_leading_zeros(cells)


def _why_ids(table: CellTable, heading: str, cells: Sequence[str]) -> str | None:
    if has_leading_zeros(cells):
        return "it has leading zeros"
    counter = heading == "X" or names.fold(heading) in ("no", "nr", "num", "number")
    if len(cells) >= (3 if counter else RUN) and is_numbering(cells):
        return "it numbers the rows"
    options = table.options
    listed = min(len(cells), options.sheet.n_rows) if options.labels else len(cells)
    if times_listed(cells, options) > 0.8 * listed:
        return f"it matches the {'label' if options.labels else 'metadata'} ids"
    if 2 * len(table.features.intersection(cells)) > len(cells):
        return "it matches the model's features"
    return None


def _is_orderly(values: list[int]) -> bool:
    consecutive = values[0] > 99 and values[-1] - values[0] == len(values) - 1
    return values == sorted(values) and (len(values) >= 8 or consecutive)


def _digits_beside(table: CellTable, j: int) -> int:
    """Return the digits of the largest number in the columns after this one."""
    others = [k for k in range(j + 1, len(table.kinds)) if table.kinds[k] is Kind.NUMBERS]
    cells = (cell for k in others[:_NEIGHBOURS] for cell in table.column(k))
    return max((len(cell.partition(".")[0]) for cell in cells), default=0)


def is_old_index(table: CellTable, j: int) -> bool:
    """Recognise the row numbers that pile up when pandas or R load a table and save it again."""
    heading = table.headings[j]
    if j > 3 or not _RESET_INDEX.fullmatch(heading) or table.n_rows < 3:
        return _SAVED_INDEX.fullmatch(heading) is not None
    return is_numbering(table.column(j)) if heading.startswith("X") else table.is_distinct(j)
