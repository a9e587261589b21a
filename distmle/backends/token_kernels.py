"""The compiled side of ``tokens``, which makes no Python object per token."""

import threading
from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.prefetch import prefetch
from distmle.backends.tokens import Spans, Tokens, WordTable

_WHITE_SPACE = np.isin(np.arange(256), list(b" \t\n\r\v\f"))
_LINE_FEED = np.arange(256) == ord("\n")
_FIRST_SLOTS = 2**12
_BATCH = 128
_INDEXING = threading.Lock()
# Text is read eight bytes at a time, little-endian. A token's key is two such words: its bytes and
# length if they fit; else its first eight bytes, and a hash with the top bit set, and then a match
# is confirmed.
_PADDING = bytes(16)
_FIRST_BYTES = np.array([256**n - 1 for n in range(9)], np.uint64)
_LONG = np.uint64(2**63)
_ONE, _EIGHT, _HALF = map(np.uint64, (1, 8, 32))
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


@dataclass(frozen=True)
class Split:
    """Token ``t`` is ``text[slice(*bounds[t])]``, and row ``i`` begins at token ``indptr[i]``."""

    text: bytes
    """Ends with padding."""
    bounds: np.ndarray
    indptr: np.ndarray


@dataclass(frozen=True)
class HashTable:
    """Numbers words in the order of their first appearance."""

    text: bytes
    """Holds the words, and ends with padding."""
    slots: np.ndarray
    """Open addressing: a word's number plus one, or 0 where free."""
    keys: np.ndarray
    places: np.ndarray
    """Where each word starts and stops in ``text``."""

    def words(self) -> bytes:
        return _gather(np.frombuffer(self.text, np.uint8), self.places).tobytes()

    def find(self, tokens: Split) -> np.ndarray:
        ids = np.empty(len(tokens.bounds), np.int32)
        index = (_eights(self.text), self.slots, self.keys, self.places)
        _look_up(_eights(tokens.text), tokens.bounds, index, False, ids, 0, len(self.places))
        return ids


def number_tokens(spans: Spans, whole: bool = False) -> tuple[Tokens, WordTable]:
    found = split(spans, whole)
    ids, hashed = number(found)
    return Tokens(ids, found.indptr), WordTable(hashed.words())


def find_tokens(spans: Spans, table: WordTable) -> Tokens:
    with _INDEXING:
        if not isinstance(hashed := table.index, HashTable):
            hashed = table.index = number(split(Spans.of_lines(table.words()), whole=True))[1]
    found = split(spans, whole=False)
    return Tokens(hashed.find(found), found.indptr)


def split(spans: Spans, whole: bool) -> Split:
    text, starts, stops, ngrams = spans.text, spans.starts, spans.stops, spans.ngrams
    if len(text) + len(starts) >= 2**32:
        raise ValueError("a block of text, or all distinct words together, must be under 4 GiB")
    starts, stops = (np.array(side, np.uint64) for side in (starts, stops))
    text += _PADDING
    characters = np.frombuffer(text, np.uint8)
    ends = np.empty(int((stops - starts).sum()) + len(starts) + 1, np.uint32)
    indptr = _split(characters, starts, stops, _LINE_FEED if whole else _WHITE_SPACE, ends)
    bounds = ends[: 2 * indptr[-1]].reshape(-1, 2)
    if ngrams > 1:
        # With one space after each word, every run of words is a stretch of the text.
        text = _gather(characters, bounds).tobytes().replace(b"\n", b" ") + _PADDING
        bounds, indptr = _runs(bounds, indptr, ngrams)
    return Split(text, bounds, indptr)


def number(tokens: Split) -> tuple[np.ndarray, HashTable]:
    ids, bounds = np.empty(len(tokens.bounds), np.int32), tokens.bounds
    keys, places = np.empty((0, 2), np.uint64), np.empty((0, 2), np.uint32)
    text, done, n_words = _eights(tokens.text), 0, 0
    size = _FIRST_SLOTS if len(ids) < 2**18 else 2**18
    while True:
        room = ((0, size // 4 - n_words), (0, 0))
        slots, keys, places = _slots_for(keys, size), np.pad(keys, room), np.pad(places, room)
        done, n_words = _look_up(
            text, bounds, (text, slots, keys, places), True, ids, done, n_words
        )
        if done == len(ids):
            return ids, HashTable(tokens.text, slots, keys[:n_words], places[:n_words])
        # No more room is needed than if all the remaining tokens were new.
        size *= 2 if len(ids) - done <= n_words else 4


def _eights(padded: bytes) -> np.ndarray:
    """Return a view whose element ``i`` is the eight bytes from ``i`` on."""
    return np.ndarray(len(padded) - 7, np.uint64, padded, strides=(1,))


# Positions are unsigned in the kernels, which spares Numba's test for negative indices.
@kernel
def _split(
    text: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    separators: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    indptr, n = np.zeros(len(starts) + 1, np.int64), np.uint64(0)
    for row in range(len(starts)):
        between = True
        for at in range(starts[row], stops[row]):
            # Where a token ends cannot be predicted, so there is no branch on it.
            separator = separators[text[at]]
            bounds[n] = at
            n += np.uint64(separator != between)
            between = separator
        bounds[n] = stops[row]
        n += np.uint64(not between)
        indptr[row + 1] = n >> np.uint64(1)
    return indptr


@kernel
def _runs(words: np.ndarray, indptr: np.ndarray, ngrams: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's runs of 1, 2, ... ``ngrams`` words, placed as ``_gather`` places them."""
    starts = np.zeros(len(words) + 1, np.uint32)
    for word in range(len(words)):
        starts[word + 1] = starts[word] + words[word, 1] - words[word, 0] + 1
    bounds, offsets, n = np.empty((ngrams * len(words), 2), np.uint32), np.zeros_like(indptr), 0
    for row in range(len(indptr) - 1):
        for length in range(1, ngrams + 1):
            for word in range(indptr[row], indptr[row + 1] - length + 1):
                bounds[n, 0], bounds[n, 1] = starts[word], starts[word + length] - 1
                n += 1
        offsets[row + 1] = n
    return bounds[:n], offsets


@register_jitable
def _mixed(first: np.uint64, second: np.uint64) -> np.uint64:
    first *= _ODD
    return (first ^ (first >> _HALF) ^ second) * _ODD


@kernel
def _look_up(
    text: np.ndarray,
    bounds: np.ndarray,
    index: tuple[np.ndarray, ...],
    insert: bool,
    ids: np.ndarray,
    done: int,
    n_words: int,
) -> tuple[int, int]:
    """Go on from token ``done`` to the end or until the index is full; return how far that was."""
    known, slots, keys, places = index
    mask, wanted = np.uint64(len(slots) - 1), np.empty((_BATCH, 3), np.uint64)
    for batch in range(np.uint64(done), np.uint64(len(ids)), np.uint64(_BATCH)):
        size = min(np.uint64(_BATCH), np.uint64(len(ids)) - batch)
        # In loops of their own, the cache misses of a batch overlap.
        for i in range(size):
            start, stop = np.uint64(bounds[batch + i, 0]), np.uint64(bounds[batch + i, 1])
            length, head = stop - start, min(stop - start, _EIGHT)
            first = text[start] & _FIRST_BYTES[head]
            second = text[start + _EIGHT] & _FIRST_BYTES[min(length - head, _EIGHT)]
            second ^= length << np.uint64(56)
            if length >= np.uint64(16):
                for at in range(start + _EIGHT, stop, _EIGHT):
                    second = _mixed(second, text[np.minimum(at, stop - _EIGHT)]) | _LONG
            slot = _mixed(first, second) >> _HALF & mask
            wanted[i, 0], wanted[i, 1], wanted[i, 2] = first, second, slot
            prefetch(slots, slot)
        for i in range(size):
            prefetch(keys, 2 * np.int64(slots[wanted[i, 2]]) - 2)
        for i in range(size):
            first, second, slot = wanted[i, 0], wanted[i, 1], wanted[i, 2]
            while slots[slot]:
                word = np.uint64(slots[slot]) - _ONE
                same = (keys[word, 0] == first) & (keys[word, 1] == second)
                if same and second & _LONG:
                    start, other = np.uint64(bounds[batch + i, 0]), np.uint64(places[word, 0])
                    length = np.uint64(bounds[batch + i, 1]) - start
                    same = np.uint64(places[word, 1]) - other == length
                    for at in range(_EIGHT, length if same else _EIGHT, _EIGHT):
                        last = np.minimum(at, length - _EIGHT)
                        same &= text[start + last] == known[other + last]
                if same:
                    break
                slot = (slot + _ONE) & mask
            if insert and not slots[slot]:
                if n_words == len(places):
                    return int(np.int64(batch + i)), n_words
                keys[n_words, 0], keys[n_words, 1] = first, second
                places[n_words, 0], places[n_words, 1] = bounds[batch + i, 0], bounds[batch + i, 1]
                slots[slot] = n_words = n_words + 1
            ids[batch + i] = slots[slot] - 1
    return len(ids), n_words


@kernel
def _slots_for(keys: np.ndarray, size: int) -> np.ndarray:
    slots, mask = np.zeros(size, np.int32), np.uint64(size - 1)
    for word in range(len(keys)):
        slot = _mixed(keys[word, 0], keys[word, 1]) >> _HALF & mask
        while slots[slot]:
            slot = (slot + _ONE) & mask
        slots[slot] = word + 1
    return slots


@kernel
def _gather(text: np.ndarray, places: np.ndarray) -> np.ndarray:
    size = 0
    for word in range(len(places)):
        size += int(np.int64(places[word, 1] - places[word, 0])) + 1
    words, at = np.empty(size, np.uint8), 0
    for word in range(len(places)):
        for i in range(places[word, 0], places[word, 1]):
            words[at] = text[i]
            at += 1
        words[at] = 10
        at += 1
    return words


@kernel
def count_ids(
    ids: np.ndarray, token_indptr: np.ndarray, n_words: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    indptr = np.zeros(len(token_indptr), np.int64)
    indices, data = np.empty(len(ids) + 1, np.int32), np.empty(len(ids), np.int32)
    in_row = np.zeros(n_words, np.int32)
    n = 0
    for row in range(len(token_indptr) - 1):
        for i in range(token_indptr[row], token_indptr[row + 1]):
            if ids[np.uint64(i)] >= 0:
                word = np.uint64(ids[np.uint64(i)])
                # Whether a word is new to its row cannot be predicted, so there is no branch on it.
                indices[np.uint64(n)] = word
                n += in_row[word] == 0
                in_row[word] += 1
        for i in range(indptr[row], n):
            word = np.uint64(indices[np.uint64(i)])
            data[np.uint64(i)], in_row[word] = in_row[word], 0
        indptr[row + 1] = n
    return indptr, indices[:n], data[:n]
