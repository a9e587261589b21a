"""A score test of each term, referred to permutations.

The model is fitted without the term. The statistic sums, over features, the squared products of
their scaled residuals with the term's columns, less each sample's product with itself. That part
only measures how variable the sample is, and with many features it would decide the test. What is
permuted is the part of the columns that the other terms do not explain.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import Array, Place, to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model
from distmle.core.regression.pieces import Passes
from distmle.core.regression.residuals import residual_tiles

_PERMUTATIONS = 999
_ENOUGH_AS_LARGE = 50
# Beyond so many residuals, features are added up in random groups. That costs power, not level.
_MOST_RESIDUALS = 2**22
_FEWEST_GROUPS = 32
_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class TermTest:
    """``statistic`` is near 1 if the term has no effect. ``wald`` is model-based."""

    term: str
    df: int
    statistic: float = math.nan
    p_value: float = math.nan
    permutations: int = 0
    wald: float = math.nan
    wald_df: int = 0


@dataclass(frozen=True)
class Plan:
    """How often to resample. Stopping early, by Besag and Clifford's rule, keeps p valid."""

    most: int
    enough: float
    rng: np.random.Generator

    @classmethod
    def of(cls, permutations: int | None, seed: int) -> "Plan":
        enough = math.inf if permutations else _ENOUGH_AS_LARGE
        return cls(permutations or _PERMUTATIONS, enough, np.random.default_rng(seed))

    def sizes(self, n_cells: int) -> Iterator[int]:
        """Yield how many resamples of this size to make at once."""
        step = min(128, max(8, _CELLS_AT_ONCE // n_cells))
        return (min(step, self.most - start) for start in range(0, self.most, step))

    def p_value(self, statistics: Iterable[np.ndarray], observed: float) -> tuple[float, int]:
        """Return the p-value, and how many of the statistics it took."""
        done = as_large = 0
        for some in statistics:
            reached = as_large + np.cumsum(some >= observed)
            if reached[-1] >= self.enough:
                done += int(np.argmax(reached >= self.enough)) + 1
                return self.enough / done, done
            done, as_large = done + len(some), int(reached[-1])
        return (as_large + 1) / (done + 1), done


def fold_width(n_features: int, n_rows: int) -> int:
    n_folds = math.ceil(n_features / max(_FEWEST_GROUPS, _MOST_RESIDUALS // n_rows))
    return math.ceil(n_features / n_folds)


def folded(values: Array, width: int) -> Array:
    """Add up the features, on the last axis, that are a multiple of ``width`` apart."""
    place, (*leading, size) = Place.of(values), values.shape
    padded = place.xp.concat([values, place.full((*leading, -size % width), 0)], axis=-1)
    return place.xp.sum(place.xp.reshape(padded, (*leading, -1, width)), axis=-2)


def squared_residuals(counts: CountBlock, design: np.ndarray, null: Model) -> tuple[np.ndarray]:
    xp = counts.place.xp
    tiles = residual_tiles(counts, design, null)
    return (to_host(sum(xp.sum(tile * tile, axis=0) for _, tile, *_ in tiles)),)


def folded_residuals(
    counts: CountBlock, design: np.ndarray, null: Model, scales: np.ndarray, width: int
) -> tuple[list[np.ndarray]]:
    own, tiles = counts.place.put(scales), residual_tiles(counts, design, null)
    return ([to_host(folded(tile * own, width)) for _, tile, *_ in tiles],)


def permutation_test(
    passes: Passes, null: Model, others: np.ndarray, tested: np.ndarray, plan: Plan
) -> tuple[float, float, int]:
    """Return the statistic over its null mean, the p-value, and the number of permutations.

    The columns of ``others`` and ``tested`` are orthonormal together.
    """
    (squares,) = passes.over_rows(squared_residuals, null)
    # One sample's worth more keeps a feature that is fitted almost exactly from being blown up.
    scales = np.random.default_rng(0).choice([-1.0, 1.0], len(squares)) / np.sqrt(squares + 1)
    width = fold_width(len(scales), len(others))
    residuals = np.concatenate(passes.over_rows(folded_residuals, null, scales, width)[0])
    residuals = residuals - others @ (others.T @ residuals)
    if residuals.shape[1] > len(residuals):  # the same products between rows, from fewer columns
        values, vectors = np.linalg.eigh(residuals @ residuals.T)
        residuals = vectors * np.sqrt(values.clip(0))
    free = np.maximum(1 - np.square(others).sum(axis=1), 1e-8)
    variances = np.einsum("ij,ij->i", residuals, residuals) / free
    both = np.hstack([others, residuals])

    def statistics(columns: np.ndarray) -> np.ndarray:
        """``columns`` is permutations by the term's columns by rows."""
        shape, flat = (*columns.shape[:2], -1), columns.reshape(-1, len(both))
        explained, scores = np.hsplit(flat @ both, [others.shape[1]])
        left, scores = (flat - explained @ others.T).reshape(shape), scores.reshape(shape)
        excess = scores @ scores.mT - (left * variances) @ left.mT
        lengths = left @ left.mT + 1e-9 * np.eye(shape[1])
        return np.einsum("bkk->b", np.linalg.solve(lengths, excess))

    expected = tested.shape[1] * (variances @ free) / free.sum()
    observed = float(statistics(np.ascontiguousarray(tested.T)[None])[0])
    found = plan.p_value(
        map(statistics, _shuffled(tested, plan)), observed - 1e-7 * (expected + 1e-9)
    )
    return 1 + observed / expected if expected > 0 else 1.0, *found


def _shuffled(tested: np.ndarray, plan: Plan) -> Iterator[np.ndarray]:
    for size in plan.sizes(tested.size):
        orders = np.tile(np.arange(len(tested)), (size, 1))
        plan.rng.permuted(orders, axis=1, out=orders)
        yield np.stack([column[orders] for column in np.ascontiguousarray(tested.T)], axis=1)
