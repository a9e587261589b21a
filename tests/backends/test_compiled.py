"""Each plain and each compiled operation equals its portable definition."""

import threading
from collections import Counter

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from distmle.backends import compiled, plain, portable, threads

counts = st.sampled_from([0, 0, 0, 1, 1, 2, 7, 8, 9, 15, 16, 17, 32, 33, 500, 10**9])
matrices = arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=counts)


def csr(X):
    matrix = scipy.sparse.csr_array(X)
    return matrix.indptr, matrix.indices, matrix.data


def assert_same(name, *arguments, **tolerance):
    modules = [module for module in (portable, plain, compiled) if hasattr(module, name)]
    results = [getattr(module, name)(*arguments) for module in modules]
    expected, *others = [result if isinstance(result, tuple) else (result,) for result in results]
    assert others
    for found in others:
        for ours, theirs in zip(found, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, **{"rtol": 1e-13, **tolerance})


@pytest.mark.parametrize("module", [compiled, plain, portable])
@given(matrices, st.sampled_from([1, 2**15]))
def test_counting(module, X, spacing):
    indptr, indices, data = csr(X)
    rows = np.arange(len(X))[::-1]
    groups = [(own, own + 0.5) for own in (rows[::2], rows[1::2])]
    arguments = ((indptr, spacing * indices, data), spacing * X.shape[1], groups, [0], True, False)
    for (own, weights), found in zip(groups, module.count_cells(*arguments), strict=True):
        expected = Counter()
        for row, column in zip(*np.nonzero(X[own]), strict=True):
            expected[spacing * column, X[own][row, column]] += weights[row]
        cells = zip(found.columns.repeat(np.diff(found.offsets)), found.values, strict=True)
        assert list(zip(cells, found.weights, strict=True)) == sorted(expected.items())
        np.testing.assert_array_equal(found.by_row, [X[own].sum(axis=1), X[own, 0]])
        shares = weights / np.maximum(found.by_row[0], 1) @ X[own]
        np.testing.assert_allclose(found.shares, shares[shares > 0], rtol=1e-13)


@given(matrices)
def test_segments(X):
    indptr, indices, data = csr(X)
    assert_same("segment_ids", indptr)
    assert_same("segment_sum", data, indptr)
    assert_same("segment_sum", np.outer(data, [1.0, 0.1]), indptr)
    assert_same("take_segments", indptr, np.arange(len(X))[::-2])
    assert_same("scatter_add", indices, data / 3, X.shape[1])
    assert_same("spread", np.flatnonzero(X[0]), X[0][X[0] > 0], X.shape[1])
    assert_same("tally", indices.astype(np.int64), data, data / 7)
    assert_same("run_offsets", data, indices // 3)
    assert_same("overwrite", X[-1], np.flatnonzero(X[0]), X[0][X[0] > 0])


@given(matrices, st.sampled_from([1e-12, 0.3, 9.5, 1e4, 1e30]))
def test_sums(X, scale):
    indptr, _, data = csr(np.sort(X, axis=1))
    arguments = (scale * np.linspace(1, 2, len(X)), indptr.astype(np.int64), data, 1 / data)
    assert_same("segment_rising_sums", *arguments)
    assert_same("segment_rising_slopes", *arguments)
    assert_same("rising_sums", np.full(X.shape, scale), X)


@given(matrices, st.sampled_from([0.0, 1e-12, 0.01, 1e6]), st.sampled_from([1e-40, 1e-3, 1.0]))
def test_scoring(X, dispersion, scale):
    means = scale * np.random.default_rng(0).random((X.shape[1], 3))
    assert_same("sum_log_rising", *csr(X), means, dispersion * np.arange(3), rtol=1e-11, atol=1e-9)
    assert_same("sparse_product", *csr(X), np.log(means))


def test_a_count_of_zero_scores_nothing():
    counts, means = np.array([0, 3, 10**6]), np.array([[0.5, 0.01]])
    assert_same("sum_log_rising", np.arange(4), np.zeros(3, int), counts, means, np.ones(2))


@pytest.mark.parametrize("module", [compiled, plain])
@given(matrices)
def test_folding_joins_equal_segments_of_a_family_and_no_others(module, X):
    X = np.vstack([X, X[::2], X])
    indptr, indices, data = csr(X)
    families = np.array([0, 0, len(X) // 3, len(X)])
    group_of, examples = module.fold_segments(
        indptr.astype(np.int64), data, indices + 0.5, families
    )
    rows = [(at < families[2], *row) for at, row in enumerate(X)]
    assert [rows[examples[group]] for group in group_of] == rows
    assert examples.tolist() == sorted(map(rows.index, set(rows)))


def test_folding_does_not_trust_its_digests(monkeypatch):
    monkeypatch.setattr(plain, "_MIXERS", np.zeros(2, np.uint64))
    offsets, values = np.array([0, 1, 2, 4, 5]), np.array([1, 2, 1, 2, 1])
    group_of, _ = plain.fold_segments(offsets, values, np.ones(5), np.array([0, 4]))
    assert group_of.tolist() == [0, 1, 2, 0]


@pytest.mark.parametrize("module", [compiled, plain, portable])
@pytest.mark.parametrize(
    ("indices", "data", "clean"),
    [
        ([2, 0, 2], [1, 2, 3], True),
        ([2, 2, 0], [1, 2, 3], False),
        ([0, 2, 2], [1, 2, 3], True),
        ([2, 3, 0], [1, 2, 3], False),
        ([2, -1, 0], [1, 2, 3], False),
        *[([0, 1, 2], [1, bad, 3], False) for bad in (0, -1, 0.5, np.nan, np.inf, 2.0**53)],
    ],
)
def test_is_clean(module, indices, data, clean):
    rows = (np.array([0, 2, 3]), np.array(indices), np.array(data))
    assert module.is_clean(*rows, 3) is clean
    assert (
        bool(module.count_cells(rows, 3, [(np.arange(2), np.ones(2))], [], False, False)) is clean
    )


def test_segment_sum_keeps_small_segments_after_large_ones():
    sums = portable.segment_sum(np.array([1e30, 1e30, 1e-30, 2e-30, 4e-30]), np.array([0, 2, 2, 5]))
    np.testing.assert_allclose(sums, [2e30, 0, 7e-30], rtol=1e-15)


@given(st.lists(matrices, min_size=1, max_size=5))
def test_histograms_add_up(tables):
    parts = [csr(X) for X in tables]
    parts = [
        plain.count_cells(part, 9, [(np.arange(len(X)), np.arange(len(X)) + 0.5)], [], False, True)
        for part, X in zip(parts, tables, strict=True)
    ]
    assert_same("add_histograms", *(part[0][:4] for part in parts))


def test_many_pairs_are_ordered_as_by_lexsort():
    keys, values = np.random.default_rng(0).integers(50, size=(2, 3000))
    np.testing.assert_array_equal(plain.pair_order(keys, values), np.lexsort((values, keys)))


def test_pairs_too_large_for_one_key_are_still_sorted():
    keys, values = np.array([2**40, 3, 2**40, 3]), np.array([2**50, 2**51, 1, 2**51])
    found = plain.tally(keys, values, np.ones(4))
    assert [part.tolist() for part in found] == [[3, 2**40, 2**40], [2**51, 1, 2**50], [2, 1, 1]]


def test_threads_give_the_same_answer(monkeypatch):
    monkeypatch.setattr(compiled, "thread_count", lambda work: 3)
    monkeypatch.setattr(threads, "thread_count", lambda work: 3)
    X = np.random.default_rng(0).poisson(0.5, (50, 9))
    table = np.random.default_rng(1).random((9, 4))
    np.testing.assert_allclose(compiled.sparse_product(*csr(X), table), X @ table)
    X[-1, -1] = -1
    assert not compiled.is_clean(*csr(X), 9)


def test_no_threads_off_the_main_thread_or_when_pinned(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: range(8), raising=False)
    found = []
    worker = threading.Thread(target=lambda: found.append(threads.thread_count(10**9)))
    worker.start()
    worker.join()
    assert found == [1]
    monkeypatch.setattr(threading, "main_thread", threading.current_thread)
    assert threads.thread_count(10**9) == 8
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert threads.thread_count(10**9) == 2
