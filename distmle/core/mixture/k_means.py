"""Weighted k-means among unit vectors."""

import math

import numpy as np
import scipy.sparse

from distmle.core.mixture.embedding import unit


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
