"""The svmlight or LIBSVM format: ``label index:count index:count ... # comment``.

A feature is named by its index as written, so two files agree whether they count from 0 or 1.
"""

import functools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from distmle.backends.tokens import Spans, Tokens, WordTable, count_tokens, number_tokens
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.io.assembly import vocabulary
from distmle.io.assembly.counts import LARGEST
from distmle.io.assembly.names import quote
from distmle.io.assembly.samples import Stream
from distmle.io.assembly.strings import join_strings, string_array
from distmle.io.assembly.vocabulary import Tally
from distmle.io.bytes import limits
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.text.records import Records, cut_files
from distmle.notes import Note

MOST_COLUMNS_WITH_GAPS = 2**20
"""Up to this index, unused indices are columns too. Beyond it their names would fill memory."""

SUFFIXES = (".svm", ".svmlight", ".libsvm")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_IS_NUMBER = re.compile(_NUMBER.encode()).fullmatch
_PAIR = re.compile(rf"qid:\S+|\d+:{_NUMBER}")
_WHOLE_LABEL = re.compile(r"\+?(-?\d+)(?:\.0*)?")
_NOT_KEY, _QUERY, _BAD_KEY = -1, -2, -3

_Names = tuple[str, ...]


def looks_like_svmlight(head: str) -> bool:
    """Tell whether most of the first lines are a label and ``index:value`` pairs."""
    rows = _first_rows(head)
    if "\n" not in head:  # the only line may be cut short
        rows = [row[:-1] if len(row) > 100 else row for row in rows]
    rows = [row for row in rows if len(row) > 1 or ":" in row[0]]
    sound = sum(all(map(_PAIR.fullmatch, row[1:] or row)) for row in rows)
    return 2 * sound > len(rows)


def _first_rows(head: str) -> list[list[str]]:
    rows = (line.partition("#")[0].split() for line in head.split("\n", 200)[:200])
    return [row for row in rows if row]


def open_svmlight(paths: list[str], options: ReadOptions, has_labels: bool = True) -> Stream:
    corpus, found = cut_files(paths, options, functools.partial(_judge, has_labels))
    features, notes, blocks = options.features, corpus.notes, corpus.blocks
    if features is None:
        used = vocabulary.survey(_tally, blocks, options, corpus.place, order=int)
        features, more = _with_gaps(used.names, has_labels, options)
        notes += used.notes + more
    elif features[:1] == ("1",) and "0" not in features:
        notes += tuple(
            f"{file.path} has an index 0, but the model's indices start at 1; if the two files "
            "count from different bases, every feature is off by one"
            for file, records in found.items()
            if records.about
        )[:1]
    batches = vocabulary.read_blocks(_count, blocks, features, corpus.labelled, "read-svmlight")
    return Stream(batches, notes)


def _with_gaps(used: _Names, from_one: bool, options: ReadOptions) -> tuple[_Names, _Names]:
    """Return the features, with the unused indices if those are wanted, and notes."""
    if options.min_count > 1 or options.max_features is not None:
        return used, ()
    if (highest := int(used[-1])) > MOST_COLUMNS_WITH_GAPS:
        return used, (f"the indices reach {highest:,}, so only those in use are features",)
    return tuple(map(str, range(int(from_one and used[0] != "0"), highest + 1))), ()


def _judge(has_labels: bool, file: TextFile, options: ReadOptions) -> Records:
    """Also tell whether the first lines have an index 0."""
    rows = _first_rows(file.head())
    wanted = has_labels and options.labels is None and not options.predicting
    labelled = wanted and any(":" not in row[0] for row in rows)
    if wanted and options.need_labels and not labelled:
        fault = "{path} has no labels: start each line with one, or pass {labels=}"
        raise ValueError(Note("labels", fault, path=file.path))
    from_zero = any(pair.startswith("0:") for row in rows for pair in row[:3])
    return Records(functools.partial(_parse, labelled, options.round), labelled, about=from_zero)


@dataclass(frozen=True)
class _Entries:
    names: bytes
    """The distinct indices, as words."""
    features: np.ndarray
    """For each entry, its place among ``names``."""
    counts: np.ndarray
    indptr: np.ndarray
    labels: np.ndarray | None
    rounded: int


def _parse(labelled: bool, rounding: bool, piece: Piece) -> _Entries:
    """Split into "index:" and other tokens, and interpret each distinct token only once."""
    text = piece.lines().replace("\ufeff".encode(), b"")
    if b"#" in text:
        text = re.sub(rb"#[^\n]*", b"", text)
    tokens, table = number_tokens(Spans.of_lines(text.replace(b":", b": ")))
    ids, bounds, words = tokens.ids, tokens.indptr, table.words().split()

    def refuse(faults: np.ndarray, positions: np.ndarray, problem: Callable[[int], str]) -> None:
        if faults.any():
            at = int(positions[faults.argmax()])
            piece.fail(int(np.searchsorted(bounds, at, side="right")) - 1, problem(at))

    def shown(at: int, length: int = 1) -> str:
        return quote(b"".join(words[word] for word in ids[at : at + length]).decode())

    indices = np.array([_index(word) for word in words], np.int64)
    is_key = (indices != _NOT_KEY)[ids]
    firsts = bounds[:-1][np.diff(bounds) > 0]
    is_first = np.zeros(len(ids) + 1, bool)
    is_first[firsts] = is_first[-1] = True
    keys = np.flatnonzero(is_key)
    alone = is_first[keys + 1] | np.append(is_key, True)[keys + 1]
    refuse(alone, keys, lambda at: f"{shown(at)} is not followed by a count")
    strays = 1 + np.flatnonzero(~(is_key[1:] | is_key[:-1] | is_first[1:-1]))
    refuse(strays > 0, strays, lambda at: f"expected index:count, not {shown(at)}")
    keys = keys[(indices != _QUERY)[ids[keys]]]
    key_ids, value_ids = ids[keys], ids[keys + 1]
    bounded = f"a whole number from 0 to {limits.INDEX:,}"
    bad = (indices == _BAD_KEY)[key_ids]
    refuse(bad, keys, lambda at: f"the index in {shown(at, 2)} is not {bounded}")
    values = np.array([float(word) if _IS_NUMBER(word) else math.nan for word in words])
    whole = np.rint(values)
    is_count = (values >= 0) & (values <= LARGEST)
    refuse(~is_count[value_ids], keys, lambda at: f"{shown(at, 2)} is not a count from 0 to 2**53")
    fractional = (whole != values)[value_ids]
    if not rounding:
        fault = "{pair} is not a whole number; if these are estimated counts, pass {round=True}"
        refuse(fractional, keys, lambda at: Note("no count", fault, pair=shown(at, 2)))

    distinct, places = np.unique(indices, return_inverse=True)
    skipped = int(np.searchsorted(distinct, 0))
    features = (places - skipped).astype(np.int32)[key_ids]
    indptr = np.searchsorted(keys, np.append(firsts, len(ids)))
    merged, _, repeats, _ = count_tokens(Tokens(features, indptr), len(distinct))
    if len(repeats) < len(features):
        twice = np.diff(merged) < np.diff(indptr)
        refuse(twice, firsts, lambda at: "an index appears more than once")
    labels = None
    if labelled:
        refuse(
            is_key[firsts], firsts, lambda at: "there is no label, although other lines have one"
        )
        used, codes = np.unique(ids[firsts], return_inverse=True)
        names = [_label(words[word].decode()) for word in used]
        several = np.array(["," in name for name in names], bool)[codes]
        refuse(several, firsts, lambda at: f"{shown(at)} is more than one label")
        labels = string_array(names)[codes]
    return _Entries(
        b"".join([b"%d\n" % index for index in distinct[skipped:].tolist()]),
        features,
        np.where(is_count, whole, 0).astype(np.int64)[value_ids],
        indptr,
        labels,
        int(np.count_nonzero(fractional)),
    )


def _index(word: bytes) -> int:
    if not word.endswith(b":"):
        return _NOT_KEY
    if word[:-1].isdigit() and len(word) < 30 and (index := int(word[:-1])) <= limits.INDEX:
        return index
    return _QUERY if word == b"qid:" else _BAD_KEY


def _label(word: str) -> str:
    """Labels are numbers in this format, so "+1", "1" and "1.0" are one class."""
    match = _WHOLE_LABEL.fullmatch(word)
    return word if match is None else match[1]


def _tally(block: Iterable[Callable[[], _Entries]]) -> Tally:
    tallies = (
        Tally(
            len(part.indptr) - 1,
            part.names,
            np.bincount(part.features, part.counts),
            Counter({"values that were rounded": part.rounded}),
        )
        for part in (parse() for parse in block)
    )
    return vocabulary.merge_vocabularies(*tallies)


def _count(block: Iterable[Callable[[], _Entries]], table: WordTable) -> Batch:
    parts = [parse() for parse in block]
    columns = np.concatenate([table.find(Spans.of_lines(p.names)).ids[p.features] for p in parts])
    counts = np.concatenate([part.counts for part in parts])
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]))
    dropped = int(counts[columns < 0].sum())
    if not (kept := (columns >= 0) & (counts > 0)).all():
        indptr = np.searchsorted(np.flatnonzero(kept), indptr)
        columns, counts = columns[kept], counts[kept]
    labels = join_strings([part.labels for part in parts])
    return Batch(CountBlock(indptr, columns, counts, len(table)), labels, dropped=dropped)


def _recognises(file: Glance) -> object:
    pairs = re.search(r"\d:[-+.\d]", file.text) and looks_like_svmlight(file.text)
    return file.options.text_column is None and (file.named(*SUFFIXES) or pairs)


FORMAT = Format("svmlight", _recognises, stream=open_svmlight)
