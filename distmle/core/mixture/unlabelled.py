"""Learning from unlabelled rows: the mixture's EM loop guesses their classes, one component each.

Documents are held near what the labels say of them by ``Anchors``. A table's classes may be
clusters, as community types are, or nothing like them, as most diagnoses are; so there the labelled
rows first test whether EM can be believed. Every stage is a reduction or works on a bounded sample.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle import progress
from distmle.backends.namespace import HOST, to_host
from distmle.core.classification.scoring import BaseScorer, log_softmax
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.sample import Rows
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.em import Run, climb
from distmle.core.mixture.embedding import WordSpace
from distmle.core.mixture.passes import Steps, weights_of
from distmle.core.mixture.scorer import MixtureScorer
from distmle.core.mixture.search import N_FOLDS, Search, SearchPlan
from distmle.core.mixture.survey import survey
from distmle.notes import warn

_PLAN = SearchPlan(dispersed=True, splits=(), pseudo=0.05, n_init=1, tol=1e-5, max_iter=50, seed=0)
_MOST_PASSES = 6
_START_LEAD, _ANCHOR_LEAD, _MIXTURE_LEAD = 12.0, 3.0, 1.0
"""The log-odds by which each favours a document's best class, on average."""
_LEAST_ACCURACY, _CLEAR_ACCURACY = 0.8, 0.9
_FEW_LABELS = 20
"""With more labels than this a class, a guess is worth less than a label, in proportion."""
_RIDGE, _INTERCEPT = 1.5, 0.3
_GEOMETRY_VOTES = 2.0
_SIZE_VOTES = 0.55
"""A class gains this many typical leads for each factor of e by which it outgrows its labels."""


@dataclass(frozen=True, eq=False)
class Anchors:
    """What a few labels say of each unlabelled document, before EM has seen it.

    Left to itself, EM hands parts of a large class to the small ones. So each row keeps a prior of
    its own, from two judges: the classifier, and a ridge regression within the geometry of all the
    rows, which knows which words go together. Scores are in units of the ``mean_lead``.
    """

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


@dataclass(frozen=True, eq=False)
class Guide:
    """How EM is steered: likelihoods are raised to ``power``. Class number k is "unknown"."""

    k: int
    anchors: Anchors | None = None
    power: float = 1.0

    def beliefs(self, batch: Batch, lead: float) -> np.ndarray:
        """Return log-priors, rows by classes. A label rules out every other class."""
        assert batch.labels is not None
        codes, scores = batch.labels[:, None], np.zeros((1, self.k))
        if self.anchors is not None:
            scores = log_softmax(lead * self.anchors.scores(batch.counts))
        return np.where(codes < self.k, np.where(codes == np.arange(self.k), 0.0, -np.inf), scores)


def train_with_unlabelled(
    train: Callable[[RowBatches], Any],
    labelled: RowBatches,
    unlabelled: RowBatches,
    device: str | None,
) -> Any:
    """Return the ``Trained`` that ``train`` makes of all the rows, once all of them have labels."""
    first = train(labelled)
    classes, k = first.classes, len(first.classes)
    known = labelled.transform(number_classes, first.summary.classes)
    unknown = unlabelled.transform(without_class, k)
    few, many = survey(known), survey(unknown)
    if k == 1 or not few.n_filled or not many.n_filled:
        return first
    boost, both = few.sample.rows.boost, few + many
    own, rows, scorer = few.rows, both.rows, first.scorer.to(HOST)
    own = replace(own, weights=boost * own.weights)
    rows = replace(rows, weights=np.where(rows.codes < k, boost, 1.0) * rows.weights)

    if (words := WordSpace.of(rows.counts, rows.weights)) is not None:
        start, guide = _anchored_start(Anchors.of(scorer, words, rows, own), rows, k)
    else:
        more = many.rows
        search = Search(more.counts, more.weights, _PLAN)
        start, guide = search.best_from(np.exp(scorer.log_proba(more.counts))).run.mixture, Guide(k)
        if not _is_believable(
            start, own, lambda part: train(_as_batches(part, classes, labelled)), classes
        ):
            warn(
                "the unlabelled rows were not used: their clusters tell the labelled rows' classes "
                "apart no better than the labels alone do"
            )
            return first

    start = start.widened(_PLAN.space(labelled.n_features, np.flatnonzero(both.seen)))
    known = labelled.transform(number_classes, first.summary.classes, boost)
    guided = known.followed_by(unknown).transform(with_beliefs, guide)
    with progress.stage("learning from unlabelled rows") as report:
        steps = Steps(guided, _PLAN.dispersed, 1.0, device, guide.power)
        (run,) = climb([Run(start)], steps, _PLAN.tol * both.n_cells, _MOST_PASSES, report)
    weight = min(1.0, _FEW_LABELS * k / (boost * few.n_filled)) if guide.anchors else 1.0
    mixture = MixtureScorer(replace(run.mixture))
    return train(
        labelled.followed_by(
            unknown.transform(with_guesses, guide, mixture, classes, weight / boost)
        )
    )


def _anchored_start(anchors: Anchors, rows: Rows, k: int) -> tuple[Mixtures, Guide]:
    guide, search = Guide(k, anchors), Search(rows.counts, rows.weights, _PLAN)
    start = search.start(np.exp(guide.beliefs(Batch(rows.counts, rows.codes), _START_LEAD)))
    lead = mean_lead(search.rows.log_likelihoods(start), rows.weights)
    return start, replace(guide, power=min(1.0, _MIXTURE_LEAD / lead))


def _is_believable(
    mixture: Mixtures, own: Rows, train: Callable[[Rows], Any], classes: np.ndarray
) -> bool:
    """Tell whether a mixture of unlabelled rows classifies the labelled ones better than they do.

    They are cross-validated. A tie will do if the mixture is nearly always right; else it must
    be mostly right, and win by a standard error.
    """
    right = MixtureScorer(mixture).joint_log_likelihood(own.counts).argmax(axis=1) == own.codes
    gains = right.astype(float)
    for out in own.folds(N_FOLDS) if len(right) > 1 else ():
        trained = train(own.take(np.delete(np.arange(len(right)), out)))
        best = trained.scorer.to(HOST).log_proba(own.take(out).counts).argmax(axis=1)
        gains[out] -= trained.classes[best] == classes[own.codes[out]]
    accuracy = np.average(right, weights=own.weights)
    margin = 0 if accuracy >= _CLEAR_ACCURACY else max(1, math.sqrt(own.weights @ gains**2))
    return bool(accuracy >= _LEAST_ACCURACY and own.weights @ gains >= margin)


def _as_batches(rows: Rows, classes: np.ndarray, like: Any) -> RowBatches:
    return replace(like, parts=[Batch(rows.counts, classes[rows.codes], rows.weights)])


def number_classes(batch: Batch, classes: tuple[Any, ...], boost: float = 1.0) -> Batch:
    rows = Rows.of(batch, classes)
    return Batch(rows.counts, rows.codes, boost * rows.weights)


def without_class(batch: Batch, k: int) -> Batch:
    return replace(batch, labels=np.full(batch.counts.n_rows, k))


def with_beliefs(batch: Batch, guide: Guide) -> Batch:
    return replace(batch, labels=guide.beliefs(batch, _ANCHOR_LEAD))


def with_guesses(
    batch: Batch, guide: Guide, mixture: MixtureScorer, classes: np.ndarray, weight: float
) -> Batch:
    """Give each row its likeliest class. An empty row has none, and gets no weight."""
    scores = guide.power * to_host(mixture.joint_log_likelihood(batch.counts))
    scores += guide.beliefs(batch, _ANCHOR_LEAD)
    weights = (np.diff(to_host(batch.counts.indptr)) > 0) * weights_of(batch)
    return Batch(batch.counts, classes[scores.argmax(axis=1)], weight * weights)
