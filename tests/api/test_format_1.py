"""Files of format 1 open whole in every release. Never regenerate them, nor ``expected.json``."""

import json
from pathlib import Path

import numpy as np
import pytest

import distmle
from distmle.api.classifier import trained_of

FOLDER = Path(__file__).parent.parent / "fixtures" / "format-1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED["classifiers"])
def test_classifiers(name):
    clf, expected = distmle.load(FOLDER / f"{name}.distmle"), EXPECTED["classifiers"][name]
    assert clf.classes_.tolist() == expected["classes"]
    assert clf.get_params().items() >= expected["parameters"].items()
    assert trained_of(clf).tokenizer == expected["tokenizer"]
    assert clf.feature_names_in_.tolist() == EXPECTED["feature_names"]
    assert (clf.summary_.n_rows, len(clf.fits_)) == (EXPECTED["n_rows"], len(clf.classes_))
    found = clf.predict_log_proba(EXPECTED["rows"])
    np.testing.assert_allclose(found, expected["log_proba"], atol=1e-9)


def test_fit():
    fit, expected = distmle.load(FOLDER / "fit.distmle"), EXPECTED["fit"]
    assert fit.log_likelihood == expected["log_likelihood"]
    np.testing.assert_allclose(fit.distribution.logpmf(EXPECTED["rows"]), expected["logpmf"])
    np.testing.assert_allclose(fit.standard_errors[:3], expected["standard_errors"])


def test_summary():
    summary = distmle.load(FOLDER / "summary.distmle")
    assert (summary.n_rows, summary.n_counts) == (EXPECTED["n_rows"], EXPECTED["n_counts"])
    refitted = distmle.fit(summary, "blm").log_likelihood
    assert refitted == pytest.approx(EXPECTED["fit"]["log_likelihood"], rel=1e-10)
