"""Model-based and sandwich errors, and Wald statistics, from blocks plus a low-rank term."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import to_host
from distmle.core.data.batch import Batch
from distmle.core.inference.permutation_test import sums_by
from distmle.core.regression.alphas import Model, outer, unpacked
from distmle.core.regression.blocks import inverse_roots
from distmle.core.regression.likelihood import (
    RegressionPoint,
    along_rows,
    coupled,
    onto_features,
    residual_tiles,
)
from distmle.core.regression.passes import Passes, add_sums

# The low-rank term is kept whole if a pass then takes at most so many multiplications, and its
# vectors hold at most so many numbers. Otherwise its leading directions are found.
_MOST_WORK = 2e9
_MOST_NUMBERS = 4e6
_SPARE_DIRECTIONS = 18
_MOST_SCORES = 2**22
"""The subjects' scores that one pass sums, as numbers."""
# In median absolute deviations: one standard deviation of a normal.
_SCALE = 1.5


@dataclass(frozen=True)
class Covariance:
    """The information's inverse: a block for each feature, plus ``vectors`` times their transpose.

    ``vectors`` is features by columns by the rank, and the whole low-rank term if ``exact``.
    """

    blocks: np.ndarray
    vectors: np.ndarray
    exact: bool

    @classmethod
    def at(
        cls, passes: Passes, point: RegressionPoint, roots: np.ndarray, n_rows: int, n_distinct: int
    ) -> "Covariance":
        """``roots`` are those of the blocks' inverses."""
        n_features, width, _ = roots.shape
        size = n_features * width
        rank, least = min(n_distinct, size), width + _SPARE_DIRECTIONS
        exact = rank <= least or size * rank <= min(_MOST_NUMBERS, _MOST_WORK / n_rows)

        def times(white: np.ndarray) -> np.ndarray:
            vectors = roots @ white.reshape(n_features, width, -1)
            return (roots.mT @ passes.over_pieces(coupled, point.model, vectors)[0]).reshape(
                size, -1
            )

        if exact and rank == size:
            basis = np.eye(size)
        else:
            shifts = (roots.mT @ point.blocks).reshape(size, width)
            basis = np.random.default_rng(0).random((size, rank + 2 if exact else least)) - 0.5
            for _ in range(1 if exact else 2):
                basis = _spanning(np.hstack([shifts, times(basis)]))
        # Nystroem's form of the whitened term L, as F F'; (1 - F F')**-1 follows by Woodbury.
        image = times(basis)
        factor = image @ _inverse_root(basis.T @ image)
        values, directions = np.linalg.eigh(factor.T @ factor)
        factor = factor @ (directions / np.sqrt(np.maximum(np.abs(1 - values), 1e-14)))
        return cls(roots @ roots.mT, roots @ factor.reshape(n_features, width, -1), exact)

    def variances(
        self,
        passes: Passes,
        model: Model,
        functionals: np.ndarray,
        typical: np.ndarray,
        n_subjects: int,
    ) -> np.ndarray:
        """Return (by the model, by the sandwich) by (plain, relative) by features by functionals.

        A relative one is less the mean over the features, with the weights ``typical``. A sample's
        influence has a part from the feature's block, and parts along vectors that all features
        share: those of the low-rank term, and those that give the blocks' part of that mean.
        """
        own, plain = functionals @ self.blocks, functionals @ self.vectors
        # The difference is taken here, as a precision at its limit makes both variances huge.
        relative = plain - np.einsum("jk,jkr->kr", typical, plain)
        blocks = np.einsum("jkp,kp->jk", own, functionals)
        of_mean = (typical * typical * blocks).sum(axis=0) - 2 * typical * blocks
        by_model = [blocks + np.square(plain).sum(2), blocks + of_mean + np.square(relative).sum(2)]
        vectors = np.concatenate([self.vectors, own.mT * typical[:, None]], axis=2)
        if n_subjects:
            squares, crossed, along = _subject_sums(passes, model, vectors, n_subjects)
        else:
            squares, crossed, along = passes.over_rows(score_sums, model, vectors)
            squares = unpacked(squares)
        alone, mixed = ((own @ squares) * own).sum(axis=2), own @ crossed.reshape(vectors.shape)
        less = np.broadcast_to(-np.eye(len(functionals)), own.shape)
        parts = (np.concatenate(pair, axis=2) for pair in ((plain, 0 * less), (relative, less)))
        by_sandwich = [alone + ((2 * mixed + part @ along) * part).sum(axis=2) for part in parts]
        return np.array([by_model, by_sandwich]).clip(0)

    def wald(
        self, coefficients: np.ndarray, functionals: np.ndarray, features: np.ndarray
    ) -> float:
        """Return the Wald statistic that the functionals of these features are all zero."""
        whiten = inverse_roots(functionals @ self.blocks[features] @ functionals.T).mT @ functionals
        white = (whiten @ coefficients[features, :, None]).ravel()
        vectors = (whiten @ self.vectors[features]).reshape(len(white), -1)
        along = white @ vectors
        inner = np.eye(len(along)) + vectors.T @ vectors
        return float(white @ white - along @ np.linalg.solve(inner, along))


def score_sums(batch: Batch, model: Model, vectors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the scores' products: within each feature, with their projections, and of those."""
    flat = batch.counts.place.put(vectors.reshape(len(vectors), -1))
    own, crossed, squares = 0.0, 0.0, 0.0
    for rows, residuals, *_ in residual_tiles(batch, model):
        along = along_rows(residuals, rows, flat)
        crossed += onto_features(residuals, rows, along)
        squares += along.T @ along
        residuals *= residuals
        own += residuals.T @ outer(rows)
    return to_host(own), to_host(crossed), to_host(squares)


def _subject_sums(passes: Passes, model: Model, vectors: np.ndarray, n_subjects: int) -> Any:
    """The same of the subjects' scores. A subject may span batches, so a pass takes some whole."""
    step, sums = max(1, _MOST_SCORES // model.coefficients.size), None
    for start in range(0, n_subjects, step):
        (scores,) = passes.over_rows(subject_scores, model, start, min(start + step, n_subjects))
        flat, by_feature = scores.reshape(len(scores), -1), scores.transpose(1, 0, 2)
        along = flat @ vectors.reshape(flat.shape[1], -1)
        sums = add_sums(sums, (by_feature.mT @ by_feature, flat.T @ along, along.T @ along))
    return sums


def subject_scores(batch: Batch, model: Model, start: int, stop: int) -> tuple[np.ndarray] | None:
    """Return the subjects ``start:stop`` by features by columns."""
    assert batch.ids is not None
    if not len(own := np.flatnonzero((batch.ids >= start) & (batch.ids < stop))):
        return None
    own = own[np.argsort(batch.ids[own], kind="stable")]
    scores, left = np.zeros((stop - start, *model.coefficients.shape)), batch.ids[own] - start
    for rows, residuals, *_ in residual_tiles(batch.take_rows(own), model):
        subjects, left = np.split(left, [rows.shape[0]])
        offsets = batch.counts.place.put(runs := operations.run_offsets(subjects))
        for k in range(rows.shape[1]):
            sums = operations.segment_sum(residuals * rows[:, k : k + 1], offsets)
            scores[subjects[runs[:-1]], :, k] += to_host(sums)
    return (scores,)


def typical_coefficients(
    values: np.ndarray, n_present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's robust mean over the finite values, and how much it moves with each."""
    finite = np.isfinite(values)
    columns = map(_robust_mean, np.where(finite, values, 0).T, finite.T * n_present)
    centres, weights = map(np.array, zip(*columns, strict=True))
    return centres, weights.T


def _robust_mean(values: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Solve sum(weights * tanh((values - mean) / scale)) = 0: near the median, but smooth."""
    if not weights.any():
        return np.nan, weights

    def median(of: np.ndarray) -> float:
        return float(
            np.quantile(of, [0.5 - 1e-9, 0.5 + 1e-9], weights=weights, method="inverted_cdf").mean()
        )

    centre = median(values)
    scale = _SCALE * median(np.abs(values - centre)) + 1e-9
    for _ in range(50):  # no slope is above 1, so these steps never overshoot
        pulls = np.tanh((values - centre) / scale)
        centre += scale * (step := float(pulls @ weights / weights.sum()))
        if abs(step) < 1e-10:
            break
    slopes = weights * (1 - pulls**2)
    return centre, slopes / slopes.sum()


def small_sample_terms(
    units: np.ndarray, tested: np.ndarray, subjects: np.ndarray
) -> tuple[float, float]:
    """Return the share of a variance that the sandwich sees, and its degrees of freedom.

    They are those of least squares (Bell and McCaffrey), on orthonormal ``units``, for the
    coefficient that weighs the samples by ``tested``.
    """
    own, fitted = np.bincount(subjects, tested**2), sums_by(subjects, units * tested[:, None])
    lost = np.square(fitted).sum(axis=1)
    if (seen := own.sum() - lost.sum()) < 1e-9 * own.sum():
        return np.nan, np.nan
    return seen / own.sum(), seen**2 / (own @ (own - 2 * lost) + np.square(fitted.T @ fitted).sum())


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return R with R' matrix R = 1, without the directions that are only rounding."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _spanning(vectors: np.ndarray) -> np.ndarray:
    gram = vectors.T @ vectors
    lengths = np.sqrt(np.diag(gram)) + 1e-300
    return vectors @ (_inverse_root(gram / lengths / lengths[:, None]) / lengths[:, None])
