"""A study's metadata, and the steps that go by it: choosing samples, summing and labelling them."""

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, to_host
from distmle.core.data.batch import Batch
from distmle.core.data.columns import read_column
from distmle.core.data.ids import id_texts
from distmle.data.dataset import Dataset
from distmle.data.joining import join_metadata
from distmle.io.assembly import counts, names
from distmle.io.assembly.features import with_names
from distmle.io.assembly.strings import string_array
from distmle.io.tables.sample_sheet import SampleSheet
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.parallel.batches import Batches

MOST_SUMS = 100_000
"""The sums are held in memory. A thousand donors with fifty types of cell make half as many."""


def with_metadata(data: Dataset, metadata: SampleSheet) -> Dataset:
    """Join a table to the samples. The data's own columns stay, unless it has their names."""
    import pandas

    data = data.counted()
    if (key := _shared_key(data, metadata)) is None:
        sheet, notes = join_metadata(metadata, data.sample_ids, data.n_samples)
    else:
        sheet, notes = join_metadata(metadata, id_texts(data.sheet[key]), data.n_samples)
        sheet = sheet.drop(columns=key, errors="ignore").set_axis(data.sheet.index)
        notes.append(f"{metadata.path}: joined by the samples' own column {names.quote(key)}")
    if data.sheet is not None:
        own = data.sheet.loc[:, ~data.sheet.columns.isin(sheet.columns)]
        both = [table.reset_index(drop=True) for table in (sheet, own)]
        sheet = pandas.concat(both, axis=1).set_axis(sheet.index)
    return replace(data.noting(*notes), sheet=sheet)


def _shared_key(data: Dataset, metadata: SampleSheet) -> str | None:
    """Return the column, such as the donor of each cell, whose values a shorter table lists."""
    if data.sheet is None or metadata.n_rows >= data.n_samples:
        return None
    if data.sample_ids is not None and metadata.matches(id_texts(data.sample_ids)):
        return None
    table = metadata.table
    unique = [name for name, column in table.items() if column.astype(str).is_unique]
    shared = (name for name in (table.index.name, *unique) if name in data.sheet.columns)
    return next(
        (name for name in shared if metadata.matches(id_texts(data.sheet[name].unique()))), None
    )


def without_covariates(data: Dataset, columns: Sequence[str]) -> Dataset:
    """Move to the metadata the features that are named as its columns, or repeat such a one."""
    features = data.batches.feature_names
    if not columns or features is None or data.tokenizer is not None:
        return data
    if not (named := [name for name in dict.fromkeys(columns) if name in features]):
        return data
    import pandas

    positions = [features.index(name) for name in named]
    found = data.batches.reduce(_columns, operator.add, positions, title="reading covariates")
    beside = pandas.DataFrame(np.concatenate(found), data.sample_ids, named)
    sheet = beside[[]] if data.sheet is None else data.sheet
    new = {name: beside[name].to_numpy() for name in named if name not in sheet}
    moved = [n for n in named if n in new or sheet[n].to_numpy().tolist() == beside[n].tolist()]
    if not moved:
        return data
    kept = np.setdiff1d(np.arange(len(features)), [features.index(name) for name in moved])
    template = "{which}: used as metadata, and so not counted among the features"
    note = Note("covariates", template, which=names.listing(moved, 8), warns=True)
    return replace(_with_features(data, kept).noting(note), sheet=sheet.assign(**new))


def _with_features(data: Dataset, kept: np.ndarray) -> Dataset:
    others = {key: [it[j] for j in kept] for key, it in (data.other_names or {}).items()}
    absent = None if data.absent is None else data.absent[kept]
    batches = with_names(data.batches, tuple(data.feature_names[j] for j in kept), False)
    return data.with_batches(batches, other_names=others, absent=absent)


def _columns(batch: Batch, positions: list[int]) -> list[np.ndarray]:
    return [np.column_stack([to_host(batch.counts.column(j)) for j in positions])]


def with_commonest(data: Dataset, min_count: int, max_features: int | None) -> Dataset:
    """Apply ``min_count`` and ``max_features`` to total counts; of equals, the first is kept."""
    if min_count <= 1 and max_features is None:
        return data
    if (features := data.batches.feature_names) is None:
        template = (
            "{min_count=} and {max_features=} need feature names: without them, new data could "
            "not be matched to the features that are kept"
        )
        raise ValueError(Note("bounds", template))
    totals = feature_totals(data.batches)
    order = np.argsort(-totals, kind="stable")
    order = order[totals[order] >= min_count] if min_count > 1 else order
    if not order.size:
        template = "no feature has {n:,} counts; lower {min_count=}"
        raise ValueError(Note("bounds", template, n=min_count))
    kept = np.sort(order[:max_features])
    data = _with_features(replace(data, bounds=(min_count, max_features)), kept)
    return data.noting(f"kept the {kept.size:,} commonest of {len(features):,} features")


def feature_totals(batches: Batches) -> np.ndarray:
    return batches.reduce(_feature_totals, operator.add, title="Counting features")


def _feature_totals(batch: Batch) -> np.ndarray:
    block = batch.counts.to(HOST)
    weights = None if batch.weights is None else np.repeat(batch.weights, np.diff(block.indptr))
    values = block.data if weights is None else block.data * weights
    return np.bincount(block.indices, values, block.n_features)


def where(data: Dataset, condition: Any) -> Dataset:
    for name in condition.columns if data.sheet is None else ():
        data.column(name, Note("setting", "{where=}"))
    reason = Note("where", "they do not meet {where=text}", text=condition.text)
    return data.take(condition.rows(data.sheet), reason)


def deep_enough(data: Dataset, min_depth: int) -> Dataset:
    reason = Note("depth", "they have fewer counts than {min_depth=n}", n=min_depth)
    return data.take(data.depths() >= min_depth, reason)


def labelled_by(data: Dataset, name: str) -> Dataset:
    """Return the samples that have a value in a column of the metadata, with that as label."""
    column = read_column(data.column(name, Note("setting", "{label_column=}")), as_factor=True)
    labels = column.labels()[~column.missing].tolist()
    data = data.take(~column.missing, f"they have no label in {names.quote(name)}")
    return data.with_labels(string_array(labels)).noting(*column.notes)


def summed_by(data: Dataset, columns: Sequence[str]) -> Dataset:
    """Return one sample for each combination of the columns' values, in their order."""
    setting = Note("setting", "{sum_by=}")
    keys = [read_column(data.column(name, setting), as_factor=True) for name in columns]
    known = ~np.any([key.missing for key in keys], axis=0)
    lacking = " or ".join(names.quote(key.name) for key in keys if key.missing.any())
    data = data.take(known, f"they have no value of {lacking} to be summed by")
    groups = np.zeros(known.sum(), np.int64)
    for key in keys:
        codes = groups * len(key.levels or ()) + key.values[known]
        _, first, groups = np.unique(codes, return_index=True, return_inverse=True)
    if len(first) > MOST_SUMS:
        widest = max(keys, key=lambda key: len(key.levels or ()))
        said = (
            "{sum_by=} would make {n:,} samples, and the limit is {most:,}: the column {name!r} "
            "has {values:,} values. Name columns that many cells share"
        )
        sizes = {"n": len(first), "most": MOST_SUMS, "values": len(widest.levels or ())}
        raise ValueError(Note("too_many_sums", said, name=widest.name, **sizes))
    ids = _distinct([*map("/".join, zip(*(k.labels()[known][first] for k in keys), strict=True))])
    sheet = _shared_columns(data.sheet, groups, first, ids)
    for key in keys:  # as read, in case that merged spellings
        if key.name not in sheet:
            sheet[key.name] = key.labels()[known][first]
    grouped = data.with_labels(groups).batches
    sums = grouped.reduce(_group_sums, operator.add, len(first), title="Summing samples")
    batches = replace(data.batches, parts=[Batch(counts.block_of(sums), ids=ids)], labelled=False)
    note = (
        f"summed {counted(len(groups), 'sample')} into {len(first):,}, by {' and '.join(columns)}"
    )
    if varying := [str(name) for name in data.sheet.columns if name not in sheet]:
        note += f"; left out the columns that vary within them ({names.listing(varying)})"
    data = data.noting(*(note for key in keys for note in key.notes), note)
    return replace(data, sample_ids=ids, sheet=sheet).with_batches(batches)


def _distinct(ids: list[str]) -> np.ndarray:
    """Number the ids that coincide, as those of "a/b" with "c" and of "a" with "b/c" do."""
    seen = Counter(ids)
    return string_array([f"{it}/{n}" if seen[it] > 1 else it for n, it in enumerate(ids, 1)])


def _shared_columns(sheet: Any, groups: np.ndarray, first: np.ndarray, ids: np.ndarray) -> Any:
    """Return the columns that are constant within each group, and the groups' sizes."""

    def is_constant(column: Any) -> bool:
        try:
            codes = column.factorize()[0]
        except TypeError:  # such as lists
            return False
        return bool((codes == codes[first][groups]).all())

    constant = [is_constant(column) for _, column in sheet.items()]
    return sheet.iloc[first, constant].set_axis(ids).assign(n_cells=np.bincount(groups))


def _group_sums(batch: Batch, n_groups: int) -> Any:
    import scipy.sparse

    n_rows = batch.counts.n_rows
    cells = (np.ones(n_rows, np.int64), (batch.labels, np.arange(n_rows)))
    members = scipy.sparse.csr_array(cells, (n_groups, n_rows))
    return members @ counts.csr_of(batch.counts.to(HOST))
