import pickle
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmle.backends import token_kernels
from distmle.backends.tokens import Spans, WordTable, count_tokens, number_tokens

# Few letters and lengths around seven bytes, where keys change from exact to hashed.
PARTS = [b"a", b"b", b"\0", b"\xff", b"aaaaaa", b" ", b"\t", b"\r", b"\v", b"\f", b"\x1c", b"\x85"]
LINES = st.lists(st.lists(st.sampled_from(PARTS), max_size=30).map(b"".join), max_size=10)


def spans(lines):
    return Spans.of_lines(b"".join(line + b"\n" for line in lines))


def numbered_in_python(rows):
    numbers = {}
    ids = [numbers.setdefault(token, len(numbers)) for row in rows for token in row]
    return ids, np.cumsum([0, *map(len, rows)]).tolist(), b"".join(word + b"\n" for word in numbers)


@given(LINES, st.booleans())
def test_numbering_equals_plain_python(lines, whole):
    rows = [[line] * bool(line) if whole else line.split() for line in lines]
    tokens, table = number_tokens(spans(lines), whole)
    assert (tokens.ids.tolist(), tokens.indptr.tolist(), table.words()) == numbered_in_python(rows)


def test_the_table_grows_in_the_middle_of_a_row():
    numbers = np.random.default_rng(0).integers(0, 60_000, (3, 40_000))
    lines = [b" ".join(b"%d" % n * (1 + n % 3) for n in row.tolist()) for row in numbers]
    tokens, table = number_tokens(spans(lines))
    expected = numbered_in_python([line.split() for line in lines])
    assert (tokens.ids.tolist(), tokens.indptr.tolist(), table.words()) == expected


@given(LINES, LINES)
def test_counts_equal_plain_python(known_lines, lines):
    words = sorted({token for line in known_lines for token in line.split()})
    table = pickle.loads(pickle.dumps(WordTable(b"".join(word + b"\n" for word in words))))
    indptr, indices, data, unknown = count_tokens(table.find(spans(lines)), len(words))
    for line, start, stop in zip(lines, indptr[:-1], indptr[1:], strict=True):
        found = [(words[i], n) for i, n in zip(indices[start:stop], data[start:stop], strict=True)]
        assert sorted(found) == sorted(Counter(t for t in line.split() if t in words).items())
    assert unknown == sum(token not in words for line in lines for token in line.split())


@pytest.mark.parametrize("length", [16, 17, 24, 31])
def test_words_with_the_same_hash_stay_apart(length):
    word = b"a" * length
    line = spans([word])
    split = token_kernels.split(line, False)
    table = token_kernels.number(split)[1]
    assert table.find(split).tolist() == [0]
    for at in range(8, length):  # the first eight bytes are in the key
        colliding = replace(table, text=table.text[:at] + b"X" + table.text[at + 1 :])
        assert colliding.find(split).tolist() == [-1]


@given(LINES, LINES, st.integers(1, 3), st.booleans())
def test_a_small_job_gets_the_same_arrays_without_the_kernels(known, lines, ngrams, whole):
    def arrays():
        numbered, table = number_tokens(replace(spans(known), ngrams=1 if whole else ngrams), whole)
        found = table.find(replace(spans(lines), ngrams=ngrams))
        everything = [*vars(numbered).values(), *vars(found).values()]
        everything += map(np.asarray, count_tokens(found, len(table)))
        return table.words(), [(array.dtype, array.tolist()) for array in everything]

    compiled = arrays()
    with mock.patch.dict("os.environ", DISTMLE_KERNELS="numpy"):
        assert arrays() == compiled
