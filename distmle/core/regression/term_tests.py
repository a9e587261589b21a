"""A score test of each term, referred to permutations.

The model is fitted without the term. The statistic sums, over features, the squared products of
their scaled residuals with the term's columns, less each sample's product with itself. That part
only measures how variable the sample is, and with many features it would decide the test. What is
permuted is the part of the columns that the other terms do not explain.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model
from distmle.core.regression.pieces import Passes
from distmle.core.regression.residuals import residual_tiles

ENOUGH_AS_LARGE = 50
"""By default, permuting stops once this many statistics have reached the observed one."""

# Beyond so many residuals, features are added up in random groups. That costs power, not level.
_MOST_RESIDUALS = 2**22
_FEWEST_GROUPS = 32
_CELLS_AT_ONCE = 2**17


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


def scaled_residuals(passes: Passes, null: Model, n_rows: int) -> np.ndarray:
    """Return rows by features, or by groups of them, with about unit variance in each feature."""
    (squares,) = passes.over_rows(squared_residuals, null)
    # One sample's worth more keeps a feature that is fitted almost exactly from being blown up.
    scales = np.random.default_rng(0).choice([-1.0, 1.0], len(squares)) / np.sqrt(squares + 1)
    n_folds = math.ceil(len(scales) / max(_FEWEST_GROUPS, _MOST_RESIDUALS // n_rows))
    width = math.ceil(len(scales) / n_folds)
    return np.concatenate(passes.over_rows(folded_residuals, null, scales, width)[0])


def squared_residuals(counts: CountBlock, design: np.ndarray, null: Model) -> tuple[np.ndarray]:
    xp = counts.place.xp
    tiles = residual_tiles(counts, design, null)
    return (to_host(sum(xp.sum(tile * tile, axis=0) for _, tile in tiles)),)


def folded_residuals(
    counts: CountBlock, design: np.ndarray, null: Model, scales: np.ndarray, width: int
) -> tuple[list[np.ndarray]]:
    place = counts.place
    xp, own, folded = place.xp, place.put(scales), []
    for rows, residuals in residual_tiles(counts, design, null):
        padded = xp.concat(
            [residuals * own, place.full((rows.shape[0], -len(scales) % width), 0)], axis=1
        )
        folded.append(to_host(xp.sum(xp.reshape(padded, (rows.shape[0], -1, width)), axis=1)))
    return (folded,)


def permutation_test(
    residuals: np.ndarray,
    others: np.ndarray,
    tested: np.ndarray,
    most: int,
    enough: float,
    rng: np.random.Generator,
) -> tuple[float, float, int]:
    """Return the statistic over its null mean, the p-value, and the number of permutations.

    The columns of ``others`` and ``tested`` are orthonormal together. Stopping early, by Besag and
    Clifford's rule, keeps the p-value valid.
    """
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
    done = as_large = 0
    statistic = 1 + observed / expected if expected > 0 else 1.0
    for columns in _shuffled(tested, most, rng):
        reached = as_large + np.cumsum(statistics(columns) >= observed - 1e-7 * (expected + 1e-9))
        if reached[-1] >= enough:
            done += int(np.argmax(reached >= enough)) + 1
            return statistic, enough / done, done
        done, as_large = done + len(columns), int(reached[-1])
    return statistic, (as_large + 1) / (most + 1), most


def _shuffled(tested: np.ndarray, most: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    n_rows = len(tested)
    step = min(128, max(8, 8 * _CELLS_AT_ONCE // tested.size))
    for start in range(0, most, step):
        orders = np.tile(np.arange(n_rows), (min(step, most - start), 1))
        rng.permuted(orders, axis=1, out=orders)
        yield np.stack([column[orders] for column in np.ascontiguousarray(tested.T)], axis=1)
