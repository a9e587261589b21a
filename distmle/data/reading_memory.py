"""What ``read`` does with a frame or an AnnData, so that it gives what its file would."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated
from distmle.core.data.ids import id_texts
from distmle.data import stacking, texts
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset
from distmle.data.matching import matched, summed_to_rank
from distmle.data.unpacking import advice_on_layers, unpacked
from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.tables.label_file import read_label_file
from distmle.io.text.tokenizers import tokenizer_named
from distmle.notes import Note

_FOR_FILES = ("format", "block_size")
_FOR_FRAMES = ("long", "samples_in", "text_column", "empty_as_zero", "tokenizer", "ngrams")


def open_container(X: Any, options: ReadOptions) -> Dataset:
    is_frame = bool(frames.headings(X))
    if not (is_frame or is_annotated(X) or isinstance(X, Dataset)):
        raise ValueError(
            f"path must be a path or a list of paths, a frame or an AnnData, not {type(X).__name__}"
        )
    _refuse(options, _FOR_FILES + (("layer",) if is_frame else _FOR_FRAMES), type(X).__name__)
    place, label_file = "the frame" if is_frame else "the data", read_label_file(options, 1)
    if options.long is not None:
        from distmle.io.tables.long import from_frames

        tables = (part.compute() for part in X.partitions) if frames.is_dask(X) else [_pandas(X)]
        part = from_frames(tables, options, place)
        return stacking.stack([part], "frame", options, label_file)
    data = _from_frame(X, options) if is_frame else unpacked(X, options.layer)
    if isinstance(data.X, np.ndarray) or scipy.sparse.issparse(data.X):
        advice = advice_on_layers(X) if is_annotated(X) and options.layer is None else ""
        part = _as_samples(data, place, advice)
        found = stacking.stack([part], str(data.format), options, label_file)
        return replace(found, tokenizer=data.tokenizer, text_columns=data.text_columns)
    if options.round and not data.is_open:
        data = replace(data, X=data.X.map_blocks(_rounded))
    data = summed_to_rank(as_dataset(data), options)
    if options.features is not None:
        data = matched(data, SimpleNamespace(feature_names=options.features), place=place)
    return data if label_file is None else stacking.with_label_file(data, label_file, options)


def _refuse(options: ReadOptions, settings: tuple[str, ...], kind: str) -> None:
    for name in settings:
        if getattr(options, name) != getattr(ReadOptions, name):
            raise ValueError(f"{name} does not apply to this {kind}")


def _rounded(block: Any) -> Any:
    return block.rint() if scipy.sparse.issparse(block) else np.rint(block)


def _pandas(table: Any) -> Any:
    from distmle.data.joining import as_pandas

    return as_pandas(table)


def _as_samples(data: Dataset, place: str, advice: str) -> Samples:
    """The matrix is copied, since the readers' checks put its entries in order."""
    features, labels, lineages = (
        None if it is None else list(map(str, it))
        for it in (data.feature_names, data.y, data.lineages)
    )
    return Samples(
        place,
        Values(data.X.copy() if scipy.sparse.issparse(data.X) else data.X),
        features,
        None if data.sample_ids is None else id_texts(data.sample_ids),
        labels,
        data.notes,
        advice=advice,
        lineages=lineages,
        metadata={} if data.sheet is None else dict(data.sheet.items()),
        other_names=data.other_names or {},
    )


def _from_frame(X: Any, options: ReadOptions) -> Dataset:
    """Tell a frame's ids, its counts or texts, and its metadata apart."""
    lazy = frames.is_dask(X)
    table = X if lazy else _with_ids(_pandas(X), options)
    if lazy:
        _refuse(options, ("samples_in", "round"), "Dask frame")
    read = [table.columns[_find(name, table)] for name in options.text_columns]
    beside = [
        name
        for name, dtype in table.dtypes.items()
        if name in options.metadata_columns or dtype.kind not in "iuf"
    ]
    if not read and len(beside) == len(table.columns):
        rest = table.drop(columns=[name for name in beside if name in options.metadata_columns])
        read = ["text"] if "text" in rest.columns else texts.text_columns(rest)
    if read:
        tokenizer = str(tokenizer_named(options.tokenizer or "unicode", options.ngrams))
        others = [name for name in table.columns if name not in read]
        return as_dataset(
            table, columns=others, tokenizer=tokenizer, feature_names=options.features
        )
    _refuse(options, ("tokenizer", "ngrams"), "frame of counts")
    if not lazy and not options.round:  # among whole numbers, a few columns of fractions
        floats = table.drop(columns=beside).select_dtypes("floating")
        odd = [name for name, column in floats.items() if (column.dropna() % 1 != 0).any()]
        beside += odd if 2 * len(odd) < len(table.columns) - len(beside) else []
    if options.empty_as_zero:
        table = table.fillna({name: 0 for name in table.columns if name not in beside})
    template = "the frame: set aside as metadata, not counts: {which}"
    notes = [Note("beside", template, which=names.listing(map(str, beside), 8))] if beside else []
    if lazy:
        return as_dataset(table, columns=beside).noting(*notes)
    return _oriented(table.drop(columns=beside), table[beside], options, notes)


def _find(name: str, table: Any) -> int:
    return names.choose(name, list(map(str, table.columns)), "column", "the frame")


def _with_ids(table: Any, options: ReadOptions) -> Any:
    """Return the frame with its ids in the index."""
    chosen = options.id_column
    if chosen is not None and (chosen in table.columns or options.listed is None):
        return table if chosen == "none" else table.set_index(table.columns[_find(chosen, table)])
    name, first = table.columns[0], table.iloc[:, 0]
    used = name in (*options.metadata_columns, *options.text_columns)
    if used or table.shape[1] == 1 or frames.partition_ids(table) is not None:
        return table
    short = first.dtype.kind in "OUT" and first.astype(str).str.count(" ").mean() < 2
    return (
        table.set_index(name)
        if first.is_unique and (short or names.heads_ids(str(name)))
        else table
    )


def _oriented(counts: Any, beside: Any, options: ReadOptions, notes: list[Note]) -> Dataset:
    """Return a frame's counts with the samples in rows, which the metadata may have to tell."""
    turned = options.samples_in == "columns"
    if options.samples_in is None and options.listed is not None:
        rows, columns = (options.listed(id_texts(it)) for it in (counts.index, counts.columns))
        turned = columns > 2 * rows and 2 * rows < len(counts)
    lineages = None
    if turned:
        found = [
            name for name in beside if names.fold(str(name)) in ("taxonomy", "lineage", "taxon")
        ]
        lineages = beside[found[0]].fillna("").tolist() if found else None
        counts, beside, notes = counts.T, None, []
        notes.append(Note("orientation", "the frame: samples in columns"))
    unnamed = counts.index.name is None and list(counts.index) == list(range(len(counts)))
    ids = None if unnamed else frames.index_ids(counts.index)
    X, features = frames.frame_matrix(counts), frames.frame_names(counts)
    return Dataset(X, None, features, ids, tuple(notes), lineages, sheet=beside, format="frame")
