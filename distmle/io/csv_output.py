"""Writing CSV in which users' text stays text when a spreadsheet opens it."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from distmle.io.bytes.atomic import atomic_write

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run; labels such as -1 are safe."""
    if isinstance(value, str) and value.startswith(FORMULA_STARTS) and not NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def csv_text(rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """Return the rows as CSV lines; None is an empty cell."""
    cells = [[as_cell(value) for value in row] for row in rows]
    text = _joined(cells, csv.QUOTE_MINIMAL, delimiter)
    # Before Python 3.13, csv leaves a carriage return unquoted unless lines end with one.
    return _joined(cells, csv.QUOTE_NONNUMERIC, delimiter) if "\r" in text else text


def _joined(rows: list[list[Any]], quoting: Any, delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=quoting).writerows(rows)
    return text.getvalue()


def write_csv(
    path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write a table atomically, in UTF-8."""
    with atomic_write(path, "w") as file:
        file.write(csv_text([header, *rows]))
