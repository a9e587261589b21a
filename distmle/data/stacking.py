"""Putting samples, labels and features together as batches."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from distmle.core.data.batch import Batch
from distmle.core.data.ids import id_texts
from distmle.data.dataset import Dataset
from distmle.io.assembly import counts, names, taxonomy
from distmle.io.assembly.features import Columns, absent_from, align, move_columns
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.assembly.screening import screen
from distmle.io.assembly.strings import string_array
from distmle.io.source import ReadOptions
from distmle.io.tables.metadata import column_from_cells
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.parallel.batches import Batches


def stack(parts: Sequence[Samples], kind: str, options: ReadOptions) -> Dataset:
    """Return the files' samples, one below the other, as one data set."""
    parts = taxonomy.to_rank([screen(part, options.round) for part in parts], options)
    notes = _merged_notes(parts)
    features, columns, feature_notes = align(parts, options.features)
    n_features = parts[0].counts.n_features if features is None else len(features)
    # The blocks of a very long file bring their own ids and labels, of which only a tally is known.
    listed = all(part.classes is None for part in parts)
    ids = _stacked_ids(parts, options.labels is not None, notes) if listed else None
    classes = None if options.labels else _own_classes(parts, options)
    labelled, more = _settle(classes, (), options) if classes and not listed else (False, [])
    lazy = any(isinstance(part.counts, Blocks) for part in parts)
    batches, sizes = list[Any](), list[int]()
    for part, moves in zip(parts, columns, strict=True):
        stored = part.counts
        bounds = stored.bounds if isinstance(stored, Blocks) else [0, stored.n_rows]
        own = (part.labels if labelled else None, part.ids if ids or not listed else None)
        spans: list[Any] = [
            (a, b, *(it and it[a:b] for it in own)) for a, b in itertools.pairwise(bounds) if b > a
        ]
        batches += _read(stored, spans, lazy and kind, moves, n_features, labelled)
        sizes += [stop - start for start, stop, *_ in spans]
    data = Dataset(
        None,
        sample_ids=None if ids is None else string_array(ids),
        notes=(*notes, *more),
        sheet=_sheet(parts, ids) if listed else None,
        other_names=parts[0].other_names if all(it is None for it in columns) else None,
        format=kind,
        absent=absent_from(columns, n_features),
        row_counts=sizes if listed else None,
    ).with_batches(Batches(batches, n_features, features, labelled, _lineages(parts, features)))
    if classes and listed:
        data = _labelled(data, [it for part in parts for it in part.labels or ()], options)
    return data.noting(*feature_notes)


def with_label_file(data: Dataset, options: ReadOptions) -> Dataset:
    """Join labels to batches, whose sizes and ids may take a pass over the data to learn."""
    data = data.counted()
    ids = None if data.sample_ids is None else id_texts(data.sample_ids)
    if data.tokenizer is not None:  # other readers have checked theirs
        names.check_unique(ids or (), "sample id", "the data", lambda i: f"sample {i + 1}")
    labels, notes = options.sheet.labels_of(ids, data.n_samples)
    return _labelled(data.noting(*notes), labels, options)


def _labelled(data: Dataset, labels: list[str], options: ReadOptions) -> Dataset:
    """Attach the labels, and leave out the samples whose label is empty."""
    given = string_array(labels)
    unlabelled = () if data.sample_ids is None else map(str, data.sample_ids[given == ""])
    used, more = _settle(Counter(labels), unlabelled, options)
    if used:
        data = data.take(given != "").with_labels(given[given != ""])
    return data.noting(*more)


def _read(stored: Values | Blocks, spans: list[Any], kind: str | bool, *how: Any) -> list[Any]:
    """Return a batch for each span of rows; or, given the ``kind`` of file, the task for it."""
    if not kind:
        return [_read_rows(stored, span, *how) for span in spans]
    from distmle.parallel import graphs

    load = stored.load if isinstance(stored, Blocks) else Values(stored.matrix)
    load, *shared = graphs.share(load), graphs.share(how[0]), *how[1:]
    return [
        graphs.task(_read_rows, load, span, *shared, name=f"read-{kind}")
        for span in graphs.share_each(spans)
    ]


def _read_rows(load: Any, span: Any, columns: Columns, n_features: int, labelled: bool) -> Batch:
    start, stop, labels, ids = span
    values = load if isinstance(load, Values) else load(start, stop)
    labels, ids = (
        None if column is None else string_array(column)
        for column in ((labels or values.labels) if labelled else None, ids or values.ids)
    )
    batch = Batch(counts.block_of(values.matrix), labels, ids=ids)
    if labels is not None and not (known := labels != "").all():
        batch = batch.take_rows(np.flatnonzero(known))
    return move_columns(batch, columns, n_features)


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

    def typed(cells: Any) -> Any:
        is_raw = isinstance(cells, list)
        return column_from_cells(cells) if is_raw else getattr(cells, "array", cells)

    tables = [
        pandas.DataFrame({k: typed(v) for k, v in part.metadata.items()}, range(part.counts.n_rows))
        for part in parts
    ]
    sheet = pandas.concat(tables, ignore_index=True) if tables[1:] else tables[0]
    return sheet if ids is None else sheet.set_axis(ids)


def _lineages(parts: Sequence[Samples], features: Sequence[str] | None) -> tuple[str, ...] | None:
    pairs = (zip(part.feature_names or (), part.lineages or (), strict=False) for part in parts)
    known = {name: lineage for name, lineage in itertools.chain(*pairs) if lineage}
    return tuple(known.get(name, "") for name in features) if known and features else None
