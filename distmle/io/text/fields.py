"""Finding the text, label and id among the columns of a table or the keys of its records."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from distmle.io.assembly.names import (
    ID_HEADINGS,
    LABEL_HEADINGS,
    TEXT_HEADINGS,
    choose,
    fold,
    listing,
    quote,
)
from distmle.io.source import ReadOptions
from distmle.io.tables.sheets import is_prose


@dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    names: tuple[str, ...]
    text: int
    label: int | None
    id: int | None

    def describe(self) -> str:
        roles = (("text", self.text), ("labels", self.label), ("ids", self.id))
        found = (f"{role} from {self._heading(i)}" for role, i in roles if i is not None)
        return "read the " + ", ".join(found)

    def _heading(self, i: int) -> str:
        return quote(self.names[i]) if self.names[i] else f"column {i + 1}"


def text_candidates(names: Sequence[str], rows: Sequence[Sequence[str]]) -> list[int]:
    """Return the columns that have the best claim to be the text: by name, else by contents."""
    return _by_convention(names, TEXT_HEADINGS) or [
        i for i in range(len(names)) if is_prose([row[i] for row in rows])
    ]


def choose_columns(
    names: Sequence[str], rows: Sequence[Sequence[str]], options: ReadOptions, path: str
) -> Columns:
    """Follow the options, then the header, then ``rows``, a sample of the contents."""

    def named(name: str | None) -> list[int]:
        if name and name.isdecimal() and name not in names and 1 <= int(name) <= len(names):
            return [int(name) - 1]
        return [] if name is None else [choose(name, names, "column", path)]

    def only(found: list[int], role: str) -> int:
        if len(found) != 1:
            among = listing([names[i] for i in found] or names, 12)
            raise ValueError(f"{path}: say with --{role}-column which holds the {role}: {among}")
        return found[0]

    text = only(named(options.text_column) or text_candidates(names, rows), "text")
    given_label = named(options.label_column) if options.labels is None else []
    ids = (
        []
        if options.id_column == "none"
        else named(options.id_column)
        or [
            i
            for i in _by_convention(names, ID_HEADINGS)[:1]
            if i not in (text, *given_label) and (names[i].strip() or i == 0)
        ]
    )
    if given_label == [text]:
        raise ValueError(f"{path}: {quote(names[text])} cannot be both the text and the label")
    labels = []
    if options.labels is None and not options.predicting:
        others = [i for i in range(len(names)) if i not in (text, *ids)]
        others = [i for i in others if not re.fullmatch(r"(Unnamed: \d+)?", names[i])]
        labels = given_label or [i for i in _by_convention(names, LABEL_HEADINGS) if i in others]
        if not labels and len(others) == 1 and len({row[others[0]] for row in rows}) < len(rows):
            labels = others
        if options.need_labels and not others and not labels:
            raise ValueError(f"{path} has no column of labels: pass --labels")
        if options.need_labels or labels:
            labels = [only(labels, "label")]
    return Columns(tuple(names), text, labels[0] if labels else None, ids[0] if ids else None)


def _by_convention(names: Sequence[str], groups: Sequence[frozenset[str]]) -> list[int]:
    matches = ([i for i, name in enumerate(names) if fold(name) in group] for group in groups)
    return next(filter(None, matches), [])
