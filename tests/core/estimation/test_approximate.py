import warnings

import numpy as np
import pytest
from scipy import special

import distmle
from distmle.backends.namespace import to_host
from distmle.core.estimation.approximate import f1
from tests.oracles import overdispersed


def test_f1_has_the_error_of_the_corrected_formula(place):
    theta, n = (
        a.ravel() for a in np.meshgrid(np.logspace(-4, 4, 81), np.logspace(0, 4, 41).round())
    )
    found = to_host(f1(place.put(theta), place.put(n)))
    error = np.abs(found / (special.digamma(theta + n + 1) - special.digamma(theta)) - 1)
    assert np.median(error) < 0.002  # 0.029 as printed
    assert error[theta <= 1].max() < 0.06
    assert found.min() == 0


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_small_parameters_are_found_closely_and_without_a_warning(model, place):
    X, _ = overdispersed()
    fit, exact = distmle.fit(place.put(X), model, method="approximate"), distmle.fit(X, model)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(fit.distribution.logpmf(X).sum(), abs=1e-8)
    assert exact.log_likelihood - 1 < fit.log_likelihood < exact.log_likelihood - 1e-6


@pytest.mark.parametrize("precision", [300, 1e4, 1e6])
@pytest.mark.parametrize("n", [50, 5000, 10**7])
def test_large_parameters_end_with_a_warning_and_the_exact_likelihood(precision, n):
    X = distmle.DirichletMultinomial(np.full(5, precision / 5)).rvs(n, 40, random_state=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = distmle.fit(X, method="approximate")
    assert {warning.category for warning in caught} <= {UserWarning}
    assert fit.log_likelihood == pytest.approx(fit.distribution.logpmf(X).sum(), rel=1e-6)
    if distmle.fit(X).status == "multinomial_limit":
        assert fit.status == "multinomial_limit"
    else:
        assert any("formulas are poor" in str(warning.message) for warning in caught)


def test_it_warns_when_a_small_error_moves_a_flat_maximum_far():
    rows = [
        [4, 0, 5, 4, 29, 0],
        [1, 2, 8, 2, 30, 0],
        [24, 8, 31, 16, 64, 0],
        [0, 0, 0, 1, 0, 0],
        [13, 0, 12, 18, 50, 2],
        [0, 0, 0, 0, 1, 0],
        [5, 1, 8, 7, 14, 0],
        [3, 2, 16, 2, 41, 0],
    ]
    with pytest.warns(UserWarning, match="formulas are poor"):
        found = distmle.fit(rows, method="approximate")
    assert found.distribution.precision < 0.6 * distmle.fit(rows).distribution.precision
