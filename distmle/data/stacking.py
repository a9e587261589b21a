"""Putting samples, labels and features together as batches."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.core.data.batch import Batch
from distmle.data.dataset import Dataset
from distmle.io.assembly import counts, names, taxonomy
from distmle.io.assembly.features import Columns, absent_from, align, move_columns
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.assembly.screening import screen
from distmle.io.assembly.strings import string_array
from distmle.io.source import ReadOptions
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.parallel.batches import Batches


@dataclass(frozen=True)
class _Rows:
    """What is known of the rows of one batch before it is read."""

    size: int
    labels: Sequence[str] | None
    ids: Sequence[str] | None
    labelled: bool = False
    """The labels that a block brings itself are wanted."""

    @property
    def n_kept(self) -> int:
        return self.size if self.labels is None else self.size - self.labels.count("")


def _label_rows(batch: Batch, rows: _Rows) -> Batch:
    """Attach the labels and ids, and leave out the rows whose label is empty."""
    labels = batch.labels if rows.labels is None else string_array(rows.labels)
    ids = batch.ids if rows.ids is None else string_array(rows.ids)
    batch = replace(batch, labels=labels, ids=ids)
    if labels is None or (known := labels != "").all():
        return batch
    return batch.take_rows(np.flatnonzero(known))


def _as_batch(values: Values, rows: _Rows, columns: Columns, n_features: int) -> Batch:
    labels = values.labels if rows.labelled else None
    own = (None if column is None else string_array(column) for column in (labels, values.ids))
    batch = Batch(counts.block_of(values.matrix), next(own), ids=next(own))
    return move_columns(_label_rows(batch, rows), columns, n_features)


def _cut(
    bounds: Sequence[int], labels: Sequence[str] | None, ids: Sequence[str] | None
) -> list[_Rows]:
    return [
        _Rows(b - a, labels and labels[a:b], ids and ids[a:b])
        for a, b in itertools.pairwise(bounds)
    ]


def _settle(
    classes: Counter[str], unlabelled: Iterable[str], options: ReadOptions
) -> tuple[bool, list[str]]:
    """Return whether to use the labels, and notes on them and on the samples that have none."""
    missing, total = classes.pop("", 0), classes.total()
    if missing and not options.need_labels and (options.predicting or not total):
        return False, []
    if not total:
        raise ValueError("no sample has a label: the label column is empty")
    notes = []
    if missing:
        which = names.listing(unlabelled, 3)
        notes.append(
            f"{missing:,} of {missing + total:,} samples had no label and "
            f"{'was' if missing == 1 else 'were'} left out" + (which and f" ({which})")
        )
    notes += [
        f"the label {names.quote(label)} ({counted(classes[label], 'sample')}) is a class "
        "like any other; only an empty cell means no label"
        for label in ("NA", "N/A", "#N/A", "NaN", "nan")
        if label in classes and not options.predicting
    ]
    return True, notes + names.remark_on_spellings(classes)


def _unlabelled(labels: Sequence[str] | None, ids: Sequence[str] | None) -> Iterator[str]:
    return (name for name, label in zip(ids or (), labels or (), strict=False) if not label)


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


def _own_classes(parts: Sequence[Samples], options: ReadOptions) -> Counter[str] | None:
    found = [part.classes or Counter(part.labels or ()) for part in parts]
    bare = next((part for part, classes in zip(parts, found, strict=True) if not classes), None)
    if bare is None:
        return sum(found, Counter())
    if options.need_labels:
        offer = "with one of {offer}" if bare.annotations else "if a column holds them"
        template = "{path} has no labels: pass {labels=}, or {label_column=} " + offer
        listed = names.listing(bare.annotations, 12)
        raise ValueError(Note("no_labels", template, path=bare.path, offer=listed))
    if not options.predicting and any(found):
        raise ValueError(f"{bare.path} has no labels, unlike the other files")
    return None


def _merged_notes(parts: Sequence[Samples]) -> list[str]:
    """Say once what holds for many files."""
    alike: dict[str, list[tuple[str, str]]] = {}
    for part in parts:
        for note in part.notes:
            alike.setdefault(note.replace(part.path, "\0"), []).append((note, part.path))
    notes = [
        _of_several(note, path, f"{path} and {counted(len(more), 'other')}") if more else note
        for (note, path), *more in alike.values()
    ]
    if len(rounded := [note for note in notes if getattr(note, "kind", "") == "rounded"]) > 3:
        notes = [note for note in notes if note not in rounded[1:]]
        notes.append(f"{len(rounded) - 1:,} other files were rounded likewise")
    return notes


def _of_several(note: str, path: str, paths: str) -> str:
    if isinstance(note, Note):
        return Note(note.kind, note.template, **note.fields | {"path": paths})
    return note.replace(path, paths)


def _sheet(parts: Sequence[Samples], ids: Sequence[str] | None) -> Any:
    """Return what the files say of their samples as one frame, or None if they say nothing."""
    if not any(len(part.metadata) for part in parts):
        return None
    import pandas

    from distmle.io.tables.metadata import column_from_cells

    def typed(column: Any) -> Any:
        return (
            column_from_cells(column)
            if isinstance(column, list)
            else getattr(column, "array", column)
        )

    tables = [
        pandas.DataFrame({k: typed(v) for k, v in part.metadata.items()}, range(part.counts.n_rows))
        for part in parts
    ]
    sheet = pandas.concat(tables, ignore_index=True) if tables[1:] else tables[0]
    return sheet if ids is None else sheet.set_axis(ids)


def stack(
    parts: Sequence[Samples], kind: str, options: ReadOptions, label_file: LabelFile | None
) -> Dataset:
    """Return the files' samples, one below the other, as one data set."""
    parts = taxonomy.to_rank([screen(part, options.round) for part in parts], options)
    notes = _merged_notes(parts)
    features, columns, feature_notes = align(parts, options.features)
    n_features = parts[0].counts.n_features if features is None else len(features)
    listed = all(part.classes is None for part in parts)
    ids = _stacked_ids(parts, label_file is not None, notes) if listed else None
    starts = [0, *itertools.accumulate(part.counts.n_rows for part in parts)]
    if label_file is None:
        classes, labels = _own_classes(parts, options), [part.labels for part in parts]
    else:
        joined, label_notes = label_file.join(starts[-1], ids)
        classes, notes = Counter(joined), notes + label_notes
        labels = [joined[a:b] for a, b in itertools.pairwise(starts)]
    labelled, gaps = False, classes is not None and "" in classes
    if classes is not None:
        unlabelled = map(_unlabelled, labels, (part.ids if gaps else None for part in parts))
        labelled, label_notes = _settle(classes, itertools.chain(*unlabelled), options)
        notes += label_notes

    batches, kept = list[Any](), list[_Rows]()
    lazy = any(isinstance(part.counts, Blocks) for part in parts)
    for part, own, moves in zip(parts, labels, columns, strict=True):
        stored = part.counts
        bounds = stored.bounds if isinstance(stored, Blocks) else [0, stored.n_rows]
        rows = _cut(bounds, own if labelled else None, part.ids if ids or not listed else None)
        used = {
            i: replace(known, labelled=labelled) for i, known in enumerate(rows) if known.n_kept
        }
        kept += used.values()
        if lazy:
            batches += _tasks(stored, bounds, used, moves, n_features, kind)
        elif used and isinstance(stored, Values):
            batches.append(_as_batch(stored, used[0], moves, n_features))
    whole = Batches(batches, n_features, features, labelled, lineages=_lineages(parts, features))
    # Labels that the blocks bring themselves do not tell which rows of the metadata are left.
    sheet = _sheet(parts, ids) if listed or not gaps else None
    named = None if ids is None else string_array(ids)
    if listed and labelled and gaps:
        known = np.array([bool(label) for own in labels for label in own or ()])
        named, sheet = (None if it is None else it[known] for it in (named, sheet))
    same = options.features is None and all(moved is None for moved in columns)
    return Dataset(
        whole,
        sample_ids=named,
        notes=(*notes, *feature_notes),
        sheet=sheet,
        other_names=parts[0].other_names if same else None,
        format=kind,
        absent=absent_from(columns, n_features),
        row_counts=[rows.n_kept for rows in kept] if listed else None,
    ).with_batches(whole)


def _lineages(parts: Sequence[Samples], features: Sequence[str] | None) -> tuple[str, ...] | None:
    known = {
        name: lineage
        for part in parts
        for name, lineage in zip(part.feature_names or (), part.lineages or (), strict=False)
        if lineage
    }
    return tuple(known.get(name, "") for name in features) if known and features else None


def _read_rows(
    load: Callable[[int, int], Values] | Values, start: int, stop: int, *placing: Any
) -> Batch:
    return _as_batch(load if isinstance(load, Values) else load(start, stop), *placing)


def _tasks(
    stored: Values | Blocks,
    bounds: Sequence[int],
    rows: dict[int, _Rows],
    columns: Columns,
    n_features: int,
    kind: str,
) -> list[object]:
    from distmle.parallel import graphs

    load = graphs.share(stored.load if isinstance(stored, Blocks) else Values(stored.matrix))
    moves = graphs.share(columns)
    read = functools.partial(graphs.task, _read_rows, load, name=f"read-{kind}")
    return [
        read(bounds[i], bounds[i + 1], known, moves, n_features)
        for i, known in zip(rows, graphs.share_each(list(rows.values())), strict=True)
    ]


def with_label_file(data: Dataset, label_file: LabelFile, options: ReadOptions) -> Dataset:
    """Join labels to batches, whose sizes and ids may take a pass over the data to learn."""
    data = data.counted()
    ids = None if data.sample_ids is None else list(map(str, data.sample_ids.tolist()))
    if ids is not None:
        names.check_unique(ids, "sample id", "the data", lambda i: f"sample {i + 1}")
    labels, notes = label_file.join(sum(data.row_counts or ()), ids)
    labelled, more = _settle(Counter(labels), _unlabelled(labels, ids), options)
    if not labelled:
        return data
    given = string_array(labels)
    return data.take(given != "").with_labels(given[given != ""]).noting(*notes, *more)
