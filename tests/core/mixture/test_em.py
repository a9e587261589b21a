"""The E-step, the M-step and the evidence, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats
from sklearn import metrics

from distmle.backends.namespace import to_host
from distmle.core.data.containers import as_block
from distmle.core.mixture import criteria, em
from distmle.core.mixture.expectation import Indexed, log_coefficients
from distmle.core.mixture.search import Search, SearchPlan
from tests.mixtures import drawn

X, Y = drawn(60)


def search(splits=(), dispersed=True, rows=X):
    plan = SearchPlan(dispersed, splits, pseudo=0.05, n_init=2, tol=1e-13, max_iter=500, seed=0)
    return Search(as_block(rows), np.ones(len(rows)), plan)


def chain_logpmf(mixture, column):
    """Peel the splits off with SciPy's beta-binomial, and give the rest to its DM."""
    cells, left, value = mixture.cells[:, column], X.sum(axis=1), 0.0
    splits = mixture.splits[:, column]
    for feature, rest in zip(splits, np.exp(mixture.logs[7:, column]), strict=True):
        value += stats.betabinom.logpmf(X[:, feature], left, cells[feature], rest)
        left = left - X[:, feature]
    others = np.delete(X, splits, axis=1)
    return value + stats.dirichlet_multinomial.logpmf(others, np.delete(cells, splits), left)


@pytest.mark.parametrize("splits", [(), None, (5, 0, 2)])
def test_rows_are_scored_as_by_scipy(splits, place):
    mixture = search(splits).best([3])[0].run.mixture
    block = as_block(X).to(place)
    found = to_host(
        Indexed(block, True).log_likelihoods(mixture) + log_coefficients(block)[:, None]
    )
    expected = np.column_stack([chain_logpmf(mixture, column) for column in range(3)])
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("splits", "dispersed"), [((), True), ((2, 0), True), (tuple(range(5)), True), ((), False)]
)
def test_a_general_optimiser_cannot_improve_on_the_result(splits, dispersed):
    found = search(splits, dispersed)
    run = found.best([2])[0].run

    def loss(logs):
        moved = replace(run.mixture, logs=logs.reshape(-1, 2))
        return -found.rows.posterior(moved)[0].sum() - moved.log_prior().sum()

    assert run.has_converged(found.tol)
    assert -loss(run.mixture.logs) == pytest.approx(run.objective, abs=1e-8)
    polished = optimize.minimize(loss, run.mixture.logs.ravel(), options={"maxiter": 4})
    assert -polished.fun - run.objective < 1e-6


def test_wild_starts_reach_the_same_height_and_never_fall():
    found, rng = search((1,)), np.random.default_rng(0)
    best = found.best([1])[0].run
    for _ in range(8):
        start = replace(best.mixture, logs=rng.normal(0, 6, best.mixture.logs.shape))
        (run,) = em.climb([em.Run(start)], found.one_pass, 1e-9, 500)
        assert (np.diff(run.trace) >= 0).all()
        assert run.objective == pytest.approx(best.objective, abs=1e-6)


def test_a_step_that_falls_is_refused_and_the_cautious_one_climbs_on(monkeypatch):
    found, true_step = search(), em.maximise
    start = found.start(np.eye(3)[Y])
    expected = em.climb([em.Run(start)], found.one_pass, 1e-9, 500)[0].objective

    def sabotaged(mixtures, sums, cautious):
        return (
            true_step(mixtures, sums, True)
            if cautious
            else replace(mixtures, logs=mixtures.logs[::-1])
        )

    monkeypatch.setattr(em, "maximise", sabotaged)
    (run,) = em.climb([em.Run(start)], found.one_pass, 1e-7, 3000)
    assert (np.diff(run.trace) >= 0).all()
    assert run.trace[0] < expected - 0.1
    assert run.objective == pytest.approx(expected, abs=1e-3)


def evidence(found, k):
    run = found.best([k])[0].run
    return run.value + criteria.occam_factor(run.mixture, found.one_pass([run.mixture])[0])


def test_the_evidence_of_multinomials_far_apart_is_exact():
    rows = np.array([[90, 1, 0], [70, 0, 0], [80, 3, 1], [0, 2, 99], [1, 0, 60]])
    pseudo = np.geomspace(0.01, 10, 2000)
    expected = special.betaln(4, 3)
    for counts in (rows[:3].sum(axis=0), rows[3:].sum(axis=0)):
        expected += (special.gammaln(counts[:, None] + pseudo) - special.gammaln(pseudo)).sum(
            axis=0
        )
        expected -= special.gammaln(counts.sum() + 3 * pseudo) - special.gammaln(3 * pseudo)
    assert evidence(search(dispersed=False, rows=rows), 2) == pytest.approx(
        expected.max(), abs=1e-4
    )


@pytest.mark.parametrize("splits", [(), (0,)])
def test_the_evidence_of_a_beta_binomial_is_near_its_integral(splits):
    rows = X[Y == 0, :2]
    step = 0.05
    odds, precision = np.exp(np.meshgrid(np.arange(-2, 4, step), np.arange(-2, 12, step)))
    a, b = precision * odds / (1 + odds), precision / (1 + odds)
    value = sum(special.betaln(a + x, b + z) - special.betaln(a, b) for x, z in rows)
    value += stats.logistic.logpdf(np.log(precision)) + 2 * np.log(step)
    expected = max(
        special.logsumexp(value + n * np.log(a * b / precision**2)) - special.betaln(n, n)
        for n in np.geomspace(0.1, 10, 30)
    )
    assert evidence(search(splits, rows=rows), 1) == pytest.approx(expected, abs=0.2)


def test_agreement_is_as_in_scikit_learn():
    other = np.where(np.arange(60) % 4, Y, 3)
    table = criteria.cross_table(other, Y, np.ones(60), 4)
    assert criteria.adjusted_rand_index(table) == pytest.approx(
        metrics.adjusted_rand_score(other, Y)
    )
    expected = metrics.normalized_mutual_info_score(other, Y)
    assert criteria.normalised_mutual_information(table) == pytest.approx(expected)
