"""Rows as points, among which depth does not show: for the starts of mixtures, and for maps.

A table's rows are the roots of their shares, less a curve in log depth. Documents are tf-idf.
Features are taken in an order of their own, so that that of the columns changes no rounding.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmle.backends import operations
from distmle.backends.namespace import as_float, to_host
from distmle.core.data.block import CountBlock

DIMENSIONS = 100
_SPARE_DIMENSIONS = 10
_POWER_STEPS = 4
_NARROW = 130
"""Up to so many features are decomposed exactly."""
_ROWS_FOR_A_BEND = 20
MAD_TO_SD = 1.4826


def shallow_limit(depths: np.ndarray) -> float:
    """Return the depth below which a row is far too shallow: 10 to 30 times below the median."""
    logs = np.log(depths[depths > 0])
    spread = MAD_TO_SD * np.median(np.abs(logs - np.median(logs)))
    return float(np.exp(np.median(logs) - np.clip(3 * spread, np.log(10), np.log(30))))


def as_sparse(block: CountBlock, values: np.ndarray) -> scipy.sparse.csr_array:
    shape = (block.n_rows, block.n_features)
    return scipy.sparse.csr_array((values, block.indices, block.indptr), shape)


def root_shares(block: CountBlock) -> scipy.sparse.csr_array:
    return as_sparse(block, np.sqrt(block.data / block.row_totals().repeat(np.diff(block.indptr))))


def damped(block: CountBlock, words: np.ndarray) -> scipy.sparse.csr_array:
    return as_sparse(block, 1 + np.log(block.data.astype(np.float32)))[:, words].sorted_indices()


def _ordered_features(block: CountBlock, least_rows: int) -> np.ndarray:
    """Return those in enough rows, ordered by a digest of their counts."""
    marks = np.random.default_rng(0).random(block.n_rows).repeat(np.diff(block.indptr))
    features = np.flatnonzero(np.bincount(block.indices) >= least_rows)
    return features[np.argsort(np.bincount(block.indices, marks * block.data)[features])]


@dataclass(frozen=True, eq=False)
class WordSpace:
    """A map from documents to unit vectors: tf-idf of the ``words``, on its leading axes."""

    words: np.ndarray
    axes: np.ndarray
    """Words by axes, each row times its word's rarity."""

    @classmethod
    def of(cls, block: CountBlock, weights: np.ndarray) -> "WordSpace | None":
        """Learn it from rows on the host, none of which is empty. A table has none."""
        occurrences = np.bincount(block.indices, np.repeat(weights, np.diff(block.indptr)))
        # In documents few of the features are in any one row, and few of its counts are repeats.
        cells, most = 10 * occurrences.sum(), weights.sum() * np.count_nonzero(occurrences)
        if not weights @ block.row_totals() <= cells <= most:
            return None
        if len(words := _ordered_features(block, 2)) < 2:
            return None
        rarity = 1 + np.log((1 + weights.sum()) / (1 + occurrences[words]))
        if len(words) <= _NARROW:
            return cls(words, np.diag(rarity))
        rows = damped(block, words)
        rows.data *= rarity[rows.indices]
        lengths = np.sqrt((rows * rows).sum(axis=1))
        # Scaling a row by the root of its weight gives the vectors that repeating it would.
        scales = np.sqrt(weights / weights.max()) / np.where(lengths > 0, lengths, 1.0)
        nothing = (np.zeros((block.n_rows, 0), np.float32), np.zeros((0, len(words)), np.float32))
        return cls(words, rarity[:, None] * _leading_axes(rows, scales, *nothing))

    def points(self, block: CountBlock) -> np.ndarray:
        """The counts stay on their device; the points come to the host."""
        place, rows = block.place, np.full(block.n_features, -1)
        rows[self.words] = np.arange(len(self.words))
        at = place.xp.take(place.put(rows), block.indices)
        values = (1 + place.xp.log(as_float(block.data))) * as_float(at >= 0)
        points = operations.sparse_product(block.indptr, abs(at), values, place.put(self.axes))
        return unit(to_host(points)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Embedding:
    """``points`` are rows by principal axes, at least two, and ``shares`` their variation.

    Documents have ``words``, and their ``directions`` in that space.
    """

    points: np.ndarray
    shares: np.ndarray
    words: WordSpace | None = None
    directions: np.ndarray | None = None

    @classmethod
    def of(
        cls, block: CountBlock, weights: np.ndarray, batches: np.ndarray | None = None
    ) -> "Embedding":
        """Take rows on the host, none of which is empty. Each of the ``batches`` is centred."""
        depths = block.row_totals().astype(float)
        if (words := WordSpace.of(block, weights)) is not None:
            rows: Any = words.points(block)
            return cls(*_principal_points(rows, weights, depths, batches, np.inf), words, rows)
        rows = root_shares(block).astype(np.float32)[:, _ordered_features(block, 1)]
        rows.sort_indices()
        if rows.shape[1] <= _NARROW or np.prod(rows.shape) <= 8 * rows.nnz:
            rows = rows.toarray()
        return cls(*_principal_points(rows, weights, depths, batches, float(block.data.min())))

    def explained(self, members: np.ndarray) -> float:
        """Return the share of the variation between groups, less what chance gives."""
        sums = members.T @ (self.points - self.points.mean(axis=0))
        between = (sums**2).sum(axis=1) @ (1 / np.maximum(members.sum(axis=0), 1))
        share = between / max((self.points**2).sum(), 1e-30) * self.shares.sum()
        return max(float(share) - (len(sums) - 1) / len(members), 1e-9)


def _principal_points(
    rows: Any, weights: np.ndarray, depths: np.ndarray, batches: np.ndarray | None, least: float
) -> tuple[np.ndarray, np.ndarray]:
    """Rows that are far too shallow are placed, but shape nothing.

    Sampling moves a root share by less than that of the ``least`` count. So no more than that is
    taken from a feature, and groups that differ in depth as well as in kind stay apart.
    """
    deep = depths >= shallow_limit(depths)
    weights, depths = deep * weights / (deep @ weights), np.maximum(depths, depths[deep].min())
    groups = (
        np.ones((len(depths), 1)) if batches is None else batches[:, None] == np.unique(batches)
    )
    averages = groups.T * weights / np.maximum(weights @ groups, 1e-300)[:, None]
    logs = np.log(depths) - weights @ np.log(depths)
    curve = logs[:, None] ** np.arange(1, 2 + (len(logs) >= _ROWS_FOR_A_BEND))
    curve -= groups @ (averages @ curve)
    squares, rotation = np.linalg.eigh((curve.T * weights) @ curve)
    curve = curve @ rotation[:, squares > 1e-10] / np.sqrt(squares[squares > 1e-10])
    slopes = (curve.T * weights).astype(np.float32) @ rows
    limit = np.sqrt(least * max(weights @ (depths**-0.5 - weights @ depths**-0.5) ** 2, 1e-300))
    slopes *= np.minimum(1, limit / (np.linalg.norm(slopes, axis=0).astype(float) + 1e-30))
    design = np.hstack([groups, curve]).astype(np.float32)
    trend = np.vstack([averages.astype(np.float32) @ rows, slopes])

    scales = np.sqrt(weights / weights.max())
    if rows.shape[1] <= _NARROW:
        axes = _singular_vectors((rows - design @ trend) * scales[:, None])[1]
    else:
        axes = _leading_axes(rows, scales, design, trend)
    points = np.pad(rows @ axes - design @ (trend @ axes), [(0, 0), (0, max(0, 2 - axes.shape[1]))])
    points *= np.where(weights @ points**3 < 0, -1, 1)
    crossed = ((design.T * weights) @ rows * trend).sum()
    fitted = ((design.T * weights) @ design @ trend * trend).sum()
    total = weights @ (rows * rows).sum(axis=1) - 2 * crossed + fitted
    return points, weights @ points**2 / max(total, 1e-6)


def _leading_axes(rows: Any, scales: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the axes of ``scales * (rows - left @ right)``, by subspace iteration."""
    scales = scales.astype(np.float32)[:, None]

    def back(basis: np.ndarray) -> np.ndarray:
        return rows.T @ (scales * basis) - right.T @ (left.T @ (scales * basis))

    shape = (rows.shape[0], min(rows.shape[0], DIMENSIONS + _SPARE_DIMENSIONS))
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        axes = back(basis)
        basis = _orthonormal(scales * (rows @ axes - left @ (right @ axes)))
    return np.ascontiguousarray(_orthonormal(back(basis))[:, :DIMENSIONS])


def _singular_vectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the singular values that are not zero, largest first, and their right vectors."""
    exact = matrix.astype(np.float64)
    squares, rotation = np.linalg.eigh(exact.T @ exact)
    kept = np.flatnonzero(squares > 1e-12 * squares.max(initial=1e-20))[::-1]
    return np.sqrt(squares[kept]), rotation[:, kept].astype(np.float32)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return the left singular vectors, the leading one first."""
    lengths, rotation = _singular_vectors(columns)
    return columns @ (rotation / lengths.astype(np.float32))


def unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))[..., None]
    return vectors / np.maximum(lengths, 1e-30)
