import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sparse

import distmle
from tests.oracles import overdispersed

X, _ = overdispersed()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def untidy_csr(X):
    """Every cell, zeros too, stored as two entries, in descending order of column."""
    halves = np.stack([X // 2, X - X // 2], axis=2)[:, ::-1].astype(np.uint8)
    indices = np.tile(np.repeat(np.arange(X.shape[1])[::-1], 2), len(X))
    indptr = np.arange(len(X) + 1) * 2 * X.shape[1]
    return scipy.sparse.csr_matrix((halves.ravel(), indices, indptr), X.shape)


CONTAINERS = {
    "lists": np.ndarray.tolist,
    "uint8": lambda X: X.astype(np.uint8),
    "uint64": lambda X: X.astype(np.uint64),
    "big-endian": lambda X: X.astype(">i4"),
    "float16": lambda X: X.astype(np.float16),
    "float32": lambda X: X.astype(np.float32),
    "object": lambda X: X.astype(object),
    "fortran": np.asfortranarray,
    "matrix": lambda X: scipy.sparse.csr_matrix(X).todense(),
    "read-only": read_only,
    "frame": pd.DataFrame,
    "nullable frame": lambda X: pd.DataFrame(X).astype("Int64"),
    "sparse frame": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(int, 0)),
    "csr": scipy.sparse.csr_array,
    "csr float": lambda X: scipy.sparse.csr_matrix(X.astype(float)),
    "csr uint8": lambda X: scipy.sparse.csr_matrix(X.astype(np.uint8)),
    "csc": scipy.sparse.csc_matrix,
    "coo": scipy.sparse.coo_array,
    "lil": scipy.sparse.lil_matrix,
    "dok": scipy.sparse.dok_array,
    "untidy csr": untidy_csr,
    "pydata coo": sparse.COO.from_numpy,
    "pydata gcxs": lambda X: sparse.GCXS.from_scipy_sparse(scipy.sparse.csc_matrix(X)),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_summary(container):
    summary = distmle.summarize(CONTAINERS[container](X))
    assert summary == distmle.summarize(X)
    assert summary.n_counts == X.sum()


@pytest.mark.parametrize("container", [np.asarray, scipy.sparse.csr_array])
def test_booleans_are_zeros_and_ones(container):
    assert distmle.summarize(container(X > 3)) == distmle.summarize((X > 3).astype(int))


def test_input_is_not_modified():
    matrix = untidy_csr(X)
    before = [array.copy() for array in (matrix.data, matrix.indices, matrix.indptr)]
    distmle.fit(matrix, "blm").distribution.logpmf(matrix)
    for old, new in zip(before, (matrix.data, matrix.indices, matrix.indptr), strict=True):
        np.testing.assert_array_equal(old, new)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (-1, "cannot be negative"),
        (np.nan, "NaN"),
        (np.inf, "infinite"),
        (0.25, "raw counts, not tf-idf, proportions"),
        (1e17, "below 2"),
    ],
)
def test_bad_counts_are_refused_with_their_position(value, cause, place):
    bad = X.astype(float)
    bad[17, 4] = value
    for container in (place.put, scipy.sparse.csr_array, scipy.sparse.csc_array, sparse.COO):
        with pytest.raises(ValueError, match=cause) as error:
            distmle.fit(container(bad))
        assert "row 17, column 4" in str(error.value)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([1, 2, 3], "2-dimensional"),
        ([[1, 2], [3]], "row 1 has 1"),
        ([["a", "b"]], "must be numbers"),
        ([[1j, 2]], "Complex"),
        ([[1, None]], "row 0, column 1 is NaN"),
        (np.zeros((0, 3)), "no rows"),
        (np.zeros((3, 0)), "0 feature"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), r"\[1, 0\] is masked"),
        (pd.DataFrame({"a": [1, 2], "site": ["x", "y"]}), "column 'site'"),
        (pd.DataFrame({"a": [1, 2], "b": [1, -2]}), r"row 1, column 1 \('b'\)"),
        (pd.DataFrame({"a": pd.array([1, None], dtype="Int64")}), "row 1, column 0"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "'a' appears more than once"),
        (sparse.COO.from_numpy(np.ones((2, 2)), fill_value=1), "fill value"),
    ],
)
def test_what_is_not_a_count_matrix_is_refused(bad, message):
    with pytest.raises(ValueError, match=message):
        distmle.fit(bad)
