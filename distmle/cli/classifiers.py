"""Training, loading and scoring the classifier that the options describe."""

from argparse import Namespace
from typing import Any

import numpy as np

from distmle.api.learner import Learner, Trained
from distmle.api.storing import load_plain
from distmle.cli.matching import Coverage
from distmle.cli.options.classifier import for_classifier
from distmle.core.classification.metrics import Tally, tally
from distmle.parallel.batches import Batch, Batches
from distmle.parallel.prediction import predict_log_proba


def train(args: Namespace, batches: Batches, tokenizer: str | None) -> Trained:
    return Learner(**for_classifier(args, batches.feature_names)).train(batches, tokenizer)


def load(path: str) -> Trained:
    kind, found = load_plain(path)
    if not isinstance(found, Trained):
        raise ValueError(f"{path} holds a {kind}, not a classifier")
    return found


def class_names(classifier: Trained) -> np.ndarray:
    """Return the classes as text, which is what labels in files are."""
    return np.array([str(label) for label in classifier.classes], dtype=str)


def for_workers(classifier: Trained, device: str | None) -> tuple[Any, np.ndarray, str | None]:
    """Return the arguments that follow the batch in ``predict_log_proba``."""
    return classifier.scorer, class_names(classifier), device


def test(classifier: Trained, batches: Batches) -> tuple[Tally, Coverage]:
    """Score labelled batches where they are; only their tallies travel."""
    shared = for_workers(classifier, classifier.learner.device)
    return batches.reduce(_score, _add_scores, *shared, title="testing")


def _score(
    batch: Batch, scorer: Any, classes: np.ndarray, device: str | None
) -> tuple[Tally, Coverage]:
    log_proba = predict_log_proba(batch, scorer, classes, device)
    return tally(log_proba, classes, np.asarray(batch.labels, dtype=str)), Coverage.of(batch)


def _add_scores(a: tuple[Tally, Coverage], b: tuple[Tally, Coverage]) -> tuple[Tally, Coverage]:
    return a[0] + b[0], a[1] + b[1]
