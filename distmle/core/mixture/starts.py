"""The partitions that EM starts from. It finds the optimum nearest its start, so these matter most.

A table's rows are compared by the roots of their proportions, and only the tightest of many
k-means partitions are offered: the loose ones can lead to likelier optima that sort rows by which
rare features they hold. In documents those rare features are the signal, and a row's own words
bind it to whichever cluster it starts in. So there the partitions are refined by leaving each row
out of the counts that score it.
"""

import numpy as np

from distmle.backends import left_out
from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.mixture import geometry

_TRIES_A_START = 3
_TABLE_STEPS, _DOCUMENT_STEPS = 30, 10
_MOST_SPARE_CLUSTERS = 40
_STRAY_SHARE = 0.04
_SMOOTHING = 0.15
_POOLED_SHARE = 0.25
"""How much of the smoothing follows the features' frequencies; the rest is even."""
_TRUSTED_COUNTS = 10.0
"""Longer rows are tempered to the evidence of so many counts, which lets them move."""
_HEAVIEST_ROW = 1000.0


class Starts:
    """Partitions of rows on the host, none of which is empty."""

    def __init__(self, block: CountBlock, weights: np.ndarray) -> None:
        found = geometry.Geometry.of(block, weights)
        self._points, self._weights = found.points(block), weights
        self.of_documents = found.of_documents
        if self.of_documents:
            self._damped = found.damped(block).astype(np.int64)
            pooled = weights @ self._damped.sign()
            self._smoothing = _SMOOTHING * (1 + _POOLED_SHARE * (pooled / pooled.mean() - 1))

    def partitions(self, k: int, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        points, weights = self._points, self._weights
        if not self.of_documents:
            tries = _TRIES_A_START * max(count, 4)
            return list(geometry.k_means(points, weights, k, tries, _TABLE_STEPS, rng)[:count])
        # Too many clusters miss no topic, and joining them is easier than finding one.
        many = max(k, min(3 * k, k + _MOST_SPARE_CLUSTERS, len(points) // 5))

        def partition(own: np.random.Generator) -> np.ndarray:
            labels = geometry.k_means(points, weights, many, 1, _DOCUMENT_STEPS, own)[0]
            labels = self._refined(labels, k, 4, 0)
            return self._refined(geometry.merged(points, weights, labels, k), k, 10, 2)

        return thread_map(partition, rng.spawn(count), count * many * self._damped.nnz)

    def reseeded(self, labels: np.ndarray, k: int) -> np.ndarray:
        """Join the two closest clusters, and make a new one of the rows farthest from their own.

        k-means would rather cut a large cluster in two than find a very small one.
        """
        points, weights = self._points, self._weights
        labels = geometry.merged(points, weights, labels, k - 1)
        centres = geometry.unit(geometry.cluster_sums(points, weights, labels[None], k - 1)[0])
        cosines = np.einsum("ij,ij->i", points, centres[labels])
        labels[np.argsort(cosines, kind="stable")[: 1 + int(_STRAY_SHARE * len(labels))]] = k - 1
        return labels

    def _refined(self, labels: np.ndarray, least: int, warm: int, cold: int) -> np.ndarray:
        """Sweep with tempering, then without. If too few clusters last, some get rows back."""
        rows, weights = self._damped, np.minimum(self._weights, _HEAVIEST_ROW)
        memberships = np.eye(labels.max() + 1)[labels]
        tallies = rows.T @ (memberships * weights[:, None]) + self._smoothing[:, None]
        tempered = _TRUSTED_COUNTS / np.maximum(rows.sum(axis=1), _TRUSTED_COUNTS)
        csr = (rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)
        for powers in [tempered] * warm + [np.ones(len(labels))] * cold:
            left_out.sweep(csr, weights, powers, memberships, tallies)
        found = np.where(np.diff(rows.indptr) > 0, memberships.argmax(axis=1), labels)
        while len(np.unique(found)) < least and len(lost := np.setdiff1d(labels, found)):
            found = np.where(labels == lost[0], labels, found)
        return found
