import mpmath
import numpy as np
import pytest
import scipy.sparse
from scipy import special

from distmle.backends import ratio_scores
from distmle.backends.namespace import to_host

rng = np.random.default_rng(0)
X = rng.choice([0, 0, 0, 1, 1, 2, 7, 10, 11, 5000], (12, 9))
X[3] = 0
OWNED = rng.random((9, 4)) < 0.5
OWNED[0], OWNED[1] = True, False
SHIFTS = rng.normal(size=OWNED.shape) * OWNED
RESIDUALS = rng.normal(size=(12, 4))


@pytest.fixture(autouse=True)
def _kernels(monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", "numba")
    monkeypatch.setattr(ratio_scores, "_PAIRS_AT_ONCE", 120)


def operands(X, owned, shifts, put=np.asarray):
    rows = scipy.sparse.csr_array(X)
    table = (np.append(0, owned.sum(axis=1).cumsum()), np.nonzero(owned)[1], shifts[owned])
    return ratio_scores.SortedCells.of(
        tuple(map(put, (rows.indptr, rows.indices, rows.data)))
    ), tuple(map(put, table))


def by_gamma_functions(dispersion):
    """Return the scores, and their derivatives as rows by features by classes."""
    x = X[:, :, None]
    if dispersion == 0:
        return X @ SHIFTS, x
    alpha, flat = np.exp(SHIFTS) / dispersion, 1 / dispersion
    terms = special.gammaln(alpha + x) - special.gammaln(alpha)
    terms -= special.gammaln(flat + x) - special.gammaln(flat)
    return terms.sum(axis=1), alpha * (special.digamma(alpha + x) - special.digamma(alpha))


@pytest.mark.parametrize("dispersion", [0.0, 0.05, 2.0])
def test_every_backend_agrees_with_gamma_functions(place, dispersion):
    scores, slopes = by_gamma_functions(dispersion)
    gradient = (slopes * RESIDUALS[:, None, :]).sum(axis=0)[OWNED]
    arguments = (*operands(X, OWNED, SHIFTS, place.put), dispersion)
    for function in (ratio_scores.scores, ratio_scores.scores.__wrapped__):
        np.testing.assert_allclose(to_host(function(*arguments, 4)), scores, atol=1e-9)
    for function in (ratio_scores.gradient, ratio_scores.gradient.__wrapped__):
        found = to_host(function(*arguments, place.put(RESIDUALS)))
        np.testing.assert_allclose(found, gradient, atol=1e-9)


@pytest.mark.parametrize("shift", [-15.0, 15.0])
@pytest.mark.parametrize("count", [10, 30])
def test_the_largest_shifts_neither_overflow_nor_cancel(shift, count):
    arguments = operands(
        np.full((1, 400), count), np.ones((400, 1), bool), np.full((400, 1), shift)
    )
    exact = 400 * mpmath.log(mpmath.rf(mpmath.exp(shift) / 2, count) / mpmath.rf(0.5, count))
    assert ratio_scores.scores(*arguments, 2.0, 1)[0, 0] == pytest.approx(float(exact), rel=1e-10)
