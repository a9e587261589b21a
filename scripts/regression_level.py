"""Measure how often regress's test of a term rejects on real tables, with and without an effect.

Each trial draws samples of a table and makes up the covariate x. The table gives the share of
trials with p <= 0.05: by the default test, and by chi-square on the model's Wald statistic.
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scale import print_table
from scipy import stats

import distmle

LEVEL = 0.05
SIZES = (20, 40, 80)
# The counts, the metadata, and a column of two values on which the counts really depend.
TABLES = {
    "twins": ("tables/twins/Twins.csv", "tables/twins/TwinStudy.t", None),
    "ravel": ("tables/ravel/otutable.txt", "tables/ravel/task-nugent-category.txt", "Var"),
    "gevers": ("tables/gevers/otutable.txt", "tables/gevers/covariates.csv", "TYPE_SAMPLE"),
    "kostic": ("tables/kostic/otutable.txt", "tables/kostic/task.txt", "Var"),
    "qin2014": ("tables/qin2014/otutable.txt", "tables/qin2014/task-healthy-cirrhosis.txt", "Var"),
    "hmp_plaque": (
        "covariates/hmp_plaque/counts.csv",
        "covariates/hmp_plaque/samples.csv",
        "body_subsite",
    ),
    "smokers": ("covariates/smokers/counts.csv", "covariates/smokers/samples.csv", "AIRWAYSITE"),
}

Rng = np.random.Generator
Trial = tuple[np.ndarray, np.ndarray, str]
"""The counts, x, and a formula whose last term is tested."""


def dealt(rng: Rng, size: int, *shares: float) -> np.ndarray:
    return rng.permutation(np.searchsorted(np.cumsum(shares), (np.arange(size) + 0.5) / size))


def thinned(X: np.ndarray, rows: np.ndarray, rng: Rng) -> np.ndarray:
    """Make a fifth of the features fall tenfold in these rows."""
    return rng.binomial(X, np.where(np.outer(rows, rng.random(X.shape[1]) < 0.2), 0.1, 1))


def planted(X: np.ndarray, z: np.ndarray, rng: Rng, formula: str = "~ x") -> Trial:
    x = within(z, rng, 0.5)
    return thinned(X, x * z if "z" in formula else x, rng), x, formula


def shallower(X: np.ndarray, rng: Rng, formula: str) -> Trial:
    """Subsample to depths that owe nothing to the real ones, which go with the composition."""
    x = dealt(rng, len(X), 0.5)
    depths = X.sum(axis=1).min() * rng.uniform(0.2, 1, len(X)) / np.where(x, 3, 1)
    rows = map(rng.multivariate_hypergeometric, X, depths.astype(int))
    return np.array(list(rows)), x, formula


def within(z: np.ndarray, rng: Rng, share: float) -> np.ndarray:
    """Return 1 for this share of one group, and 0 for as many of the other."""
    x = np.empty(len(z))
    for group in (0, 1):
        x[z == group] = dealt(rng, int((z == group).sum()), share) != group
    return x


NULLS: dict[str, Callable[[np.ndarray, np.ndarray, Rng], Trial]] = {
    "two equal groups": lambda X, z, rng: (X, dealt(rng, len(X), 0.5), "~ x"),
    "three groups, 70:20:10": lambda X, z, rng: (X, dealt(rng, len(X), 0.7, 0.2), "~ C(x)"),
    "a skewed number, given a real effect": lambda X, z, rng: (
        X,
        rng.lognormal(size=len(X)),
        "~ z + x",
    ),
    "groups confounded with a real effect": lambda X, z, rng: (X, within(z, rng, 0.8), "~ z + x"),
    "a number's interaction with a real effect": lambda X, z, rng: (
        X,
        rng.normal(size=len(X)),
        "~ z * x",
    ),
    "two groups' interaction with a real effect": lambda X, z, rng: (
        X,
        within(z, rng, 0.5),
        "~ z * x",
    ),
    "a third of the depth, given log(depth)": lambda X, z, rng: shallower(
        X, rng, "~ log(depth) + x"
    ),
}
OTHERS: dict[str, Callable[[np.ndarray, np.ndarray, Rng], Trial]] = {
    "a third of the depth, not given it": lambda X, z, rng: shallower(X, rng, "~ x"),
    "planted: a fifth of the features fall tenfold": planted,
    "the same as an interaction": lambda X, z, rng: planted(X, z, rng, "~ z * x"),
}


def read_table(data: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that have 500 counts and one of the two commonest labels, as 0 or 1."""
    counts, labels, column = TABLES[name]
    found = distmle.read(data / counts, labels=data / labels, label_column=column)
    X, y = found.X.toarray().astype(np.int64), np.asarray(found.y)
    first, second = pd.Series(y[y != ""]).value_counts().index[:2]
    kept = np.isin(y, [first, second]) & (X.sum(axis=1) >= 500)
    return X[kept], (y[kept] == second).astype(int)


def rejections(X: np.ndarray, z: np.ndarray, make: Callable, trials: int, rng: Rng) -> np.ndarray:
    """Return trials by the two tests."""
    found = []
    for trial in range(trials):
        half = min(SIZES[trial % len(SIZES)] // 2, np.bincount(z).min())
        rows = np.concatenate([rng.choice(np.flatnonzero(z == k), half, False) for k in (0, 1)])
        counts, x, formula = make(X[rows], z[rows], rng)
        metadata = {"x": x, "z": z[rows], "depth": counts.sum(axis=1)}
        fit = distmle.regress(counts, formula, metadata, permutations=99, random_state=rng)
        test = fit.tests.iloc[-1]
        found.append([test.p_value, stats.chi2.sf(test.wald, test.wald_df)])
    return np.array(found) <= LEVEL


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    parser.add_argument("--trials", type=int, default=30, help="for each table and kind of x")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--only", default="", help="the kinds of x whose names have this text")
    args = parser.parse_args()
    tables, rng = [read_table(args.data, name) for name in args.tables], np.random.default_rng(0)
    rows, held = [], True
    for name, make in (NULLS | OTHERS).items():
        if args.only not in name:
            continue
        found = np.array([rejections(X, z, make, args.trials, rng) for X, z in tables])
        ours, wald = found.mean(axis=(0, 1))
        most = stats.binom.ppf(0.995, found[..., 0].size, LEVEL)
        missed = name in NULLS and found[..., 0].sum() > most
        held &= not missed
        each = ", ".join(map(str, found[..., 0].sum(axis=1)))
        rows.append([name, f"{ours:.1%}{': TOO HIGH' * int(missed)}", each, f"{wald:.1%}"])
    by_table = f"Of {args.trials} on {', '.join(args.tables)}"
    print_table(("x", "Rejected", by_table, "By Wald's test"), rows)
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
