"""Model-based and sandwich errors, and Wald statistics, from blocks plus a low-rank term."""

from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model, outer, unpacked
from distmle.core.regression.blocks import inverse_roots
from distmle.core.regression.likelihood import Point, along_rows, coupled, onto_features
from distmle.core.regression.pieces import Passes
from distmle.core.regression.residuals import residual_tiles

# The low-rank term is kept whole if a pass then takes at most so many multiplications, and its
# vectors hold at most so many numbers. Otherwise its leading directions are found.
_MOST_WORK = 2e9
_MOST_NUMBERS = 4e6
_SPARE_DIRECTIONS = 18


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
        cls, passes: Passes, point: Point, roots: np.ndarray, n_rows: int, n_distinct: int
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

    def model_variances(self, functionals: np.ndarray) -> np.ndarray:
        """Return features by functionals of a feature's coefficients."""
        return _forms(self.blocks + self.vectors @ self.vectors.mT, functionals)

    def sandwich_variances(
        self, passes: Passes, model: Model, functionals: np.ndarray
    ) -> np.ndarray:
        """Sum the squares of each sample's influence, which has a part from either term."""
        own, crossed, along = passes.over_rows(score_sums, model, self.vectors)
        mixed = self.blocks @ crossed.reshape(self.vectors.shape) @ self.vectors.mT
        blocks = self.blocks @ unpacked(own) @ self.blocks + mixed + mixed.mT
        return _forms(blocks + self.vectors @ along @ self.vectors.mT, functionals)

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


def score_sums(
    counts: CountBlock, design: np.ndarray, model: Model, vectors: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the scores' products: within each feature, with their projections, and of those."""
    flat = counts.place.put(vectors.reshape(len(vectors), -1))
    own, crossed, squares = 0.0, 0.0, 0.0
    for rows, residuals, *_ in residual_tiles(counts, design, model):
        along = along_rows(residuals, rows, flat)
        crossed += onto_features(residuals, rows, along)
        squares += along.T @ along
        residuals *= residuals
        own += residuals.T @ outer(rows)
    return to_host(own), to_host(crossed), to_host(squares)


def _forms(blocks: np.ndarray, functionals: np.ndarray) -> np.ndarray:
    return np.einsum("jkp,kp->jk", functionals @ blocks, functionals).clip(0)


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """Return R with R' matrix R = 1, without the directions that are only rounding."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _spanning(vectors: np.ndarray) -> np.ndarray:
    gram = vectors.T @ vectors
    lengths = np.sqrt(np.diag(gram)) + 1e-300
    return vectors @ (_inverse_root(gram / lengths / lengths[:, None]) / lengths[:, None])
