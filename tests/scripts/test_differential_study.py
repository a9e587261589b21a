import importlib
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import distmle


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    return importlib.import_module("differential_study")


def test_the_study_measures_the_public_function_and_a_true_peer(study):
    rng = np.random.default_rng(0)
    table = study.Table(rng.negative_binomial(1, 0.1, (40, 30)), [])
    trial = study.planted(study.NULLS["10 pairs"](table, rng), "thinned", rng)
    public = distmle.differential(trial.counts, "~ x", trial.metadata, subject="subject")
    np.testing.assert_array_equal(study.ours(trial), public.to_frame().p_value)
    logs = np.log(trial.counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    expected = stats.ttest_rel(logs[trial.x == "a"], logs[trial.x == "b"]).pvalue
    np.testing.assert_allclose(study.clr(trial), expected, rtol=1e-6)
