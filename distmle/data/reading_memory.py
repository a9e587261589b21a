"""What ``read`` does with a frame or an AnnData, so that it gives what its file would."""

import functools
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated
from distmle.core.data.ids import id_texts
from distmle.data import stacking
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset
from distmle.data.joining import as_pandas
from distmle.data.matching import matched, summed_to_rank
from distmle.data.selecting import labelled_by
from distmle.data.unpacking import advice_on_layers, unpacked
from distmle.io.assembly.numerals import Kind
from distmle.io.assembly.samples import Samples, Values
from distmle.io.assembly.strings import string_array
from distmle.io.source import ReadOptions
from distmle.io.tables import contents, header
from distmle.io.tables.counts import from_values
from distmle.io.tables.grid import CellTable
from distmle.io.tables.long import from_frames
from distmle.io.tables.roles import assign_roles
from distmle.io.text import fields
from distmle.io.text.tokenizers import tokenizer_named

_FRAME = "the frame"
_FOR_FILES = ("format", "block_size")
_FOR_FRAMES = ("long", "samples_in", "text_column", "empty_as_zero", "tokenizer", "ngrams")


def open_container(X: Any, options: ReadOptions) -> Dataset:
    is_frame = bool(frames.headings(X))
    if not (is_frame or is_annotated(X) or isinstance(X, Dataset)):
        raise ValueError(
            f"path must be a path or a list of paths, a frame or an AnnData, not {type(X).__name__}"
        )
    _refuse(options, _FOR_FILES + (("layer",) if is_frame else _FOR_FRAMES), type(X).__name__)
    place = _FRAME if is_frame else "the data"
    if options.long is not None:
        tables = (it.compute() for it in X.partitions) if frames.is_dask(X) else [as_pandas(X)]
        data: Any = from_frames(tables, options, place)
    else:
        data = _from_frame(X, options) if is_frame else unpacked(X, options.layer)
    if isinstance(data, Samples):
        return stacking.stack([data], "frame", options)
    if isinstance(data.X, np.ndarray) or scipy.sparse.issparse(data.X):
        advice = advice_on_layers(X) if is_annotated(X) and options.layer is None else ""
        found = stacking.stack([_as_samples(data, place, advice)], data.format, options)
        return replace(found, tokenizer=data.tokenizer, text_columns=data.text_columns)
    if options.round and not data.is_open:
        data = replace(data, X=data.X.map_blocks(_rounded))
    data = summed_to_rank(as_dataset(data), options)
    if options.features is not None:
        data = matched(data, SimpleNamespace(feature_names=options.features), place=place)
    return data


def _refuse(options: ReadOptions, settings: tuple[str, ...], kind: str) -> None:
    for name in settings:
        if getattr(options, name) != getattr(ReadOptions, name):
            raise ValueError(f"{name} does not apply to this {kind}")


def _rounded(block: Any) -> Any:
    return block.rint() if scipy.sparse.issparse(block) else np.rint(block)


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


def _from_frame(X: Any, options: ReadOptions) -> Samples | Dataset:
    """Tell a frame's ids, counts or texts and metadata apart, by the rules for any table.

    A Dask frame is judged by its first partition.
    """
    lazy = frames.is_dask(X)
    table = X.partitions[0].compute() if lazy else as_pandas(X)
    cells, columns = _cell_table(table, replace(options, samples_in="rows") if lazy else options)
    rows = zip(*(id_texts(column[: header.HEAD_ROWS]) for column in columns), strict=True)
    few = cells.kinds.count(Kind.NUMBERS) <= contents.MOST_NUMBERS
    head = header.Head(cells.headings, [*map(list, rows)] if few or options.text_columns else [])
    documents = contents.declared(options)
    if documents or (documents is None and few and contents.holds_documents(head, options)):
        found = fields.choose_columns(head, replace(options, need_labels=False), _FRAME)
        tokenizer = str(tokenizer_named(options.tokenizer or "unicode", options.ngrams))
        how: dict[str, Any] = {"tokenizer": tokenizer, "feature_names": options.features}
        read, id_column, label = found.texts, found.id, found.label
    else:
        _refuse(options, ("tokenizer", "ngrams"), "frame of counts")
        roles = assign_roles(cells)
        if not lazy:
            values = table.iloc[:, [j - (cells.index is not None) for j in roles.counted]]
            matrix = frames.frame_matrix(values.fillna(0) if options.empty_as_zero else values)
            return from_values(cells, roles, Values(matrix))
        _refuse(options, ("samples_in", "round", "empty_as_zero"), "Dask frame")
        how, read, id_column, label = {}, roles.counted, roles.id_column, roles.label_column
    others = [columns[j].name for j in range(len(columns)) if j not in (*read, cells.index)]
    data = as_dataset(X if lazy else table, columns=others, **how)
    if id_column not in (None, cells.index):
        ids = string_array(id_texts(data.sheet[columns[id_column].name]))
        data = replace(data, sample_ids=ids, sheet=data.sheet.set_axis(ids))
    return data if label is None else labelled_by(data, str(columns[label].name))


def _cell_table(table: Any, options: ReadOptions) -> tuple[CellTable, list[Any]]:
    """Return what the rules see of a pandas frame, and its columns after any ids in its index."""
    columns, named = [column for _, column in table.items()], frames.frame_names(table)
    headings = list(named or ())
    flags = 2 * sum(column.dtype.kind == "b" for column in columns) >= len(columns)
    kinds = [Kind.NUMBERS if it.dtype.kind in "iuf" + "b" * flags else Kind.TEXT for it in columns]
    # Numbers in the index that have no name are ids only for want of others.
    indexed = frames.partition_ids(table) is not None or not (
        table.index.equals(table.reset_index(drop=True).index)
        or (kinds[0] is Kind.TEXT and columns[0].is_unique)
        or any(map(frames.heads_ids, headings))
    )
    if indexed:
        columns, kinds = [frames.index_ids(table.index), *columns], [Kind.TEXT, *kinds]
        headings.insert(0, str(table.index.name or ""))
    texts = functools.cache(lambda j: id_texts(columns[j]))
    about = (len(table), texts, lambda row: f"row {row + 1}", 0 if indexed else None)
    shape = (_FRAME, named and headings, kinds, *about)
    return CellTable(options, *shape, typed=columns.__getitem__), columns
