import numpy as np
import pytest
from studies.approximation import fit_error, formula_error

import distmle
from distmle.data.inputs import as_dataset


def test_the_error_at_one_theta_is_that_against_the_plain_sums():
    found = formula_error(1.0, 1.0)
    printed = 1 + (np.pi**2 / 6) / (1 + np.pi / 2 * np.e)
    assert found.f2_worst == pytest.approx(1 - printed / np.sum(np.arange(1, 10_002) ** -2.0))
    assert found.f2_worst == pytest.approx(0.20, abs=0.005)


def test_the_formulas_are_as_good_and_as_bad_as_documented():
    assert formula_error(1e-4, 1e4).f1_median < 0.0015
    assert formula_error(1e-4, 1).f1_worst == pytest.approx(0.05, abs=0.005)
    assert formula_error(1e-4, 100).f1_worst == pytest.approx(0.33, abs=0.01)
    assert formula_error(1, 10).f2_worst == pytest.approx(0.90, abs=0.01)


def test_the_loss_is_the_difference_in_exact_log_likelihood():
    X = distmle.DirichletMultinomial(np.linspace(0.05, 0.5, 12)).rvs(60, 200, random_state=0)
    exact, rough = (distmle.fit(X, method=m).distribution for m in ("histogram", "approximate"))
    error = fit_error(as_dataset(X).batches, "dm")
    assert 0 < error.loss[0] == pytest.approx((exact.logpmf(X) - rough.logpmf(X)).sum())
    assert (error.converged.tolist(), error.warned.tolist()) == ([True], [False])


def test_a_fit_that_the_formulas_lead_astray_warns_and_stays_usable():
    rng = np.random.default_rng(0)
    rare = distmle.DirichletMultinomial([4000.0, 0.1]).rvs(rng.integers(50, 2000, 500), None, rng)
    error = fit_error(as_dataset(rare).batches, "dm")
    assert (error.converged.tolist(), error.warned.tolist()) == ([False], [True])
    assert error.mean_distance[0] < 1e-4


def test_the_script_prints_both_tables(tmp_path, script):
    (tmp_path / "counts.csv").write_text("id,oak,ash,elm\na,9,1,0\nb,2,5,3\nc,0,2,8\nd,6,4,0\n")
    status, out, _ = script("approximation_error.py", tmp_path / "counts.csv")
    assert status == 0
    assert "20.2%" in out
    assert out.splitlines()[-2].split()[:3] == ["counts.csv", "dm", "1"]
    assert out.splitlines()[-2].split()[5] == "1.88"
