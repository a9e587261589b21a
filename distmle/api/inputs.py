"""Whatever the user passed, as batches in memory or on Dask."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

import array_api_compat

from distmle.core.data.containers import as_block, column_names
from distmle.core.data.labels import as_labels, as_weights
from distmle.parallel.batches import Batch, Batches

T = TypeVar("T")


def as_batches(
    X: Any, y: Any = None, sample_weight: Any = None, pair_unknown: bool = True
) -> Batches:
    """Check in-memory input now, and arrange for a Dask array to be checked as it is computed."""
    if isinstance(X, Batches):
        return X
    if hasattr(X, "to_dask_array"):
        raise ValueError("X is a Dask data frame: pass X.to_dask_array() instead")
    if array_api_compat.is_dask_array(X):
        from distmle.parallel.arrays import batches_of

        batches = batches_of(X, y, sample_weight, pair_unknown)
        shape = X.shape
    else:
        counts = as_block(X)
        labels = None if y is None else as_labels(y, counts.n_rows)
        weights = None if sample_weight is None else as_weights(sample_weight, counts.n_rows)
        batch = Batch(counts, labels, weights)
        batches = Batches([batch], counts.n_features, column_names(X), labelled=y is not None)
        shape = (counts.n_rows, counts.n_features)
    if batches.n_features == 0:
        raise ValueError(f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    return batches


def with_batches(work: Callable[[Batches], T], X: Any, y: Any, sample_weight: Any) -> T:
    """Return ``work(batches)``, trying again after the two failures that a new graph mends."""
    if not array_api_compat.is_dask_array(X):
        return work(as_batches(X, y, sample_weight))
    from distmle.parallel.arrays import ChunksDiffer

    try:
        return work(as_batches(X, y, sample_weight))
    except ChunksDiffer:
        return work(as_batches(X, y, sample_weight, pair_unknown=False))
    except CancelledError:  # a worker died with data that was sent to it, which Dask cannot redo
        return work(as_batches(X, y, sample_weight))
