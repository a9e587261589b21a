import numpy as np
import pytest
from scipy import optimize, stats

from distmle.core.regression.differential import censored
from distmle.core.regression.differential.censored import LogCounts, Patterns
from distmle.core.regression.differential.moderation import moderated
from distmle.core.regression.differential.reference import smallest_count


def test_the_fit_is_that_of_a_general_optimiser():
    """With so many samples, the prior and the correction for bias hardly count."""
    rng, n = np.random.default_rng(0), 4000
    x, log_sizes = np.arange(n) % 2 * 2.0 - 1, rng.integers(3, size=n) * 1.0
    basis = np.column_stack([np.ones(n), x]) / np.sqrt(n)
    logs = -2 + 0.5 * x + 1.5 * rng.normal(size=n)
    limit = np.log(0.5) - log_sizes
    seen = logs > limit
    patterns = Patterns.of(log_sizes, 1, basis)
    sums = (np.bincount(patterns.of_sample, seen * logs**k)[None, :] for k in range(3))
    fit = LogCounts(patterns, *sums).fit()

    def loss(p):
        normal = stats.norm(p[0] + p[1] * x, p[2])
        return -np.where(seen, normal.logpdf(logs), normal.logcdf(limit)).sum()

    expected = optimize.minimize(loss, [-2, 0.5, 1.5], method="Nelder-Mead").x
    assert len(patterns.n) == 6
    found = [*fit.coefficients[0] / np.sqrt(n), fit.spread[0, 0]]
    np.testing.assert_allclose(found, expected, atol=3e-3)


def test_the_mills_ratio_is_scipys():
    t = np.linspace(-100, 12, 1001)
    expected = np.exp(stats.norm.logpdf(t) - stats.norm.logcdf(t))
    np.testing.assert_allclose(censored._mills_ratio(t), expected, rtol=2e-4, atol=1e-6)


def test_moderation_recovers_the_prior_that_made_the_variances():
    rng, n = np.random.default_rng(1), 20_000
    abundance = rng.random(n)
    truth = np.exp(abundance) * 8 / rng.chisquare(8, n)
    seen = truth * rng.chisquare(4, n) / 4
    posterior, df = moderated(seen, np.full(n, 4.0), abundance, np.ones(n))
    np.testing.assert_allclose(df, 12, rtol=0.1)
    np.testing.assert_allclose(posterior, (8 * np.exp(abundance) + 4 * seen) / 12, rtol=0.1)


@pytest.mark.parametrize(
    ("histogram", "expected"),
    [([900, 500, 300, 200], 1), ([0, 500, 300, 200], 2), ([4, 0, 300, 200], 3), ([0, 0, 0, 0], 1)],
)
def test_the_smallest_count_kept_shows_through_a_few_strays(histogram, expected):
    assert smallest_count(np.array(histogram)) == pytest.approx(expected, abs=0.1)
