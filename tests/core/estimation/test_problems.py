"""Batches, however they are built, give each problem the answer that it has alone."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import distmle
from distmle.api.summary import summary_of
from distmle.backends import operations, threads
from distmle.backends.namespace import to_host
from distmle.core.estimation import solver
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve
from distmle.core.inference.profile import Profiles
from tests.oracles import best_dm_log_likelihood, overdispersed

X, _ = overdispersed()
TABLES = [
    ("unidentified", [[0, 0], [0, 0]]),
    ("converged", X),
    ("multinomial_limit", [[5, 5]] * 4),
    ("converged", [[200, 200], [4, 0], [0, 4], [5, 0]]),
    ("zero_precision_limit", [[5, 0], [0, 5]]),
    ("converged", [[5000, 5000], [5200, 4800], [4800, 5200]] * 4 + [[6, 0], [0, 6]] * 3),
    ("unidentified", [[0, 7], [0, 2]]),
    ("converged", [[5000, 5000], [5200, 4800], [4800, 5200]] + [[6, 0], [0, 6]] * 3),
    ("converged", [[9, 1, 1, 0, 0], [0, 0, 0, 1, 7], [1, 0, 0, 0, 3]]),
    ("unidentified", [[0, 0]]),
]


def stacked(tables, place=None):
    parts = [summary_of(distmle.summarize(rows)).parts[0] for rows in tables]
    parts = [part.to(place or part.cells.place) for part in parts]
    return Problems.stack([(part.cells, part.row_totals) for part in parts])


def concatenated(tables):
    return Problems.concat([stacked(tables[:1]), stacked(tables[1:4]), stacked(tables[4:])])


def assert_as_alone(solutions):
    assert len(solutions) == len(TABLES)
    for k, (status, rows) in enumerate(TABLES):
        found, alone = solutions[k], solve(stacked([rows]))[0]
        assert (found.status, found.n_iter) == (status, alone.n_iter)
        assert found.precision == pytest.approx(alone.precision, rel=1e-7)
        assert found.log_likelihood == pytest.approx(alone.log_likelihood, abs=1e-8)
        assert to_host(found.support).tolist() == np.flatnonzero(np.sum(rows, axis=0)).tolist()
        np.testing.assert_allclose(to_host(found.weights), alone.weights, rtol=1e-7)


@pytest.mark.parametrize("kernels", ["numpy", "numba"])
@pytest.mark.parametrize("build", [stacked, concatenated])
@pytest.mark.parametrize("method", ["histogram", "sklar"])
def test_each_problem_gets_its_own_answer(build, method, kernels, monkeypatch):
    monkeypatch.setenv("DISTMLE_KERNELS", kernels)
    assert_as_alone(solve(build([rows for _, rows in TABLES]), method=method))


def test_a_batch_may_be_cut_into_pieces_for_threads(monkeypatch):
    monkeypatch.setattr(solver, "_ENTRIES_AT_ONCE", 5)
    monkeypatch.setattr(threads, "thread_count", lambda work: 3)
    assert_as_alone(solve(stacked([rows for _, rows in TABLES])))


def test_on_each_backend(place):
    assert_as_alone(solve(stacked([rows for _, rows in TABLES], place)))


def test_beta_binomials_reach_the_global_maximum():
    rng = np.random.default_rng(0)
    pairs = rng.choice([0, 0, 1, 2, 5, 30, 200, 210], (25, 5, 2))
    problems = stacked(pairs)
    expected = [best_dm_log_likelihood(each) for each in pairs]
    np.testing.assert_allclose(solve(problems).log_likelihood, expected, atol=1e-5)


def test_a_finished_problem_costs_nothing_more(monkeypatch):
    sizes = []

    def counted(theta, offsets, counts, weights, original=operations.segment_rising_slopes):
        sizes.append(len(counts))
        return original(theta, offsets, counts, weights)

    def work(tables):
        sizes.clear()
        solve(stacked(tables))
        return sum(sizes)

    monkeypatch.setattr(operations, "segment_rising_slopes", counted)
    tables = [X, [[10**9, 10**9], [3, 0], [0, 3]], [[5, 5]] * 4]
    assert work(tables) == sum(work([rows]) for rows in tables)


def test_profiles_of_a_batch_are_those_of_its_problems():
    tables = [rows for status, rows in TABLES if status != "unidentified"]
    problems = stacked(tables)
    profiles = Profiles(problems.likelihoods, solve(problems).precision)
    lower, upper = profiles.intervals(0.9)
    expected = [distmle.fit(rows).overdispersion_interval(0.9) for rows in tables]
    np.testing.assert_allclose(np.column_stack([lower, upper]), expected, rtol=1e-5)
    assert (lower <= profiles.corrected_overdispersion).all()
    assert (profiles.corrected_overdispersion <= upper).all()


@pytest.mark.parametrize("rows", [X, [[3945, 22542, 6239, 6775], [0, 3945, 0, 0]]])
def test_the_peak_and_the_bounds_are_where_scipy_finds_them(rows):
    problems = stacked([rows])
    batch = problems.likelihoods
    profiles = Profiles(batch, solve(problems).precision)

    def curve(t):
        return profiles._at(batch, np.array([t]), batch.occurrences[0]).value[0]

    peak = optimize.minimize_scalar(lambda t: -curve(t), bounds=(-5, 8), options={"xatol": 1e-7})
    assert profiles.corrected_overdispersion == pytest.approx(1 / (1 + math.exp(peak.x)), rel=1e-4)
    for [bound] in profiles.intervals(0.95):
        drop = -peak.fun - curve(math.log(1 / bound - 1))
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-5)
