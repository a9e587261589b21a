"""Putting samples, labels and features together as batches."""

import functools
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.core.data.block import CountBlock
from distmle.io.assembly import counts, names
from distmle.io.assembly.features import Columns, align, keep_common, move_columns
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.assembly.strings import string_array
from distmle.io.source import ReadOptions, Source
from distmle.io.wording import counted
from distmle.parallel.batches import Batch, Batches


@dataclass(frozen=True)
class _Rows:
    """What is known of the rows of one batch before it is read."""

    size: int
    labels: Sequence[str] | None
    ids: Sequence[str] | None

    @property
    def n_kept(self) -> int:
        return self.size if self.labels is None else sum(map(bool, self.labels))


def _label_rows(batch: Batch, rows: _Rows) -> Batch:
    """Attach the labels and ids, and leave out the rows whose label is empty."""
    labels = None if rows.labels is None else string_array(rows.labels)
    ids = batch.ids if rows.ids is None else string_array(rows.ids)
    batch = replace(batch, labels=labels, ids=ids)
    if labels is None or rows.n_kept == rows.size:
        return batch
    # A text reader counts unknown words by the batch, so they cannot be told apart by row.
    return replace(batch.take_rows(np.flatnonzero(labels != "")), dropped=batch.dropped)


def _as_batch(block: CountBlock, rows: _Rows, columns: Columns, n_features: int) -> Batch:
    return move_columns(_label_rows(Batch(block), rows), columns, n_features)


def _cut(
    bounds: Sequence[int], labels: Sequence[str] | None, ids: Sequence[str] | None
) -> list[_Rows]:
    return [
        _Rows(b - a, labels and labels[a:b], ids and ids[a:b])
        for a, b in itertools.pairwise(bounds)
    ]


def _settle(
    labels: Sequence[str], ids: Sequence[str] | None, options: ReadOptions
) -> tuple[Sequence[str] | None, list[str]]:
    """Return the labels to use, and notes on the samples that have none."""
    missing = [i for i, label in enumerate(labels) if not label]
    if missing and not options.need_labels and (options.predicting or not any(labels)):
        return None, []
    if len(missing) == len(labels):
        raise ValueError("no sample has a label: the label column is empty")
    notes = []
    if missing:
        which = "" if ids is None else f" ({names.listing((ids[i] for i in missing), 3)})"
        notes.append(
            f"{len(missing):,} of {len(labels):,} samples had no label and "
            f"{'was' if len(missing) == 1 else 'were'} left out{which}"
        )
    classes = Counter(labels)
    notes += [
        f"the label {names.quote(label)} ({counted(classes[label], 'sample')}) is a class "
        "like any other; only an empty cell means no label"
        for label in ("NA", "N/A", "#N/A", "NaN", "nan")
        if label in classes and not options.predicting
    ]
    return labels, notes + names.remark_on_spellings(classes)


def _stacked_ids(parts: Sequence[Samples], joined: bool, notes: list[str]) -> list[str] | None:
    if any(part.ids is None for part in parts):
        if any(part.ids is not None for part in parts):
            bare = next(part.path for part in parts if part.ids is None)
            if joined:
                raise ValueError(f"{bare} has no sample ids, unlike the other files")
            notes.append(f"{bare} has no sample ids, so those of the other files are not used")
        return None
    ids = [name for part in parts for name in part.ids or ()]
    if len(parts) > 1 and len(set(ids)) < len(ids):
        name = Counter(ids).most_common(1)[0][0]
        first, second, *_ = (part.path for part in parts if name in (part.ids or ()))
        repeat = f"duplicate sample id {names.quote(name)} in {first} and {second}"
        if joined:
            raise ValueError(f"{repeat}, so labels cannot be joined by id")
        notes.append(f"{repeat}; rows that share an id were kept as separate samples")
    return ids


def _own_labels(parts: Sequence[Samples], options: ReadOptions) -> list[str] | None:
    bare = next((part for part in parts if part.labels is None), None)
    if bare is None:
        return [label for part in parts for label in part.labels or ()]
    if options.need_labels:
        offer = f", or --label-column with one of {names.listing(bare.annotations, 12)}"
        raise ValueError(
            f"{bare.path} has no labels: pass --labels FILE"
            + (offer if bare.annotations else ", or --label-column NAME if a column holds them")
        )
    if not options.predicting and any(part.labels is not None for part in parts):
        raise ValueError(f"{bare.path} has no labels, unlike the other files")
    return None


def _merged_notes(parts: Sequence[Samples]) -> list[str]:
    """Say once what holds for many files."""
    paths: dict[str, list[str]] = {}
    for part in parts:
        for note in part.notes:
            paths.setdefault(note.replace(part.path, "\0"), []).append(part.path)
    return [
        note.replace("\0", first + (f" and {counted(len(more), 'other')}" if more else ""))
        for note, (first, *more) in paths.items()
    ]


def _checked(part: Samples, rounding: bool) -> CountBlock | Blocks:
    """Return the counts, or blocks that check theirs as they are read."""
    stored, locate = part.counts, counts.locator(part.path, part.ids, part.feature_names)
    if isinstance(stored, Values):
        return counts.checked_block(stored.matrix, rounding, stored.locate or locate, part.advice)
    load = functools.partial(_load_checked, stored.load, rounding, part.advice)
    load(0, min(stored.bounds[1], 8))  # so that scaled values are refused before any work starts
    return replace(stored, load=load)


def _load_checked(load: Any, rounding: bool, advice: str, start: int, stop: int) -> Any:
    values = load(start, stop)
    return counts.checked_block(values.matrix, rounding, values.locate, advice)


def stack(
    parts: Sequence[Samples], kind: str, options: ReadOptions, label_file: LabelFile | None
) -> Source:
    """Return the files' samples, one below the other, as one data set."""
    notes = _merged_notes(parts)
    for part in parts:
        if not part.counts.n_rows or not part.counts.n_features:
            raise ValueError(f"{part.path} has no samples or no features")
    features, columns, feature_notes = align(parts, options.features)
    n_features = parts[0].counts.n_features if features is None else len(features)
    ids = _stacked_ids(parts, label_file is not None, notes)
    starts = [0, *itertools.accumulate(part.counts.n_rows for part in parts)]
    labels: Sequence[str] | None
    if label_file is None:
        labels = _own_labels(parts, options)
    else:
        labels, label_notes = label_file.join(starts[-1], ids)
        notes += label_notes
    if labels is not None:
        labels, label_notes = _settle(labels, ids, options)
        notes += label_notes

    batches, sizes = [], []
    lazy = any(isinstance(part.counts, Blocks) for part in parts)
    for part, start, moves in zip(parts, starts, columns, strict=False):
        stored = _checked(part, options.round)
        bounds = stored.bounds if isinstance(stored, Blocks) else [0, stored.n_rows]
        rows = _cut([start + bound for bound in bounds], labels, ids)
        used = [i for i, known in enumerate(rows) if known.n_kept]
        sizes += [rows[i].n_kept for i in used]
        if lazy:
            batches += _tasks(stored, bounds, rows, used, moves, n_features, kind)
        elif used and isinstance(stored, CountBlock):
            batches.append(_as_batch(stored, rows[0], moves, n_features))
    whole, kept_notes = keep_common(
        Batches(batches, n_features, features, labels is not None), options
    )
    if ids is not None and labels is not None:
        ids = list(itertools.compress(ids, labels))
    return Source(whole, kind, None, (*notes, *feature_notes, *kept_notes), sizes, ids)


def _read_rows(
    load: Callable[[int, int], CountBlock],
    start: int,
    stop: int,
    rows: _Rows,
    columns: Columns,
    n_features: int,
) -> Batch:
    return _as_batch(load(start, stop), rows, columns, n_features)


def _tasks(
    stored: CountBlock | Blocks,
    bounds: Sequence[int],
    rows: Sequence[_Rows],
    used: Sequence[int],
    columns: Columns,
    n_features: int,
    kind: str,
) -> list[object]:
    from distmle.parallel import graphs

    load = graphs.share(stored.load if isinstance(stored, Blocks) else stored.slice_rows)
    moves = graphs.share(columns)
    read = functools.partial(graphs.task, _read_rows, load, name=f"read-{kind}")
    shared = graphs.share_each([rows[i] for i in used])
    return [
        read(bounds[i], bounds[i + 1], known, moves, n_features)
        for i, known in zip(used, shared, strict=True)
    ]


def _list_rows(batch: Batch) -> list[_Rows]:
    return [_Rows(batch.counts.n_rows, None, None if batch.ids is None else batch.ids.tolist())]


def label_source(source: Source, label_file: LabelFile, options: ReadOptions) -> Source:
    """Join labels to lazy batches, whose sizes and ids take a pass over the data to learn."""
    batches = source.batches
    found = batches.reduce(_list_rows, operator.add, title="Matching labels")
    bounds = [0, *itertools.accumulate(rows.size for rows in found)]
    ids = None
    if all(rows.ids is not None for rows in found):
        ids = [name for rows in found for name in rows.ids or ()]
        names.check_unique(ids, "sample id", "the data", lambda i: f"sample {i + 1}")
    joined, notes = label_file.join(bounds[-1], ids)
    labels, more = _settle(joined, ids, options)
    if labels is None:
        return source
    pairs = zip(batches.parts, _cut(bounds, labels, None), strict=True)
    parts, rows = zip(*((part, known) for part, known in pairs if known.n_kept), strict=True)
    tasks = map(_label_rows, parts, rows)
    if batches.lazy:
        from distmle.parallel import graphs

        tasks = map(functools.partial(graphs.task, _label_rows), parts, graphs.share_each(rows))
    return replace(
        source,
        batches=replace(batches, parts=list(tasks), labelled=True),
        notes=(*source.notes, *notes, *more),
        row_counts=[known.n_kept for known in rows],
        ids=ids and list(itertools.compress(ids, labels)),
    )
