"""Laying out results as text. Users' names can never act on the terminal that shows them."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

LINE = 88
_LONGEST_NAME = 40


class Text(str):
    """A string that looks the same at the prompt as when printed."""

    def __repr__(self) -> str:
        return str(self)


def printable(text: object) -> str:
    r"""Spell out control characters.

    >>> print(printable("red\x1b[31m\n"))
    red\x1b[31m\n
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def shortened(name: object) -> str:
    """Keep both ends of a long name: a lineage says most at its end."""
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[:10]}...{text[13 - _LONGEST_NAME :]}"


def number(value: float, digits: int = 4) -> str:
    return "undefined" if math.isnan(value) else f"{value:.{digits}g}"


def paragraphs(notes: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(f"Note: {note}", LINE, subsequent_indent="  ", break_on_hyphens=False)
        for note in notes
    )


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)
) -> str:
    """Lay out cells in columns, aligned to the right except those in ``left``."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, cell: str) -> str:
        gap = " " * (widths[column] - _width(cell))
        return cell + gap if column in left else gap + cell

    return "\n".join("  ".join(map(padded, range(len(line)), line)).rstrip() for line in lines)


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in text
    )
