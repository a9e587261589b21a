"""Texts as batches that tell each row's number of unknown words, which the door leaves out."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from distmle.core.data.batch import Batch
from distmle.data.inputs import Intake, map_rows
from distmle.data.matching import match_columns
from distmle.data.texts import is_text, text_batches
from distmle.io.text.documents import WordBatch


def map_texts(X: Any, tokenizer: str, words: Any, function: Callable[..., Any], shared: Any) -> Any:
    """Return ``function(batch, shared)``, a number a row, for raw texts or those that were read."""
    if not is_text(X):
        position = {word: at for at, word in enumerate(words)}
        columns = np.array([position.get(word, -1) for word in X.feature_names.tolist()])
        return map_rows(X, Intake(), _on_known_words, columns, len(words), function, shared)
    batches = text_batches(X, tokenizer, words)
    parts = batches.map(function, shared)
    if not batches.lazy:
        return parts[0]
    from distmle.parallel.arrays import stack_results

    return stack_results(parts, SimpleNamespace(chunks=[[math.nan] * len(parts)]), None, np.float64)


def _on_known_words(
    batch: Batch, columns: np.ndarray, width: int, function: Any, shared: Any
) -> Any:
    known = match_columns(batch, columns, width).counts
    unknown = batch.counts.row_totals() - known.row_totals()
    return function(WordBatch(known, unknown=unknown), shared)
