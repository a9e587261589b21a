"""Putting labels, weights and metadata in the order of the counts' rows.

Ids of text are followed. Whole numbers may be row numbers, which say nothing once a table has been
split or shuffled, so two sets of those are paired by position, with a warning if they look like
the same samples in another order. Metadata is joined by them, unless they are 0 to n - 1.
"""

from typing import Any

import numpy as np

from distmle.core.data.containers import is_annotated
from distmle.data.joining import as_pandas, join_metadata, join_values
from distmle.data.named import Named, sample_ids
from distmle.notes import warn

__all__ = ["aligned", "as_pandas", "metadata_for"]


def aligned(values: Any, what: str, named: Named) -> Any:
    if isinstance(values, str):
        return _annotation(values, what, named)
    values, notes = join_values(values, named.ids, what, named.feature_names)
    for note in notes:
        warn(note)
    return values


def metadata_for(X: Any, metadata: Any) -> Any:
    if metadata is None and is_annotated(X):
        return X.obs
    if (ids := sample_ids(X)) is None:
        return as_pandas(metadata)
    table, notes = join_metadata(metadata, ids, len(ids))
    for note in notes:
        warn(note)
    return table


def _annotation(name: str, what: str, named: Named) -> Any:
    if named.annotations is None:
        raise ValueError(
            f"{what} is the text {name!r}, but only an AnnData has columns to look that up in: "
            "pass one value for each row"
        )
    if name not in named.annotations.columns:
        listed = ", ".join(map(repr, named.annotations.columns)) or "none"
        raise ValueError(f"{what} names no column of obs: {name!r}. Its columns are {listed}")
    return np.asarray(named.annotations[name])
