"""Factoring a small symmetric block for each of many features.

LAPACK would refuse all the blocks if one were not positive, and its call takes longer than a
block's arithmetic. So the loops here run over columns, and each operation over all features.
"""

import numpy as np

_SMALLEST = 1e-14


def is_positive(blocks: np.ndarray) -> np.ndarray:
    return _cholesky(blocks)[1]


def inverse_roots(blocks: np.ndarray) -> np.ndarray:
    """Return R with R R' the inverse of each block. A negative eigenvalue is taken by its size."""
    lower, positive = _cholesky(blocks)
    inverse = np.zeros_like(lower)
    for k in range(len(lower)):
        inverse[k, k] = 1 / lower[k, k]
        inverse[k, :k] = np.einsum("if,ijf->jf", lower[k, :k], inverse[:k, :k]) * -inverse[k, k]
    roots = np.ascontiguousarray(inverse.T)
    if not positive.all():
        roots[~positive] = eigen_roots(blocks[~positive])
    return roots


def eigen_roots(blocks: np.ndarray) -> np.ndarray:
    """The same, by eigenvalues."""
    values, vectors = np.linalg.eigh(blocks)
    sizes = np.abs(values)
    sizes += _SMALLEST * sizes.max(axis=-1, keepdims=True) + 1e-30
    return vectors / np.sqrt(sizes)[..., None, :]


def _cholesky(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors in the lower triangles, features last, and which of them are valid."""
    lower = blocks.T.copy()
    floor = _SMALLEST * np.abs(np.einsum("kkf->f", lower)) + 1e-30
    positive = np.ones(len(blocks), bool)
    for k in range(len(lower)):
        column = lower[k:, k] - np.einsum("ijf,jf->if", lower[k:, :k], lower[k, :k])
        positive &= column[0] > floor
        column[0, ~positive] = 1
        lower[k:, k] = column * (positive / np.sqrt(column[0]))
        lower[k, k, ~positive] = 1
    return lower, positive
