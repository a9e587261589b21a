"""The compiled side of ``tokens``, which makes no Python object per token."""

import threading
from dataclasses import dataclass

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.tokens import Spans, Tokens, WordTable

_WHITE_SPACE = np.isin(np.arange(256), list(b" \t\n\r\v\f"))
_LINE_FEED = np.arange(256) == ord("\n")
_FIRST_SLOTS = 2**12
_BATCH = 128
_INDEXING = threading.Lock()
# Text is read eight bytes at a time, little-endian. The key of a shorter token is its bytes and
# length. That of a longer one is a set top bit, a hash and its length, and a match is confirmed.
_PADDING = bytes(16)
_FIRST_BYTES = np.array([256**n - 1 for n in range(9)], np.uint64)
_LONG = np.uint64(2**63)
_LOW, _HALF = np.uint64(2**32 - 1), np.uint64(32)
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
    """Open addressing: a key (0 where free), then the word's start and number in 32 bits each."""
    places: np.ndarray
    """Where each word starts and stops in ``text``."""

    def words(self) -> bytes:
        return _gather(np.frombuffer(self.text, np.uint8), self.places).tobytes()

    def find(self, tokens: Split) -> np.ndarray:
        ids = np.empty(len(tokens.bounds), np.int32)
        text, known, n_words = _eights(tokens.text), _eights(self.text), len(self.places)
        _look_up(text, tokens.bounds, known, self.slots, self.places, False, ids, 0, n_words)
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
    if len(text) + len(starts) > _LOW:
        raise ValueError("a block of text, or all distinct words together, must be under 4 GiB")
    starts, stops = (np.array(side, np.uint64) for side in (starts, stops))
    characters, separators = np.frombuffer(text, np.uint8), _LINE_FEED if whole else _WHITE_SPACE
    ends = np.empty(int((stops - starts).sum()) + len(starts) + 1, np.uint32)
    indptr = _split(characters, starts, stops, separators, ends)
    bounds = ends[: 2 * indptr[-1]].reshape(-1, 2)
    if ngrams > 1:
        # With one space after each word, every run of words is a stretch of the text.
        text = _gather(characters, bounds).tobytes().replace(b"\n", b" ")
        bounds, indptr = _runs(bounds, indptr, ngrams)
    return Split(text + _PADDING, bounds, indptr)


def number(tokens: Split) -> tuple[np.ndarray, HashTable]:
    ids, bounds = np.empty(len(tokens.bounds), np.int32), tokens.bounds
    slots, places = np.zeros((_FIRST_SLOTS, 2), np.uint64), np.empty((0, 2), np.uint32)
    text, done, n_words = _eights(tokens.text), 0, 0
    while done < len(ids):
        if done:  # no more room is needed than if all the remaining tokens were new
            slots = _rehash(slots, len(slots) * (2 if len(ids) - done <= n_words else 4))
        places = np.concatenate([places, np.empty((len(slots) // 2 - n_words, 2), np.uint32)])
        done, n_words = _look_up(text, bounds, text, slots, places, True, ids, done, n_words)
    return ids, HashTable(tokens.text, slots, places[:n_words])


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
def _first_slot(key: np.uint64, mask: np.uint64) -> np.uint64:
    return (((key ^ (key >> np.uint64(29))) * _ODD) >> _HALF) & mask


@kernel
def _look_up(
    text: np.ndarray,
    bounds: np.ndarray,
    known: np.ndarray,
    slots: np.ndarray,
    places: np.ndarray,
    insert: bool,
    ids: np.ndarray,
    done: int,
    n_words: int,
) -> tuple[int, int]:
    """Go on from token ``done`` to the end or until ``places`` is full; return how far that was."""
    eight, mask = np.uint64(8), np.uint64(len(slots) - 1)
    keys, occupants = np.empty(_BATCH, np.uint64), np.empty(_BATCH, np.uint64)
    for batch in range(done, len(ids), _BATCH):
        ends, size = bounds[batch:], np.uint64(min(_BATCH, len(ids) - batch))
        for i in range(size):
            start, stop = np.uint64(ends[i, 0]), np.uint64(ends[i, 1])
            length = stop - start
            key = text[start] & _FIRST_BYTES[min(length, eight)]
            if length < eight:
                keys[i] = key | length << np.uint64(56)
                continue
            while start + eight < stop:
                start = min(start + eight, stop - eight)
                key = ((key ^ (key >> _HALF)) * _ODD) ^ text[start]
            keys[i] = ((key ^ (key >> _HALF)) * _ODD) & ~_LOW | length | _LONG
        # In a loop of their own, the cache misses of a batch overlap.
        for i in range(size):
            occupants[i] = slots[_first_slot(keys[i], mask), 0]
        for i in range(size):
            key, start, stop = keys[i], np.uint64(ends[i, 0]), np.uint64(ends[i, 1])
            slot, word = _first_slot(key, mask), -1
            occupant = occupants[i] or slots[slot, 0]  # this very batch may have filled the slot
            while occupant != 0:
                if occupant == key:
                    difference = np.uint64(0)
                    if key & _LONG:
                        other, at, last = (
                            slots[slot, 1] >> _HALF,
                            np.uint64(0),
                            stop - start - eight,
                        )
                        difference = text[start] ^ known[other]
                        while at < last:
                            at = min(at + eight, last)
                            difference |= text[start + at] ^ known[other + at]
                    if difference == 0:
                        word = int(np.int64(slots[slot, 1] & _LOW))
                        break
                slot = (slot + np.uint64(1)) & mask
                occupant = slots[slot, 0]
            if word < 0 and insert:
                if n_words == len(places):
                    return batch + int(np.int64(i)), n_words
                word = n_words
                slots[slot, 0], slots[slot, 1] = key, start << _HALF | np.uint64(word)
                places[word, 0], places[word, 1] = start, stop
                n_words += 1
            ids[np.uint64(batch) + i] = word
    return len(ids), n_words


@kernel
def _rehash(slots: np.ndarray, size: int) -> np.ndarray:
    larger, mask = np.zeros((size, 2), np.uint64), np.uint64(size - 1)
    for i in range(len(slots)):
        if slots[i, 0] != 0:
            slot = _first_slot(slots[i, 0], mask)
            while larger[slot, 0] != 0:
                slot = (slot + np.uint64(1)) & mask
            larger[slot, 0], larger[slot, 1] = slots[i, 0], slots[i, 1]
    return larger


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
