"""Raw texts, in memory or lazy, as batches of word counts."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distmle.backends.tokens import Spans, WordTable, count_tokens, number_tokens
from distmle.core.data import frames
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.features import unite_features
from distmle.io.assembly import vocabulary
from distmle.io.assembly.features import with_names
from distmle.io.assembly.names import LABEL_WORDS, fold
from distmle.io.assembly.numerals import is_number
from distmle.io.text.documents import CASE_ADVICE, Documents, count_spans, is_miscased, tally_words
from distmle.io.text.tokenizers import spans_of, tokenizer_named
from distmle.notes import warn
from distmle.parallel.batches import Batches

_CHUNK_BYTES = 2**23
_CHUNK_ROWS = 2**16
_MOST_COLUMNS = 20
"""A wider frame is taken for counts."""


def is_text(X: Any) -> bool:
    """Tell whether ``X`` is a series of documents. What cannot be peeked at is taken for one."""
    if isinstance(X, str | bytes | Mapping | Set):
        return False
    if frames.is_dask(X) and not frames.headings(X):
        kind = getattr(getattr(X, "dtype", None), "kind", "O")  # a bag has no type
        return getattr(X, "ndim", 1) == 1 and kind in "OUST"
    if not isinstance(X, Iterable) or hasattr(type(X), "columns"):
        return bool(text_columns(X))
    if len(getattr(X, "shape", (0,))) != 1:
        return False
    if isinstance(X, Iterator) or not isinstance(X, Sized):
        return not hasattr(X, "shape")
    if getattr(getattr(X, "dtype", None), "kind", "O") not in "OUST":
        return False
    first = _first(X)
    return isinstance(first, str | bytes) or _is_tokens(first)


def _first(values: Iterable[Any]) -> Any:
    """Return the first document or row that tells its kind: one missing or empty says nothing."""
    for value in map(_plain, itertools.islice(values, 1000)):
        if isinstance(value, Sized) and (isinstance(value, str | bytes) or len(value)):
            return value
    return None


def _is_tokens(value: Any) -> bool:
    listed = isinstance(value, list | tuple | np.ndarray) or hasattr(value, "to_list")
    return listed and all(isinstance(token, str) for token in value)


def peek_at_tokens(X: Any) -> tuple[Any, bool]:
    """Return the texts, none of them used up, and whether they are lists of tokens."""
    head = X
    if isinstance(X, Iterator):
        head = list(itertools.islice(X, 20))
        X = itertools.chain(head, X)
    elif frames.headings(X):
        return X, peek_at_tokens(X[frames.headings(X)[-1]])[1]
    elif frames.is_dask(X):
        if str(getattr(X, "dtype", "object")) != "object":
            return X, False
        head = X.to_delayed(optimize_graph=frames.is_dask_frame(X))[0].compute()
    return X, _is_tokens(_first(head))


def text_columns(frame: Any, preferred: Sequence[str] = ()) -> list[Any]:
    """Return a frame's ``preferred`` columns, or else all but ids and labels, if all are text."""
    found = frames.headings(frame)
    if preferred and set(preferred) <= set(found):
        return list(preferred)
    if not 0 < len(found) == len(set(found)) <= _MOST_COLUMNS:
        return []
    if not hasattr(frame, "iloc"):
        found = frames.columns_but_ids(frame)
    others = (name for name in found if fold(str(name)) not in LABEL_WORDS)
    found = [name for name in others if not frames.heads_ids(str(name))] or found
    return found if all(_holds_text(frame[name]) for name in found) else []


def _holds_text(column: Any) -> bool:
    if frames.is_dask(column):
        return is_text(column)
    head = [_plain(value) for value in itertools.islice(column, 1000)]
    words = (value for value in head if isinstance(value, str) and not is_number(value))
    return any(words) or _is_tokens(_first(head))


def text_batches(
    X: Any,
    tokenizer: str,
    features: tuple[str, ...] | None,
    rows: Any = None,
    bounds: tuple[int, int | None] = (1, None),
) -> Batches:
    """Count the words of ``features``, or else all words, which are then sorted.

    A Dask collection, whose ``rows`` may be given with their labels, gives a lazy batch for each
    partition, and only words within ``bounds``. Anything else is read once, a part at a time, and
    gives a single batch.
    """
    tokenize = tokenizer_named(tokenizer)
    if frames.is_dask(X):
        from distmle.parallel.arrays import rows_of

        return _lazy_batches(rows or rows_of(X, {}), tokenize, features, bounds)
    if features is None:
        return _with_own_words(map(tokenize, _chunks(X)))
    batch = _case_checked(counted_texts(X, tokenizer, features))
    return Batches([batch], len(features), features)


def _case_checked(batch: Any) -> Any:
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
    return _count(texts, tokenizer_named(tokenizer), _table(_Same(id(features), features)))


def with_all_words(first: Batches, second: Batches) -> tuple[Batches, Batches]:
    """Return both data sets with the words of either."""
    names = unite_features(first.feature_names or (), second.feature_names or ())[0]
    return with_names(first, names), with_names(second, names)


def _plain(value: Any) -> Any:
    return value.as_py() if hasattr(value, "as_py") else value  # Arrow wraps each of its values


def _chunks(texts: Any, start: int = 0) -> Iterator[Spans]:
    """Yield at least one chunk."""
    documents: list[bytes] = []
    size = 0
    if headings := frames.headings(texts):
        columns = [texts[name] for name in headings]
        texts = map(_joined, zip(*columns, strict=True)) if headings[1:] else columns[0]
    for position, text in enumerate(texts, start):
        if not isinstance(text, str):
            text = _decoded(_plain(text), f"document {position}")
        documents.append(text.encode(errors="replace"))
        size += len(text)
        if size >= _CHUNK_BYTES or len(documents) >= _CHUNK_ROWS:
            yield spans_of(documents)
            documents, size = [], 0
    yield spans_of(documents)


def _joined(cells: Iterable[Any]) -> str:
    """Return the text of several columns, of which some may be missing."""
    present = (cell for cell in map(_plain, cells) if isinstance(cell, Sized))
    return "\n".join(_decoded(cell, "a cell") for cell in present)


def _decoded(text: Any, place: str) -> str:
    if isinstance(text, str):
        return text
    if isinstance(text, bytes):
        try:
            return text.decode()
        except UnicodeDecodeError as error:
            raise ValueError(f"{place} is not UTF-8 ({error.reason}): decode it first") from error
    if _is_tokens(text):
        return " ".join("_".join(token.split()) for token in text)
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
    return vocabulary.table_of(key.features)


def _count(texts: Iterable[Any], tokenize: Any, table: WordTable, start: int = 0) -> Batch:
    parts = [count_spans(tokenize, chunk, table) for chunk in _chunks(texts, start)]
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


def _lazy_batches(
    rows: Any, tokenize: Any, features: tuple[str, ...] | None, bounds: Any
) -> Batches:
    if features is None:
        tallies = rows.map(_tally, tokenize, name="count-words")
        features = _checked(vocabulary.gather_words(tallies, "Finding the words", *bounds).names)
    parts = rows.batches(_read_text, tokenize, vocabulary.table_of(features), name="read-text")
    return Batches(parts, len(features), features)


def _read_text(texts: Any, start: int, tokenize: Any, table: WordTable) -> Batch:
    batch = _case_checked(_count(texts, tokenize, table, start))
    return replace(batch, ids=frames.partition_ids(texts))


def _tally(texts: Iterable[Any], start: int, tokenize: Any) -> Any:
    blocks = ([functools.partial(Documents, chunk)] for chunk in _chunks(texts, start))
    return vocabulary.merge_vocabularies(*(tally_words(tokenize, block) for block in blocks))
