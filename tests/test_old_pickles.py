"""What release 1.0.0 pickled keeps loading. Never regenerate these files."""

import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.base import clone

import distmle

FOLDER = Path(__file__).parent / "fixtures" / "pickles-1.0.0"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
X, y, ROWS = (EXPECTED[key] for key in ("X", "y", "rows"))
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:joblib"),
]


def load(name):
    """What was loaded must also survive being pickled anew."""
    return pickle.loads(pickle.dumps(joblib.load(FOLDER / f"{name}.joblib")))


@pytest.mark.parametrize("name", EXPECTED["classifiers"])
def test_classifiers(name, tmp_path):
    clf, expected = load(name), EXPECTED["classifiers"][name]
    assert clf.get_params().items() >= expected["parameters"].items()
    assert json.loads(json.dumps(clf.top_features(2))) == expected["top"]
    distmle.save(clf, tmp_path / "model")
    for each in (clf, distmle.load(tmp_path / "model")):
        np.testing.assert_allclose(each.predict_log_proba(ROWS), expected["log_proba"], atol=1e-9)
    assert clone(clf).fit(X, y).score(X, y) > 0.5


def test_training_goes_on():
    assert load("default").partial_fit(X, y).summary_.n_rows == 2 * len(X)
    assert load("unfitted").fit(X, y).fits_[0].model == "blm"


def test_a_pipeline():
    found = load("pipeline").predict_proba(EXPECTED["pipeline"]["texts"])
    np.testing.assert_allclose(found, EXPECTED["pipeline"]["proba"], atol=1e-12)


@pytest.mark.parametrize("model", EXPECTED["fits"])
def test_fits(model):
    fit, expected = load(f"fit-{model}"), EXPECTED["fits"][model]
    assert fit.log_likelihood == expected["log_likelihood"]
    assert list(fit.parameter_names) == expected["parameter_names"]
    np.testing.assert_allclose(fit.distribution.logpmf(ROWS), expected["logpmf"])
    np.testing.assert_allclose(fit.standard_errors, expected["standard_errors"])
    assert "120 rows" in fit.summary()


def test_a_summary_and_its_tables():
    summary = load("summary")
    refitted = distmle.fit(summary, "blm", reference="b").log_likelihood
    assert refitted == pytest.approx(EXPECTED["fits"]["blm"]["log_likelihood"], rel=1e-10)
    np.testing.assert_array_equal(load("sklar-tables").u(1), summary.sklar_tables(0).u(1))


def test_a_comparison():
    found = load("comparison")
    assert {"best": found.best, **vars(found.groups)}.items() >= EXPECTED["comparison"].items()
    assert "one dm vs one per group" in repr(found)


def test_a_data_set():
    data = load("dataset")
    assert (data.X.toarray().tolist(), data.y.tolist()) == (X, y)
