import dataclasses
import pickle

import dask.array
import numpy as np
import pytest
import scipy.sparse
from scipy import stats

import distmle
from distmle import BetaLiouvilleMultinomial, DirichletMultinomial, Multinomial
from distmle.backends.namespace import Place, to_host
from tests.oracles import blm_logpmf, outcomes, overdispersed

MAKERS = {
    "multinomial": lambda put: Multinomial(put([0.2, 0.0, 0.5, 0.3])),
    "dm": lambda put: DirichletMultinomial(put([0.3, 2.0, 0.0, 11.0])),
    "blm": lambda put: BetaLiouvilleMultinomial(put([0.3, 2.0, 1.0]), 0.7, 3.0),
    "blm inner": lambda put: BetaLiouvilleMultinomial(put([0.3, 0, 4]), 9.0, 0.2, reference=1),
    "zero precision": lambda put: distmle.fit(put([[5, 0, 0, 0], [0, 0, 3, 0]])).distribution,
    "blm limits": lambda put: distmle.fit(put([[5, 0, 0, 5], [0, 5, 0, 5]]), "blm").distribution,
    "blm no reference": lambda put: (
        distmle.fit(put([[5, 1, 0, 0], [1, 7, 2, 0]]), "blm").distribution
    ),
    "blm only reference": lambda put: distmle.fit(put([[0, 0, 0, 4]]), "blm").distribution,
    "blm empty": lambda put: distmle.fit(put([[0, 0, 0, 0]]), "blm").distribution,
}


@pytest.mark.parametrize("n", [0, 1, 5])
@pytest.mark.parametrize("name", MAKERS)
def test_pmf_sums_to_one_and_has_the_stated_moments(name, n, place):
    distribution = MAKERS[name](place.floats)
    rows = outcomes(n, 4)
    results = [distribution.logpmf(place.put(rows))]
    results += [distribution.mean(n), distribution.var(n), distribution.cov(n)]
    assert all(Place.of(result) == place for result in results)
    logpmf, mean, var, cov = map(to_host, results)
    pmf = np.exp(logpmf)
    assert pmf.sum() == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(mean, pmf @ rows, atol=1e-12)
    np.testing.assert_allclose(cov, (rows - mean).T * pmf @ (rows - mean), atol=1e-11)
    np.testing.assert_allclose(var, np.diag(cov), atol=1e-12)


@pytest.mark.parametrize("name", MAKERS)
def test_samples_follow_the_pmf(name):
    distribution = MAKERS[name](np.array)
    rows, drawn = outcomes(3, 4), distribution.rvs(3, 20_000, random_state=1)
    pmf = np.exp(distribution.logpmf(rows))
    seen = (drawn[:, None] == rows).all(axis=2).mean(axis=0)
    assert np.all(np.abs(seen - pmf) <= 4.5 * np.sqrt(pmf * (1 - pmf).clip(0) / len(drawn)) + 1e-12)


def test_sample_shapes_and_seeds():
    dm = DirichletMultinomial([1e-5, 1e-5, 1e-5])
    assert dm.rvs(4).shape == (3,)
    assert dm.rvs(4, (2, 5)).shape == (2, 5, 3)
    assert dm.rvs([1, 0, 9]).sum(axis=1).tolist() == [1, 0, 9]
    for seed in (lambda: 3, lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)):
        np.testing.assert_array_equal(dm.rvs(9, 50, seed()), dm.rvs(9, 50, seed()))


def test_logpmf_agrees_with_scipy_and_the_paper():
    X, _ = overdispersed()
    alpha, n = np.linspace(0.1, 3, 7), X.sum(axis=1)
    expected = stats.dirichlet_multinomial.logpmf(X, alpha, n)
    for container in (
        np.asarray,
        scipy.sparse.csr_array,
        lambda X: dask.array.from_array(X, (9, 4)),
    ):
        np.testing.assert_allclose(DirichletMultinomial(alpha).logpmf(container(X)), expected)
    assert DirichletMultinomial(alpha).logpmf(X[0].tolist()) == pytest.approx(expected[0])
    p = alpha / alpha.sum()
    np.testing.assert_allclose(Multinomial(p).logpmf(X), stats.multinomial.logpmf(X, n, p))
    blm = BetaLiouvilleMultinomial(alpha[1:], 2.5, 0.4, reference=2)
    np.testing.assert_allclose(blm.logpmf(X), blm_logpmf(X, alpha[1:], 2.5, 0.4, 2))


def test_blm_with_alpha_the_sum_of_alpha_d_is_the_dm():
    X, _ = overdispersed()
    alpha = np.linspace(0.1, 3, 7)
    blm = BetaLiouvilleMultinomial(alpha[:-1], alpha[:-1].sum(), alpha[-1])
    np.testing.assert_allclose(blm.logpmf(X), DirichletMultinomial(alpha).logpmf(X), rtol=1e-12)


@pytest.mark.parametrize("alpha", [1e15, 1e200])
def test_huge_precision_does_not_cancel(alpha):
    found = DirichletMultinomial([alpha, alpha]).logpmf([500, 500])
    assert found == pytest.approx(stats.binom.logpmf(500, 1000, 0.5), abs=1e-9)


def test_distributions_are_immutable_and_keep_their_parameters():
    alpha = np.array([0.1, 0.0, 0.7])
    dm = pickle.loads(pickle.dumps(DirichletMultinomial(alpha)))
    dm.alpha[0] = dm.proportions[0] = 9
    np.testing.assert_array_equal(dm.alpha, alpha)
    for name in ("alpha", "precision", "anything"):
        with pytest.raises((dataclasses.FrozenInstanceError, AttributeError)):
            setattr(dm, name, 1)
    blm = BetaLiouvilleMultinomial(alpha, 2, 3, reference=-3)
    assert (blm.alpha_d.tolist(), blm.alpha, blm.beta, blm.reference) == (alpha.tolist(), 2, 3, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Multinomial([0.5, 0.6]), "sum to 1"),
        (lambda: DirichletMultinomial([1, -1]), "entry 1 is -1"),
        (lambda: DirichletMultinomial([1, np.nan]), "entry 1 is nan"),
        (lambda: DirichletMultinomial([0, 0]), "positive entry"),
        (lambda: DirichletMultinomial([[1, 1]]), "vector"),
        (lambda: BetaLiouvilleMultinomial([1, 1], -1, 1), "alpha, beta"),
        (lambda: BetaLiouvilleMultinomial([1, 1], 1, 1, 3), "out of range"),
        (lambda: DirichletMultinomial([1, 1]).logpmf([[1, 2, 3]]), "3 categories"),
        (lambda: DirichletMultinomial([1, 1]).mean(1.5), "whole number"),
        (lambda: DirichletMultinomial([1, 1]).rvs(-1), "whole number"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
