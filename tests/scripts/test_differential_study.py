import importlib
from pathlib import Path

import numpy as np
from scipy import stats


def test_the_studys_least_squares_is_the_paired_t_test(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "scripts")
    study = importlib.import_module("differential_study")
    rng = np.random.default_rng(0)
    table = study.Table(rng.negative_binomial(1, 0.1, (40, 30)), [])
    trial = study.made.planted(study.NULLS["10 pairs"](table, rng), "thinned", rng)
    logs = np.log(trial.counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    expected = stats.ttest_rel(logs[trial.x == "a"], logs[trial.x == "b"]).pvalue
    np.testing.assert_allclose(study.QUICK["least squares"](trial), expected, rtol=1e-6)
    assert study.QUICK["distmle"](trial).argmin() in np.flatnonzero(trial.change)
