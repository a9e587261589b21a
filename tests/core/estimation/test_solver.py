import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.linalg import block_diag

import distmle
from distmle.api.summary import summary_of
from distmle.backends.namespace import Place, to_host
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.newton import climb, newton_step
from tests.oracles import best_dm_log_likelihood, blm_logpmf, dm_logpmf, overdispersed

EXACT = ["histogram", "sklar", "vectorized"]
X, _ = overdispersed()


def likelihoods(X, reference=None):
    return factor_problems(
        summary_of(distmle.summarize(X)).parts,
        () if reference is None else (reference,),
        fold=False,
    ).likelihoods


def hessian(point, batch):
    alphas = np.split(point.alpha, batch.groups.offsets[1:-1])
    blocks = [c * np.outer(a, a) for c, a in zip(point.coupling, alphas, strict=True)]
    return np.diag(point.gradient - point.curvature) + block_diag(*blocks)


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_gradient_and_hessian_agree_with_finite_differences(model):
    at = np.log(np.linspace(0.2, 3, 7 if model == "dm" else 8))
    batch = likelihoods(X, None if model == "dm" else 6)
    point = batch.exact_point(np.exp(at))

    def value(step):
        alpha = np.exp(at + step)
        return (
            dm_logpmf(X, alpha) if model == "dm" else blm_logpmf(X, alpha[:6], *alpha[6:])
        ).sum()

    h = 1e-3
    steps = h * np.eye(len(at))
    first = [(value(a) - value(-a)) / (2 * h) for a in steps]
    second = [
        [value(a + b) - value(a - b) - value(b - a) + value(-a - b) for a in steps] for b in steps
    ]
    np.testing.assert_allclose(point.gradient, first, atol=1e-4)
    np.testing.assert_allclose(hessian(point, batch), np.array(second) / (4 * h * h), atol=1e-3)


def test_step_is_newtons_and_the_definiteness_test_is_exact():
    problem = likelihoods(X)
    point = problem.exact_point(distmle.fit(X).distribution.alpha * np.linspace(0.8, 1.3, 7))
    step, definite = newton_step(point, problem)
    assert definite
    np.testing.assert_allclose(step, np.linalg.solve(-hessian(point, problem), point.gradient))
    # These rows pass the paper's test of concavity.
    problem = likelihoods([[5, 0], [0, 5], [3, 2]])
    point = problem.exact_point(np.array([20.0, 20.0]))
    step, definite = newton_step(point, problem)
    assert np.linalg.eigvalsh(hessian(point, problem)).max() > 0
    assert not definite
    assert step @ point.gradient > 0


@pytest.mark.parametrize("scale", [1e-8, 1e-2, 1e4])
def test_newton_arrives_from_far_away(scale):
    problem = likelihoods(X)
    reached = climb(problem, np.full(7, scale), 1e-8, 100)
    assert reached.converged
    np.testing.assert_allclose(reached.alpha, distmle.fit(X).distribution.alpha, rtol=1e-9)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("rows", "status", "precision", "proportions", "log_likelihood"),
    [
        ([[5, 5]] * 4, "multinomial_limit", math.inf, [0.5, 0.5], 4 * math.log(252 / 1024)),
        ([[3, 0, 1]], "multinomial_limit", math.inf, [0.75, 0, 0.25], math.log(27 / 64)),
        (
            [[2, 0], [1, 1], [1, 1], [0, 2]],
            "multinomial_limit",
            math.inf,
            [0.5, 0.5],
            -math.log(64),
        ),
        ([[5, 0], [0, 5]], "zero_precision_limit", 0, [0.5, 0.5], math.log(1 / 4)),
        ([[9, 0], [0, 1], [0, 2]], "zero_precision_limit", 0, [1 / 3, 2 / 3], math.log(4 / 27)),
        ([[1, 0], [0, 1]], "unidentified", math.inf, [0.5, 0.5], math.log(1 / 4)),
        ([[0, 7], [0, 2], [0, 0]], "unidentified", math.inf, [0, 1], 0),
        ([[0, 0], [0, 0]], "unidentified", math.inf, [0.5, 0.5], 0),
        ([[4], [2]], "unidentified", math.inf, [1], 0),
    ],
)
def test_boundaries(rows, status, precision, proportions, log_likelihood, method, place):
    fit = distmle.fit(place.integers(rows), method=method)
    assert (fit.status, fit.converged, fit.distribution.precision) == (status, True, precision)
    np.testing.assert_allclose(to_host(fit.distribution.proportions), proportions)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-12)
    assert to_host(fit.distribution.logpmf(rows)).sum() == pytest.approx(log_likelihood, abs=1e-12)
    assert not np.isnan(to_host(fit.distribution.alpha)).any()


@pytest.mark.parametrize(
    ("rows", "lowest", "highest"),
    [
        ([[200, 200], [4, 0], [0, 4], [5, 0]], 0, 1),
        ([[200, 200]] * 9 + [[4, 0], [0, 4], [5, 0]], math.inf, math.inf),
        ([[5000, 5000], [5200, 4800], [4800, 5200]] + [[6, 0], [0, 6]] * 3, 0, 1),
        ([[5000, 5000], [5200, 4800], [4800, 5200]] * 4 + [[6, 0], [0, 6]] * 3, 500, 5000),
    ],
)
def test_the_better_of_two_local_maxima_is_returned(rows, lowest, highest):
    fit = distmle.fit(rows)
    assert lowest <= fit.distribution.precision <= highest
    assert fit.log_likelihood == pytest.approx(best_dm_log_likelihood(rows), abs=1e-5)


@given(
    arrays(
        np.int64,
        array_shapes(min_dims=2, max_dims=2, min_side=2, max_side=5),
        elements=st.sampled_from([0, 0, 1, 2, 4, 5, 30, 200, 210]),
        fill=st.nothing(),
    ).filter(np.any)
)
def test_no_optimiser_finds_a_higher_likelihood(rows):
    dm, blm = distmle.fit(rows), distmle.fit(rows, "blm")
    assert dm.converged
    assert blm.converged
    assert dm.log_likelihood >= best_dm_log_likelihood(rows) - 1e-6
    assert blm.log_likelihood >= dm.log_likelihood - 1e-9
    for fit in (dm, blm):
        assert fit.distribution.logpmf(rows).sum() == pytest.approx(fit.log_likelihood, abs=1e-8)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("model", ["dm", "blm"])
def test_each_exact_method_finds_the_maximum_on_each_backend(model, method, place):
    fit = distmle.fit(place.put(X), model, method=method, reference=2)
    expected = best_dm_log_likelihood(X)
    if model == "blm":
        others = np.delete(X, 2, axis=1)
        split = np.column_stack([others.sum(axis=1), X[:, 2]])
        expected = best_dm_log_likelihood(others) + best_dm_log_likelihood(split)
    assert fit.status == "converged"
    assert fit.n_iter <= 8
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-5)
    assert Place.of(fit.distribution.proportions) == place


def test_empty_rows_and_columns_change_nothing():
    padded = np.insert(np.insert(X, [0, 9], 0, axis=0), [0, 3], 0, axis=1)
    alpha = distmle.fit(padded).distribution.alpha
    assert alpha[0] == alpha[4] == 0
    np.testing.assert_allclose(alpha[alpha > 0], distmle.fit(X).distribution.alpha, rtol=1e-12)


def test_a_reference_that_never_occurs_leaves_the_dm():
    fit = distmle.fit(np.insert(X, 7, 0, axis=1), "blm")
    assert (fit.status, fit.reference_status) == ("converged", "unidentified")
    assert fit.distribution.beta == 0
    assert fit.log_likelihood == pytest.approx(distmle.fit(X).log_likelihood)


def test_huge_counts_near_the_multinomial_limit():
    truth = distmle.DirichletMultinomial(np.array([1, 2, 3, 4]) * 1e7)
    fit = distmle.fit(truth.rvs(10**9, 200, random_state=0))
    assert fit.status == "converged"
    assert fit.distribution.precision == pytest.approx(1e8, rel=0.2)


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_running_out_of_steps_is_not_convergence(model):
    with pytest.warns(UserWarning, match="max_iter") as caught:
        fit = distmle.fit(X, model, max_iter=1)
    assert caught[0].filename == __file__
    assert (fit.status, fit.converged, fit.n_iter) == ("max_iter", False, 1)
    assert fit.log_likelihood == pytest.approx(fit.distribution.logpmf(X).sum())
