"""The partitions that EM starts from. It finds the optimum nearest its start, so these matter most.

A table's starts look at different numbers of the embedding's axes, since few suit a wide table and
many a narrow one. Only the tightest of many k-means partitions are offered: the loose ones can lead
to likelier optima that sort rows by which rare features they hold.

In documents those rare features are the signal, and a row's own words bind it to whichever cluster
it starts in. So there the partitions are refined with each row's own counts left out.
"""

import numpy as np

from distmle.backends import left_out
from distmle.core.data.block import CountBlock
from distmle.core.mixture.embedding import Embedding, damped, unit
from distmle.core.mixture.k_means import cluster_sums, k_means, merged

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

    def __init__(self, block: CountBlock, weights: np.ndarray, batches: np.ndarray | None) -> None:
        found, self._weights = Embedding.of(block, weights, batches), weights
        self.embeddings = [found] if batches is None else [found, Embedding.of(block, weights)]
        self.of_documents = found.words is not None and batches is None
        if found.words is None or found.directions is None or batches is not None:
            self._points = _lifted(found.points)
            return
        self._points = found.directions
        self._damped = damped(block, found.words.words).astype(np.int64)
        pooled = weights @ self._damped.sign()
        self._smoothing = _SMOOTHING * (1 + _POOLED_SHARE * (pooled / pooled.mean() - 1))

    def partitions(self, k: int, count: int, wanted: range, seed: int) -> list[np.ndarray]:
        """Return those ``wanted`` of ``count``. Each is the same whichever others are wanted."""
        if self.of_documents:
            own = np.random.default_rng([seed, k]).spawn(count)
            return [self._topics(k, own[at]) for at in wanted]
        points, shares = self.embeddings[0].points, self.embeddings[0].shares
        # In a wide table, few of the first k axes stand clear of the later ones, which are noise.
        clear = max(2, np.count_nonzero(shares[:k] > 2 * shares[3 * k : 3 * k + 1].sum()))
        views = [points[:, : 2 * k], points[:, :clear], points]
        tries, found = _TRIES_A_START * max(2, -(-count // len(views))), {}
        for view in {at % len(views) for at in wanted}:
            rng = np.random.default_rng([seed, k, view])
            found[view] = k_means(_lifted(views[view]), self._weights, k, tries, _TABLE_STEPS, rng)
        return [found[at % len(views)][at // len(views)] for at in wanted]

    def _topics(self, k: int, rng: np.random.Generator) -> np.ndarray:
        """Too many clusters miss no topic, and joining them is easier than finding one."""
        points, weights = self._points, self._weights
        many = max(k, min(3 * k, k + _MOST_SPARE_CLUSTERS, len(points) // 5))
        labels = self._refined(k_means(points, weights, many, 1, _DOCUMENT_STEPS, rng)[0], k, 4, 0)
        return self._refined(merged(points, weights, labels, k), k, 10, 2)

    def second_tries(self, labels: np.ndarray, k: int, seed: int) -> list[np.ndarray]:
        """Join the two closest clusters, and make a new one of the rows farthest from their own.

        k-means would rather cut a large cluster in two than find a very small one. Also try
        without centring any batches, which misleads where they hold different clusters.
        """
        points, weights = self._points, self._weights
        labels = merged(points, weights, labels, k - 1)
        centres = unit(cluster_sums(points, weights, labels[None], k - 1)[0])
        cosines = np.einsum("ij,ij->i", points, centres[labels])
        labels[np.argsort(cosines, kind="stable")[: 1 + int(_STRAY_SHARE * len(labels))]] = k - 1
        views, rng = (
            (each.points[:, : 2 * k] for each in self.embeddings[1:]),
            np.random.default_rng(seed),
        )
        return [labels, *(k_means(_lifted(x), weights, k, 10, _TABLE_STEPS, rng)[0] for x in views)]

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


def _lifted(points: np.ndarray) -> np.ndarray:
    """Lay points on a cap of a sphere, where the angles between them follow their distances."""
    height = 2 * np.sqrt((points * points).sum(axis=1).mean()) or 1.0
    return unit(np.column_stack([points, np.full(len(points), height, np.float32)]))
