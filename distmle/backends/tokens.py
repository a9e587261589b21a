"""Splitting bytes at white space and numbering the tokens.

A list of words travels as one ``bytes`` in which each word ends with a line feed. Plain Python
does the work until there has been enough to repay loading the kernels, which give the same arrays.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends.choice import with_kernel

_PLAIN_SECONDS_A_BYTE = 4e-8


@dataclass(frozen=True)
class Spans:
    """Row ``i`` is ``text[starts[i]:stops[i]]``; rows are in order and do not overlap."""

    text: bytes
    starts: np.ndarray
    stops: np.ndarray
    ngrams: int = 1
    """A row's tokens are its runs of up to so many words, each joined by single spaces."""

    @classmethod
    def of_lines(cls, text: bytes) -> "Spans":
        """Return the lines of a text in which every line ends with a line feed."""
        stops = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
        return cls(text, np.append(0, stops + 1)[:-1], stops)


@dataclass(frozen=True)
class Tokens:
    """The tokens of row ``i`` have the numbers ``ids[indptr[i]:indptr[i + 1]]``."""

    ids: np.ndarray
    indptr: np.ndarray


class WordTable:
    """Distinct words, numbered in order. Each process indexes them when it first needs to."""

    def __init__(self, words: bytes) -> None:
        self._words, self._size = words, words.count(b"\n")
        self.index: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return WordTable, (self._words,)

    def __len__(self) -> int:
        return self._size

    def words(self) -> bytes:
        return self._words

    def find(self, spans: Spans) -> Tokens:
        """Return the number of each token, or -1 for one that is not in the table."""
        return find_tokens(spans, self)


def _seconds(spans: Spans, *_: Any, **__: Any) -> float:
    return _PLAIN_SECONDS_A_BYTE * len(spans.text) * spans.ngrams


@with_kernel("token_kernels", _seconds)
def find_tokens(spans: Spans, table: WordTable) -> Tokens:
    if not isinstance(numbers := table.index, dict):
        numbers = table.index = dict(zip(table.words().split(b"\n")[:-1], itertools.count()))
    tokens, indptr = _split_plainly(spans, whole=False)
    return Tokens(np.array([numbers.get(token, -1) for token in tokens], np.int32), indptr)


@with_kernel("token_kernels", _seconds)
def number_tokens(spans: Spans, whole: bool = False) -> tuple[Tokens, WordTable]:
    """Number the tokens as they first appear. With ``whole``, only a line feed ends a token."""
    tokens, indptr = _split_plainly(spans, whole)
    numbers: dict[bytes, int] = {}
    ids = np.array([numbers.setdefault(token, len(numbers)) for token in tokens], np.int32)
    return Tokens(ids, indptr), WordTable(b"\n".join([*numbers, b""]))


def count_tokens(tokens: Tokens, n_words: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Return the rows' counts as CSR (indptr, indices, data), and how many tokens were -1.

    A row's words are in the order of their first appearance in it.
    """
    indptr, indices, data = count_ids(tokens.ids, tokens.indptr, n_words)
    return indptr, indices, data, len(tokens.ids) - int(data.sum())


def _split_plainly(spans: Spans, whole: bool) -> tuple[list[bytes], np.ndarray]:
    tokens: list[bytes] = []
    indptr = [0]
    for start, stop in zip(spans.starts.tolist(), spans.stops.tolist(), strict=True):
        row = spans.text[start:stop]
        words = [*filter(None, row.split(b"\n"))] if whole else row.split()
        tokens += words
        for length in range(2, spans.ngrams + 1):
            tokens += (b" ".join(words[at : at + length]) for at in range(len(words) - length + 1))
        indptr.append(len(tokens))
    return tokens, np.array(indptr, np.int64)


@with_kernel("token_kernels", lambda ids, *_: _PLAIN_SECONDS_A_BYTE * len(ids))
def count_ids(
    ids: np.ndarray, indptr: np.ndarray, n_words: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    known = np.flatnonzero(ids >= 0)
    rows = np.searchsorted(indptr, known, side="right") - 1
    _, first, counts = np.unique(rows * n_words + ids[known], return_index=True, return_counts=True)
    order = np.argsort(first)
    places = known[first[order]]
    return np.searchsorted(places, indptr), ids[places], counts[order].astype(np.int32)
