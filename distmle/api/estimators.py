"""Opening data by an estimator's settings, or as its training data were opened."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from distmle.core.data.containers import is_annotated
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset
from distmle.data.texts import is_text, peek_at_tokens
from distmle.io.text.tokenizers import tokenizer_named
from distmle.notes import warn

_BOUNDS = ("min_count", "max_features")


def training_data(
    estimator: Any,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    feature_names: Any = None,
    **more: Any,
) -> Dataset:
    """Open the data by an estimator's settings. Lists of tokens are taken as they are."""
    name = estimator.tokenizer
    if name is None and is_text(X):
        X, are_tokens = peek_at_tokens(X)
        name = "whitespace" if are_tokens else None
    settings = {key: getattr(estimator, key) for key in _BOUNDS if hasattr(estimator, key)}
    settings["layer"] = None if isinstance(X, Dataset) else estimator.layer
    settings["tokenizer"] = str(tokenizer_named(name or "unicode", estimator.ngrams))
    return as_dataset(X, y, sample_weight, feature_names=feature_names, **settings | more)


def tokenizer_to_store(estimator: Any, made_by: str | None, feature_names: Any) -> str | None:
    """Return the model's tokeniser, given the one that is known to have made the features."""
    asked = tokenizer_named(estimator.tokenizer or "unicode", estimator.ngrams)
    if made_by is None:
        if estimator.tokenizer is None and estimator.ngrams == 1:
            return None
        if estimator.tokenizer is None or feature_names is None:
            raise ValueError(
                "ngrams and tokenizer apply to raw texts, but X holds counts: pass the texts, "
                "or give both tokenizer and feature_names to say how they were counted"
            )
        return str(asked)
    used = tokenizer_named(made_by)
    if (estimator.tokenizer and asked.name != used.name) or asked.ngrams not in (1, used.ngrams):
        raise ValueError(
            f"X was already split by the tokenizer {made_by!r}: give tokenizer and ngrams to "
            "distmle.read"
        )
    return made_by


def new_data(
    estimator: Any, model: Any, X: Any, y: Any = None, sample_weight: Any = None, **more: Any
) -> Dataset:
    """Open new data so that they are like those that the estimator's ``model`` was trained on."""
    like = SimpleNamespace(
        feature_names=model.feature_names,
        n_features=model.n_features,
        tokenizer=model.tokenizer,
        text_columns=getattr(model, "text_columns", ()),
        title=type(estimator).__name__,
    )
    more = {"layer": estimator.layer if is_annotated(X) else None, "own_labels": False} | more
    return as_dataset(_usable(X, model.tokenizer), y, sample_weight, model=like, **more)


def _usable(X: Any, tokenizer: str | None) -> Any:
    if tokenizer is None and is_text(X) and not hasattr(type(X), "columns"):
        raise ValueError(
            "X is text, but the model was trained on counts, and cannot know how to split it: "
            "count the words as for training, or fit with tokenizer= and feature_names="
        )
    if tokenizer is not None and isinstance(X, str):
        raise ValueError("X is a single text: pass a list of texts, such as [text]")
    shape: Any = (len(X),) if isinstance(X, list | tuple) else getattr(X, "shape", ())
    if tokenizer is not None and len(shape) == 1 and isinstance(shape[0], int) and not shape[0]:
        X = iter(())
    if tokenizer and isinstance(X, Dataset) and X.tokenizer not in (None, tokenizer):
        warn(
            f"X was split by the tokenizer {X.tokenizer!r}, but the training text by "
            f"{tokenizer!r}: read it with tokenizer={tokenizer!r}"
        )
    return X


def read_strata(data: Dataset, given: Any, what: str) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the names of the batches or subjects, and the position of each sample's among them."""
    from distmle.core.inference.associations import factor_of

    name = given if isinstance(given, str) else what
    column = factor_of(data.vector(given, what), name)
    if len(missing := np.flatnonzero(column.missing)):
        first = f"row {missing[0] + 1}" if data.sample_ids is None else data.sample_ids[missing[0]]
        raise ValueError(
            f"{name!r} gives no {what} for {len(missing):,} of the samples, such as {first}"
        )
    return column.levels, column.values
