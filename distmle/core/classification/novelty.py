"""How unlike every class a row is, from the summary alone. The work is done on the host.

The classifier's own probabilities cannot tell: they add up to 1 however foreign the row. Two
measures that do not are combined, both of counts damped to 1 + log(count):

- *membership*, the largest least-squares estimate of "this row is of class c";
- *lead*, the log-likelihood per count by which the best class beats the average one.

The constants were chosen by validation, as docs/methods/novelty.md describes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array
from distmle.core.classification.smoothing import reliability, weight_boost
from distmle.core.data.block import CountBlock
from distmle.core.data.summary import Summary

_RIDGE = 0.5
_MEMBERSHIP_POWER = 1.5
_LEAST_MEMBERSHIP, _LEAST_LEAD = 0.05, 0.01
"""Added to each measure, so that noise near zero in one cannot outweigh the other."""


@dataclass(frozen=True, eq=False)
class Moments:
    """For each pair of a class and a feature that it saw, sums over the class's rows."""

    n_features: int
    sizes: np.ndarray
    cells: np.ndarray
    """Ascending: class * n_features + feature."""
    sums: np.ndarray
    """Three rows: the damped counts to the powers 0, 1 and 2."""

    @classmethod
    def of(cls, summary: Summary, boost: float) -> "Moments":
        parts = summary.to(HOST).parts
        cells = [c * summary.n_features + part.cells.keys for c, part in enumerate(parts)]
        sums = [
            operations.segment_sum(
                h.weights[:, None] * _damped(h.values)[:, None] ** np.arange(3), h.offsets
            )
            for h in (part.cells for part in parts)
        ]
        sizes = boost * np.array([part.n_rows for part in parts])
        return cls(summary.n_features, sizes, np.concatenate(cells), boost * np.concatenate(sums).T)

    def without(self, some: "Moments") -> "Moments":
        """Return the moments of the other rows."""
        taken = np.array([operations.look_up(some.cells, row, self.cells) for row in some.sums])
        sums = self.sums - taken
        left = sums[0] > 1e-9 * self.sums[0]
        sizes = np.where(some.sizes < (1 - 1e-9) * self.sizes, self.sizes - some.sizes, 0.0)
        return Moments(self.n_features, sizes, self.cells[left], sums[:, left])


@dataclass(frozen=True, eq=False)
class Novelty:
    """The tables are features by the classes that have counts, and as sparse as the summary."""

    rarity: np.ndarray
    """The weight of each feature in a row's direction."""
    matches: csr_array
    unmixing: np.ndarray
    """Turns a direction's matches with the class means, which overlap, into memberships."""
    lifts: csr_array
    baseline: np.ndarray
    seen: np.ndarray

    @classmethod
    def of(cls, summary: Summary) -> "Novelty":
        return cls.from_moments(Moments.of(summary, weight_boost(summary.parts)))

    @classmethod
    def from_moments(cls, moments: Moments) -> "Novelty":
        width, (rows, first, second) = moments.n_features, moments.sums
        labels, features = np.divmod(moments.cells, width)
        filled, classes = np.unique(labels, return_inverse=True)
        sizes = moments.sizes[filled]
        n_rows = sizes.sum() or 1.0

        def by_feature(values: np.ndarray) -> np.ndarray:
            return operations.scatter_add(features, values, width)

        def by_class(values: np.ndarray) -> np.ndarray:
            return operations.scatter_add(classes, values, len(sizes))

        def table(values: np.ndarray) -> csr_array:
            return csr_array((values, (features, classes)), shape=(width, len(sizes)))

        # Ridge regression of the class indicators on the rows' directions. Its matrix is taken to
        # be a diagonal within the classes plus the outer products of their means, so Woodbury's
        # identity leaves a system of classes by classes.
        rarity = 1 + np.log((n_rows + 1) / (by_feature(rows) + 1))
        squares = second * rarity[features] ** 2
        lengths = np.sqrt(by_class(squares) / sizes)[classes]
        means = first * rarity[features] / (sizes[classes] * lengths)
        scatter = by_feature(squares / lengths**2 - sizes[classes] * means**2).clip(0) + _RIDGE
        matches = table(means / scatter[features])
        overlap = (table(means).T @ matches).toarray()
        unmixing = np.linalg.inv(overlap + np.diag(1 / sizes))

        # Naive Bayes, smoothed as "auto" smooths.
        totals = by_class(first)
        n_counts = totals.sum() or 1.0
        shares, pooled = first / totals[classes], by_feature(first) / n_counts
        new = len(first) / (len(first) + n_counts)
        kept = (1 - new) * reliability(
            pooled, by_feature(first * shares) / n_counts, totals.tolist()
        )
        background = (1 - new - kept) * pooled + new * (pooled > 0) / max(
            1, np.count_nonzero(pooled)
        )
        own = kept[features] * shares
        lifts = table(np.log1p(own / background[features]))
        baseline = -np.log(background.sum() + by_class(own))
        return cls(rarity, matches, unmixing, lifts, baseline, pooled > 0)

    def scores(self, block: CountBlock) -> Array:
        """Return one number a row, on the block's device: higher is less like every class.

        Features that no class saw add to a row's length and to nothing else, so they raise it.
        """
        host = block.to(HOST)
        membership = lead = np.zeros(host.n_rows)
        if len(self.baseline):
            membership, lead = self._measures(host)
        known = _MEMBERSHIP_POWER * np.log(membership + _LEAST_MEMBERSHIP) + np.log(
            lead + _LEAST_LEAD
        )
        return block.place.put(-known)

    def _measures(self, block: CountBlock) -> tuple[np.ndarray, np.ndarray]:
        def matrix(values: np.ndarray) -> csr_array:
            return csr_array(
                (values, block.indices, block.indptr), (block.n_rows, block.n_features)
            )

        def row_sums(values: np.ndarray) -> np.ndarray:
            return operations.segment_sum(values, block.indptr)

        counts = _damped(block.data)
        weighted = counts * self.rarity[block.indices]
        memberships = (matrix(weighted) @ self.matches).toarray() @ self.unmixing
        scores = (matrix(counts) @ self.lifts).toarray()
        scores += row_sums(counts * self.seen[block.indices])[:, None] * self.baseline
        # Only an empty row has a length or a total below 1.
        return (
            memberships.max(axis=1).clip(0) / np.sqrt(row_sums(weighted**2).clip(1)),
            (scores.max(axis=1) - scores.mean(axis=1)).clip(0) / row_sums(counts).clip(1),
        )


def _damped(counts: np.ndarray) -> np.ndarray:
    return 1 + np.log(counts, dtype=np.float64)
