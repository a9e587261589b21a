"""Rows as directions, and weighted k-means among directions."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from distmle.core.data.block import CountBlock

DIMENSIONS = 100
_SPARE_DIMENSIONS = 10
_POWER_STEPS = 4


@dataclass(frozen=True, eq=False)
class Geometry:
    """A map from counts to unit vectors, which uses the features ``columns``.

    A table's rows become the roots of their proportions. Documents, which have a ``rarity`` for
    each word, become tf-idf. Wide rows are projected on ``axes``, their leading singular vectors.
    """

    columns: np.ndarray
    rarity: np.ndarray | None
    axes: np.ndarray | None = None

    @classmethod
    def of(cls, block: CountBlock, weights: np.ndarray) -> "Geometry":
        """Learn it from rows on the host, none of which is empty."""
        occurrences = np.bincount(block.indices, np.repeat(weights, np.diff(block.indptr)))
        columns, shared = (
            np.flatnonzero(occurrences),
            np.flatnonzero(np.bincount(block.indices) > 1),
        )
        # In documents few of the features are in any one row, and few of its counts are repeats.
        cells = 10 * occurrences.sum()
        sparse, shallow = (
            cells <= weights.sum() * len(columns),
            cells >= weights @ block.row_totals(),
        )
        found = cls(columns, None)
        if sparse and shallow and len(shared) > 1:
            found = cls(shared, 1 + np.log((1 + weights.sum()) / (1 + occurrences[shared])))
        if len(found.columns) <= DIMENSIONS + 3 * _SPARE_DIMENSIONS:
            return found
        return replace(found, axes=_leading_axes(found._scaled(block), weights))

    @property
    def of_documents(self) -> bool:
        return self.rarity is not None

    def damped(self, block: CountBlock) -> scipy.sparse.csr_array:
        shape = (block.n_rows, block.n_features)
        counts = block.data.astype(np.float32)
        values = 1 + np.log(counts) if self.of_documents else np.sqrt(counts)
        return scipy.sparse.csr_array((values, block.indices, block.indptr), shape)[:, self.columns]

    def points(self, block: CountBlock) -> np.ndarray:
        rows = self._scaled(block)
        return unit(rows.toarray() if self.axes is None else rows @ self.axes)

    def _scaled(self, block: CountBlock) -> scipy.sparse.csr_array:
        rows = self.damped(block)
        if self.rarity is not None:
            rows.data *= self.rarity[rows.indices]
        return rows


def _leading_axes(rows: scipy.sparse.csr_array, weights: np.ndarray) -> np.ndarray:
    """Return the right singular vectors of the rows at unit length, by subspace iteration."""
    lengths = np.sqrt((rows * rows).sum(axis=1))
    # Scaling a row by the root of its weight gives the vectors that repeating it would.
    scales = np.sqrt(weights / weights.max()) / np.where(lengths > 0, lengths, 1.0)
    rows.data *= np.repeat(scales, np.diff(rows.indptr))
    shape = (rows.shape[0], min(rows.shape[0], DIMENSIONS + _SPARE_DIMENSIONS))
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        basis = _orthonormal(rows @ (rows.T @ basis))
    return np.ascontiguousarray(_orthonormal(rows.T @ basis)[:, :DIMENSIONS])


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return the left singular vectors, the leading one first."""
    exact = columns.astype(np.float64)
    squares, rotation = np.linalg.eigh(exact.T @ exact)
    kept = np.flatnonzero(squares > 1e-12 * squares[-1])[::-1]
    return (exact @ (rotation[:, kept] / np.sqrt(squares[kept]))).astype(np.float32)


def unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.maximum(lengths, 1e-30)


def k_means(
    points: np.ndarray,
    weights: np.ndarray,
    k: int,
    tries: int,
    steps: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return a partition for each try, tightest first. All the tries step together."""
    weights = (weights / weights.max()).astype(np.float32)
    centres = points[_seeds(points, weights, k, tries, rng)]
    labels, moving = np.full((tries, len(points)), -1), np.arange(tries)
    tightness = np.zeros(tries)
    for _ in range(steps):
        cosines = points @ centres.reshape(-1, points.shape[1]).T
        found = cosines.reshape(len(points), -1, k).argmax(axis=2).T
        changed = (found != labels[moving]).any(axis=1)
        moving, found = moving[changed], found[changed]
        if not len(moving):
            break
        sums = cluster_sums(points, weights, found, k)
        labels[moving], tightness[moving] = found, np.linalg.norm(sums, axis=2).sum(axis=1)
        centres = unit(sums)
    return labels[np.argsort(-tightness, kind="stable")]


def cluster_sums(points: np.ndarray, weights: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """Return partitions by clusters by dimensions, given partitions by rows."""
    tries, n_rows = labels.shape
    clusters = (labels.T + k * np.arange(tries)).ravel()
    members = (np.repeat(weights, tries), clusters, tries * np.arange(n_rows + 1))
    return (scipy.sparse.csc_array(members, (tries * k, n_rows)) @ points).reshape(tries, k, -1)


def _seeds(
    points: np.ndarray, weights: np.ndarray, k: int, tries: int, rng: np.random.Generator
) -> np.ndarray:
    """Greedy k-means++: draw a few rows by their distance from the seeds, and keep the best."""
    each, seeds = np.arange(tries), np.empty((tries, k), np.int64)
    weights = weights * points.any(axis=1)
    gaps = np.full((tries, len(points)), 2.0, np.float32)
    for at in range(k):
        running = np.cumsum(gaps * weights, axis=1, dtype=np.float64)
        draws = rng.random((tries, 2 + int(math.log(k)) if at else 1)) * running[:, -1:]
        drawn = np.array([*map(np.searchsorted, running, draws)])
        cosines = (points[drawn.ravel()] @ points.T).reshape(*drawn.shape, -1)
        left = np.clip(1 - cosines, 0, gaps[:, None])
        best = (left @ weights).argmin(axis=1)
        seeds[:, at], gaps = drawn[each, best], left[each, best]
    return seeds


def merged(points: np.ndarray, weights: np.ndarray, labels: np.ndarray, k: int) -> np.ndarray:
    """Join clusters until k are left, each time the two whose union loses the least tightness."""
    used, labels = np.unique(labels, return_inverse=True)
    sums = cluster_sums(points, weights / weights.max(), labels[None], len(used))[0]
    products, into = sums @ sums.T, np.arange(len(used))
    barred = np.eye(len(used), dtype=bool)
    for _ in range(len(used) - k):
        squares = products.diagonal()
        together = np.sqrt(np.maximum(squares[:, None] + squares + 2 * products, 0))
        losses = np.where(barred, np.inf, np.sqrt(squares)[:, None] + np.sqrt(squares) - together)
        kept, gone = divmod(int(losses.argmin()), len(used))
        products[kept] += products[gone]
        products[:, kept] += products[:, gone]
        barred[gone], barred[:, gone], into[into == gone] = True, True, kept
    return np.unique(into, return_inverse=True)[1][labels]
