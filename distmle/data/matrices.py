"""An open data set as the matrix that users hold: in memory, or as a Dask array."""

from dataclasses import replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST
from distmle.core.data.batch import Batch
from distmle.data.dataset import Dataset
from distmle.io.assembly.counts import csr_of
from distmle.io.assembly.strings import join_strings, string_array


def in_memory(data: Dataset) -> Dataset:
    import scipy.sparse

    parts = data.batches.parts
    if data.batches.lazy:
        from distmle.parallel import execute

        parts = execute.compute(parts, "Reading")
    blocks = [csr_of(part.counts.to(HOST)) for part in parts]
    X = scipy.sparse.vstack(blocks, format="csr") if blocks[1:] else blocks[0]
    X.sort_indices()
    if max(X.nnz, *X.shape) < 2**31:  # much of scikit-learn refuses 64-bit indices
        X.indices, X.indptr = (a.astype(np.int32, copy=False) for a in (X.indices, X.indptr))
    if data.sample_ids is None:
        data = replace(data, sample_ids=join_strings([part.ids for part in parts]))
    return _holding(data, X, join_strings([part.labels for part in parts]))


def as_dask(data: Dataset) -> Dataset:
    import sparse

    from distmle.parallel import arrays, graphs

    batches = data.batches
    parts = batches.parts if batches.lazy else graphs.share_each(batches.parts)
    sizes = data.row_counts
    empty = sparse.COO(np.empty((2, 0), np.intp), np.empty(0, np.int64), (0, 0))
    X = arrays.stacked(graphs.map_tasks(_coo_block, parts), sizes, batches.n_features, empty)
    if not batches.labelled:
        return _holding(data, X, None)
    y = arrays.stacked(graphs.map_tasks(_label_block, parts), sizes, None, np.empty(0, object))
    return _holding(data, X, y)


def _holding(data: Dataset, X: Any, y: Any) -> Dataset:
    features, lineages = (
        None if names is None else string_array(names)
        for names in (data.feature_names, data.lineages)
    )
    named: dict[str, Any] = {"feature_names": features, "lineages": lineages}
    return replace(data, X=X, y=y, row_counts=None, block=None, **named)


def _coo_block(batch: Batch) -> Any:
    import sparse

    matrix = csr_of(batch.counts.to(HOST)).sorted_indices().tocoo()
    coords = np.stack(matrix.coords).astype(np.intp)
    return sparse.COO(coords, matrix.data, matrix.shape, has_duplicates=False, sorted=True)


def _label_block(batch: Batch) -> np.ndarray:
    return np.asarray(batch.labels, dtype=object)
