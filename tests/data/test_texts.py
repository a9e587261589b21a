import collections

import dask.array
import dask.bag
import numpy as np
import pytest
import scipy.sparse
from sklearn.feature_extraction.text import CountVectorizer

from distmle.data import texts
from distmle.data.texts import is_text, text_batches
from distmle.io.assembly.counts import csr_of

TEXTS = ["New York, new  YORK!", "", "old york\nand the new café", "one", "the old café"]


def series(values):
    return pytest.importorskip("pandas").Series(values)


def dask_series(values):
    return pytest.importorskip("dask.dataframe").from_pandas(series(values), npartitions=2)


CONTAINERS = {
    "list": list,
    "generator": lambda values: (value for value in values),
    "deque": collections.deque,
    "bytes": lambda values: [value.encode() for value in values],
    "numpy": np.array,
    "pandas": series,
    "polars": lambda values: pytest.importorskip("polars").Series(values),
    "arrow": lambda values: pytest.importorskip("pyarrow").chunked_array([values[:2], values[2:]]),
    "bag": lambda values: dask.bag.from_sequence(values, npartitions=3).map(str),
    "dask array": lambda values: dask.array.from_array(np.array(values, object), chunks=2),
    "dask series": dask_series,
}


def dense(batches):
    parts = dask.compute(*batches.parts, scheduler="sync") if batches.lazy else batches.parts
    matrix = scipy.sparse.vstack([csr_of(part.counts) for part in parts])
    return matrix.toarray().tolist(), sum(part.dropped for part in parts)


@pytest.mark.parametrize("ngrams", [1, 3])
@pytest.mark.parametrize("kind", CONTAINERS)
def test_counts_equal_scikit_learn(kind, ngrams, monkeypatch):
    monkeypatch.setattr(texts, "_CHUNK_ROWS", 2)
    peer = CountVectorizer(token_pattern=r"\w+", ngram_range=(1, ngrams))
    expected, names = peer.fit_transform(TEXTS).toarray(), tuple(peer.get_feature_names_out())
    X = CONTAINERS[kind](TEXTS)
    assert is_text(X)
    with dask.config.set(scheduler="sync"):
        batches = text_batches(X, f"unicode:{ngrams}", None)
    assert batches.lazy == (kind == "bag" or "dask" in kind)
    assert (batches.feature_names, dense(batches)) == (names, (expected.tolist(), 0))
    some = text_batches(CONTAINERS[kind](TEXTS), f"unicode:{ngrams}", names[:1:-1])
    assert dense(some) == (expected[:, :1:-1].tolist(), expected[:, :2].sum())


def test_counts_are_not_text():
    X = np.ones((2, 2), int)
    others = [X, X.tolist(), X[0], [1, 2], [], "a text", scipy.sparse.csr_array(X), series([1, 2])]
    others += [
        dask.array.ones((2, 2)),
        dask.array.ones(2),
        series(["1"]).to_frame(),
        {"a": 1},
        None,
    ]
    assert not any(map(is_text, others))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([None, "a"], "document 0 is missing"),
        (["a", np.nan], "document 1 is missing"),
        (["a", b"\xff"], "document 1 is not UTF-8"),
        (iter([[1, 2]]), "document 0 is of type list"),
        (["", "!"], "not one word"),
    ],
)
def test_bad_texts_are_named(values, message):
    assert is_text(values)
    with pytest.raises(ValueError, match=message):
        text_batches(values, "unicode", None)
