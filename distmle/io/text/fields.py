"""The texts, label and id among the columns of a table or the keys of its records."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from distmle.io.assembly import names
from distmle.io.assembly.samples import Stream
from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.source import ReadOptions
from distmle.io.tables.header import Head
from distmle.io.tables.sheets import is_prose
from distmle.io.text.documents import Corpus, Documents, open_corpus
from distmle.io.text.tokenizers import spans_of
from distmle.notes import Note


@dataclass(frozen=True)
class Columns:
    """Positions in the header."""

    names: Sequence[str]
    texts: Sequence[int]
    label: int | None
    id: int | None
    need_labels: bool

    @property
    def used(self) -> list[int]:
        """Those of the label, the id and the texts; a text stands in for what there is not."""
        return [*(self.texts[0] if j is None else j for j in (self.label, self.id)), *self.texts]

    def describe(self) -> str:
        shown = [names.quote(it) if it else f"column {j}" for j, it in enumerate(self.names, 1)]
        others = (("labels", self.label), ("ids", self.id))
        text = "read the text from " + " and ".join(shown[j] for j in self.texts)
        return text + "".join(f", {role} from {shown[j]}" for role, j in others if j is not None)

    def documents(
        self, lines: Sequence[int], cells: Sequence[list[str]], fail: Callable[[int, str], NoReturn]
    ) -> Documents:
        """Return the documents on some lines, given the cells of each column that is ``used``."""
        labels, ids, *parts = cells
        texts = [*map(" ".join, zip(*parts, strict=True))] if parts[1:] else parts[0]
        if self.label is not None:
            labels = [*map({it: clean_label(it) for it in set(labels)}.__getitem__, labels)]
        unlabelled = 0 if self.label is None else labels.count("")
        if unlabelled and self.need_labels:
            kept = [i for i, label in enumerate(labels) if label]
            labels, ids, texts = [[column[i] for i in kept] for column in (labels, ids, texts)]
            lines = [lines[i] for i in kept]
        if self.id is not None and "" in (ids := [*map(str.strip, ids)]):
            fail(lines[ids.index("")], "the id is empty")
        return Documents(
            spans_of([text.encode(errors="replace") for text in texts]),
            None if self.label is None else string_array(labels),
            None if self.id is None else string_array(ids),
            Counter({"rows without a label" + ", left out" * self.need_labels: unlabelled}),
        )


def choose_columns(head: Head, options: ReadOptions, path: str) -> Columns:
    """Follow the options, then the header, then the first rows."""
    header = head.names
    texts = [j for name in options.text_columns for j in _named(name, header, path)]
    if not texts:
        prose = (j for j, cells in enumerate(zip(*head.rows, strict=True)) if is_prose(cells))
        texts = [_only(_customary(header, names.TEXT_HEADINGS) or [*prose], "text", header, path)]
    label = _named(options.label_column, header, path) if options.labels is None else []
    if label and label[0] in texts:
        raise ValueError(f"{path}: {header[label[0]]!r} cannot be both the text and the label")
    ids = [j for j in _customary(header, names.ID_HEADINGS)[:1] if header[j] or j == 0]
    ids = [j for j in ids if j not in (*texts, *label)]
    if options.id_column is not None:
        ids = [] if options.id_column == "none" else _named(options.id_column, header, path)
    if options.predicting or options.labels is not None:
        label = []
    elif not label:
        label = _label_column(head, {*texts, *ids}, options.need_labels, path)
    found = next(iter(label), None), next(iter(ids), None)
    return Columns(header, [*dict.fromkeys(texts)], *found, options.need_labels)


def _label_column(head: Head, taken: set[int], needed: bool, path: str) -> list[int]:
    named = (j for j, name in enumerate(head.names) if not re.fullmatch(r"(Unnamed: \d+)?", name))
    others = [j for j in named if j not in taken]
    found = [j for j in _customary(head.names, names.LABEL_HEADINGS) if j in others]
    if not found and len(others) == 1:
        found = others * (len({row[others[0]] for row in head.rows}) < len(head.rows))
    if needed and not others:
        raise ValueError(Note("labels", "{it} has no column of labels: pass {labels=}", it=path))
    return [_only(found, "label", head.names, path)] if needed or found else []


def _named(name: str | None, header: Sequence[str], path: str) -> list[int]:
    if name and name.isdecimal() and name not in header and 1 <= int(name) <= len(header):
        return [int(name) - 1]
    return [] if name is None else [names.choose(name, header, "column", path)]


def _customary(header: Sequence[str], groups: Sequence[frozenset[str]]) -> list[int]:
    keys = [*map(names.fold, header)]
    return next(filter(None, ([j for j, key in enumerate(keys) if key in it] for it in groups)), [])


def _only(found: Sequence[int], role: str, header: Sequence[str], path: str) -> int:
    if len(found) != 1:
        among = names.listing([header[j] for j in found] or header, 12)
        ask = f"{{path}}: say with {{{role}_column=}} which holds the {role}: {{among}}"
        raise ValueError(Note("column", ask, path=path, among=among))
    return found[0]


def open_columns(corpus: Corpus, found: Sequence[Columns], options: ReadOptions) -> Stream:
    """Open a corpus, given the columns that were chosen in each of its files."""
    notes = (*corpus.notes, *dict.fromkeys(columns.describe() for columns in found))
    may_remark = corpus.labelled or any(columns.id is not None for columns in found)
    texts = tuple(found[0].names[j] for j in found[0].texts)
    corpus = replace(corpus, notes=notes, may_remark=may_remark, text_columns=texts)
    return open_corpus(corpus, options)
