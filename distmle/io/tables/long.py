"""Long tables: a row for each sample and feature, or for each thing that was counted."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data.ids import id_texts
from distmle.io.assembly import counts, names, numerals
from distmle.io.assembly.labels import stored_labels
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.tables import clues
from distmle.io.tables.grid import CellTable
from distmle.io.tables.sheets import Sheet
from distmle.notes import Note

MOST_NAMES = 2**22
"""Of samples, and of features."""
MOST_PAIRS = 2**27
_FRAMES_KEPT = 16
_COUNTS = {"abundance", "count", "counts", "freq", "n", "numreads", "reads", "umis", "value"}
_SAMPLES = names.SAMPLE_WORDS - {"barcode", "barcodes", "cell", "cellid"} | {"donor", "origident"}
_FEATURES = names.FEATURE_WORDS | {"celltype", "cluster", "variable"}


class _Axis:
    """The samples or the features so far, with the columns that are constant within each."""

    def __init__(self, key: str, what: str, path: str) -> None:
        self.key, self.what, self.path = key, what, path
        self.names: dict[str, int] = {}
        self.frames: list[Any] = []

    def add(self, frame: Any, empty: str) -> np.ndarray:
        """Return each row's number on this axis."""
        codes, texts = _coded(frame[self.key])
        numbers = [self.names.setdefault(text or empty, len(self.names)) for text in texts]
        if len(self.names) > MOST_NAMES:
            raise ValueError(
                f"{self.path}: column {self.key!r} names over {MOST_NAMES:,} {self.what}s, which "
                "is the limit for a long table"
            )
        found = np.array(numbers, np.int32)[codes]
        still = [*self.frames[-1].columns] if self.frames else [*frame.columns]
        self.frames.append(_constant(frame[still].set_axis(found)))
        if len(self.frames) > _FRAMES_KEPT:
            self.frames = [self.described()]
        return found

    def described(self) -> Any:
        import pandas as pd

        return _constant(pd.concat(self.frames, join="inner"))


def _coded(column: Any) -> tuple[np.ndarray, list[str]]:
    """Return a column as places among its distinct texts; a missing value is empty."""
    codes, distinct = column.factorize(use_na_sentinel=False)
    return codes, id_texts(distinct)


def _constant(frame: Any) -> Any:
    """Return the first row for each value of the index, and the columns that the rest repeat."""
    groups, firsts = frame.index.factorize()[0], np.flatnonzero(~frame.index.duplicated())
    first_of, kept = firsts[groups], []
    for name, column in frame.items():
        try:
            codes = column.factorize()[0]
        except (TypeError, NotImplementedError):  # lists
            continue
        kept += [name] * bool((codes == codes[first_of]).all())
    return frame.iloc[firsts][kept]


def columns_needed(header: Sequence[str], options: ReadOptions, path: str) -> list[int]:
    """Return the columns that ``long`` names, and then the others that are of use."""
    own = [names.choose(name, header, "column", path) for name in options.long or ()]
    if len(set(own)) < len(own):
        raise ValueError(Note("long", "{long=} names one column twice"))
    words = {
        names.fold(options.label_column or "label"),
        *names.LABEL_WORDS,
        *names.ANNOTATION_WORDS,
    }
    wanted = (
        j for j, name in enumerate(header) if options.need_metadata or names.fold(name) in words
    )
    return own + [j for j in wanted if j not in own and header[j] and header.count(header[j]) == 1]


def from_frames(frames: Iterable[Any], options: ReadOptions, path: str) -> Samples:
    """Return the samples of a long table, given as one pandas frame or as its parts."""
    return gather(_prepared(frames, options, path), options, path)


def _prepared(frames: Iterable[Any], options: ReadOptions, path: str) -> Iterator[Any]:
    row = 1
    for frame in frames:
        index = {*frame.index.names} - {*frame.columns}
        frame = frame.reset_index(drop=index.isdisjoint(options.long or ())).rename(columns=str)
        frame = frame.iloc[:, columns_needed([*frame.columns], options, path)]
        yield frame.set_axis(range(row, row := row + len(frame)))


def gather(
    frames: Iterable[Any], options: ReadOptions, path: str, sheet: Sheet | None = None
) -> Samples:
    """Add up frames that have the `columns_needed`, and the rows' numbers as their index.

    If they are from a ``sheet``, their cells are text that is yet to be typed.
    """
    filled = filter(len, frames)
    if (first := next(filled, None)) is None:
        raise ValueError(f"{path} has no rows of data")
    keys, unit = [*first.columns[: len(options.long or ())]], sheet.unit if sheet else "row"
    _refuse_ids(first, keys, path)
    samples, features = _Axis(keys[0], "sample", path), _Axis(keys[1], "feature", path)
    entries, notes, n_filled = list[Any](), [*sheet.notes] if sheet else [], 0
    for frame in itertools.chain([first], filled):
        rows = samples.add(frame.drop(columns=keys[1:]), "")
        if "" in samples.names:
            number = frame.index[(rows == samples.names[""]).argmax()]
            raise ValueError(
                f"{path}, {unit} {number}: the sample, in column {keys[0]!r}, is empty"
            )
        columns = features.add(frame[[keys[1], *_ranks(frame.columns[len(keys) :])]], "NA")
        values = np.ones(len(frame), np.int64)
        if keys[2:]:
            values = _counts(frame[keys[2]], f"{path}, {unit}", sheet, options, notes)
            n_filled += np.count_nonzero(values)
        shape = len(samples.names), len(features.names)
        entries.append(scipy.sparse.csr_array((values, (rows, columns)), shape).tocoo())
        entries = _bounded(entries, path)
    matrix = _added(entries)
    if n_filled > matrix.nnz:
        notes.append(f"{path}: rows with the same {keys[0]!r} and {keys[1]!r} were added up")
    part = Samples(
        path, Values(matrix), [*features.names], [*samples.names], notes=[*dict.fromkeys(notes)]
    )
    return _described(
        part, samples.described(), features.described(), first.columns, sheet, options
    )


def _ranks(headings: Sequence[str]) -> list[str]:
    return [name for name in headings if names.fold(name) in names.ANNOTATION_WORDS]


def _refuse_ids(frame: Any, keys: Sequence[str], path: str) -> None:
    for key in keys if len(keys) == 2 and len(frame) >= 50 else ():
        if frame[key].is_unique:
            fault = (
                "{path}: column {key!r} differs in every row, so there is nothing to count by it; "
            )
            fault += (
                "{long=} takes the column of samples, then that of features, then any of counts"
            )
            raise ValueError(Note("long", fault, path=path, key=key))


def _counts(
    column: Any, where: str, sheet: Sheet | None, options: ReadOptions, notes: list[str]
) -> np.ndarray:
    def place(row: Any) -> str:
        return f"{where} {column.index[row]}, column {column.name!r}"

    if column.dtype.kind in "biuf" and not column.hasnans:
        values = column.to_numpy(float)
    else:
        codes, texts = _coded(column)
        distinct, more = numerals.as_counts(
            texts,
            sheet.delimiter if sheet else ",",
            options,
            lambda k: place((codes == k).argmax()),
        )
        values = distinct[codes]
        notes += more
    counts.whole_numbers(values, True, place)  # a sum would hide a negative value
    return values


def _added(entries: Sequence[Any]) -> Any:
    data, row, col = (
        np.concatenate([getattr(e, it) for e in entries]) for it in ("data", "row", "col")
    )
    kept = data != 0
    return scipy.sparse.csr_array((data[kept], (row[kept], col[kept])), entries[-1].shape)


def _bounded(entries: list[Any], path: str) -> list[Any]:
    """Merge the later entries with the first once they outnumber it."""
    if sum(entry.nnz for entry in entries[1:]) > min(entries[0].nnz, MOST_PAIRS // 4):
        entries = [_added(entries).tocoo()]
    if entries[0].nnz > MOST_PAIRS:
        raise ValueError(
            f"{path} has counts for over {MOST_PAIRS:,} pairs of a sample and a feature, which is "
            "the limit for a long table; save it as a sparse matrix"
        )
    return entries


def _described(
    part: Samples,
    samples: Any,
    features: Any,
    every: Any,
    sheet: Sheet | None,
    options: ReadOptions,
) -> Samples:
    """Attach the features' lineages, and the samples' metadata and labels."""

    def texts(column: Any) -> list[str]:
        codes, distinct = _coded(column)
        return [distinct[code] for code in codes.tolist()]

    headings, asked = [*features.columns], options.metadata_columns
    ranks = [headings[j] for j in clues.lineage_columns(headings, range(len(headings)))]
    ranks *= ranks != headings[:1]
    for name in (*asked, options.label_column):
        if name in every and name not in samples:
            raise ValueError(
                f"{part.path}: column {name!r} is not constant within each {every[0]!r}, so it "
                "cannot describe the samples"
            )
    own = [name for name in samples if name in asked or name not in (every[0], *ranks)]
    labels = stored_labels(part.path, own, lambda name: texts(samples[name]), options)
    customary = [name for word in names.LABEL_WORDS for name in own if names.fold(name) == word]
    notes = [*part.notes]
    if customary and options.label_column is None and options.labels is None:
        labels = texts(samples[customary[0]])
        notes.append(f"{part.path}: the labels are its column {names.quote(customary[0])}")
    metadata = {name: texts(samples[name]) if sheet else samples[name].array for name in own}
    lineages = clues.lineages(ranks, [texts(features[name]) for name in ranks])
    return replace(
        part, labels=labels, notes=notes, annotations=own, lineages=lineages, metadata=metadata
    )


def refuse_unannounced(table: CellTable, counted: Sequence[int], options: ReadOptions) -> None:
    """Refuse a table that has no counts, or is long, and name the option that reads it."""
    amounts = [j for j in counted[:30] if table.keys[j] in _COUNTS or len(counted) == 1][:1]
    named = _long_columns(table, amounts, counted) if amounts or not counted else []
    fields = {"path": table.path, "named": tuple(table.headings[j] for j in named)}
    if not counted:
        fault = "{path} has no column of counts (its columns: {all}); "
        fault += "if each row is to count once, pass {long=named}; " * bool(named)
        fault += "documents are read with {text_column=}"
        raise ValueError(Note("no counts", fault, all=names.listing(table.headings, 8), **fields))
    if named and options.id_column is None and options.samples_in is None:
        fault = "{path} looks like a long table, with a row for each sample and feature: pass "
        raise ValueError(Note("long", fault + "{long=named}, or else {samples_in=}", **fields))


def _long_columns(table: CellTable, amounts: list[int], counted: Sequence[int]) -> list[int]:
    """Return the likeliest columns of samples and of features, and then the ``amounts``."""
    keys = table.keys[:30] if table.header else ()
    words = [j for j, key in enumerate(keys) if table.is_text(j) or key in _SAMPLES | _FEATURES]
    cells = {j: table.column(j)[:10_000] for j in words if keys[j]}
    repeating = {j for j in cells if len(set(cells[j])) < len(cells[j])}
    # A table in order of its samples may not show a feature twice in its first rows.
    headed = [(a, b) for a in cells for b in cells if keys[a] in _SAMPLES and keys[b] in _FEATURES]
    others = itertools.permutations(sorted(repeating, key=lambda j: keys[j] not in _SAMPLES), 2)
    for a, b in [*headed, *(others if len(counted) < 2 else ())]:
        n_pairs = len(set(zip(cells[a], cells[b], strict=True)))
        if not amounts and n_pairs > len(set(cells[a])):
            return [a, b]
        shown = a in repeating or (
            b in repeating and max(a, b, *amounts, 0) < 4 and keys[b] == "otu"
        )
        if amounts and shown and n_pairs == len(cells[a]):
            return [a, b, *amounts]
    return []
