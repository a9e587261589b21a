"""One document a line: ``label<TAB>tokens``, or the tokens alone."""

import functools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from distmle.backends.tokens import Spans, number_tokens
from distmle.io.assembly.names import quote
from distmle.io.assembly.samples import Stream
from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.bytes import plan
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import contents
from distmle.io.text.documents import Documents, open_corpus
from distmle.io.text.records import Judge, Records, cut_files
from distmle.io.text.tokenizers import spans_of, tokenizer_named
from distmle.notes import Note

LONGEST_LABEL = 200
_BLOCK_LINES = 2**16  # with short lines, memory follows their number rather than their bytes
_FIRST_FIELD = re.compile(rf"([^\t]{{1,{LONGEST_LABEL}}})\t")
_LABEL = re.compile(r"^[^\t]*\t|__label__[^\s,]+")
_PROSE = re.compile(r"\b[A-Z][a-z]+ [a-z]+\b.*?[a-z][,.!?] ")
_Role = Literal["label", "id", "ignored"] | None


@dataclass(frozen=True)
class _Lines:
    first_field: _Role
    """What comes before the first tab; None if the whole line is the document."""
    early_labels: frozenset[str] = frozenset()
    """Alone on a line, one of these is an empty document whose tab was trimmed away."""
    quoted: bool = False
    """Every text is in quotes, as R and spreadsheets can write them."""


def open_text(paths: list[str], options: ReadOptions, judge: Judge | None = None) -> Stream:
    """Open files with one document a line; another dialect brings its own ``judge``."""
    corpus, found = cut_files(paths, options, judge or _judge)
    lines = (line for file in [*found][:3] for line in file.head().split("\n")[:1000])
    tokenizer, advice = _choose_tokenizer([_LABEL.sub("", line) for line in lines], options)
    corpus = replace(corpus, tokenizer=tokenizer, notes=(*advice, *corpus.notes))
    return open_corpus(corpus, options)


def _choose_tokenizer(texts: Sequence[str], options: ReadOptions) -> tuple[str, list[str]]:
    """Split at white space, unless that leaves whole sentences; return notes too."""
    if options.tokenizer is not None:
        return options.tokenizer, []
    distinct = {text[:2000] for text in texts if text.strip()}
    joined = " ".join(distinct)
    tokens = Counter(joined.split())
    once = [*tokens.values()].count(1) / max(1, tokens.total())
    if once > 0.6 and (len(distinct) >= 20 or not joined.isascii()):
        note = "split at white space, nearly every token of the text is unique"
        words = tokenizer_named("unicode")(spans_of([joined.encode()])).text.split()
        if len(words) >= 3 * tokens.total():
            note += ", so {tokenizer='unicode'} was used; {tokenizer='whitespace'} keeps them whole"
            return "unicode", [Note("tokenizer", note)]
        if once > 0.9 and len(distinct) >= 20:
            note += ", so put spaces between its words, or try {tokenizer='unicode'}"
            return "whitespace", [Note("tokenizer", note, warns=True)]
    sentences = [_PROSE.search(text[:300]) is not None for text in texts[:100] if text]
    note = "the text was split at white space only, keeping case and punctuation; for raw text, "
    notes: list[str] = [Note("tokenizer", note + "{tokenizer='unicode'} is better")]
    return "whitespace", notes * (4 * sum(sentences) > len(sentences))


def _judge(file: TextFile, options: ReadOptions) -> Records:
    """A file has labels if most of its first lines do; then every line must have one."""
    lines = [line for line in file.head().split("\n") if line.strip()][:1000]
    matches = filter(None, map(_FIRST_FIELD.match, lines))
    fields = [name for match in matches if (name := _clean(match[1]))]
    names, texts = frozenset(fields), [line.partition("\t")[2] for line in lines]
    early = names if len(names) <= max(20, len(fields) // 2) else frozenset()
    alone = sum("\t" not in line and _clean(line) in early for line in lines)
    first: _Role = "ignored" if options.predicting else "label"
    if options.need_labels and options.labels is None:
        if not fields:
            fault = "{path} has no labels: write each line as label<TAB>text, or pass {labels=}"
            raise ValueError(Note("labels", fault, path=file.path))
    elif 2 * (len(fields) + alone) <= len(lines):
        first = None
    elif options.labels is not None:
        first = "id" if len(names) == len(fields) else "ignored"
    quoted = all(len(text) > 1 and text[0] == text[-1] == '"' for text in texts if text)
    read = functools.partial(_read, _Lines(first, early, quoted))
    size = sum(map(len, lines)) // max(len(lines), 1) * _BLOCK_LINES
    largest = min(max(size, plan.SMALLEST_BLOCK), plan.LARGEST_BLOCK)
    notes = _remarks(file.path, lines, fields, options)
    return Records(read, first == "label", notes, largest_block=largest)


def _remarks(path: str, lines: list[str], fields: list[str], options: ReadOptions) -> list[str]:
    n_labels = len(set(fields))
    lone = 0 < 2 * n_labels <= len(fields) and fields.count(fields[0]) == 1
    if lone and len(lines[0].partition("\t")[2].split()) <= 1:
        return [f"{path}: {quote(lines[0])} was read as a document; remove it if it is a heading"]
    note = "the labels before the tabs of the first lines all differ; if they are ids, pass "
    note = Note("labels", note + "{labels=}, or add a header with the columns id, label and text")
    return [note] * (n_labels == len(fields) >= 20 and not (options.labels or options.predicting))


def _clean(field: str) -> str:
    """Files that were concatenated keep their byte-order marks, and spreadsheets add quotes."""
    name = clean_label(field.lstrip("\ufeff"))
    return name[1:-1].replace('""', '"') if len(name) > 1 and name[0] == name[-1] == '"' else name


def _read(layout: _Lines, piece: Piece) -> Documents:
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
    column = None if layout.first_field == "ignored" else string_array(names)[codes[sound]]
    return Documents(texts, ids=column) if layout.first_field == "id" else Documents(texts, column)


def _recognises(file: Glance) -> bool:
    counts = file.container or file.options.samples_in or file.options.long
    return not (counts or contents.is_tabular(file.rows, file.text, file.suffix))


FORMAT = Format("text", _recognises, stream=open_text, takes="encoding tokenizer ngrams")
