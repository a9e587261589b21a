"""Taking a container of counts apart into its matrix and all that it says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data import frames
from distmle.core.data.containers import is_annotated, is_data_set


@dataclass(frozen=True, eq=False)
class Named:
    matrix: Any
    feature_names: tuple[str, ...] | None = None
    ids: np.ndarray | None = None
    labels: Any = None
    annotations: Any = None
    """A pandas frame with a row for each sample."""
    lineages: tuple[str, ...] | None = None
    tokenizer: str | None = None
    by_name: bool = False
    """Its columns are matched to a model's by name. A frame's must be the model's already."""
    advice: str = ""
    """What to try if the matrix does not hold counts."""


def sample_ids(X: Any) -> np.ndarray | None:
    """Return what ``X`` calls its rows, even if those are only numbers."""
    if is_annotated(X):
        return np.asarray(X.obs_names)
    if is_data_set(X):
        return X.sample_ids
    if frames.is_frame(X):
        return frames.frame_ids(X)
    return frames.index_ids(X.index) if hasattr(X, "iloc") and not hasattr(X, "dask") else None
