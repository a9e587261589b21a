import csv
import itertools

import numpy as np
import pytest
from matplotlib.image import imread
from scipy import optimize, stats
from studies import runtime

import distmle
from distmle.core.data.containers import as_block

COUNTS = distmle.DirichletMultinomial([0.7, 1.0, 1.3, 0.9]).rvs(30, 200, random_state=0)


def newton_step_by_differences(counts):
    def value(log_alpha):
        return stats.dirichlet_multinomial.logpmf(counts, np.exp(log_alpha), counts.sum(1)).sum()

    def gradient(point):
        return sum(optimize.approx_fprime(point, value, h) for h in (1e-4, -1e-4)) / 2

    start = np.log(counts.sum(axis=0) / counts.sum() * counts.shape[1])
    hessian = sum(optimize.approx_fprime(start, gradient, h) for h in (1e-3, -1e-3)) / 2
    return np.linalg.solve(hessian, -gradient(start))


@pytest.mark.parametrize("model", ["dm", "blm"])
def test_what_is_timed_is_a_whole_newton_step(model):
    rest = COUNTS[:, :-1]
    factors = [COUNTS] if model == "dm" else [rest, np.stack([rest.sum(1), COUNTS[:, -1]], axis=1)]
    expected = [newton_step_by_differences(counts) for counts in factors]
    for method in ("histogram", "sklar", "vectorized", "approximate"):
        steps = runtime.prepare_step(as_block(COUNTS), model, method)()
        for step, wanted in zip(steps, expected, strict=True):
            tolerance = 0.2 if method == "approximate" else 1e-4
            np.testing.assert_allclose(np.sort(step), np.sort(wanted), atol=tolerance)


def test_every_category_is_an_unknown():
    counts = runtime.simulate(20, 5000, 100, np.random.default_rng(0))
    assert counts.shape == (20, 5000)
    assert counts.sum(axis=0).min() == 1


def test_the_script_writes_every_combination_and_a_plot(tmp_path, script, monkeypatch):
    monkeypatch.setattr(runtime, "LEAST_SECONDS", 1e-6)
    assert script("runtime_study.py", "-o", tmp_path, "--sizes", 2, 30, "--repeats", 2)[0] == 0
    with open(tmp_path / "runtime.csv") as file:
        rows = list(csv.DictReader(file))
    found = [(r["repeat"], r["varied"], r[r["varied"]], r["model"], r["method"]) for r in rows]
    methods = ("histogram", "sklar", "vectorized", "approximate")
    axes = ("12", ("rows", "categories", "draws"), ("2", "30"), ("dm", "blm"), methods)
    assert found == list(itertools.product(*axes))
    assert all(float(row["seconds_per_step"]) > 0 for row in rows)
    assert imread(tmp_path / "runtime.png").std() > 0.05
