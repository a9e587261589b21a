"""Numbers as people write them: 528.0, 5,28e2, 1,234, 1.234,0 and 1 234."""

import enum
from collections.abc import Callable, Sequence

import numpy as np

from distmle.core.data.measurements import NUMERALS, TO_PYTHON
from distmle.io.assembly.names import quote
from distmle.io.source import ReadOptions
from distmle.notes import Note

MANY = 10
"""So many distinct values with exactly three digits after a mark are no coincidence."""

EMPTY = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."])
MISSING = EMPTY | {"?", "inf", "-inf"}


class Kind(enum.Enum):
    """What the cells of a column are."""

    NUMBERS = enum.auto()
    TEXT = enum.auto()
    MIXED = enum.auto()


def is_number(text: str) -> bool:
    if text.isdecimal() and text.isascii():
        return True
    found = NUMERALS["."].fullmatch(text) or NUMERALS[","].fullmatch(text)
    return found is not None and not text.endswith("nf")  # infinity


def as_counts(
    texts: Sequence[str], delimiter: str, options: ReadOptions, place: Callable[[int], str]
) -> tuple[np.ndarray, list[str]]:
    """Return the values of the distinct cells that should be counts, and notes."""
    numbers = list(texts)
    for i in (i for i, text in enumerate(texts) if not is_number(text)):
        numbers[i], gap = "0", texts[i].lower() in EMPTY
        if not (gap and options.empty_as_zero):
            fault = "{place}: {cell} is not a count" if texts[i] else "{place}: the cell is empty"
            if gap:
                fault += "; if nothing was counted there, {empty_as_zero=True} reads it as 0"
            raise ValueError(Note("no count", fault, place=place(i), cell=quote(texts[i])))
    return parse(numbers, delimiter, options.round, place)


def parse(
    texts: Sequence[str], delimiter: str, rounding: bool, place: Callable[[int], str]
) -> tuple[np.ndarray, list[str]]:
    """Return the values of a table's distinct numbers, and notes.

    One decimal mark serves the whole table.

    >>> parse(["5,28e2", "1.234", "7"], ";", False, str)[0].tolist()
    [528.0, 1234.0, 7.0]
    """
    proof: dict[str, int] = {}
    doubtful = []
    for i, text in enumerate(texts):
        if "." in text or "," in text:
            marks = [mark for mark, pattern in NUMERALS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                proof.setdefault(marks[0], i)
            else:
                doubtful.append(i)
    if len(proof) == 2:
        point, comma = proof["."], proof[","]
        raise ValueError(
            f"{place(comma)}: {quote(texts[comma])} and {quote(texts[point])} (at "
            f"{place(point)}) use different decimal marks"
        )
    decimal, notes = next(iter(proof), "."), []
    if doubtful and not proof:
        first = texts[doubtful[0]]
        decimal = _likely_decimal(texts, doubtful, delimiter, rounding, place)
        if decimal not in first:
            notes.append(f"numbers such as {quote(first)} were read as having thousands separators")
    return np.array([float(text.translate(TO_PYTHON[decimal])) for text in texts]), notes


def _likely_decimal(
    texts: Sequence[str],
    doubtful: Sequence[int],
    delimiter: str,
    rounding: bool,
    place: Callable[[int], str],
) -> str:
    """Choose between 1,234 as a count and as a fraction, when no other number settles it."""
    first = texts[doubtful[0]]
    mark = "." if "." in first else ","
    plain = [float(text) for text in texts if text.isdecimal()]
    alike = all(mark in texts[i] for i in doubtful)
    if alike and _has_decimal_points(mark, [texts[i] for i in doubtful], any(plain), delimiter):
        return "."
    # A program that groups digits writes no 1234, and one that writes 1,234 for a fraction
    # would also write 0,5 or 12,25 somewhere.
    customary = mark == "," and delimiter != ";"
    groups = alike and not rounding and max(plain, default=0) < 1000
    if groups and (customary or (any(plain) and len(doubtful) >= MANY)):
        return "." if mark == "," else ","
    raise ValueError(
        f"{place(doubtful[0])}: {quote(first)} is ambiguous, as its {mark!r} may be a thousands "
        "separator or the decimal mark of a fractional value; save the file without thousands "
        "separators, or with another number of decimals"
    )


def _has_decimal_points(mark: str, doubtful: Sequence[str], plain: bool, delimiter: str) -> bool:
    if mark == "," or delimiter == ";":
        return delimiter == ","
    return not plain or (delimiter == "," and not all(text.endswith("000") for text in doubtful))
