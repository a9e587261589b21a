"""Stands in for the old way in, until its last caller has gone."""

from types import SimpleNamespace
from typing import Any

from distmle.data.inputs import as_dataset


def map_texts(X: Any, tokenizer: str, words: Any, function: Any, shared: Any) -> Any:
    model = SimpleNamespace(feature_names=words, n_features=len(words), tokenizer=tokenizer)
    return as_dataset(X, model=model).map_rows(function, shared)
