"""Files of format 3 open whole in every release. Never regenerate them, nor ``expected.json``."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distmle

FOLDER = Path(__file__).parent.parent / "fixtures" / "format-3"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
INPUTS = {name: pd.DataFrame(columns) for name, columns in EXPECTED["inputs"].items()}


def load(name):
    return distmle.load(FOLDER / f"{name}.distmle")


@pytest.mark.parametrize("name", EXPECTED["classifiers"])
def test_classifiers(name):
    clf, expected = load(name), EXPECTED["classifiers"][name]
    rows = INPUTS[expected["input"]]
    assert clf.get_params().items() >= expected["parameters"].items()
    assert clf.novelty_threshold_ == expected["threshold"]
    assert_allclose(clf.predict_log_proba(rows), expected["log_proba"], atol=1e-9)
    assert_allclose(clf.novelty(rows), expected["novelty"], atol=1e-9)


@pytest.mark.parametrize("model", EXPECTED["mixtures"])
def test_mixtures_with_batches(model):
    mixture, expected = load(f"mixture-{model}"), EXPECTED["mixtures"][model]
    assert mixture.labels_.tolist() == expected["labels"]
    scores = mixture.score_samples(INPUTS["rows"], batch=["dry", "wet"] * 2)
    assert_allclose(scores, expected["scores"])
    assert_allclose(mixture.to_frame("samples").stability, expected["stability"])


@pytest.mark.parametrize("model", EXPECTED["fits"])
def test_fits_with_errors_by_subject(model):
    fit, expected = load(f"fit-{model}"), EXPECTED["fits"][model]
    assert fit.log_likelihood == expected["log_likelihood"]
    assert_allclose(fit.standard_errors, expected["standard_errors"])
    assert_allclose(fit.overdispersion_interval(), expected["interval"])


def test_a_summary():
    found = distmle.fit(load("summary")).log_likelihood
    assert found == pytest.approx(EXPECTED["fits"]["dm"]["log_likelihood"], rel=1e-10)


def test_a_regression_on_dates_by_subject():
    regression, expected = load("regression"), EXPECTED["regression"]
    assert_allclose(regression.predict(INPUTS["metadata"]), expected["predicted"])
    assert_allclose(regression.tests.r_squared, expected["r_squared"])
    assert_allclose(regression.to_frame().relative_lower, expected["relative_lower"])
    assert regression.tests.p_value.tolist() == expected["p_values"]
    assert regression.describes_data == expected["describes_data"]
