"""Training and loading the classifier that the options describe."""

import os
import shlex
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from distmle.api.learner import Learner, Trained
from distmle.api.storing import load_plain
from distmle.cli import options, reading, terminal
from distmle.cli.classifying import matching
from distmle.cli.settings import for_fit
from distmle.data.dataset import Dataset
from distmle.io.text.tokenizers import tokenizer_named
from distmle.io.wording import describe_size
from distmle.parallel.batches import Batches
from distmle.settings.classifier import LEARNING

_UNBOUNDED: dict[str, Any] = {"min_count": 1, "max_features": None}


def open_training(
    args: Namespace, patterns: Sequence[str], **chosen: Any
) -> tuple[Learner, Dataset, Batches | None]:
    """Return the settings, the labelled data, and those of ``--unlabelled`` with their columns."""
    chosen |= _UNBOUNDED if args.unlabelled else {}
    data = reading.open_data(args, patterns, need_labels=True, **chosen)
    settings = options.given(args, LEARNING) | for_fit(args, data.batches.feature_names)
    settings |= {"min_count": args.min_count or 1, "max_features": args.max_features}
    if data.tokenizer is not None:
        used = tokenizer_named(data.tokenizer)
        settings |= {"tokenizer": used.name, "ngrams": used.ngrams}
    learner = Learner(**settings, layer=args.layer if data.format == "h5ad" else None)
    if not args.unlabelled:
        return learner, data, None
    # Only a table of counts needs telling which of its columns are labels.
    column = None if args.labels or args.metadata or data.tokenizer else args.label_column
    alike: dict[str, Any] = {"labels": None, "label_column": column}
    if data.tokenizer is None:
        like = Namespace(**vars(data.batches), tokenizer=None)
        more = matching.data_for_model(args, args.unlabelled, like, **alike)
    else:  # most is learnt from words that the labelled texts lack
        alike |= _UNBOUNDED | {"tokenizer": data.tokenizer}
        more = reading.open_data(args, args.unlabelled, **alike)
    return learner, *learner.alike(data, more.batches.without_labels())


def announce_training(args: Namespace, patterns: Sequence[str], trained: Trained) -> dict[str, Any]:
    if not (args.unlabelled or getattr(args, "update", None)):
        return reading.announce_summary(patterns, trained.summary)
    n_rows, n_counts = round(trained.summary.n_rows), round(trained.summary.n_counts)
    size = describe_size(n_rows, trained.n_features, n_counts)
    weighted = ", each unlabelled sample counted by the weight that it got" * bool(args.unlabelled)
    terminal.note(f"trained on {size} in all{weighted}")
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
