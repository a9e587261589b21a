import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import distmle
from distmle.backends.namespace import to_host
from distmle.core.inference import sandwich

RNG = np.random.default_rng(0)
SUBJECTS = RNG.integers(0, 30, 150)
LOGS = RNG.normal(size=(30, 6))[SUBJECTS] + RNG.normal(0, 0.6, (150, 6)) + np.linspace(3, -0.5, 6)
X = np.c_[RNG.poisson(np.exp(LOGS)), np.zeros(150, int)]
MODELS = {
    "multinomial": {},
    "dm": {},
    "blm": {"reference": 1},
    "gdm": {"depth": 3, "order": [1, 0, 4]},
}
COLUMNS = ["standard_error", "lower", "upper", "proportion_standard_error", "proportion_upper"]


def assert_same(found, expected):
    assert_allclose(found.to_frame()[COLUMNS], expected.to_frame()[COLUMNS], rtol=1e-6)
    assert_allclose(found.overdispersion_interval(), expected.overdispersion_interval(), rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_errors_are_those_of_weighing_each_subject_a_little_more(model, monkeypatch):
    def estimates(weights):
        fit = distmle.fit(X, model, sample_weight=weights, tol=1e-12, **MODELS[model])
        return np.r_[fit.parameters, fit.to_frame().proportion, fit.overdispersion]

    subjects, plain = np.unique(SUBJECTS), estimates(None)
    slopes = [(estimates(1 + 1e-5 * (s == SUBJECTS)) - plain) / 1e-5 for s in subjects]
    jackknife = np.std(slopes, axis=0) * (len(subjects) - 1) ** 0.5
    monkeypatch.setattr(sandwich, "_MOST_LEVERAGE", 0)
    fit = distmle.fit(X, model, subject=SUBJECTS, **MODELS[model])
    shares = fit.to_frame().proportion_standard_error
    found = np.r_[fit.standard_errors, shares, fit.overdispersion_standard_error]
    assert (np.isnan(found) == (jackknife == 0)).all()
    assert_allclose(found[jackknife > 0], jackknife[jackknife > 0], rtol=1e-3)
    alone = distmle.fit(X, model, errors="sandwich", **MODELS[model])
    assert np.nanmedian(alone.standard_errors / fit.standard_errors) < 0.8


@pytest.mark.parametrize("model", MODELS)
def test_weights_blocks_and_lone_subjects_change_nothing(model, monkeypatch):
    options, weights = {"errors": "sandwich", **MODELS[model]}, np.arange(150) % 3
    rows = X.repeat(weights, axis=0)
    plain = distmle.fit(rows, model, **options)
    clustered = distmle.fit(rows, model, subject=SUBJECTS.repeat(weights), **options)
    assert_same(distmle.fit(rows, model, subject=np.arange(len(rows)), **options), plain)
    monkeypatch.setattr(sandwich, "_CELLS_AT_ONCE", 200)
    lazy, options["sample_weight"] = da.from_array(X, chunks=((1, 60, 89), 7)), weights
    assert_same(distmle.fit(lazy, model, **options), plain)
    assert_same(distmle.fit(lazy, model, subject=SUBJECTS, **options), clustered)


@pytest.mark.parametrize("model", ["dm", "gdm"])
def test_every_backend_agrees(place, model):
    options = {"subject": SUBJECTS[:30], **MODELS[model]}
    found, expected = (distmle.fit(rows, model, **options) for rows in (place.put(X[:30]), X[:30]))
    assert_allclose(to_host(found.standard_errors), expected.standard_errors, rtol=1e-6)


@pytest.mark.parametrize(
    "rows", [[[50, 30, 20], [51, 28, 21]] * 9, np.eye(3, dtype=int)[[0, 0, 1, 2] * 5] * 9]
)
def test_at_a_limit_the_shares_have_the_errors_of_a_mean(rows):
    fit, shares = distmle.fit(rows, errors="sandwich"), rows / np.sum(rows, axis=1)[:, None]
    assert fit.status.endswith("limit")
    assert np.isnan(fit.standard_errors).all()
    assert_allclose(fit.to_frame().proportion_standard_error, pd.DataFrame(shares).sem(), rtol=1e-6)


def test_it_is_saved_with_the_fit(tmp_path):
    fit = distmle.fit(X, "gdm", depth=2, subject=SUBJECTS)
    distmle.save(fit, tmp_path / "fit")
    for copy in (distmle.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_same(copy, fit)
        assert "from the subjects" in copy.summary()
        assert copy.to_dict() == fit.to_dict()


def test_only_a_misfit_with_the_models_errors_is_called_too_narrow():
    rows = np.vstack([X, X[:, ::-1] * (np.arange(7) < 3) * 20])
    assert not distmle.fit(rows).describes_data
    assert "too narrow. Use errors='sandwich'" in " ".join(distmle.fit(rows).to_dict()["notes"])
    assert "narrow" not in distmle.fit(rows, errors="sandwich").summary()
    true = distmle.DirichletMultinomial([4.0, 2.0, 1.0]).rvs(80, 100, random_state=0)
    assert "narrow" not in distmle.fit(true).summary()


def test_samples_without_a_subject_are_left_out():
    with pytest.warns(UserWarning, match="left out 2 of 150 samples"):
        fit = distmle.fit(X, subject=[None, None, *map(str, SUBJECTS[2:])])
    assert_same(fit, distmle.fit(X[2:], subject=SUBJECTS[2:]))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (distmle.summarize(X), {"errors": "sandwich"}, "rows themselves"),
        (X, {"errors": "robust"}, "errors must be"),
        (X, {"subject": ["a"] * 150}, "two subjects"),
        (X, {"subject": [1, 2]}, "150"),
        (X, {"subject": "mouse"}, "no metadata"),
        (X, {"max_iter": True}, "max_iter must be"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(ValueError, match=message):
        distmle.fit(rows, **options)
