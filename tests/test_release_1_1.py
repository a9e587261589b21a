"""What release 1.1.0 pickled keeps loading, and its commands' JSON keeps its keys and values.

Never regenerate these files.
"""

import contextlib
import io
import json
import pickle
import shlex
import shutil
from fnmatch import fnmatch
from pathlib import Path

import joblib
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import distmle
from distmle.cli import main

PICKLES = Path(__file__).parent / "fixtures" / "pickles-1.1.0"
COMMANDS = Path(__file__).parent / "fixtures" / "commands-1.1.0"
EXPECTED = json.loads((PICKLES / "expected.json").read_text())
PRINTED = json.loads((COMMANDS / "expected.json").read_text())
FRAME = pd.DataFrame(EXPECTED["X"], EXPECTED["dataset"]["ids"], EXPECTED["dataset"]["names"])
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning:joblib"),
]

# "command: path" of the values that a later release corrected or reworded. Their keys stay.
CORRECTED = [
    "*: *notes*",
    # A newly trained classifier tempers its probabilities in another way.
    "predict [pt]*: */probabilit*",
    "predict [pt]*: */explanation/*",
    "evaluate *: /log_loss",
    "evaluate *: /calibration_error",
    "demo: */log_loss",
    # These came from the model, and now come from the samples.
    "compare *: *overdispersion_standard_error",
    "compare *: *overdispersion_interval*",
    # The per-feature test is another.
    "differential *: /features/*",
    "differential *: /n_discoveries",
    # Markers are now what is specific to a cluster.
    "*mixture.model*: /clusters/*/top_features/*",
    # The test of a term also looks at the square roots of the shares.
    "*regression.model*: /tests/*/p_value",
]


def load(name):
    """What was loaded must also survive being pickled anew."""
    return pickle.loads(pickle.dumps(joblib.load(PICKLES / f"{name}.joblib")))


def with_saved(model, folder):
    distmle.save(model, folder / "model")
    return model, distmle.load(folder / "model")


@pytest.mark.parametrize("name", EXPECTED["classifiers"])
def test_classifiers(name, tmp_path):
    expected = EXPECTED["classifiers"][name]
    rows = EXPECTED[expected["input"]]
    for clf in with_saved(load(name), tmp_path):
        assert clone(clf).get_params().items() >= expected["parameters"].items()
        assert clf.novelty_threshold_ == expected["threshold"]
        assert_allclose(clf.predict_log_proba(rows), expected["log_proba"], atol=1e-9)
        assert_allclose(clf.novelty(rows), expected["novelty"], atol=1e-9)
        assert len(clf.explain(rows))
        assert str(clf.classes_[0]) in clf.summary()


def test_training_goes_on():
    X, y = EXPECTED["X"], EXPECTED["y"]
    assert load("blm").partial_fit(X, y).summary_.n_rows == 2 * len(X)
    assert load("unfitted-classifier").fit(X, y).fits_[0].model == "gdm"
    assert len(load("unfitted-mixture").fit(X).distributions_) == 3


@pytest.mark.parametrize("name", EXPECTED["mixtures"])
def test_mixtures(name, tmp_path):
    expected = EXPECTED["mixtures"][name]
    for mixture in with_saved(load(f"mixture-{name}"), tmp_path):
        assert mixture.labels_.tolist() == expected["labels"]
        assert_allclose(mixture.score_samples(FRAME.head(4)), expected["scores"])
        assert_allclose(mixture.to_frame("criteria").bic, expected["bic"])
        assert "oak" in mixture.summary()
        assert mixture.plot().axes


@pytest.mark.parametrize("model", EXPECTED["fits"])
def test_fits(model):
    fit, expected = load(f"fit-{model}"), EXPECTED["fits"][model]
    assert fit.log_likelihood == expected["log_likelihood"]
    assert list(fit.parameter_names) == expected["parameter_names"]
    assert_allclose(fit.standard_errors, expected["standard_errors"])
    for distribution in (fit.distribution, load(f"distribution-{model}")):
        assert_allclose(distribution.logpmf(EXPECTED["rows"]), expected["logpmf"])
    assert "36 rows" in fit.summary()


def test_a_summary_and_its_tables():
    refitted = distmle.fit(load("summary"), "gdm", depth=2).log_likelihood
    assert refitted == pytest.approx(EXPECTED["fits"]["gdm"]["log_likelihood"], rel=1e-10)
    assert_allclose(load("sklar-tables").u(1), load("summary").sklar_tables().u(1))


def test_a_comparison():
    found = load("comparison")
    held = {"best": found.best, "notes": list(found.notes), **vars(found.groups)}
    assert held.items() >= EXPECTED["comparison"].items()
    assert "clay" in repr(found)


def test_data_sets():
    data, expected = load("dataset"), EXPECTED["dataset"]
    assert (data.X.toarray().tolist(), data.y.tolist()) == (EXPECTED["X"], EXPECTED["y"])
    held = {"notes": data.notes, "ids": data.sample_ids, "names": data.feature_names}
    assert {key: list(value) for key, value in held.items()} == expected
    assert distmle.CountClassifier().fit(load("dataset-text")).predict(["judge"])[0] == "law"


@pytest.mark.parametrize("name", EXPECTED["regressions"])
def test_regressions(name, tmp_path):
    expected = EXPECTED["regressions"][name]
    for regression in with_saved(load(f"regression-{name}"), tmp_path):
        assert regression.log_likelihood == expected["log_likelihood"]
        assert_allclose(regression.predict(expected["new"]), expected["predicted"])
        assert_allclose(regression.standard_errors, expected["standard_errors"])
        assert regression.tests.p_value.dropna().tolist() == expected["p_values"]
        assert len(regression.to_frame()) == regression.coefficients.size
        assert "36 samples" in repr(regression)


@pytest.mark.parametrize("name", EXPECTED["differentials"])
def test_differences(name):
    found, expected = load(f"differential-{name}"), EXPECTED["differentials"][name]
    table = pd.DataFrame(expected["frame"])
    pd.testing.assert_frame_equal(found.to_frame()[table.columns], table)
    for key in ("term", "base", "n_samples"):
        assert getattr(found, key) == expected[key]
    assert (found.reference.tolist(), list(found.notes)) == (
        expected["reference"],
        expected["notes"],
    )
    assert found.term in found.summary()
    assert found.plot().axes


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """Run the commands in order, since some read what others wrote."""
    folder, found = shutil.copytree(COMMANDS, tmp_path_factory.mktemp("commands") / "in"), {}
    for command in PRINTED:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as out:
            status = main([*shlex.split(command), "--json"])
        found[command] = None if status else json.loads(out.getvalue())
    return found


def differences(new, old, path):
    """Yield the paths at which ``new`` lacks a key of ``old``, or has another value."""
    corrected = any(fnmatch(path, pattern) for pattern in CORRECTED)
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from differences(new[key], value, f"{path}/{key}") if key in new else [path + key]
    elif isinstance(old, list) and isinstance(new, list) and (corrected or len(new) == len(old)):
        for at, pair in enumerate(zip(new, old, strict=False)):
            yield from differences(*pair, f"{path}/{at}")
    elif not corrected and new != (pytest.approx(old, 1e-5) if type(old) is float else old):
        yield f"{path}: {new!r} was {old!r}"


@pytest.mark.filterwarnings("default::UserWarning")
@pytest.mark.parametrize("command", PRINTED)
def test_json(printed, command):
    assert printed[command] is not None
    assert not list(differences(printed[command], PRINTED[command], f"{command}: "))
