"""Long tables: a row for each sample and feature, or for each thing that was counted."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from distmle.core.data.ids import id_texts
from distmle.core.data.spellings import look_alikes
from distmle.io.assembly import counts, names
from distmle.io.assembly.numerals import as_counts
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.tables import clues
from distmle.io.tables.counts import may_have_totals, without_totals
from distmle.io.tables.sheets import trimmed
from distmle.io.wording import counted
from distmle.notes import Note

MOST_NAMES = 2**22
"""Of samples, and of features."""
MOST_PAIRS = 2**27
_PARTS_KEPT = 16
_UNNAMED = "NA"
"""What an empty feature is called, as R would write it."""


class Chunk(NamedTuple):
    """Some rows of the `columns_needed`, with their numbers as the index."""

    frame: Any
    where: str
    delimiter: str | None = None
    """Set if the cells are text that is yet to be typed."""
    notes: Sequence[str] = ()


class _Axis:
    """The samples or the features so far, with the columns that are constant within each."""

    def __init__(self, key: str, what: str, path: str) -> None:
        self.key, self.what, self.path = key, what, path
        self.names: dict[str, int] = {}
        self.frames: list[Any] = []
        self.varying: dict[str, int] = {}
        """The other columns, each with the number of a sample or feature that shows it."""

    def add(self, frame: Any, empty: str = "") -> np.ndarray:
        """Return each row's number on this axis."""
        codes, distinct = frame[self.key].factorize(use_na_sentinel=False)
        numbers = [self.names.setdefault(it or empty, len(self.names)) for it in _texts(distinct)]
        if len(self.names) > MOST_NAMES:
            raise ValueError(
                f"{self.path}: column {self.key!r} names over {MOST_NAMES:,} {self.what}s, which "
                "is the limit for a long table"
            )
        found = np.array(numbers, np.int32)[codes]
        frame = frame.drop(columns=[*self.varying]).set_axis(found)
        self.frames.append(self._constant(frame))
        if len(self.frames) > _PARTS_KEPT:
            self.frames = [self.described()]
        return found

    def described(self) -> Any:
        import pandas as pd

        return self._constant(pd.concat(self.frames, join="inner"))

    def _constant(self, frame: Any) -> Any:
        """Return the first row for each value of the index, with the columns that are constant."""
        firsts, groups = np.flatnonzero(~frame.index.duplicated()), frame.index.to_numpy()
        first_of = np.zeros(len(self.names), np.intp)
        first_of[groups[firsts]] = firsts
        for name in frame.columns[1:]:
            try:
                codes, distinct = frame[name].factorize(use_na_sentinel=False)
            except (TypeError, NotImplementedError):  # lists
                codes, distinct = np.arange(len(frame)), frame.index
            if len(distinct) <= 2 * len(firsts) < 2 * len(frame):  # some may differ only in padding
                codes = np.unique(_texts(distinct), return_inverse=True)[1][codes]
            if (differs := codes != codes[first_of[groups]]).any():
                self.varying[name] = groups[differs.argmax()]
        return frame.iloc[firsts].drop(columns=[*self.varying], errors="ignore")


def _texts(column: Any) -> list[str]:
    return trimmed(id_texts(column))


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
    return gather(chunks_of(frames, options, path), options, path)


def chunks_of(frames: Iterable[Any], options: ReadOptions, path: str) -> Iterator[Chunk]:
    row = 1
    for frame in frames:
        index = {*frame.index.names} - {*frame.columns}
        frame = frame.reset_index(drop=index.isdisjoint(options.long or ())).rename(columns=str)
        frame = frame.iloc[:, columns_needed([*frame.columns], options, path)]
        yield Chunk(frame.set_axis(range(row, row := row + len(frame))), f"{path}, row")


def gather(chunks: Iterable[Chunk], options: ReadOptions, path: str) -> Samples:
    """Add up the rows of one file or of several."""
    filled = (chunk for chunk in chunks if len(chunk.frame))
    if (first := next(filled, None)) is None:
        raise ValueError(f"{path} has no rows of data")
    headings = [*first.frame.columns]
    sample, feature, *count = named = headings[: len(options.long or ())]
    for key in (sample, feature) if not count and len(first.frame) >= 50 else ():
        if first.frame[key].is_unique:
            fault = "{path}: column {key!r} differs in every row; {long=} takes the column of the "
            fault += "samples, then that of the features, then any of counts"
            raise ValueError(Note("long", fault, path=path, key=key))
    samples, features = _Axis(sample, "sample", path), _Axis(feature, "feature", path)
    ranks = [name for name in headings[2:] if names.fold(name) in names.ANNOTATION_WORDS]
    sums, notes, n_filled, typed = list[Any](), list[str](), 0, True
    for frame, where, delimiter, more in itertools.chain([first], filled):
        if [*frame.columns] != headings:  # another file's
            frame = frame.rename(columns=dict(zip(frame, named, strict=False)))
            frame = frame.reindex(columns=headings)
        rows, typed = samples.add(frame.drop(columns=[feature, *count])), typed and not delimiter
        if "" in samples.names:
            number = frame.index[(rows == samples.names[""]).argmax()]
            raise ValueError(f"{where} {number}: the sample, in column {sample!r}, is empty")
        columns, values = features.add(frame[[feature, *ranks]], _UNNAMED), np.ones(len(frame))
        notes += more
        if count:
            values = _counts(frame[count[0]], where, delimiter or ",", options, notes)
            n_filled += int(np.count_nonzero(values))
        shape = len(samples.names), len(features.names)
        sums.append(scipy.sparse.csr_array((values, (rows, columns)), shape))
        _merge(sums, path)
    _merge(sums, path, wholly=True)
    if n_filled > sums[0].count_nonzero():
        notes.append(f"{path}: rows with the same {sample!r} and {feature!r} were added up")
    if (j := features.names.get(_UNNAMED)) is not None:
        unnamed = counted(sums[0][:, [j]].sum(), "count")
        notes.append(f"{path}: {feature!r} is missing for {unnamed}, kept as the feature 'NA'")
    part = Samples(path, Values(sums[0]), [*features.names], [*samples.names], None, notes)
    part = _described(_checked(part), samples, features.described(), typed, options)
    return without_totals(part, transposed=False)


def _checked(part: Samples) -> Samples:
    """Refuse a last row that sums the others, and point out names that may be slips."""
    values: Any = part.counts
    last, depths = (part.ids or ())[-1], values.matrix.sum(axis=1)
    if may_have_totals([last]) and 2 * depths[-1] == depths.sum():
        raise ValueError(f"{part.path}: the sample {last!r} is the sum of the others; remove it")
    axes = (axis for axis in (part.ids, part.feature_names) if axis and len(axis) <= 1000)
    alike = (names.listing(it) for axis in axes for it in look_alikes(dict.fromkeys(axis, 1))[:1])
    notes = [f"{part.path}: names that look alike were kept apart: {it}" for it in alike]
    return replace(part, notes=[*dict.fromkeys(part.notes), *notes])


def _counts(
    column: Any, where: str, delimiter: str, options: ReadOptions, notes: list[str]
) -> np.ndarray:
    def place(row: Any) -> str:
        return f"{where} {column.index[row]}, column {column.name!r}"

    if column.dtype.kind in "biuf" and not column.hasnans:
        values = column.to_numpy(float)
    else:
        codes, distinct = column.factorize(use_na_sentinel=False)
        texts = _texts(distinct)
        by_code, more = as_counts(texts, delimiter, options, lambda k: place(np.argmax(codes == k)))
        values = by_code[codes]
        notes += more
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
    part: Samples, axis: _Axis, features: Any, typed: bool, options: ReadOptions
) -> Samples:
    """Attach the features' lineages, and the samples' metadata and customary labels."""
    samples, headings = axis.described(), [*features.columns]
    for name, number in axis.varying.items():
        note = f"{part.path}: column {name!r} is not constant within each {axis.key!r}, as "
        note += f"{[*axis.names][number]!r} shows, so it cannot describe the samples"
        if name in options.metadata_columns:
            raise ValueError(note)
        if name not in headings and len(axis.varying.keys() - headings) <= 5:
            part = replace(part, notes=[*part.notes, note])
    ranks = [headings[j] for j in clues.lineage_columns(headings, range(len(headings)))]
    ranks *= ranks != headings[:1]
    own = [name for name in samples if name not in (axis.key, *ranks)]
    own = [name for name in samples if name in (*own, *options.metadata_columns)]
    metadata = {name: samples[name].array if typed else _texts(samples[name]) for name in own}
    lineages = clues.lineages(ranks, [_texts(features[name]) for name in ranks])
    part = replace(part, annotations=own, lineages=lineages, metadata=metadata)
    for name in (name for word in names.LABEL_WORDS for name in own if names.fold(name) == word):
        note = f"{part.path}: the labels are its column {names.quote(name)}"
        if not (options.labels or options.metadata_columns):
            return replace(part, labels=_texts(samples[name]), notes=[*part.notes, note])
    return part
