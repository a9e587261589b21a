"""Files of format 2 open whole in every release. Never regenerate them, nor ``expected.json``."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import distmle

FOLDER = Path(__file__).parent.parent / "fixtures" / "format-2"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def load(name):
    return distmle.load(FOLDER / f"{name}.distmle")


@pytest.mark.parametrize("name", EXPECTED["classifiers"])
def test_classifiers(name):
    clf, expected = load(name), EXPECTED["classifiers"][name]
    rows = EXPECTED[expected["input"]]
    assert clf.get_params().items() >= expected["parameters"].items()
    assert clf.novelty_threshold_ == expected["threshold"]
    assert_allclose(clf.predict_log_proba(rows), expected["log_proba"], atol=1e-9)
    assert_allclose(clf.novelty(rows), expected["novelty"], atol=1e-9)


@pytest.mark.parametrize("model", EXPECTED["mixtures"])
def test_mixtures(model):
    mixture, expected = load(f"mixture-{model}"), EXPECTED["mixtures"][model]
    assert mixture.labels_.tolist() == expected["labels"]
    assert_allclose(mixture.score_samples(EXPECTED["rows"]), expected["scores"])
    assert_allclose(mixture.to_frame("criteria").bic, expected["bic"])


def test_a_fit_and_its_summary():
    expected = EXPECTED["fit"]
    for fit in (load("fit"), distmle.fit(load("summary"), "gdm", depth=2)):
        assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-10)
        assert_allclose(fit.distribution.logpmf(EXPECTED["rows"]), expected["logpmf"])
        assert_allclose(fit.standard_errors, expected["standard_errors"], rtol=1e-6)
        assert_allclose(fit.to_frame().observed_proportion, expected["observed"])


def test_a_regression():
    regression, expected = load("regression"), EXPECTED["regression"]
    assert_allclose(regression.predict(EXPECTED["metadata"]), expected["predicted"])
    assert_allclose(regression.standard_errors, expected["standard_errors"])
    assert regression.tests["p_value"].tolist() == expected["p_values"]
