"""Finding the column that names a table's rows. Numbers can be ids as well as counts."""

import itertools
import re
from collections.abc import Sequence

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.numerals import MISSING, Kind, is_number
from distmle.io.source import ReadOptions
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


def find_id_column(
    table: CellTable, label: int | None, options: ReadOptions, label_file: LabelFile | None
) -> tuple[int | None, list[str]]:
    """Return the column of ids, if any, and a note if that was a judgement."""
    headings, chosen = table.headings, options.id_column
    if chosen is not None:
        if chosen.lower() == "none" and chosen not in headings:
            return None, []
        elsewhere = label_file and names.find(chosen, label_file.rows[0]) is not None
        if names.find(chosen, headings) is not None or not (elsewhere or options.listed):
            return names.choose(chosen, headings, "column", table.path), []
    first = int(label == 0) if table.index is None else table.index
    if first >= len(headings):
        return None, []
    free = _free_columns(table, label, options)
    found = _by_heading(table, first, free)
    if found is None and first in free:
        found = _by_words(table, first, free, options)
        if found is None:
            return _by_numbers(table, first, options, label_file)
    return found, []


def _free_columns(table: CellTable, label: int | None, options: ReadOptions) -> set[int]:
    """Return all but the labels, a model's features, and what is asked about and is no name."""
    features, asked = set(options.features or ()), options.metadata_columns
    return {
        j
        for j, name in enumerate(table.headings)
        if j != label and name not in features
        if name not in asked
        or (table.is_distinct(j) and (table.is_text(j) or names.heads_ids(name)))
    }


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


def _by_words(table: CellTable, first: int, free: set[int], options: ReadOptions) -> int | None:
    """Return a first column of names, the one after the labels, or patient numbers at the end."""
    labels = names.fold(table.headings[first]) in names.LABEL_WORDS
    wordy = table.is_text(first) or (
        table.kinds[first] is Kind.MIXED and _wordy(table.column(first))
    )
    if wordy and not labels and (table.is_distinct(first) or not options.predicting):
        return first
    if (wordy or labels) and first + 1 in free and _holds_names(table, first + 1):
        return first + 1
    last = len(table.kinds) - 1
    return last if last in free and numbers_samples(table, last) else None


def _by_numbers(
    table: CellTable, j: int, options: ReadOptions, label_file: LabelFile | None
) -> tuple[int | None, list[str]]:
    """Judge a first column of distinct numbers."""
    if table.kinds[j] is not Kind.NUMBERS or len(table.kinds) == 1 or not table.is_distinct(j):
        return None, []
    heading, cells = table.headings[j], table.column(j)
    fields = {"path": table.path, "name": heading, "cells": names.listing(cells, 3)}
    if reason := _why_ids(heading, cells, options, label_file):
        note = (
            "{path}: column {name!r} holds ids, not counts, as {why}; {id_column='none'} counts it"
        )
        return j, [Note("ids", note, why=reason, **fields)]
    if options.features or len(cells) < 3 or not all(c.isdecimal() and len(c) < 300 for c in cells):
        return None, []
    excess = min(map(len, cells)) - (beside := _digits_beside(table, j))
    if _is_orderly(cells) or excess >= max(2, 4 - beside):
        doubt = (
            "{path}: column {name!r} ({cells}) may hold ids or counts; pass {id_column=name} or "
        )
        raise ValueError(Note("ids", doubt + "{id_column='none'}", **fields))
    # Ids are often the largest numbers by far, but so is a dominant feature.
    note = "{path}: counted column {name!r} ({cells}); if these are ids, name it with {id_column=}"
    return None, [Note("ids", note, **fields)] * (len(cells) >= RUN and min(excess, beside) > 0)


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


def _wordy(cells: Sequence[str]) -> bool:
    """Tell ids such as 007, A12 and NA from counts with a gap or a slip among them."""
    words = sum(not is_number(cell) and cell.lower() not in MISSING for cell in cells)
    return (words > 1 and 2 * words >= len(cells)) or has_leading_zeros(cells)


def _why_ids(
    heading: str, cells: Sequence[str], options: ReadOptions, label_file: LabelFile | None
) -> str | None:
    if has_leading_zeros(cells):
        return "it has leading zeros"
    counter = heading == "X" or names.fold(heading) in ("no", "nr", "num", "number")
    if len(cells) >= (3 if counter else RUN) and is_numbering(cells):
        return "it numbers the rows"
    if label_file and label_file.matches(cells) > 0.8 * min(len(cells), len(label_file.rows) - 1):
        return "it matches the label ids"
    if options.listed and options.listed(cells) > 0.8 * len(cells):
        return "it matches the metadata's ids"
    if 2 * len(set(options.features or ()).intersection(cells)) > len(cells):
        return "it matches the model's features"
    return None


def _is_orderly(cells: Sequence[str]) -> bool:
    values = [*map(int, cells)]
    return values == sorted(values) and (
        len(cells) >= 8 or (values[0] > 99 and is_numbering(cells))
    )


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
