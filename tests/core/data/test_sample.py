import numpy as np
import pytest
import scipy.sparse

from distmle.core.data import sample
from distmle.core.data.containers import as_block
from distmle.core.data.sample import Rows, RowSample
from tests.corpora import correlated

X, y = correlated(100)


def sample_of(rows, weights=None):
    weights = np.ones(len(rows)) if weights is None else weights
    return RowSample.of(Rows(as_block(X[rows]), y[rows], weights))


def contents(found):
    block = found.rows.counts
    dense = scipy.sparse.csr_array((block.data, block.indices, block.indptr), (block.n_rows, 60))
    return np.column_stack([dense.toarray(), found.rows.codes, found.rows.weights]).tolist()


@pytest.mark.parametrize("limit", [1, 700, 2000, 10**6])
def test_order_chunks_and_repeats_change_nothing(limit, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ENTRIES", limit)
    weights = 1 + np.arange(100) % 3
    expected = sample_of(np.arange(100), weights)
    assert expected.rows.counts.indptr[-2] < limit
    shuffled = np.random.default_rng(0).permutation(np.arange(100).repeat(weights))
    parts = [sample_of(rows) for rows in np.split(shuffled, [1, 1, 30, 90, 95])]
    assert contents(sum(parts[1:], parts[0])) == contents(expected)


def test_small_data_are_kept_whole():
    everything = np.column_stack([X, y, np.ones(100)]).tolist()
    assert sorted(contents(sample_of(np.arange(100)))) == sorted(everything)
