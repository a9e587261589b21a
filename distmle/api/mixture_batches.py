"""The ``batch`` of a mixture: from what the user gives to a number for each row."""

from dataclasses import replace
from typing import Any

import numpy as np

from distmle.api.estimators import read_strata
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.fitting import new_effects
from distmle.core.mixture.scorer import MixtureScorer
from distmle.data.dataset import Dataset
from distmle.notes import Note, warn

_MOST_BATCHES = 1000
_MOST_PARAMETERS = 20_000_000
"""Features times clusters times batches. A step holds about ten arrays of that size."""
_FEWEST_ROWS = 10
"""A new batch of fewer would be fitted so closely that its rows suit any cluster."""


def most_clusters(n_features: int, n_batches: int, needed: int) -> float:
    most = _MOST_PARAMETERS // (n_features * n_batches) if n_batches > 1 else np.inf
    if needed > most:
        size = f"{n_features:,} features x {n_batches:,} batches x {needed:,} clusters"
        template = (
            "{size} is beyond the limit of {limit:,}: join batches, keep fewer features with "
            "{max_features=}, or lower {n_components=}"
        )
        raise ValueError(Note("limit", template, size=size, limit=_MOST_PARAMETERS))
    return most


def batch_numbers(data: Dataset, batch: Any) -> tuple[tuple[Any, ...], np.ndarray]:
    names, numbers = read_strata(data, batch, "batch")
    if len(names) > _MOST_BATCHES:
        raise ValueError(f"there are {len(names):,} batches; the limit is {_MOST_BATCHES:,}")
    return names, numbers


def for_prediction(found: Clustering, data: Dataset, batch: Any) -> tuple[Dataset, MixtureScorer]:
    """Return the rows with their ``strata``, and a scorer that knows all of their batches.

    The effects of a new batch are estimated from its rows, with the clusters held as they are.
    """
    if batch is None and not found.batches:
        return data, found.scorer
    data, mixture = data.counted(), found.mixture
    if batch is None and data.sheet is not None and found.batch_column in data.sheet.columns:
        batch = found.batch_column
    if batch is None:
        warn(Note("no_batch", "without {batch=}, all these samples are taken as one new batch"))
        names, numbers = tuple[Any, ...]([None]), np.zeros(sum(data.row_counts or ()), np.int64)
    else:
        names, numbers = batch_numbers(data, batch)
    most_clusters(mixture.space.n_slots, len(names), found.k)
    effects = np.zeros((len(mixture.logs) - 1, 1, len(names)))
    is_new = np.array([name not in found.batches for name in names])
    if mixture.effects is not None:
        known = [found.batches.index(name) for name in names if name in found.batches]
        effects[..., ~is_new] = mixture.effects[..., known]
    if (is_small := is_new & (np.bincount(numbers) < _FEWEST_ROWS)).any():
        warn(
            f"the effect of a new batch needs {_FEWEST_ROWS} samples to estimate, so those of "
            f"{is_small.sum():,} with fewer are scored as if in the mean of the known batches"
        )
    for number in np.flatnonzero(is_new & ~is_small):
        effects[..., [number]] = new_effects(mixture, data.take(numbers == number).batches)
    return data.with_rows("strata", numbers), MixtureScorer(replace(mixture, effects=effects))
