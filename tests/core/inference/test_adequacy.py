import numpy as np
import pytest
from scipy import stats

import distmle
from distmle.api.fit import estimate_of
from distmle.core.inference.adequacy import fitted_spread, observed_spread

TOTALS = np.random.default_rng(0).integers(1, 300, 50)
X = distmle.BetaLiouvilleMultinomial([2.0, 0.1, 0.5], 1.0, 0.4, 1).rvs(TOTALS, random_state=0)


def test_observed_spread_is_that_of_the_filled_rows():
    spread = observed_spread(estimate_of(distmle.fit(np.pad(X, ((0, 2), (1, 0))))))
    np.testing.assert_allclose(spread.variance, X.var(axis=0))
    np.testing.assert_allclose(spread.zeros, (X == 0).mean(axis=0))


@pytest.mark.parametrize("model", ["multinomial", "dm", "blm"])
def test_fitted_variance_is_that_of_draws_with_the_same_totals(model):
    fit = distmle.fit(X, model, reference=1)
    draws = fit.distribution.rvs(np.tile(TOTALS, 4000), random_state=0)
    np.testing.assert_allclose(
        fitted_spread(estimate_of(fit)).variance, draws.var(axis=0), rtol=0.04
    )


def test_fitted_zeros_match_scipy():
    totals = TOTALS[:, None]
    fit = distmle.fit(X, "multinomial")
    expected = stats.binom.pmf(0, totals, fit.parameters).mean(axis=0)
    np.testing.assert_allclose(fitted_spread(estimate_of(fit)).zeros, expected, atol=2e-3)

    fit = distmle.fit(X, "blm", reference=1)
    blm = fit.distribution
    others = stats.betabinom.pmf(0, totals - X[:, [1]], blm.alpha_d, blm.precision - blm.alpha_d)
    own = stats.betabinom.pmf(0, TOTALS, blm.beta, blm.alpha).mean()
    expected = np.insert(others.mean(axis=0), 1, own)
    np.testing.assert_allclose(fitted_spread(estimate_of(fit)).zeros, expected, atol=2e-3)


def test_rows_of_one_category_each():
    spread = fitted_spread(estimate_of(distmle.fit([[4, 0], [4, 0], [4, 0], [0, 4]])))
    np.testing.assert_allclose([spread.zeros, spread.variance], [[0.25, 0.75], [3, 3]])
