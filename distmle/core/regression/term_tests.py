"""Score tests of a term, at the model fitted without it.

The term's columns are permuted against two tables: the residuals, scaled so that all features count
alike, and those of the square roots of the shares, in which abundant features count most.

That would miss the effects of a function of the other terms, such as an interaction. A feature
found at one site only says nothing about an interaction with the site, yet it says as much as any
about a permuted column. So there each feature gets its own efficient score, from the part of the
term that the others leave under its weights, and the contributions' signs are flipped at random.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import Array, Place, namespace, to_host
from distmle.core.data.batch import Batch
from distmle.core.inference.permutation_test import (
    PermutationResult,
    Resampling,
    fold_width,
    random_signs,
    sums_by,
)
from distmle.core.regression.alphas import Model, outer, packed, unpacked
from distmle.core.regression.blocks import inverse_roots
from distmle.core.regression.likelihood import residual_tiles, shares_of
from distmle.core.regression.passes import Passes

# A feature counts only if more than this many samples' worth of counts bear on the term.
_FEWEST = 2.0
_HIGHEST_LEVERAGE = 0.9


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
    r_squared: float = math.nan
    scheme: str = "free"


def folded(values: Array, width: int) -> Array:
    """Add up the features, on the last axis, that are a multiple of ``width`` apart."""
    place, (*leading, size) = Place.of(values), values.shape
    padded = place.xp.concat([values, place.full((*leading, -size % width), 0)], axis=-1)
    return place.xp.sum(place.xp.reshape(padded, (*leading, -1, width)), axis=-2)


def residual_tables(passes: Passes, null: Model, n_rows: int) -> list[np.ndarray]:
    n_features = len(null.coefficients)
    width = fold_width(n_features, n_rows)
    # Features must be scaled before they are added up; otherwise one pass will do.
    scales = None if width == n_features else _scales(passes.over_rows(squared_residuals, null)[0])
    residuals, roots = map(np.concatenate, passes.over_rows(folded_residuals, null, scales, width))
    if scales is None:
        residuals *= _scales(np.einsum("ij,ij->j", residuals, residuals))
    return [residuals, roots]


def _scales(squares: np.ndarray) -> np.ndarray:
    """One sample's worth more keeps a feature that is fitted almost exactly from being blown up."""
    return 1 / np.sqrt(squares + 1)


def squared_residuals(batch: Batch, null: Model) -> tuple[np.ndarray]:
    xp, tiles = batch.counts.place.xp, residual_tiles(batch, null)
    return (to_host(sum(xp.sum(tile * tile, axis=0) for _, tile, *_ in tiles)),)


def folded_residuals(
    batch: Batch, null: Model, scales: np.ndarray | None, width: int
) -> tuple[list[np.ndarray], ...]:
    place, start = batch.counts.place, 0
    xp, signs = place.xp, place.put(random_signs(len(null.coefficients)))
    found: tuple[list[np.ndarray], ...] = [], []
    for rows, residuals, alpha, _ in residual_tiles(batch, null):
        block = batch.counts.slice_rows(start, start := start + rows.shape[0])
        observed, fitted, inflation = shares_of(block, alpha)
        # The mean square root of a gamma with the share's mean and variance, to within 3%.
        expected = fitted / xp.sqrt(fitted + 0.3 * inflation[:, None] * (1 - fitted))
        roots = xp.sqrt(observed) - expected
        if scales is not None:
            residuals = folded(residuals * (signs * place.put(scales)), width)
            roots = folded(roots * signs, width)
        found[0].append(to_host(residuals))
        found[1].append(to_host(roots))
    return found


@dataclass(frozen=True)
class _Projection:
    """For each feature, the term's columns regressed on the null model's, and their leverages.

    ``model`` is the null model in a basis that ends with the term's columns.
    """

    model: Model
    slopes: np.ndarray
    forms: np.ndarray

    def tiles(self, batch: Batch) -> Iterator[tuple[Array, ...]]:
        """Yield residuals, weights, 1 - leverage, and the term's columns by rows by features."""
        place = batch.counts.place
        xp, width = place.xp, self.slopes.shape[1]
        slopes, forms = place.put(self.slopes), place.put(self.forms)
        for rows, residuals, weights in _weighted_tiles(batch, self.model):
            others = rows[:, :width]
            free = 1 - xp.clip(weights * (outer(others) @ forms), 0.0, _HIGHEST_LEVERAGE)
            yield residuals, weights, free, rows[:, width:].T[:, :, None] - others @ slopes


def flip_test(
    passes: Passes,
    null: Model,
    added: np.ndarray,
    plan: Resampling,
    subjects: np.ndarray,
    kept: float,
) -> PermutationResult:
    """Flip whole subjects, whose residuals have ``kept`` this share of their variance."""
    width, basis = null.basis.shape[1], np.hstack([null.basis, added])
    coefficients = np.pad(null.coefficients, ((0, 0), (0, added.shape[1])))
    faces = null.faces.whole(*coefficients.shape)
    model = replace(null, basis=basis, coefficients=coefficients, faces=faces)
    blocks = unpacked(passes.over_rows(weighted_squares, model)[0])
    roots = inverse_roots(blocks[:, :width, :width])
    inverse = roots @ roots.mT
    slopes = np.ascontiguousarray((inverse @ blocks[:, :width, width:]).T)
    projection = _Projection(model, slopes, packed(inverse * (2 - np.eye(width))).T)

    scores, spread, second, fourth = passes.over_rows(score_moments, projection)
    # With k counts the weights are fitted to the same few, which shrinks the spread by 1 - 1/k.
    counts = np.maximum(second**2 / (fourth + 1e-300), _FEWEST)
    scales = np.sqrt((1 - _FEWEST / counts) / (spread + 1e-300))
    scales *= random_signs(len(scales))
    groups = fold_width(len(scales), len(subjects) * added.shape[1])
    observed = np.square(folded(scores * scales, groups)).sum()
    scales /= np.sqrt(1 - 1 / counts)
    parts = np.concatenate(passes.over_rows(contributions, projection, scales, groups)[0])
    parts = sums_by(subjects, parts) / math.sqrt(kept)
    expected = np.square(parts).sum()
    statistics = (np.square(s @ parts).sum(axis=1) for s in plan.signs(len(parts), len(parts)))
    found = plan.p_value(statistics, observed * (1 - 1e-7))
    return PermutationResult(observed / expected if expected else 1.0, *found, "signs")


def _weighted_tiles(batch: Batch, model: Model) -> Iterator[tuple[Array, ...]]:
    """The weights approximate the residuals' variances, for rare and for abundant features."""
    for rows, residuals, alpha, s in residual_tiles(batch, model):
        rate = alpha * s
        yield rows, residuals, rate * (1 - alpha * namespace(s).expm1(-s)) / (1 + rate)


def weighted_squares(batch: Batch, model: Model) -> tuple[np.ndarray]:
    tiles = _weighted_tiles(batch, model)
    return (to_host(sum(weights.T @ outer(rows) for rows, _, weights in tiles)),)


def score_moments(batch: Batch, projection: _Projection) -> tuple[np.ndarray, ...]:
    """Return the scores, their contributions' squares, and two weighted moments of the term."""
    xp, sums = batch.counts.place.xp, [0.0] * 4
    for residuals, weights, free, left in projection.tiles(batch):
        squares = xp.sum(left * left, axis=0)
        terms = (
            left * residuals,
            squares * residuals**2 / free,
            squares * weights,
            squares**2 * weights,
        )
        sums = [so_far + xp.sum(term, axis=-2) for so_far, term in zip(sums, terms, strict=True)]
    return tuple(map(to_host, sums))


def contributions(
    batch: Batch, projection: _Projection, scales: np.ndarray, groups: int
) -> tuple[list[np.ndarray]]:
    xp, own, found = batch.counts.place.xp, batch.counts.place.put(scales), []
    for residuals, _, free, left in projection.tiles(batch):
        found.append(
            np.hstack(list(to_host(folded(left * (residuals * own / xp.sqrt(free)), groups))))
        )
    return (found,)
