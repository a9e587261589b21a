"""Laying out results as text. Users' names can never act on the terminal that shows them."""

import math
import re
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

LINE = 88
_LONGEST_NAME = 40
_UNNAMED = re.compile(r"|na|nan|other|un(classified|assigned|cultured|identified|known).*", re.I)


class Text(str):
    """A string that looks the same at the prompt as when printed."""

    def __repr__(self) -> str:
        return str(self)


def printable(text: object) -> str:
    r"""Spell out control characters.

    >>> print(printable("red\x1b[31m\n"))
    red\x1b[31m\n
    """
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(name: object, longest: int = _LONGEST_NAME) -> str:
    """Keep both ends of a long name: a lineage says most at its end."""
    text, head = printable(name), longest // 4
    return text if len(text) <= longest else f"{text[:head]}...{text[head + 3 - longest :]}"


def shortened_all(names: Iterable[object], longest: int = _LONGEST_NAME) -> list[str]:
    """Shorten names that are shown together, so that those which differ still do.

    >>> shortened_all(["day 1 of the long wet season", "day 2 of the long wet season"], 16)
    ['day 1 of the ...', 'day 2 of the ...']
    """
    whole = list(map(printable, names))
    alike: dict[str, list[str]] = {}
    for text in dict.fromkeys(whole):
        alike.setdefault(shortened(text, longest), []).append(text)
    short = {}
    for usual, texts in alike.items():
        differ = [len(set(letters)) > 1 for letters in zip(*texts, strict=False)]
        start = max(0, [*differ, True].index(True) - longest // 4)
        for text in texts:
            window = f"...{text[start:]}" if start else text
            window = window if len(window) <= longest else f"{window[: longest - 3]}..."
            short[text] = window if len(texts) > 1 else usual
    uses = Counter(short.values())
    return [short[text] if uses[short[text]] == 1 else text for text in whole]


def taxon(lineage: str) -> str:
    """Return the last rank that has a name, and the genus too if that is a bare species.

    >>> taxon("k__Bacteria; g__Prevotella; s__"), taxon("k__Bacteria|g__Prevotella|s__copri")
    ('g__Prevotella', 'g__Prevotella s__copri')
    """
    ranks = [rank.strip() for rank in re.split(r";|\|(?=[a-z]__)", lineage)]
    named = [rank for rank in ranks if not _UNNAMED.fullmatch(rank.rpartition("__")[2])]
    is_epithet = named and re.match("(s__)?[a-z]{2}", named[-1])
    return " ".join(named[-2:] if is_epithet else named[-1:])


def taxon_names(features: Iterable[object], lineages: Sequence[str] | None = None) -> list[str]:
    """Return labels for features that are shown together: readable, and still distinct.

    A lineage stands as its last named rank, and an id is followed by that of its lineage.

    >>> taxon_names(["k__Bacteria;g__Blautia", "otu7", "oak"], ["", "Bacteria;Dorea;NA", ""])
    ['g__Blautia', 'otu7 Dorea', 'oak']
    """
    names, labels = list(map(str, features)), []
    for name, lineage in zip(names, lineages or [""] * len(names), strict=True):
        if name == lineage or re.match(
            r"(\w+__|Bacteria|Archaea|Eukaryota|Fungi|Root).*[;|]", name
        ):
            labels.append(taxon(name) or name)
        elif (last := taxon(lineage)) and last.rpartition("__")[2] not in name:
            labels.append(f"{name if len(name) <= 16 else name[:8]} {last}")  # hashes, sequences
        else:
            labels.append(name)
    uses, seen = Counter(labels), Counter[str]()
    for at, label in enumerate(labels):
        if uses[label] > 1:
            seen[label] += 1
            labels[at] = f"{label} ({seen[label]})"
    return labels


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
