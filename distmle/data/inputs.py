"""The door: whatever the user passed, as batches in memory or on Dask."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from distmle.backends.namespace import device_of
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block, is_data_set
from distmle.core.data.features import check_names
from distmle.core.data.labels import as_labels, as_weights
from distmle.data import texts
from distmle.data.alignment import aligned
from distmle.data.matching import matched, names_of
from distmle.data.named import Named, lazy_matrix, named_counts
from distmle.data.named import sample_ids as sample_ids
from distmle.parallel.batches import Batches

T = TypeVar("T")


@dataclass(frozen=True)
class Intake:
    """How a function takes its counts."""

    layer: str | None = None
    feature_names: Sequence[str] | None = None
    tokenizer: str | None = None
    """How to split raw text. Without one, text is refused."""
    trained_on: Any = None
    """A fitted estimator, whose ``feature_names_in_`` or ``n_features_in_`` the counts get."""
    own_labels: bool = True
    """Without ``y``, use the labels that ``read`` found."""


_PLAIN = Intake()


def as_batches(
    X: Any, y: Any = None, sample_weight: Any = None, intake: Intake = _PLAIN
) -> Batches:
    """Check in-memory input now, and arrange for a Dask array to be checked as it is computed."""
    return with_batches(lambda batches: batches, X, y, sample_weight, intake)


def with_batches(
    work: Callable[[Batches], T],
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    intake: Intake = _PLAIN,
) -> T:
    """Return ``work(batches)``, trying again if chunks of unknown length prove to differ."""
    if isinstance(X, Batches):
        return work(X if intake.own_labels else X.without_labels())
    named = _opened(X, intake)
    if y is None and intake.own_labels:
        y = _own_labels(named)
    y, sample_weight = aligned(y, "y", named), aligned(sample_weight, "sample_weight", named)
    if not array_api_compat.is_dask_array(named.matrix):
        with device_of(named.matrix):
            return work(_batches(named, intake, y, sample_weight))
    from distmle.parallel.arrays import ChunksDiffer

    try:
        return work(_batches(named, intake, y, sample_weight))
    except ChunksDiffer:
        return work(_batches(named, intake, y, sample_weight, pair_unknown=False))


def map_rows(
    X: Any,
    intake: Intake,
    function: Callable[..., Any],
    *shared: Any,
    width: int | None = None,
    dtype: Any = np.float64,
) -> Any:
    """Return ``function(batch, *shared)`` for all rows: as a Dask array, if the input is lazy."""
    named = _opened(X, intake)
    with device_of(named.matrix):
        batches = _batches(named, intake, None, None)
        parts = batches.map(function, *shared)
    if not batches.lazy:
        return parts[0]
    from distmle.parallel.arrays import stack_results

    return stack_results(parts, named.matrix, width, dtype)


def tokenizer_of(X: Any, intake: Intake) -> str | None:
    """Return how the features were made from text, for a model to store; None for counts."""
    if is_data_set(X):
        return X.tokenizer
    return intake.tokenizer if texts.is_text(X) else None


def _opened(X: Any, intake: Intake) -> Named:
    if intake.tokenizer is not None and texts.is_text(X):
        return _from_texts(X, intake.tokenizer, intake)
    named = named_counts(X, intake.layer)
    if intake.feature_names is None:
        return named
    if isinstance(intake.feature_names, str):
        raise ValueError("feature_names must be a sequence of names, not one text")
    return replace(named, feature_names=tuple(intake.feature_names))


def _from_texts(X: Any, tokenizer: str, intake: Intake) -> Named:
    words = intake.feature_names if intake.trained_on is None else names_of(intake.trained_on)
    if intake.trained_on is not None and words is None:
        raise ValueError("X is text, but the model was trained on counts without feature names")
    if intake.trained_on is None and words is not None:
        texts.check_words(words, tokenizer)
    batches = texts.text_batches(X, tokenizer, None if words is None else tuple(words))
    if batches.lazy:
        parts = batches.map(as_scipy)
        matrix = lazy_matrix(parts, [math.nan] * len(parts), batches.n_features)
    elif len(batches.parts) == 1:
        matrix = batches.parts[0].counts
    else:
        import scipy.sparse

        matrix = scipy.sparse.vstack(batches.map(as_scipy), format="csr")
    names = batches.feature_names if intake.trained_on is None else None
    return Named(matrix, names, sample_ids(X), tokenizer=tokenizer)


def as_scipy(batch: Batch) -> Any:
    import scipy.sparse

    block = batch.counts
    shape = (block.n_rows, block.n_features)
    return scipy.sparse.csr_matrix((block.data, block.indices, block.indptr), shape)


def _own_labels(named: Named) -> Any:
    if isinstance(named.labels, np.ndarray) and (blank := np.flatnonzero(named.labels == "")).size:
        sample = f"row {blank[0]}" if named.ids is None else repr(str(named.ids[blank[0]]))
        raise ValueError(f"{len(blank):,} of the samples have no label, such as {sample}")
    return named.labels


def _batches(
    named: Named, intake: Intake, y: Any, sample_weight: Any, pair_unknown: bool = True
) -> Batches:
    X, names = named.matrix, named.feature_names
    if array_api_compat.is_dask_array(X):
        from distmle.parallel.arrays import batches_of

        batches, shape = batches_of(X, y, sample_weight, pair_unknown), X.shape
    else:
        try:
            counts = X if isinstance(X, CountBlock) else as_block(X, names=names)
        except ValueError as error:
            if not named.advice:
                raise
            raise ValueError(f"{error}{named.advice}") from error
        labels = None if y is None else as_labels(y, counts.n_rows)
        weights = None if sample_weight is None else as_weights(sample_weight, counts.n_rows)
        batch = Batch(counts, labels, weights, named.ids)
        batches = Batches([batch], counts.n_features, labelled=y is not None)
        shape = (counts.n_rows, counts.n_features)
    if batches.n_features == 0:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    if intake.feature_names is not None and names is not None:
        names = check_names(names, batches.n_features)
    batches = replace(batches, feature_names=names, lineages=named.lineages)
    return batches if intake.trained_on is None else matched(batches, named, intake.trained_on)
