"""What a few labels say of each unlabelled document, before EM has seen it.

Topics are not quite clusters: left to itself, EM hands parts of a large class to the small ones.
So each row keeps an anchor, a prior of its own, from two judges that learn from the labels. One is
the classifier. The other is a ridge regression within the geometry of all the rows, which knows
which words go together.
"""

from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.classification.scoring import BaseScorer
from distmle.core.data.block import CountBlock
from distmle.core.data.sample import Rows
from distmle.core.mixture.embedding import WordSpace

_RIDGE, _INTERCEPT = 1.5, 0.3
_GEOMETRY_VOTES = 2.0
_SIZE_VOTES = 0.55
"""A class gains this many typical leads for each factor of e by which it outgrows its labels."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """Scores are in units of the mean lead of a row's best class over its second."""

    scorer: BaseScorer
    words: WordSpace
    slopes: np.ndarray
    votes: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, scorer: BaseScorer, words: WordSpace, rows: Rows, labelled: Rows) -> "Anchors":
        """``rows`` are a sample of all the rows; the codes of ``labelled`` are the classes."""
        k = scorer.n_classes
        points, targets = words.points(labelled.counts), np.eye(k)[labelled.codes]
        sizes = labelled.weights @ targets
        points = np.column_stack([points, np.full(len(points), _INTERCEPT)])
        weighted = points.T * labelled.weights
        slopes = np.linalg.solve(
            weighted @ points + _RIDGE * np.eye(len(weighted)),
            weighted @ (targets - sizes / sizes.sum()),
        )[:-1]
        draft = cls(scorer, words, slopes, np.ones(2), np.zeros(k))
        opinions = draft._opinions(rows.counts)
        spreads = np.sqrt((opinions**2).sum(axis=2) @ rows.weights)
        votes = np.array([1.0, _GEOMETRY_VOTES]) / np.where(spreads > 0, spreads, np.inf)
        scores = np.tensordot(votes, opinions, 1)
        # Labels are often gathered evenly from classes that are not even.
        even = sizes.sum() / k
        found = np.bincount(scores.argmax(axis=1), rows.weights, k) + sizes + 1e-9 * even
        offsets = _SIZE_VOTES * np.log(found / np.where(sizes > 0, sizes, even))
        return replace(draft, votes=votes / mean_lead(scores, rows.weights), offsets=offsets)

    def scores(self, block: CountBlock) -> np.ndarray:
        """Return rows by classes, on the host. The counts stay on their device."""
        return np.tensordot(self.votes, self._opinions(block), 1) + self.offsets

    def _opinions(self, block: CountBlock) -> np.ndarray:
        log_proba = to_host(self.scorer.log_proba(block))
        possible = np.isfinite(log_proba)
        least = np.where(possible, log_proba, 0.0).min(axis=1, keepdims=True)
        both = np.stack(
            [np.where(possible, log_proba, least), self.words.points(block) @ self.slopes]
        )
        return both - both.mean(axis=2, keepdims=True)


def mean_lead(scores: np.ndarray, weights: np.ndarray) -> float:
    """Return how far a row's best score is above its second, on average; 1 if all are ties."""
    top = np.sort(scores, axis=1)[:, -2:]
    return float(np.average(top[:, -1] - top[:, 0], weights=weights)) or 1.0
