"""Whatever the user passed, as a data set that is open for work: in memory or on Dask."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ParamSpec, TypeVar

import numpy as np

from distmle.backends.namespace import device_of
from distmle.core.data import frames
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block, deferred_block, is_annotated
from distmle.core.data.features import check_names
from distmle.core.data.labels import ChunksDiffer, as_labels, as_weights
from distmle.data import selecting, texts
from distmle.data.dataset import Dataset, warn_of
from distmle.data.joining import join_values, open_metadata
from distmle.data.matching import matched, warn_of_absent
from distmle.data.unpacking import advice_on_layers, unpacked
from distmle.notes import warn
from distmle.parallel.batches import Batches

P = ParamSpec("P")
T = TypeVar("T")


def whatever_the_chunks(function: Callable[P, T]) -> Callable[P, T]:
    """Call again with Dask's labels and weights computed, if their chunks prove unlike X's."""

    @functools.wraps(function)
    def attempt(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except ChunksDiffer:
            call = inspect.signature(function).bind(*arguments, **keywords)
        for name in ("y", "sample_weight"):
            if frames.is_dask(call.arguments.get(name)):
                call.arguments[name] = call.arguments[name].compute()
        return function(*call.args, **call.kwargs)

    return attempt


def as_dataset(
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    metadata: Any = None,
    columns: Sequence[str] = (),
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
    tokenizer: str | None = None,
    min_count: int = 1,
    max_features: int | None = None,
    model: Any = None,
    by_name: bool = False,
    absent_is_zero: bool = True,
    own_labels: bool = True,
) -> Dataset:
    """Check input in memory now, and arrange for lazy input to be checked as it is computed.

    ``columns`` are those of the metadata that the caller will use. ``tokenizer`` splits raw text,
    which is refused without one. A ``model`` lends its tokeniser and its features, which a frame
    must have in order unless ``by_name``. Without ``y``, the ``own_labels`` of ``X`` are used.
    """
    vectors, bounds = {"y": y, "sample_weight": sample_weight}, (min_count, max_features)
    bare = y is sample_weight is metadata is layer is feature_names is None and not columns
    if (
        bare
        and model is not None
        and (isinstance(X, list | np.ndarray) or hasattr(type(X), "tocsr"))
    ):
        return _rows_for(X, model)
    X = Dataset(X).with_batches(X) if isinstance(X, Batches) else X
    named = [*columns, *(vector for vector in vectors.values() if isinstance(vector, str))]
    is_own = metadata is None or metadata is X
    sheet = None if is_own else open_metadata(metadata, covariates=columns)
    wanted = [name for name in named if sheet is None or name not in sheet.header]
    data = unpacked(X, layer, beside := _beside(X, wanted, y, metadata is X))
    n_notes, was_open = len(X.notes) if isinstance(X, Dataset) else 0, data.is_open
    if not was_open:
        if y is None and own_labels:
            vectors["y"] = _own_labels(data)
        if isinstance(feature_names, str):
            raise ValueError("feature_names must be a sequence of names, not one text")
        split = _as_texts(data, feature_names, getattr(model, "tokenizer", tokenizer), model)
        data, now, vectors = _joined(split or _named(data, feature_names), X, vectors, beside)
        if frames.is_dask(data.X):
            used = [
                v if isinstance(v, str) else getattr(v, "name", None) for v in (y, sample_weight)
            ]
            others = {name: X[name] for name in beside if name not in used}
            # Predictions alone come in the order in which Dask gives the rows.
            data = _lazy(data, split is not None, now, others, model is None or not bare, bounds)
        else:
            advice = advice_on_layers(X) if is_annotated(X) and layer is None else ""
            data = _eager(data, split is not None, advice, **now)
        _check_features(data, model, isinstance(X, Dataset) or bool(frames.headings(X)))
    elif not own_labels:
        data = data.with_batches(data.batches.without_labels())
    if sheet is not None:
        data.check_order_of(metadata, "metadata")
        data = selecting.with_metadata(data, sheet)
    data = _with_vectors(selecting.without_covariates(data, named), **vectors)
    if model is not None:
        data = matched(data, model, by_name or not frames.headings(X))
    elif data.bounds != bounds:
        data = selecting.with_commonest(data, *bounds)
    if model is not None and absent_is_zero and not was_open:
        warn_of_absent(data)
    warn_of(data.notes[n_notes:])
    return data


def _rows_for(X: Any, model: Any) -> Dataset:
    """Open rows that bring no names, ids or labels. A service predicts these one at a time."""
    if model.tokenizer is not None and texts.is_text(X):
        batches = texts.text_batches(X, model.tokenizer, _words_of(model))
    else:
        counts = deferred_block(X, functools.partial(_checked, X, None, ""))
        batches = Batches([Batch(counts)], counts.n_features)
    words, sizes = batches.feature_names, [batches.parts[0].counts.n_rows]
    tokenizer = None if words is None else model.tokenizer
    data = Dataset(batches, None, words, tokenizer=tokenizer, row_counts=sizes, block=X)
    _check_features(data, model, False)
    return matched(data, model)


def _beside(X: Any, named: list[str], y: Any, is_metadata: bool) -> list[Any]:
    """Return the columns of a frame that are not to be counted."""
    if not (headings := frames.headings(X)):
        return []
    label = getattr(y, "name", None)
    if is_metadata and hasattr(X, "select_dtypes"):
        named = [*named, *X.select_dtypes(exclude="number").columns]
    elif label is not None and label in headings and texts.is_text(X[label]):
        named = [*named, label]  # or the labels would be counted as words
    return [name for name in named and headings if name in named]


def _check_features(data: Dataset, model: Any, has_columns: bool) -> None:
    if not (width := data.batches.n_features):
        shape = (sum(data.row_counts or ()), 0)
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    if data.feature_names and len(data.feature_names) != width:
        check_names(data.feature_names, width)
    trained_on, found = tuple(getattr(model, "text_columns", None) or ()), data.text_columns
    if has_columns and found and trained_on and found != trained_on:
        warn(f"the model was trained on the text in {trained_on}, but X has it in {found}")


def _words_of(model: Any) -> tuple[str, ...]:
    if model.feature_names is None:
        raise ValueError("X is text, but the model was trained on counts without feature names")
    return model.feature_names


def _own_labels(data: Dataset) -> Any:
    if isinstance(data.y, np.ndarray) and (blank := np.flatnonzero(data.y == "")).size:
        ids = data.sample_ids
        sample = f"row {blank[0]}" if ids is None else repr(str(ids[blank[0]]))
        raise ValueError(f"{len(blank):,} of the samples have no label, such as {sample}")
    return data.y


def _named(data: Dataset, given: Any) -> Dataset:
    names = data.feature_names if given is None else given
    if names is None:
        names = frames.frame_names(data.X) if frames.headings(data.X) else None
    elif given is not None or not isinstance(names, tuple):
        names = names.tolist() if hasattr(names, "tolist") else list(names)
        names = check_names(names, len(names))
    return data if names is data.feature_names else replace(data, feature_names=names)


def _as_texts(data: Dataset, given: Any, tokenizer: str | None, model: Any) -> Dataset | None:
    """Return raw texts with the words to count and the columns to read; for counts, None."""
    X, trained_on = data.X, tuple(getattr(model, "text_columns", None) or ())
    if tokenizer is None or not ((found := texts.text_columns(X, trained_on)) or texts.is_text(X)):
        return None
    words = given if model is None else _words_of(model)
    if model is None and words is not None:
        words = check_names(words := list(words), len(words))
        texts.check_words(words, tokenizer)
        data = replace(data, bounds=(1, len(words)))
    if found and not hasattr(X, "iloc"):  # in a first column, distinct texts are no ids
        ids = None if found[0] == frames.headings(X)[0] else data.sample_ids
        data = replace(data, X=X.select(found), sample_ids=ids)
    elif found:
        data = replace(data, X=X[found])
    headed = found or [name for name in [getattr(X, "name", None)] if hasattr(X, "iloc") and name]
    columns = tuple(map(str, headed))
    return replace(data, feature_names=words, tokenizer=tokenizer, text_columns=columns)


def _joined(
    data: Dataset, X: Any, vectors: dict[str, Any], beside: list[str]
) -> tuple[Dataset, dict[str, Any], dict[str, Any]]:
    """Return the vectors that are in the rows' order, and those that wait for ids or metadata."""
    now, later = {}, {}
    by_id = frames.is_dask_frame(X) and frames.partition_ids(X._meta) is not None
    for what, vector in vectors.items():
        if frames.is_dask_frame(X):
            from distmle.parallel.arrays import belong_together

            vector = X[vector] if isinstance(vector, str) and vector in beside else vector
            has_ids = isinstance(vector, Mapping) or hasattr(vector, "loc")
            waits = by_id and has_ids and not belong_together(X, vector)
        else:
            waits = frames.is_dask_frame(vector) and data.sample_ids is not None
        if waits or isinstance(vector, str):
            later[what] = vector
        elif frames.is_dask(vector):
            now[what] = vector if frames.is_dask(data.X) else vector.compute()
        elif vector is not None:
            now[what], notes = join_values(vector, data.sample_ids, what, data.feature_names)
            data = data.noting(*notes)
    return data, now, later


def _eager(
    data: Dataset, is_text: bool, advice: str, y: Any = None, sample_weight: Any = None
) -> Dataset:
    X, names = data.X, data.feature_names
    if is_text:
        found = texts.text_batches(X, str(data.tokenizer), names)
        batch, names = found.parts[0], found.feature_names
    else:
        check = functools.partial(_checked, X, names, advice)
        batch = Batch(X if isinstance(X, CountBlock) else deferred_block(X, check))
    n_rows = batch.counts.n_rows
    labels = None if y is None else as_labels(y, n_rows)
    weights = None if sample_weight is None else as_weights(sample_weight, n_rows)
    batch = replace(batch, labels=labels, weights=weights, ids=data.sample_ids)
    lineages = None if data.lineages is None else tuple(data.lineages)
    batches = Batches([batch], batch.counts.n_features, names, y is not None, lineages)
    return data.with_batches(batches, block=X)


def _checked(X: Any, names: Sequence[str] | None, advice: str) -> CountBlock:
    try:
        with device_of(X):
            return as_block(X, names=names)
    except ValueError as error:
        if not advice:
            raise
        raise ValueError(f"{error}{advice}") from error


def _lazy(
    data: Dataset, is_text: bool, vectors: Any, beside: Any, steady: bool, bounds: Any
) -> Dataset:
    from distmle.parallel import arrays

    X, names = data.X, data.feature_names
    if not is_text and getattr(X, "ndim", 1) != 2:
        raise ValueError("counts must be 2-dimensional, rows by categories, but X is not")
    if hasattr(type(X), "chunks") and not is_text and math.isnan(X.shape[1]):
        raise ValueError("the number of columns of X is unknown: call X.compute_chunk_sizes()")
    columns = {f"column {name}": column for name, column in beside.items()}
    rows = arrays.rows_of(X, vectors | columns, steady)
    if is_text:
        batches = texts.text_batches(X, str(data.tokenizer), names, rows, bounds)
        data = replace(data, bounds=bounds) if names is None else data
    elif frames.is_dask_frame(X):
        parts = rows.batches(arrays.check_partition, names, name="check-block")
        batches = Batches(parts, len(X.columns), names)
    else:
        batches = Batches(rows.batches(arrays.check_block, name="check-block"), X.shape[1], names)
    lineages = None if data.lineages is None else tuple(data.lineages)
    data = replace(data, row_counts=rows.lengths, block=getattr(X, "_meta", None))
    data = data.with_batches(replace(batches, labelled="y" in vectors, lineages=lineages))
    if beside:
        data, sheet = data.counted(), rows.frame(list(beside))
        data = replace(
            data, sheet=sheet if data.sample_ids is None else sheet.set_axis(data.sample_ids)
        )
    return data


def _with_vectors(data: Dataset, y: Any = None, sample_weight: Any = None) -> Dataset:
    if y is not None:
        data = data.counted()
        # An AnnData's labels keep their type; a sheet's may be spelt as missing.
        own = isinstance(y, str) and data.format in ("anndata", "frame")
        data = data.with_labels(
            as_labels(data.column(y, "y") if own else data.vector(y, "y"), None)
        )
    if sample_weight is not None:
        data = data.counted()
        if np.ndim(sample_weight) or isinstance(sample_weight, str | Mapping):
            sample_weight = data.vector(sample_weight, "sample_weight")
        data = data.with_rows("weights", as_weights(sample_weight, data.n_samples))
    return data
