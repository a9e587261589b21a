"""The GDM against a product of SciPy's distributions, and its moments against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import distmle
from distmle.backends.namespace import to_host
from distmle.core.data.chain import Chain
from distmle.core.data.containers import as_block
from distmle.core.distributions import levels

GDM = distmle.GeneralizedDirichletMultinomial
ALPHA, BETA, REST, ORDER = [0.4, 3.0, 1.5], [2.0, 0.7, 6.0], [1.0, 0.3], [3, 0, 2]
ROWS = np.array([row for row in itertools.product(range(5), repeat=5) if sum(row) == 4])


def by_scipy(X, alpha, beta, rest, order):
    left, values = X.sum(axis=1), 0.0
    for a, b, feature in zip(alpha, beta, order, strict=True):
        values = values + stats.betabinom.logpmf(X[:, feature], left, a, b)
        left = left - X[:, feature]
    others = np.delete(X, order, axis=1)
    return values + [
        stats.dirichlet_multinomial.logpmf(row, rest, n) if n else 0.0
        for row, n in zip(others, left, strict=True)
    ]


def test_probabilities_and_moments(place):
    gdm = GDM(*(place.floats(each) for each in (ALPHA, BETA, REST)), ORDER)
    expected = by_scipy(ROWS, ALPHA, BETA, REST, ORDER)
    np.testing.assert_allclose(to_host(gdm.logpmf(place.put(ROWS))), expected, rtol=1e-12)
    covariance = np.cov(ROWS.T, aweights=np.exp(expected), bias=True)
    np.testing.assert_allclose(to_host(gdm.mean(4)), np.exp(expected) @ ROWS, rtol=1e-12)
    np.testing.assert_allclose(to_host(gdm.cov(4)), covariance, atol=1e-12)
    np.testing.assert_allclose(to_host(gdm.var(4)), np.diag(covariance), atol=1e-12)
    found = [to_host(each).tolist() for each in (gdm.alpha, gdm.beta, gdm.alpha_d)]
    assert (found, gdm.depth, list(gdm.order)) == ([ALPHA, BETA, REST], 3, ORDER)


@pytest.mark.parametrize("at_once", [2**21, 50])
def test_a_deep_chain_of_sparse_and_huge_counts(at_once, monkeypatch):
    monkeypatch.setattr(levels, "_TERMS_AT_ONCE", at_once)
    rng = np.random.default_rng(0)
    X = rng.geometric(10.0 ** -rng.integers(0, 6, (30, 1)), (30, 42)) * (rng.random((30, 42)) < 0.2)
    X[0] = 0
    parameters = (rng.gamma(1, size=40), rng.gamma(9, size=40), REST, rng.permutation(42)[:40])
    np.testing.assert_allclose(GDM(*parameters).logpmf(X), by_scipy(X, *parameters), rtol=1e-9)


def test_draws_follow_the_probabilities():
    gdm = GDM(ALPHA, BETA, REST, ORDER)
    draws, number = gdm.rvs(4, 40_000, random_state=0), 5 ** np.arange(5)
    counts = np.bincount(draws @ number, minlength=5**5)[ROWS @ number]
    assert stats.chisquare(counts, 40_000 * np.exp(gdm.logpmf(ROWS))).pvalue > 0.001


def test_a_split_that_takes_all_or_nothing():
    gdm = GDM([0.0, 1.0, 2.0], [1.0, 1.0, 0.0])
    found = np.exp(gdm.logpmf([[0, 1, 2, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 0, 3]]))
    np.testing.assert_allclose(found, [0.25, 0, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1.0], [1.0, 2.0]), "beta has 2"),
        (([1.0, 0.0], [1.0, 0.0]), "both 0 at entry 1"),
        (([1.0, 1.0], [1.0, 1.0], None, [1, 1]), "twice"),
        (([1.0], [1.0], None, [2]), "out of range"),
    ],
)
def test_bad_parameters(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        GDM(*arguments)


@given(
    st.lists(st.lists(st.sampled_from([0, 0, 1, 2, 40]), min_size=7, max_size=7), min_size=1),
    st.permutations(range(7)),
    st.integers(1, 7),
)
def test_remainders_are_those_of_the_dense_table(rows, order, depth):
    X, weights = np.array(rows), 10.0 ** (-30 * (np.arange(len(rows)) % 3))
    found = Chain.of(as_block(X), order[:depth]).remainders(weights)
    expected = {}
    for level in range(depth + 1):
        for left, weight in zip(X.sum(1) - X[:, order[:level]].sum(1), weights, strict=True):
            if left:
                expected[level, left] = expected.get((level, left), 0) + weight
    assert list(zip(found.entry_keys(), found.values, strict=True)) == sorted(expected)
    np.testing.assert_allclose(found.weights, [expected[key] for key in sorted(expected)], 1e-13)
