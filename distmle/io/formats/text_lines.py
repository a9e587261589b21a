"""One document a line: ``label<TAB>tokens``, or the tokens alone."""

import functools
import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from distmle.backends.tokens import Spans, number_tokens
from distmle.io.assembly.names import heads_ids, quote
from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.bytes import plan
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.formats.declaration import Format, Glance
from distmle.io.formats.table import is_tabular
from distmle.io.source import ReadOptions, Source
from distmle.io.tables.label_file import looks_like_labels
from distmle.io.text.documents import Corpus, Documents, open_corpus

LONGEST_LABEL = 200
_BLOCK_LINES = 2**16  # with short lines, memory follows their number rather than their bytes
_FIRST_FIELD = re.compile(rf"([^\t]{{1,{LONGEST_LABEL}}})\t")
_PROSE = re.compile(r"\b[A-Z][a-z]+ [a-z]+\b.*?[a-z][,.!?] ")


@dataclass(frozen=True)
class _Layout:
    first_field: Literal["label", "id", "ignored"] | None
    """What comes before the first tab; None if the whole line is the document."""
    line_length: int
    early_labels: frozenset[str] = frozenset()
    """Alone on a line, one of these is an empty document whose tab was trimmed away."""
    quoted: bool = False
    """Every text is in quotes, as R and spreadsheets can write them."""
    prose: bool = False
    heading: str | None = None
    """The first line, if it looks like a title or header rather than a document."""
    all_differ: bool = False


def looks_like_text(head: str) -> bool:
    """Tell whether the lines are documents, with or without a label, and not rows of numbers."""
    lines = [line for line in head.split("\n", 200)[:200] if line.strip()]
    return 2 * sum(map(_is_document, lines)) > len(lines)


def _is_document(line: str) -> bool:
    fields = line.rstrip().split("\t")
    if len(fields) == 2 and len(fields[1].split()) > 1:  # tokens may well be numbers
        return True
    if len(fields) == 1:
        fields = re.split("[,;|]" if re.search("[,;|]", line) else " +", line.strip())
    cells = [cell.strip('" ') for cell in fields[1:] or fields]
    return 2 * sum(not cell or is_number(cell) for cell in cells) < len(cells)


def open_text(paths: list[str], options: ReadOptions) -> Source:
    """Open files with one document a line."""
    found = plan.inspect_files(paths, options, _judge)
    with_labels = [file.path for file, layout in found if layout.first_field == "label"]
    labelled = len(with_labels) == len(found)
    if with_labels and not labelled:
        other = next(file.path for file, layout in found if layout.first_field is None)
        raise ValueError(f"the lines of {with_labels[0]} have labels, but those of {other} do not")
    shortest = min(layout.line_length for _, layout in found)
    largest = min(max(shortest * _BLOCK_LINES, plan.SMALLEST_BLOCK), plan.LARGEST_BLOCK)
    size = plan.block_size(sum(file.size for file, _ in found), options, largest)
    parts = [(cut(file, 0, size), functools.partial(_read, layout)) for file, layout in found]
    notes = plan.encoding_notes(file for file, _ in found)
    if options.tokenizer is None and any(layout.prose for _, layout in found):
        notes += (
            "the text was split at white space only, keeping case and punctuation; "
            "for raw text, --tokenizer unicode is better",
        )
    if headed := [(file.path, layout.heading) for file, layout in found if layout.heading]:
        path, line = headed[0]
        notes += (f"{path}: {quote(line)} was read as a document; remove it if it is a heading",)
    if labelled and all(layout.all_differ for _, layout in found):
        notes += (
            "the labels before the tabs of the first lines all differ; if they are ids, "
            "pass --labels FILE, or add a header that names the columns id, label and text",
        )
    place = plan.describe([file.path for file, _ in found])
    blocks = plan.blocks(parts, size)
    return open_corpus(Corpus("text", place, blocks, labelled, "whitespace", notes), options)


def _judge(file: TextFile, options: ReadOptions) -> _Layout:
    """A file has labels if most of its first lines do; then every line must have one."""
    lines = [line for line in file.head().split("\n") if line.strip()][:1000]
    matches = filter(None, map(_FIRST_FIELD.match, lines))
    fields = [name for match in matches if (name := _clean(match[1]))]
    names, texts = frozenset(fields), [line.partition("\t")[2] for line in lines]
    sentences = [_PROSE.search(line[:300]) is not None for line in lines[:100]]
    lone = 0 < 2 * len(names) <= len(fields) and fields.count(fields[0]) == 1
    layout = _Layout(
        "label",
        line_length=sum(map(len, lines)) // max(len(lines), 1),
        early_labels=names if len(names) <= max(20, len(fields) // 2) else frozenset(),
        quoted=all(len(text) > 1 and text[0] == text[-1] == '"' for text in texts if text),
        prose=4 * sum(sentences) > len(sentences),
        heading=lines[0] if lone and len(texts[0].split()) <= 1 else None,
        all_differ=len(names) == len(fields) >= 20,
    )
    if options.need_labels and options.labels is None:
        if not fields:
            raise ValueError(
                f"{file.path} has no labels: write each line as label<TAB>text, or pass --labels"
            )
        return layout
    alone = sum("\t" not in line and _clean(line) in layout.early_labels for line in lines)
    if 2 * (len(fields) + alone) <= len(lines):
        return replace(layout, first_field=None)
    if options.labels is not None:
        return replace(layout, first_field="id" if len(names) == len(fields) else "ignored")
    return replace(layout, first_field="ignored") if options.predicting else layout


def _clean(field: str) -> str:
    """Files that were concatenated keep their byte-order marks, and spreadsheets add quotes."""
    name = clean_label(field.lstrip("\ufeff"))
    return name[1:-1].replace('""', '"') if len(name) > 1 and name[0] == name[-1] == '"' else name


def _read(layout: _Layout, piece: Piece) -> Documents:
    lines = Spans.of_lines(piece.lines())
    if layout.first_field is None:
        return Documents(lines)
    text, starts, stops = lines.text, lines.starts, lines.stops
    characters = np.frombuffer(text, np.uint8)
    tabs = np.append(np.flatnonzero(characters == ord("\t")), len(text))
    ends = np.minimum(tabs[np.searchsorted(tabs, starts)], stops)
    tokens, table = number_tokens(Spans(text, starts, ends), whole=True)
    names = [*map(_clean, table.words().decode().split("\n"))]  # the last is "", for no field
    codes = np.full(len(starts), len(table))
    codes[ends > starts] = tokens.ids
    sound = np.array([0 < len(name) <= LONGEST_LABEL for name in names])[codes] & (ends < stops)
    for line in np.flatnonzero(~sound & (stops > starts)).tolist():
        whole, name = text[starts[line] : stops[line]].decode(), names[codes[line]]
        if not name and not whole.lstrip("\ufeff").strip():
            continue
        if ends[line] == stops[line] and name not in layout.early_labels:
            piece.fail(line, f"expected label<TAB>text, but there is no tab in {quote(whole)}")
        if layout.first_field != "ignored" and not 0 < len(name) <= LONGEST_LABEL:
            fault = f"has over {LONGEST_LABEL} characters" if name else "is empty"
            piece.fail(line, f"the {layout.first_field} before the tab {fault}")
        sound[line] = True
    starts, stops = np.minimum(ends + 1, stops)[sound], stops[sound]
    if layout.quoted:
        marks = (characters[starts] == ord('"')) & (characters[stops - 1] == ord('"'))
        enclosed = marks & (stops - starts > 1)
        starts, stops = starts + enclosed, stops - enclosed
    texts = Spans(text, starts, stops)
    if layout.first_field == "ignored":
        return Documents(texts)
    column = string_array(names)[codes[sound]]
    return (
        Documents(texts, column) if layout.first_field == "label" else Documents(texts, ids=column)
    )


def _recognises(file: Glance) -> bool:
    tabular = file.container or is_tabular(file)
    headed = file.rows and file.rows[0][1:] and heads_ids(file.rows[0][0])
    alone = headed and not tabular and file.options.labels is None
    if alone and looks_like_labels(file.path, file.options.encoding):
        raise ValueError(f"{file.path} has no counts; --format text reads it as documents")
    return looks_like_text(file.text) if tabular is None else not tabular


FORMAT = Format("text", _recognises, stream=open_text, takes="encoding tokenizer ngrams")
