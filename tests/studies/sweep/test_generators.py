import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import distmle
from distmle.core.data.containers import as_block
from distmle.studies.sweep import generators
from distmle.studies.sweep.grid import PAPER_OVERDISPERSION, Cell, Grid

ALPHA_D, ALPHA, BETA = [6.0, 12.0], 9.0, 4.0
BLM = distmle.BetaLiouvilleMultinomial(ALPHA_D, ALPHA, BETA)
ROWS = np.array([x for x in itertools.product(range(6), repeat=3) if sum(x) in (2, 5)])
TOTALS, RESTS = ROWS.sum(axis=1), ROWS[:, :2].sum(axis=1)
PMF = stats.betabinom.pmf(RESTS, TOTALS, ALPHA, BETA) * stats.betabinom.pmf(
    ROWS[:, 0], RESTS, *ALPHA_D
)
MULTINOMIAL_PMF = stats.multinomial.pmf(ROWS, TOTALS, BLM.proportions)


def test_the_weights_are_the_ratio_of_the_two_pmfs():
    found = generators.log_ratio_to_multinomial(BLM, as_block(ROWS))
    np.testing.assert_allclose(found, np.log(PMF / MULTINOMIAL_PMF), atol=1e-12)


def test_the_chain_has_the_exact_pmf_and_keeps_the_distribution_of_the_totals():
    rng = np.random.default_rng(0)
    totals = rng.choice([2, 5], 200_100, p=[0.3, 0.7])
    sample = generators.metropolis_hastings(BLM, totals, 100, 10, rng)
    seen = (sample.rows[:, None] == ROWS).all(axis=2).sum(axis=0)
    of_total = np.where(TOTALS == 2, 0.3, 0.7)
    assert seen.sum() == 20_000
    assert stats.chisquare(seen, 20_000 * of_total * PMF).pvalue > 0.01
    assert stats.chisquare(seen, 20_000 * of_total * MULTINOMIAL_PMF).pvalue < 1e-50

    # In equilibrium, a move from x to y has the probability min(p(x) q(y), p(y) q(x)).
    flow = np.outer(of_total * PMF, of_total * MULTINOMIAL_PMF)
    rate = sample.accepted / sample.proposed
    assert rate == pytest.approx(np.minimum(flow, flow.T).sum(), abs=0.005)


def spread(generator, overdispersion, draws):
    """Return the DM's estimate of the overdispersion of one class, and the acceptance rate."""
    cell = Cell(generator, 60.0, draws, 2000, overdispersion)
    data = generators.simulate(Grid(test_rows=1), cell, 1)
    precision = distmle.fit(data.training[1].rows).distribution.precision
    return 1 / (1 + precision), data.acceptance_rates[1]


@pytest.mark.parametrize("overdispersion", [PAPER_OVERDISPERSION, 0.02, 0.5])
def test_exact_sampling_has_the_overdispersion_asked_for(overdispersion):
    assert spread("blm_exact", overdispersion, 500) == (pytest.approx(overdispersion, 0.1), None)


def test_the_chain_mixes_only_while_draws_times_overdispersion_is_small():
    found, rate = spread("blm", 0.001, 100)
    assert found == pytest.approx(0.001, rel=0.25)
    assert rate > 0.4
    found, rate = spread("blm", 0.05, 100)
    assert found < 0.02
    assert rate < 0.02


def test_without_overdispersion_every_proposal_is_accepted():
    data = generators.simulate(Grid(), Cell("blm", 22.0, 15, 3, 0.0), 1)
    assert data.acceptance_rates == [1.0] * 4
    assert [len(sample.rows) for sample in data.training + data.test] == [3] * 4 + [200] * 4


@pytest.mark.parametrize(("centre", "sigma"), [(1, 60), (33, 22), (100, 35)])
def test_the_shares_are_those_of_rounding_and_drawing_again(centre, sigma):
    kept = stats.truncnorm((0.5 - centre) / sigma, (100.5 - centre) / sigma, centre, sigma)
    expected = kept.cdf(np.arange(1, 101) + 0.5) - kept.cdf(np.arange(1, 101) - 0.5)
    np.testing.assert_allclose(generators.normal_shares(centre, sigma), expected, rtol=1e-10)


def test_the_papers_alphas_are_the_counts_themselves():
    proportions = generators.class_proportions(1, 10, np.random.default_rng(0))
    blm = generators.distribution(proportions, PAPER_OVERDISPERSION)
    np.testing.assert_allclose(blm.alpha_d, np.rint(blm.alpha_d))
    assert (blm.beta, blm.alpha, blm.precision) == pytest.approx((1, 2099, 2099))


def test_row_totals():
    rng = np.random.default_rng(0)
    totals = generators.row_totals(300, 50_000, rng)
    assert (totals.mean(), totals.std()) == pytest.approx((300, 100), rel=0.01)
    assert totals.min() == 2


def test_every_part_of_the_key_changes_the_stream():
    cell = Cell("blm", 10.0, 15, 2, 0.1)
    changes = {"generator": "blm_exact", "sigma": 11.0, "draws": 2, "observations": 15}
    keys = [(0, cell, 1), (1, cell, 1), (0, cell, 2), (0, replace(cell, overdispersion=0.2), 1)]
    keys += [(0, replace(cell, **{name: value}), 1) for name, value in changes.items()]
    assert len({generators.random_stream(*key).random() for key in keys * 2}) == len(keys)
