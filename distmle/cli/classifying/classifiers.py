"""Training, loading and scoring the classifier that the options describe."""

import os
import shlex
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.api.learner import Learner, Trained
from distmle.api.storing import load_plain
from distmle.cli import reading, terminal
from distmle.cli.classifying import matching
from distmle.cli.classifying.matching import Match
from distmle.cli.options.classifier import for_classifier
from distmle.core.classification.metrics import Tally, tally
from distmle.core.classification.prediction import predict_log_proba
from distmle.core.data.batch import Batch
from distmle.io.source import Source
from distmle.io.wording import describe_size
from distmle.parallel.batches import Batches


def open_training(args: Namespace, patterns: Sequence[str]) -> tuple[Source, Batches | None]:
    """Return the labelled data, and those of ``--unlabelled`` with the same columns."""
    if not args.unlabelled:
        return reading.open_data(args, patterns, need_labels=True), None
    unbounded: dict[str, Any] = {"min_count": 1, "max_features": None}
    source = reading.open_data(args, patterns, need_labels=True, **unbounded)
    if source.tokenizer is not None:  # most is learnt from words that the labelled texts lack
        alike: dict[str, Any] = {
            "tokenizer": source.tokenizer,
            "labels": None,
            "label_column": None,
        }
        more = reading.open_data(args, args.unlabelled, **alike, **unbounded)
        source = with_words_of(args, patterns, source, more)
    if args.min_count is not None or args.max_features is not None:
        more_batches = _open_unlabelled(args, source, quiet=True)
        kept = _commonest(args, source.batches, more_batches)
        source = reading.open_data(args, patterns, quiet=True, need_labels=True, features=kept)
    return source, _open_unlabelled(args, source, quiet=source.tokenizer is not None)


def with_words_of(
    args: Namespace, patterns: Sequence[str], source: Source, other: Source
) -> Source:
    """Open the labelled texts again, with columns for the words of ``other`` too."""
    words = {*(source.batches.feature_names or ()), *(other.batches.feature_names or ())}
    features = tuple(sorted(words))
    return reading.open_data(args, patterns, quiet=True, need_labels=True, features=features)


def _open_unlabelled(args: Namespace, source: Source, quiet: bool) -> Batches:
    batches = source.batches
    like = Namespace(
        feature_names=batches.feature_names,
        n_features=batches.n_features,
        tokenizer=source.tokenizer,
    )
    # Only a table of counts needs telling which of its columns are labels.
    column = None if args.labels or source.tokenizer else args.label_column
    chosen: dict[str, Any] = {"labels": None, "label_column": column}
    more = matching.open_for_model(args, args.unlabelled, like, quiet=quiet, **chosen)
    return more.without_labels()


def _commonest(args: Namespace, labelled: Batches, unlabelled: Batches) -> tuple[str, ...] | None:
    """Apply ``--min-count`` and ``--max-features`` to both data sets together."""
    from distmle.io.assembly.features import keep_common
    from distmle.io.source import ReadOptions

    parts = [*labelled.parts, *unlabelled.parts]
    if labelled.lazy or unlabelled.lazy:
        from distmle.parallel import graphs

        parts = graphs.share_each(parts)
    bounds = ReadOptions(min_count=args.min_count or 1, max_features=args.max_features)
    kept, notes = keep_common(replace(labelled, parts=parts), bounds)
    for note in notes:
        terminal.note(note)
    return kept.feature_names


def train(args: Namespace, source: Source, unlabelled: Batches | None) -> Trained:
    settings = for_classifier(args, source.batches.feature_names)
    if source.tokenizer is not None:
        from distmle.io.text.tokenizers import tokenizer_named

        used = tokenizer_named(source.tokenizer)
        settings |= {"tokenizer": used.name, "ngrams": used.ngrams}
    if source.format == "h5ad":
        settings["layer"] = args.layer
    return Learner(**settings).train(source.batches, source.tokenizer, unlabelled)


def announce_training(args: Namespace, patterns: Sequence[str], trained: Trained) -> dict[str, Any]:
    if not args.unlabelled:
        return reading.announce_summary(patterns, trained.summary)
    n_rows, n_counts = round(trained.summary.n_rows), round(trained.summary.n_counts)
    size = describe_size(n_rows, trained.n_features, n_counts)
    terminal.note(f"trained on {size}, each unlabelled sample counted by the weight that it got")
    return {"n_samples": n_rows, "n_features": trained.n_features, "n_counts": n_counts}


def is_model(path: str) -> bool:
    if not os.path.isfile(path):  # a pipe must not be read here
        return False
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(42)
        return start.startswith(b"PK") and start.endswith(b"distmle.json")
    return False


def check_order(first: str, rest: Sequence[str], command: str) -> None:
    """Refuse a model where the data belong, if data are where the model belongs."""
    if not is_model(first) and (model := next(filter(is_model, rest), None)):
        right = shlex.join([model, first, *(path for path in rest if path != model)])
        raise ValueError(
            f"the arguments are swapped: {model} is the model, and it comes first "
            f"(distmle {command} {right})"
        )


def load(path: str, *kinds: str) -> Any:
    return load_kind(path, *kinds)[1]


def load_kind(path: str, *kinds: str) -> tuple[str, Any]:
    kind, found = load_plain(path)
    if kind not in kinds:
        advice = f": predict from metadata in Python, by distmle.load({path!r}).predict(metadata)"
        raise ValueError(
            f"{path} holds a {kind}, not a {' or '.join(kinds)}" + advice * (kind == "regression")
        )
    return kind, found


def class_names(classifier: Any) -> np.ndarray:
    """Return the classes as text, which is what labels in files are."""
    return np.array([str(label) for label in classifier.classes], dtype=str)


def for_workers(classifier: Any, device: str | None) -> tuple[Any, np.ndarray, str | None]:
    """Return the arguments that follow the batch in ``predict_log_proba``."""
    return classifier.scorer, class_names(classifier), device


def test(classifier: Trained, batches: Batches, device: str | None) -> tuple[Tally, Match]:
    """Score labelled batches where they are; only their tallies travel."""
    shared = for_workers(classifier, device)
    return batches.reduce(_score, _add_scores, *shared, title="testing")


def _score(
    batch: Batch, scorer: Any, classes: np.ndarray, device: str | None
) -> tuple[Tally, Match]:
    log_proba = predict_log_proba(batch, scorer, classes, device)
    return tally(log_proba, classes, np.asarray(batch.labels, dtype=str)), Match.of(batch)


def _add_scores(a: tuple[Tally, Match], b: tuple[Tally, Match]) -> tuple[Tally, Match]:
    return a[0] + b[0], a[1] + b[1]
