"""Long tables: a row for each sample and feature, or for each thing that was counted."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data.ids import id_texts
from distmle.io.assembly import counts, names, numerals
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.tables import clues
from distmle.io.tables.grid import CellTable
from distmle.io.tables.sheets import Sheet
from distmle.notes import Note

MOST_NAMES = 2**22
"""Of samples, and of features."""
MOST_PAIRS = 2**27
_PARTS_KEPT = 16
_COUNTS = {"abundance", "count", "counts", "freq", "n", "numreads", "reads", "umis", "value"}
_CELLS = {"barcode", "barcodes", "cell", "cellid"}
_SAMPLES = names.SAMPLE_WORDS - _CELLS | {"donor", "origident"}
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
        if len(self.frames) > _PARTS_KEPT:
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
    words = {*names.ANNOTATION_WORDS, *names.LABEL_WORDS}
    others = (name for name in header if options.need_metadata or names.fold(name) in words)
    return [*dict.fromkeys([*own, *(header.index(name) for name in others if name)])]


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
    sample, feature, *count = first.columns[: len(options.long or ())]
    for key in (sample, feature) if not count and len(first) >= 50 else ():
        if first[key].is_unique:
            fault = "{path}: column {key!r} differs in every row; {long=} takes the column of the "
            fault += "samples, then that of the features, then any of counts"
            raise ValueError(Note("long", fault, path=path, key=key))
    samples, features = _Axis(sample, "sample", path), _Axis(feature, "feature", path)
    ranks = [name for name in first.columns[2:] if names.fold(name) in names.ANNOTATION_WORDS]
    where, notes = f"{path}, {sheet.unit if sheet else 'row'}", [*sheet.notes] if sheet else []
    sums, n_filled = list[Any](), 0
    for frame in itertools.chain([first], filled):
        rows = samples.add(frame.drop(columns=[feature, *count]), "")
        if "" in samples.names:
            number = frame.index[(rows == samples.names[""]).argmax()]
            raise ValueError(f"{where} {number}: the sample, in column {sample!r}, is empty")
        columns, values = features.add(frame[[feature, *ranks]], "NA"), np.ones(len(frame))
        if count:
            values = _counts(
                frame[count[0]], where, sheet.delimiter if sheet else ",", options, notes
            )
            n_filled += np.count_nonzero(values)
        shape = len(samples.names), len(features.names)
        sums.append(scipy.sparse.csr_array((values, (rows, columns)), shape))
        _merge(sums, path)
    _merge(sums, path, wholly=True)
    if n_filled > sums[0].count_nonzero():
        notes.append(f"{path}: rows with the same {sample!r} and {feature!r} were added up")
    part = Samples(
        path, Values(sums[0]), [*features.names], [*samples.names], None, [*dict.fromkeys(notes)]
    )
    described = samples.described()
    for name in set(options.metadata_columns).intersection(first.columns).difference(described):
        raise ValueError(f"{path}: column {name!r} is not constant within each {sample!r}")
    return _described(part, described, features.described(), sheet is None, options)


def _counts(
    column: Any, where: str, delimiter: str, options: ReadOptions, notes: list[str]
) -> np.ndarray:
    def place(row: Any) -> str:
        return f"{where} {column.index[row]}, column {column.name!r}"

    if column.dtype.kind in "biuf" and not column.hasnans:
        values = column.to_numpy(float)
    else:
        codes, texts = _coded(column)
        found = numerals.as_counts(
            texts, delimiter, options, lambda k: place(np.argmax(codes == k))
        )
        values = found[0][codes]
        notes += found[1]
    counts.whole_numbers(values, True, place)  # a sum would hide a negative value
    return values


def _merge(sums: list[Any], path: str, wholly: bool = False) -> None:
    """Add the last matrix to the one before while they are of a size: none is copied often."""
    while sums[1:] and (wholly or 2 * sums[-1].nnz > sums[-2].nnz):
        sums[-2].resize(sums[-1].shape)
        sums[-2:] = [sums[-2] + sums[-1]]
    if sums[0].nnz > MOST_PAIRS:
        raise ValueError(
            f"{path} has over {MOST_PAIRS:,} pairs of a sample and a feature, which is the limit "
            "for a long table; save it as a sparse matrix"
        )


def _described(
    part: Samples, samples: Any, features: Any, typed: bool, options: ReadOptions
) -> Samples:
    """Attach the features' lineages, and the samples' metadata and customary labels."""
    headings = [*features.columns]
    ranks = [headings[j] for j in clues.lineage_columns(headings, range(len(headings)))]
    ranks *= ranks != headings[:1]
    own = [name for name in samples if name not in (samples.columns[0], *ranks)]
    own = [name for name in samples if name in (*own, *options.metadata_columns)]
    metadata = {name: samples[name].array if typed else id_texts(samples[name]) for name in own}
    lineages = clues.lineages(ranks, [id_texts(features[name]) for name in ranks])
    part = replace(part, annotations=own, lineages=lineages, metadata=metadata)
    for name in (name for word in names.LABEL_WORDS for name in own if names.fold(name) == word):
        note = f"{part.path}: the labels are its column {names.quote(name)}"
        if not (options.labels or options.metadata_columns):
            return replace(part, labels=id_texts(samples[name]), notes=[*part.notes, note])
    return part


def refuse_unannounced(table: CellTable, counted: Sequence[int]) -> None:
    """Refuse a table that has no counts, or is long, and name the option that reads it."""
    numbers = [j for j in counted if table.keys[j] not in _SAMPLES]
    amounts = [j for j in numbers[:30] if table.keys[j] in _COUNTS or len(numbers) == 1][:1]
    pair = _long_columns(table, amounts, len(numbers) < 2) if amounts or not numbers else ()
    said = {"path": table.path, "named": tuple(table.headings[j] for j in (*pair, *amounts))}
    if not counted or (pair and not numbers):
        fault = "{path} has no column of counts (its columns: {all}); "
        fault += "if each row is to count once, pass {long=named}; " * bool(pair)
        fault += "documents are read with {text_column=}"
        raise ValueError(Note("no counts", fault, all=names.listing(table.headings, 8), **said))
    if pair and table.options.id_column is None and table.options.samples_in is None:
        fault = "{path} looks like a long table, with a row for each sample and feature: pass "
        raise ValueError(Note("long", fault + "{long=named}, or else {samples_in=}", **said))


def _long_columns(table: CellTable, amounts: list[int], any_pair: bool) -> tuple[int, ...]:
    """Return the likeliest columns of samples and of features."""
    keys = {j: key for j, key in enumerate(table.keys[:30]) if key and table.header}
    words = (j for j in keys if table.is_text(j) or keys[j] in _SAMPLES | _FEATURES)
    cells = {j: table.column(j)[:10_000] for j in words if j not in amounts}
    repeating = [j for j in cells if len(set(cells[j])) < len(cells[j])]
    others = itertools.permutations(sorted(repeating, key=lambda j: keys[j] not in _SAMPLES), 2)
    for a, b in [
        *_headed_pairs({j: keys[j] for j in cells}, repeating),
        *(others if any_pair else ()),
    ]:
        n_pairs = len(set(zip(cells[a], cells[b], strict=True)))
        if n_pairs == len(cells[a]) if amounts else n_pairs > len(set(cells[a])):
            return a, b
    return ()


def _headed_pairs(keys: dict[int, str], repeating: list[int]) -> Iterator[tuple[int, int]]:
    """The first rows may all be of one sample or, as psmelt sorts them, of one OTU."""
    for a, b in itertools.permutations(keys, 2):
        named_rows = any(
            j < min(a, b) and j not in repeating and keys[j] not in _CELLS for j in keys
        )
        shown = a in repeating or (b in repeating and keys[b] == "otu")
        if keys[a] in _SAMPLES and keys[b] in _FEATURES and shown and not named_rows:
            yield a, b
