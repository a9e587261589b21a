"""What a model computes for one batch. Workers run these without importing scikit-learn."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, Array, namespace, to_host
from distmle.core.classification.explanation import Reasons, reasons
from distmle.core.classification.scoring import BaseScorer, log_softmax
from distmle.core.data.batch import Batch, counts_on
from distmle.core.data.block import CountBlock


def scores_of(batch: Batch, scorer: Any, device: str | None) -> Array:
    """Return the joint scores of a classifier; or of a mixture, which heeds the rows' strata."""
    strata = () if isinstance(scorer, BaseScorer) else (batch.strata,)
    return scorer.joint_log_likelihood(counts_on(batch, device), *strata)


def predict(batch: Batch, scorer: Any, classes: np.ndarray, device: str | None) -> Array:
    scores = (scores_of(piece, scorer, device) for piece in batch.for_scoring(len(classes)))
    found = [namespace(each).argmax(each, axis=1) for each in scores]
    best = namespace(found[0]).concat(found) if found[1:] else found[0]
    if classes.dtype.kind not in "biuf":
        return classes[to_host(best)]
    place = batch.counts.place
    if classes.dtype.kind == "u" and classes.itemsize > 1:  # which PyTorch cannot index
        return place.put(classes[to_host(best)])
    return place.xp.take(place.put(classes), place.put(best))


def predict_scores(batch: Batch, scorer: Any, kind: str, device: str | None) -> Array:
    """Return rows by classes: "joint" scores, their "log" probabilities, or "probabilities"."""
    found = scores_of(batch, scorer, device)
    found = batch.counts.place.put(found if kind == "joint" else log_softmax(found))
    return batch.counts.place.xp.exp(found) if kind == "probabilities" else found


def novelty(batch: Batch, measure: Any) -> Array:
    """Score the rows. If the measure has a spare column, each unknown word is an entry in it."""
    block = batch.counts
    if len(measure.seen) > block.n_features:
        block = _with_unknown_words(block.to(HOST), batch.unknown)
    return batch.counts.place.put(measure.scores(block))


def _with_unknown_words(block: CountBlock, unknown: np.ndarray | None) -> CountBlock:
    unknown = np.zeros(block.n_rows, np.int64) if unknown is None else unknown
    ends = np.repeat(block.indptr[1:], unknown)
    return CountBlock(
        block.indptr + np.append(0, np.cumsum(unknown)),
        np.insert(block.indices, ends, block.n_features),
        np.insert(block.data, ends, 1),
        block.n_features + 1,
    )


def explain(batch: Batch, scorer: BaseScorer, n: int, device: str | None) -> list[Reasons]:
    """Return a list of one, so that those of several batches add."""
    return [reasons(scorer, counts_on(batch, device), n)]


def labelled_like(batch: Batch, classes: np.ndarray) -> Batch:
    """A file's labels are text. Take them as numbers if the classes are, and they can be."""
    if (
        batch.labels is not None
        and batch.labels.dtype.kind in "OUT"
        and classes.dtype.kind in "iuf"
    ):
        with suppress(ValueError, OverflowError):
            return replace(batch, labels=np.array(batch.labels.tolist()).astype(classes.dtype))
    return batch


def count_correct(
    batch: Batch, scorer: BaseScorer, classes: np.ndarray, device: str | None
) -> np.ndarray:
    """Return the weight of the rows that are classified as labelled, and that of all."""
    assert batch.labels is not None
    if len(batch.labels) and isinstance(batch.labels[0], str) != isinstance(classes[0], str):
        raise ValueError(
            f"the labels and the classes must both be text or both be numbers, but the first "
            f"label is {batch.labels.tolist()[0]!r} and the first class {classes.tolist()[0]!r}"
        )
    weights = np.ones(len(batch.labels)) if batch.weights is None else batch.weights
    correct = to_host(predict(batch, scorer, classes, device)) == batch.labels
    return np.array([weights[correct].sum(), weights.sum()])
