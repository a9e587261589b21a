"""A fit checks a large sparse matrix while it counts, with the same outcome as checking first."""

import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse

import distmle
from distmle.backends import operations
from distmle.core.data import containers

X = np.random.default_rng(0).poisson(1.0, (12, 5)) + np.eye(12, 5, dtype=int)
y = np.arange(12) % 3


@pytest.fixture(autouse=True, params=["numpy", "numba"])
def _deferred(request, monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", request.param)
    monkeypatch.setattr(containers, "_DEFERRED_FROM", 0)


def test_clean_counts_are_not_checked_apart(monkeypatch):
    expected = distmle.summarize(X, y)
    monkeypatch.setattr(operations, "is_clean", None)
    assert distmle.summarize(scipy.sparse.csr_array(X), y) == expected


@pytest.mark.parametrize("weights", [None, np.arange(12)])
@pytest.mark.parametrize("bad", [-1, 0.5, np.nan])
def test_a_bad_count_is_named_even_in_a_row_without_weight(bad, weights):
    matrix = scipy.sparse.csr_array(X.astype(float))
    matrix.data[0] = bad
    with pytest.raises(ValueError, match="row 0, column 0"):
        distmle.summarize(matrix, y, sample_weight=weights)


def test_repeated_cells_add_up_and_stored_zeros_go():
    matrix = scipy.sparse.csr_array(([2, 1, 3, 0, 4], [1, 0, 1, 2, 0], [0, 3, 5]), (2, 3))
    assert distmle.summarize(matrix) == distmle.summarize([[1, 5, 0], [4, 0, 0]])


def test_any_other_use_checks_first():
    matrix = scipy.sparse.csr_array(-X)
    block = containers.deferred_block(matrix, partial(containers.as_block, matrix))
    with pytest.raises(ValueError, match="negative"):
        pickle.loads(pickle.dumps(block)).row_totals()
