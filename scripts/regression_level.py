"""Measure how often regress's test of a term rejects on real tables, with and without an effect.

Each trial draws samples of a table and makes up the covariate x. The table gives the share of
trials with p <= 0.05: by regress, and on the same trials by vegan's adonis2 on Bray-Curtis
distances between shares, if R has it. Where there are subjects, adonis2 is told of them as strata
if x varies within them; it cannot move whole subjects of unequal sizes.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.tables import print_table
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

ADONIS = """
suppressMessages(library(vegan)); set.seed(0); setwd(commandArgs(TRUE)[1])
for (k in seq_along(formulas <- readLines("formulas"))) {
  m <- read.csv(paste0(k, ".csv")); m$C_x <- factor(m$x)
  X <- matrix(readBin(paste0(k, ".bin"), "double", 1e8), nrow(m), byrow = TRUE)
  within <- any(tapply(m$x, m$subject, function(x) length(unique(x))) > 1)
  start <- proc.time()[[1]]
  d <- vegdist(X / rowSums(X))
  f <- as.formula(paste("d", formulas[k]))
  r <- adonis2(f, m, 99, by = "margin", strata = if (within) m$subject)
  cat(r[nrow(r) - 2, "Pr(>F)"], proc.time()[[1]] - start, "\\n")
}"""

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


def bloomed(X: np.ndarray, z: np.ndarray, rng: Rng) -> Trial:
    """Make two of the ten most abundant features rise fivefold, by thinning the others."""
    x, kept = within(z, rng, 0.5), np.full(X.shape[1], 0.2)
    kept[rng.choice(np.argsort(-X.sum(axis=0))[:10], 2, replace=False)] = 1
    share = np.where(x[:, None], kept, (X @ kept / X.sum(axis=1))[:, None])  # at equal depths
    return rng.binomial(X, share), x, "~ x"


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
    "planted: the same as an interaction": lambda X, z, rng: planted(X, z, rng, "~ z * x"),
    "planted: two abundant features rise fivefold": bloomed,
}


REAL = "real: the table's own two groups"
OTHERS[REAL] = lambda X, z, rng: (X, z, "~ x")
# From a subject's arm, and a sample's visit and number of visits: x, and the formula.
BY_SUBJECT: dict[str, Callable[..., tuple[np.ndarray, str]]] = {
    "subjects: an arm for each": lambda arm, visit, size, rng: (arm, "~ x"),
    "subjects: their number of samples": lambda arm, visit, size, rng: (size, "~ x"),
    "subjects: within each": lambda arm, visit, size, rng: (visit - size / 2, "~ x"),
    "subjects: between and within": lambda arm, visit, size, rng: (
        1.0 * (rng.random(len(arm)) < 0.2 + 0.6 * arm),
        "~ z + x",
    ),
    "subjects: a visit's interaction": lambda arm, visit, size, rng: (visit, "~ z * x"),
}


def read_table(data: Path, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that have 500 counts and one of the two commonest labels, as 0 or 1."""
    counts, labels, column = TABLES[name]
    found = distmle.read(data / counts, labels=data / labels, label_column=column)
    X, y = found.X.toarray().astype(np.int64), np.asarray(found.y)
    first, second = pd.Series(y[y != ""]).value_counts().index[:2]
    kept = np.isin(y, [first, second]) & (X.sum(axis=1) >= 500)
    return X[kept], (y[kept] == second).astype(int)


def drawn(X: np.ndarray, z: np.ndarray, kind: str, size: int, rng: Rng) -> tuple:
    """Return the counts, the metadata and the formula of one trial.

    A subject is a real sample. Each of its one to five visits mixes it with another of its group.
    """
    half = min(size // (4 if kind in BY_SUBJECT else 2), np.bincount(z).min())
    rows = np.concatenate([rng.choice(np.flatnonzero(z == k), half, False) for k in (0, 1)])
    subject = np.arange(len(rows))
    if kind in BY_SUBJECT:
        sizes, arms = rng.integers(1, 6, len(rows)), dealt(rng, len(rows), 0.5)
        subject, visit = subject.repeat(sizes), np.concatenate([np.arange(n) for n in sizes])
        rows = rows[subject]
        passing = [rng.choice(np.flatnonzero(z == k)) for k in z[rows]]
        counts = rng.binomial(X[rows], 0.7) + rng.binomial(X[passing], 0.3)
        x, formula = BY_SUBJECT[kind](arms[subject], visit, sizes[subject], rng)
    else:
        counts, x, formula = (NULLS | OTHERS)[kind](X[rows], z[rows], rng)
    metadata = {"x": x, "z": z[rows], "depth": counts.sum(axis=1), "subject": subject}
    return counts[:, counts.any(axis=0)], pd.DataFrame(metadata), formula


def by_regress(trials: list[tuple], by_subject: bool, rng: Rng) -> np.ndarray:
    """Return each trial's p-value and CPU seconds."""
    found, subject = [], "subject" if by_subject else None
    for counts, metadata, formula in trials:
        start = time.process_time()
        options = {"subject": subject, "permutations": 99, "random_state": rng}
        tests = distmle.regress(counts, formula, metadata, **options).tests
        found.append([tests.p_value.iloc[-1], time.process_time() - start])
    return np.array(found)


def by_adonis(trials: list[tuple]) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        for k, (counts, metadata, _) in enumerate(trials, 1):
            counts.astype(float).tofile(f"{folder}/{k}.bin")
            metadata.to_csv(f"{folder}/{k}.csv")
        formulas = (formula.replace("C(x)", "C_x") + "\n" for *_, formula in trials)
        Path(folder, "formulas").write_text("".join(formulas))
        try:
            printed = subprocess.check_output(["Rscript", "-e", ADONIS, folder], text=True)
        except (OSError, subprocess.CalledProcessError):
            return np.full((len(trials), 2), np.nan)
    return np.array(printed.replace("NA", "1").split(), float).reshape(-1, 2)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    parser.add_argument("--trials", type=int, default=30, help="for each table and kind of x")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--only", default="", help="the kinds of x whose names have this text")
    args = parser.parse_args()
    tables, rng = [read_table(args.data, name) for name in args.tables], np.random.default_rng(0)
    rows, held = [], True
    for kind in (kind for kind in NULLS | BY_SUBJECT | OTHERS if args.only in kind):
        sizes = np.resize(SIZES, args.trials) // (2 if kind == REAL else 1)
        trials = [drawn(X, z, kind, size, rng) for X, z in tables for size in sizes]
        ours, theirs = by_regress(trials, kind in BY_SUBJECT, rng), by_adonis(trials)
        most = stats.binom.ppf(0.995, len(trials), LEVEL)
        missed = kind not in OTHERS and (ours[:, 0] <= LEVEL).sum() > most
        held &= not missed
        rows.append([kind + ": TOO HIGH" * int(missed)])
        for p_values, seconds in (ours.T, theirs.T):
            rejected = (p_values <= LEVEL).reshape(len(tables), -1)
            cells = f"{rejected.mean():.1%}", " ".join(map(str, rejected.sum(axis=1)))
            rows[-1] += (
                ["not run"] * 3
                if np.isnan(seconds).any()
                else [*cells, f"{1000 * seconds.mean():.0f}"]
            )
    print(f"By table: of {args.trials} on {', '.join(args.tables)}")
    print_table(("x", "regress", "By table", "ms", "adonis2", "By table", "ms"), rows)
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
