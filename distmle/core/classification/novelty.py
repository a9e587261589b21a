"""How unlike every class a row is, from the summary alone. The work is done on the host.

The classifier's own probabilities cannot tell: they add up to 1 however foreign the row. Three
measures that do not are combined, the first two of counts damped to 1 + log(count):

- *membership*, the largest least-squares estimate of "this row is of class c";
- *lead*, the log-likelihood per count by which the best class beats the average one;
- *excess*, the deviance of the features that the row has most in excess of that class.

The constants were chosen by validation, as docs/methods/novelty.md describes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, total
from distmle.core.classification.calibration import held_out_folds
from distmle.core.classification.smoothing import reliability, weight_boost
from distmle.core.data.batch import RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.summary import Summary

_RIDGE = 0.5
_MEMBERSHIP_POWER = 1.5
_LEAST_MEMBERSHIP, _LEAST_LEAD = 0.05, 0.01
"""Added to each measure, so that noise near zero in one cannot outweigh the other."""
_EXCESS_WEIGHT = 3.0
_EXCESS_FEATURES = 20
_LEAST_EXCESS, _EMPTY_EXCESS = 0.1, 1e4
"""The second makes an empty row as novel as any."""
_N_FOLDS = 20


@dataclass(frozen=True, eq=False)
class Moments:
    """For each pair of a class and a feature that it saw, sums over the class's rows."""

    n_features: int
    sizes: np.ndarray
    cells: np.ndarray
    """Ascending: class * n_features + feature."""
    sums: np.ndarray
    """Four rows: the damped counts to the powers 0, 1 and 2, and the counts."""

    @classmethod
    def of(cls, summary: Summary, boost: float) -> "Moments":
        parts = summary.to(HOST).parts
        cells = [c * summary.n_features + part.cells.keys for c, part in enumerate(parts)]
        sums = [
            operations.segment_sum(h.weights[:, None] * _terms(h.values), h.offsets)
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

    def only(self, features: np.ndarray) -> "Moments":
        """Return the moments of the features where the mask is true."""
        kept = features[self.cells % self.n_features]
        return Moments(self.n_features, self.sizes, self.cells[kept], self.sums[:, kept])


@dataclass(frozen=True, eq=False)
class Excess:
    """A class expects the share (its count + ``prior``) / its total of each feature."""

    weight: float
    cells: np.ndarray
    counts: np.ndarray
    prior: np.ndarray
    totals: np.ndarray

    def deviances(self, block: CountBlock, classes: np.ndarray) -> np.ndarray:
        """Return each row's largest Poisson deviances above its class, over its root total."""
        rows, depths = operations.segment_ids(block.indptr), block.row_totals()
        own = operations.look_up(
            self.cells, self.counts, classes[rows] * block.n_features + block.indices
        )
        expected = (depths / self.totals[classes])[rows] * (own + self.prior[block.indices])
        above = block.data > expected
        rows, counts, expected = rows[above], block.data[above], expected[above]
        terms = counts * np.log(counts / expected) - counts + expected
        largest = np.arange(len(rows)) - np.searchsorted(rows, rows) < _EXCESS_FEATURES
        terms = terms[np.lexsort((-terms, rows))]
        sums = np.bincount(rows[largest], terms[largest], block.n_rows)
        return np.where(depths > 0, sums / np.sqrt(depths.clip(1)), _EMPTY_EXCESS)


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
    excess: "Excess | None" = None

    @classmethod
    def of(cls, moments: Moments, excess_weight: float) -> "Novelty":
        width, (rows, first, second, counts) = moments.n_features, moments.sums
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

        # Half a count for each feature, spread as the pooled counts are.
        added = np.count_nonzero(pooled) / 2
        prior = added * (by_feature(counts) + 0.5) / (counts.sum() + added or 1.0)
        cells = classes * width + features
        excess = Excess(excess_weight, cells, counts, prior, by_class(counts) + added)
        return cls(rarity, matches, unmixing, lifts, baseline, pooled > 0, excess)

    def scores(self, block: CountBlock) -> Array:
        """Return one number a row, on the block's device: higher is less like every class.

        Features that no class saw add to a row's length and to nothing else, so they raise it.
        """
        host = block.to(HOST)
        membership = lead = excess = np.zeros(host.n_rows)
        if len(self.baseline):
            membership, lead, best = self._measures(host)
            if self.excess is not None and self.excess.weight:
                deviances = self.excess.deviances(host, best)
                excess = self.excess.weight * np.log(deviances + _LEAST_EXCESS)
        known = _MEMBERSHIP_POWER * np.log(membership + _LEAST_MEMBERSHIP)
        return block.place.put(excess - known - np.log(lead + _LEAST_LEAD))

    def _measures(self, block: CountBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's membership, its lead, and the class that has that lead."""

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
            scores.argmax(axis=1),
        )


def excess_weight(summary: Summary) -> float:
    """Return 0 for rows like documents, any of which has some words far in excess of its class.

    Likewise for rows with too few features to choose among.
    """
    n_cells = sum(total(part.cells.weights) for part in summary.parts)
    fewest = _EXCESS_FEATURES if summary.n_counts > 2 * n_cells else 200
    return _EXCESS_WEIGHT if n_cells > fewest * summary.n_rows else 0.0


def novelty_threshold(batches: RowBatches, summary: Summary, share: float, weight: float) -> float:
    """Return the novelty that about ``share`` of new rows of the known classes exceed.

    ``batches`` are labelled rows that went into the summary. A row looks familiar to a summary
    that holds it, so each is scored with its fold taken out. ``weight`` is that of the excess.
    """
    moments, found = Moments.of(summary, boost := weight_boost(summary.parts)), []
    for fold, taken in held_out_folds(batches, summary, _N_FOLDS):
        others = Novelty.of(moments.without(Moments.of(taken, boost)), weight)
        found.append((others.scores(fold.counts), fold.weights))
    if len(found) < 2:
        raise ValueError("a threshold for novelty needs at least 2 different rows with weight")
    scores, weights = map(np.concatenate, zip(*found, strict=True))
    # A new row exceeds the j-th largest of n others with probability j / (n + 1).
    level = min(1.0, (1 - share) * (1 + 1 / max(len(scores), weights.sum())))
    return float(np.quantile(scores, level, weights=weights, method="inverted_cdf"))


def _terms(counts: np.ndarray) -> np.ndarray:
    return np.column_stack([_damped(counts)[:, None] ** np.arange(3), counts])


def _damped(counts: np.ndarray) -> np.ndarray:
    return 1 + np.log(counts, dtype=np.float64)
