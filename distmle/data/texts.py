"""Raw texts, in memory or lazy, as batches of word counts. Loaded by every call, so it is light."""

import functools
import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping, Set, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distmle.backends.tokens import Spans, WordTable, count_tokens, number_tokens
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.features import unite_features
from distmle.notes import warn
from distmle.parallel.batches import Batches

_CHUNK_BYTES = 2**23
_CHUNK_ROWS = 2**16


def is_text(X: Any) -> bool:
    """Tell whether ``X`` is a series of documents. What cannot be peeked at is taken for one."""
    if isinstance(X, str | bytes | Mapping | Set):
        return False
    if _is_dask(X):
        kind = getattr(getattr(X, "dtype", None), "kind", "O")  # a bag has no type
        return getattr(X, "ndim", 1) == 1 and kind in "OUST"
    if not isinstance(X, Iterable) or hasattr(type(X), "columns"):
        return False
    if len(getattr(X, "shape", (0,))) != 1:
        return False
    if isinstance(X, Iterator) or not isinstance(X, Sized):
        return not hasattr(X, "shape")
    if getattr(getattr(X, "dtype", None), "kind", "O") not in "OUST":
        return False
    # A text that is missing says nothing, but one row of numbers settles it.
    for value in map(_plain, itertools.islice(X, 1000)):
        if isinstance(value, Sized):
            return isinstance(value, str | bytes)
    return False


def text_batches(X: Any, tokenizer: str, features: tuple[str, ...] | None) -> Batches:
    """Count the words of ``features``, or else all words, which are then sorted.

    A Dask collection gives a lazy batch for each partition. Anything else is read once, a part at
    a time, and gives a single batch.
    """
    from distmle.io.text.tokenizers import tokenizer_named

    tokenize = tokenizer_named(tokenizer)
    if _is_dask(X):
        return _lazy_batches(X, tokenize, features)
    if features is None:
        return _with_own_words(map(tokenize, _chunks(X)))
    batch = _case_checked(counted_texts(X, tokenizer, features))
    return Batches([batch], len(features), features)


def _case_checked(batch: Any) -> Any:
    from distmle.io.text.documents import CASE_ADVICE, is_miscased

    if batch.miscased and is_miscased(batch.miscased, batch.dropped + batch.counts.data.sum()):
        warn(f"words of X were left out: {CASE_ADVICE}")
    return batch


def check_words(words: Iterable[str], tokenizer: str) -> None:
    """Warn of given words that can never be counted, since the tokeniser folds case."""
    if tokenizer.startswith("unicode") and (odd := [w for w in words if w != w.lower()]):
        warn(
            f"{len(odd):,} of the feature_names, such as {odd[0]!r}, have capitals, and so never "
            "occur in texts split by the tokenizer 'unicode': give them in lower case"
        )


def counted_texts(texts: Iterable[Any], tokenizer: str, features: tuple[str, ...]) -> Any:
    """Return one batch. The index of the features is kept for the next call."""
    from distmle.io.text.tokenizers import tokenizer_named

    return _count(texts, tokenizer_named(tokenizer), _table(_Same(id(features), features)))


def with_all_words(first: Batches, second: Batches) -> tuple[Batches, Batches]:
    """Return both data sets with the words of either."""
    names = unite_features(first.feature_names or (), second.feature_names or ())[0]
    return with_words(first, names), with_words(second, names)


def with_words(batches: Batches, names: tuple[str, ...]) -> Batches:
    """Return the batches with these columns, among which are their own."""
    from distmle.io.assembly.features import move_columns

    if names == batches.feature_names:
        return batches
    position = {name: at for at, name in enumerate(names)}
    columns = np.array([position[name] for name in batches.feature_names or ()], np.int32)
    moved = batches.transform(move_columns, columns, len(names))
    return replace(moved, n_features=len(names), feature_names=names)


def _is_dask(X: Any) -> bool:
    return "dask" in sys.modules and hasattr(type(X), "__dask_graph__")


def _plain(value: Any) -> Any:
    return value.as_py() if hasattr(value, "as_py") else value  # Arrow wraps each of its values


def _chunks(texts: Iterable[Any], place: str = "") -> Iterator[Spans]:
    """Yield at least one chunk."""
    from distmle.io.text.tokenizers import spans_of

    documents: list[bytes] = []
    size = 0
    for position, text in enumerate(texts):
        if not isinstance(text, str):
            text = _decoded(_plain(text), f"document {position}{place}")
        documents.append(text.encode(errors="replace"))
        size += len(text)
        if size >= _CHUNK_BYTES or len(documents) >= _CHUNK_ROWS:
            yield spans_of(documents)
            documents, size = [], 0
    yield spans_of(documents)


def _decoded(text: Any, place: str) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, bytes):
        try:
            return text.decode()
        except UnicodeDecodeError as error:
            raise ValueError(f"{place} is not UTF-8 ({error.reason}): decode it first") from error
    if text is None or str(text) in ("nan", "<NA>"):
        raise ValueError(f"{place} is missing ({text}): drop it, or make it an empty text")
    raise ValueError(
        f"{place} is of type {type(text).__name__}: X must be texts, or else a matrix of counts"
    )


@dataclass(frozen=True)
class _Same:
    """A key that is compared by identity: hashing a vocabulary costs more than a prediction."""

    identity: int
    features: tuple[str, ...] = field(compare=False)


@functools.lru_cache(maxsize=8)
def _table(key: _Same) -> WordTable:
    from distmle.io.assembly.vocabulary import table_of

    return table_of(key.features)


def _count(texts: Iterable[Any], tokenize: Any, table: WordTable, place: str = "") -> Batch:
    from distmle.io.text.documents import count_spans

    parts = [count_spans(tokenize, chunk, table) for chunk in _chunks(texts, place)]
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[0],
        counts=_stacked([part.counts for part in parts], len(table)),
        dropped=sum(part.dropped for part in parts),
        miscased=sum(part.miscased for part in parts),
        unknown=np.concatenate([part.unknown for part in parts]),
    )


def _stacked(blocks: list[CountBlock], n_features: int) -> CountBlock:
    indptr = np.cumsum(np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]))
    indices = np.concatenate([block.indices for block in blocks])
    return CountBlock(indptr, indices, np.concatenate([block.data for block in blocks]), n_features)


def _with_own_words(chunks: Iterable[Spans]) -> Batches:
    """Count each chunk by words of its own, so that no text is kept or needed a second time."""
    parts, words = [], []
    for tokens, table in map(number_tokens, chunks):
        parts.append(CountBlock(*count_tokens(tokens, len(table))[:3], len(table)))
        words.append(table.words())
    everything, table = number_tokens(Spans.of_lines(b"".join(words)), whole=True)
    names = _checked(table.words().decode().split("\n")[:-1])
    order = sorted(range(len(names)), key=names.__getitem__)
    columns = np.argsort(order).astype(np.int32)[everything.ids]
    for part in parts:
        part.indices[:], columns = columns[part.indices], columns[part.n_features :]
    batch = Batch(_stacked(parts, len(names)))
    return Batches([batch], len(names), tuple(names[i] for i in order))


def _checked(names: Any) -> Any:
    if not names:
        raise ValueError("there is not one word in the texts")
    return names


def _lazy_batches(X: Any, tokenize: Any, features: tuple[str, ...] | None) -> Batches:
    from distmle.io.assembly import vocabulary
    from distmle.parallel import graphs

    # Unoptimised, so that tasks which X shares with y are not fused into both.
    parts = [(part, f" of partition {i}") for i, part in enumerate(X.to_delayed(False))]
    if features is None:
        tallies = [
            graphs.task(_tally, part, tokenize, at, name="count-words") for part, at in parts
        ]
        features = _checked(vocabulary.gather_words(tallies, "Finding the words").names)
    table = graphs.share(vocabulary.table_of(features))
    counted = [graphs.task(_count, p, tokenize, table, at, name="read-text") for p, at in parts]
    return Batches(counted, len(features), features).transform(_case_checked)


def _tally(texts: Iterable[Any], tokenize: Any, place: str) -> Any:
    from distmle.io.assembly.vocabulary import merge_vocabularies
    from distmle.io.text.documents import Documents, tally_words

    blocks = ([functools.partial(Documents, chunk)] for chunk in _chunks(texts, place))
    return merge_vocabularies(*(tally_words(tokenize, block) for block in blocks))
