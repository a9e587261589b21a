"""Regression."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

import distmle
from benchmarks.measure import Row, agree, medians

FORMULA = "~ treated + sex + age + mass + dose"


def simulated(n_rows: int, n_features: int) -> tuple[Any, pd.DataFrame]:
    """Draw a table like one of OTUs: most features are rare, and thousands are separated."""
    rng = np.random.default_rng(0)
    binary, numbers = rng.random((2, n_rows)) < 0.5, rng.normal(size=(3, n_rows))
    covariates = np.vstack([binary, numbers]).T
    base = np.arange(20, 20 + n_features) ** -1.3
    base *= n_features / 50 / base.sum()
    effects = rng.normal(0, 0.3, (5, n_features)) * (rng.random((5, n_features)) < 0.2)
    rows = []
    for own in covariates:
        shares = rng.gamma(base * np.exp(own @ effects))
        depth = int(n_features * rng.lognormal(0, 0.5))
        rows.append(scipy.sparse.csr_array(rng.multinomial(depth, shares / shares.sum())[None]))
    names = FORMULA.removeprefix("~ ").split(" + ")
    return scipy.sparse.vstack(rows), pd.DataFrame(covariates, columns=names)


def seconds_for(n_rows: int, n_features: int) -> float:
    X, metadata = simulated(n_rows, n_features)
    start = time.perf_counter()
    fit = distmle.regress(X, FORMULA, metadata)
    seconds = time.perf_counter() - start
    agree(fit.converged and (fit.tests.p_value < 0.05).any(), "the regression's effects")
    return seconds


def regression(data: Path, folder: Path) -> Iterator[Row]:
    X = pd.read_csv(data / "tables/twins/Twins.csv", index_col=0).T.to_numpy()
    groups = pd.DataFrame({"group": (data / "tables/twins/TwinStudy.t").read_text().split()})
    fit = distmle.regress(X, "~ group", groups)
    agree(abs(fit.log_likelihood + 38469.71524) < 1e-4, "the log-likelihood of Twins' groups")
    ours, plain = medians(lambda: distmle.regress(X, "~ group", groups), lambda: distmle.fit(X))
    yield Row("regress, Twins on its groups", "fit", ours, plain, 50)

    full, work = seconds_for(800, 27_000), "regress, 800 x 27,000 on five covariates"
    yield Row(work, "a tenth of the rows", full, seconds_for(80, 27_000), 12, "s")
    yield Row(work, "a tenth of the features", full, seconds_for(800, 2_700), 12, "s")


def subjects(data: Path, folder: Path) -> Iterator[Row]:
    """The site varies within subjects, and smoking between them."""
    study = data / "covariates/smokers"
    study = distmle.read(study / "counts.csv", metadata=study / "samples.csv")
    for name, work, argument in (
        ("regress", distmle.regress, "~ AIRWAYSITE + SMOKER"),
        ("compare", distmle.compare, "AIRWAYSITE"),
    ):
        calls = (partial(work, study, argument, subject=by) for by in ("HOST_SUBJECT_ID", None))
        yield Row(f"{name} by subject, smokers", "without subjects", *medians(*calls, repeats=3), 2)


SECTIONS = (regression, subjects)
