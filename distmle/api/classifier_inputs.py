"""How ``CountClassifier`` takes labels, and rows that must line up with those that it has."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from distmle.api.estimators import new_data
from distmle.api.learner import Trained
from distmle.backends.namespace import to_host
from distmle.core.data.containers import is_annotated
from distmle.core.data.frames import headings
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset
from distmle.data.matching import matched
from distmle.data.texts import is_text, text_columns
from distmle.notes import Note, message_of, warn
from distmle.parallel.batches import Batches


def checked_target(X: Any, y: Any) -> Any:
    """Follow scikit-learn's conventions for a missing y and for a y that is a column."""
    has_own = X.labelled if isinstance(X, Batches) else isinstance(X, Dataset) and X.y is not None
    if y is None and not has_own:
        advice = ": name a column of obs" if is_annotated(X) else ""
        raise ValueError(
            f"CountClassifier requires y to be passed, but the target y is None{advice}"
        )
    if y is None or isinstance(y, str | Mapping) or hasattr(y, "__dask_graph__"):
        return y
    y = list(y) if isinstance(y, Iterator) else y
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if len(shape) == 2 and shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected: use y.ravel()"
        warnings.warn(message, DataConversionWarning, stacklevel=4)
        return y.iloc[:, 0] if hasattr(y, "iloc") else to_host(y).ravel()
    return y


def to_classify(classifier: Any, trained: Trained, X: Any, *vectors: Any, **how: Any) -> Dataset:
    """A frame must have the model's columns in order, unless some are meant to differ."""
    differ = len(headings(X)) < trained.n_features or trained.bounds not in (None, (1, None))
    how |= {"absent_is_zero": False, "by_name": differ or classifier.absent != "auto"}
    return new_data(classifier, trained, X, *vectors, **how)


def more_rows(
    classifier: Any, before: Trained, X: Any, y: Any, sample_weight: Any, feature_names: Any
) -> Dataset:
    """Open texts with their own words; match counts to the features of the first batch."""
    names: Any = ()
    if isinstance(X, Dataset):
        names = () if X.feature_names is None else X.feature_names
        has_words = X.tokenizer == before.tokenizer
    elif not (has_words := is_text(X)) and is_annotated(X):
        names = X.var_names
    elif before.tokenizer and (columns := text_columns(X, before.text_columns)):
        X, has_words = X[columns] if hasattr(X, "iloc") else X.select(columns), True
    is_full = before.bounds is not None and before.bounds[1] == before.n_features
    if has_words and before.tokenizer and not is_full:
        return as_dataset(X, y, sample_weight, tokenizer=before.tokenizer)
    if not is_full and before.feature_names and (new := set(names) - set(before.feature_names)):
        warn(
            f"{len(new):,} features that the first batch lacked are left out, such as "
            f"{str(min(new))!r}: to keep them, add up summaries of the batches and fit to that"
        )
    how = {"feature_names": feature_names, "own_labels": True, "by_name": is_full}
    return new_data(classifier, before, X, y, sample_weight, **how)


def unlabelled_rows(
    classifier: Any, X: Any, like: Dataset, tokenizer: str | None, grows: bool
) -> Batches:
    """Open texts with their own words if the vocabulary ``grows``; else match the features."""
    layer = classifier.layer if is_annotated(X) else None
    try:
        more = as_dataset(X, layer=layer, tokenizer=tokenizer, own_labels=False)
        if more.tokenizer and tokenizer and more.tokenizer != tokenizer:
            raise ValueError(f"it was split by {more.tokenizer!r}, but X by {tokenizer!r}")
        grows = grows and bool(like.tokenizer and more.tokenizer)
        return (more if grows else matched(more, like.batches)).batches
    except ValueError as error:
        wrapped = Note("unlabelled", "in unlabelled: {error}", error=message_of(error))
        raise ValueError(wrapped) from error
