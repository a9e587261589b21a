import numpy as np
import pytest
from scipy import stats

from distmle.core.regression.differential import tails

Z = np.array([-1.0, 0.3, 2.0, 3.5])


@pytest.mark.parametrize(
    "law", [stats.beta(2, 30), stats.beta(40, 9), stats.gamma(5), stats.norm()]
)
def test_four_moments_give_back_the_tail_of_a_law_in_the_family(law):
    mean, variance, skewness, kurtosis = law.stats("mvsk")
    expected = law.sf(mean + Z * np.sqrt(variance))
    np.testing.assert_allclose(tails.upper_tail(Z, skewness, kurtosis), expected, rtol=1e-4)


def test_a_heavy_far_tail_is_not_understated():
    law, z = stats.t(12), np.array([3, 3.5, 4.5])
    found = tails.upper_tail(z, np.zeros(3), law.stats("k")) / law.sf(z * law.std())
    assert ((found > 1) & (found < 2)).all()


@pytest.mark.parametrize("t", [1e-3, 2.0, 40.0])
def test_t_and_its_p_value_agree_with_scipy(t):
    p = 2 * stats.t.sf(t, 17)
    assert tails.equivalent_t(p, 17) == pytest.approx(t, rel=1e-9)
    assert tails.student_p(t * np.sqrt(18 / (17 + t**2)), 18) == pytest.approx(p, rel=1e-9, abs=0)


def test_q_values_agree_with_scipy_and_skip_what_was_not_tested():
    p = np.random.default_rng(0).random(60).round(2) ** 3
    p[::7] = np.nan
    q, tested = tails.benjamini_hochberg(p), ~np.isnan(p)
    np.testing.assert_allclose(q[tested], stats.false_discovery_control(p[tested]))
    assert np.isnan(q[~tested]).all()
