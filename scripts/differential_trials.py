"""Studies drawn from real tables, in which it is known which features differ with ``x``."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

import distmle

TABLES = {
    "twins": "tables/twins/Twins.csv",
    "gevers": "tables/gevers/otutable.txt",
    "kostic": "tables/kostic/otutable.txt",
    "ravel": "tables/ravel/otutable.txt",
    "qin2014": "tables/qin2014/otutable.txt",
    "sokol": "tables/sokol/otutable.txt",
    "smokers": "covariates/smokers/counts.csv",
    "hmp_plaque": "covariates/hmp_plaque/counts.csv",
}
SIMULATED = "lognormal"
"""A table with hardly any zeros, for the null designs."""
FEWEST_COUNTS = 100
Random = np.random.Generator


@dataclass(frozen=True)
class Table:
    """``subjects`` lists the rows of each subject that has several, if the table says."""

    counts: np.ndarray
    subjects: list[np.ndarray]

    def draw(self, n: int, rng: Random) -> np.ndarray:
        return self.counts[rng.choice(len(self.counts), n, replace=False)]

    def repeats(self, sizes: list[int], rng: Random) -> tuple[np.ndarray, np.ndarray]:
        """Return this many samples of each subject, in random order, and whose they are.

        Without enough real subjects, each sample is part its subject's and part another's.
        """
        real = [rows for rows in self.subjects if len(rows) >= max(sizes)]
        subject = np.repeat(np.arange(len(sizes)), sizes)
        if len(real) >= len(sizes):
            chosen = zip(rng.permutation(len(real)), sizes, strict=False)
            rows = np.concatenate([rng.permutation(real[k])[:size] for k, size in chosen])
            return self.counts[rows], subject
        others = self.counts[rng.integers(len(self.counts), size=len(subject))]
        return thin(self.draw(len(sizes), rng)[subject], 0.7, rng) + thin(others, 0.2, rng), subject


@dataclass(frozen=True)
class Trial:
    """``change`` is the log2 fold change planted in each feature, or None if there is none."""

    counts: np.ndarray
    x: np.ndarray
    others: dict[str, np.ndarray] = field(default_factory=dict)
    subject: np.ndarray | None = None
    change: np.ndarray | None = None
    term: str = "x"

    @property
    def formula(self) -> str:
        return " + ".join(dict.fromkeys([*self.others, "x", self.term]))

    @property
    def metadata(self) -> pd.DataFrame:
        return pd.DataFrame({"x": self.x, "subject": self.subject, **self.others})


def load(folder: Path, name: str) -> Table:
    if name == SIMULATED:
        rng = np.random.default_rng(0)
        logs = rng.normal(6, 1.5, 400) + rng.normal(size=(300, 400)) * rng.uniform(0.3, 1, 400)
        return Table(rng.poisson(np.exp(logs)), [])
    path = folder / TABLES[name]
    data = distmle.read(path, lazy=False)
    counts, ids = data.X.toarray().astype(np.int64), pd.Index(map(str, data.sample_ids))
    deep = counts.sum(axis=1) >= FEWEST_COUNTS
    owners = ids.str.removesuffix(".2") if name == "twins" else ids
    if name in ("gevers", "kostic", "smokers"):
        described = path.with_name("samples.csv" if name == "smokers" else "covariates.csv")
        samples = pd.read_csv(described, dtype=str)
        owners = samples.set_index(samples.columns[0]).HOST_SUBJECT_ID.reindex(ids)
    rows = pd.Series(np.arange(deep.sum())).groupby(np.asarray(owners)[deep]).indices.values()
    return Table(counts[deep], [each for each in rows if len(each) > 1])


def yeast(folder: Path) -> tuple[Table, Table]:
    """Return the replicates of the wild type and of the mutant."""
    counts, samples = (
        pd.read_csv(folder / "covariates/yeast" / name, index_col=0)
        for name in ("counts.csv.gz", "samples.csv")
    )
    wild = samples.strain.reindex(counts.index) == "WT"
    return Table(counts[wild].to_numpy(), []), Table(counts[~wild].to_numpy(), [])


def thin(counts: np.ndarray, kept: np.ndarray | float, rng: Random) -> np.ndarray:
    found, at = np.zeros_like(counts), counts > 0
    found[at] = rng.binomial(counts[at], np.broadcast_to(kept, counts.shape)[at])
    return found


def labels(*sizes: int) -> np.ndarray:
    return np.repeat(list("abcd")[: len(sizes)], sizes)


def groups(*sizes: int) -> Callable[[Table, Random], Trial]:
    return lambda table, rng: Trial(table.draw(sum(sizes), rng), labels(*sizes))


def shallow(deep: int, thinned: int, kept: float, table: Table, rng: Random) -> Trial:
    trial = groups(deep, thinned)(table, rng)
    return replace(
        trial, counts=thin(trial.counts, np.where(trial.x == "b", kept, 1)[:, None], rng)
    )


def rarefied(table: Table, rng: Random) -> Trial:
    trial = groups(35, 35)(table, rng)
    totals = trial.counts.sum(axis=1)
    kept = np.where(trial.x == "b", np.minimum(1, np.quantile(totals, 0.2) / totals), 1)
    return replace(trial, counts=thin(trial.counts, kept[:, None], rng))


def batch(n: int, table: Table, rng: Random) -> Trial:
    """A batch that loses most of some features holds 80% of one group and 20% of the other."""
    trial = groups(n, n)(table, rng)
    second = (np.arange(2 * n) % n < 0.8 * n) == (trial.x == "b")
    kept = rng.choice([1, 0.1, 0], trial.counts.shape[1], p=[0.6, 0.3, 0.1])
    counts = thin(trial.counts, np.where(second[:, None], kept, 1), rng)
    return Trial(counts, trial.x, {"batch": np.where(second, "second", "first")})


def age(table: Table, rng: Random) -> Trial:
    """A third of the features rise or fall with age, in which the groups differ by one sd."""
    trial = groups(25, 25)(table, rng)
    years = rng.normal(trial.x == "b")
    logs = np.outer(years, rng.choice([0, 0.7, -0.7], trial.counts.shape[1], p=[0.7, 0.15, 0.15]))
    return Trial(thin(trial.counts, np.exp(logs - logs.max(axis=0)), rng), trial.x, {"age": years})


def older(table: Table, rng: Random) -> Trial:
    """A tenth of the features double with each decade, and the cases are 30 years older."""
    trial = groups(30, 30)(table, rng)
    years = rng.uniform(20, 50, 60) + 30 * (trial.x == "b")
    logs = np.outer(years - 80, rng.random(trial.counts.shape[1]) < 0.1) * np.log(2) / 10
    return Trial(thin(trial.counts, np.exp(logs), rng), trial.x, {"age": years})


def multiplied(table: Table, rng: Random) -> Trial:
    """Each of two factors cuts a tenth of the features to a quarter, and they do not interact."""
    trial, other = groups(30, 30)(table, rng), np.resize(["a", "b"], 60)
    cuts = np.outer(
        1.0 * (trial.x == "b") + (other == "b"), rng.random(trial.counts.shape[1]) < 0.1
    )
    return Trial(thin(trial.counts, 0.25**cuts, rng), trial.x, {"z": other}, term="z:x")


def varying(table: Table, rng: Random) -> Trial:
    """Each count of the small group is multiplied by its own factor, from 1/5 to 5."""
    trial = groups(50, 8)(table, rng)
    powers = rng.uniform(-1, 1, trial.counts.shape) * (trial.x == "b")[:, None]
    return replace(trial, counts=thin(trial.counts, 5 ** (powers - 1), rng))


def denoised(table: Table, rng: Random) -> Trial:
    trial = shallow(35, 35, 0.2, table, rng)
    return replace(trial, counts=trial.counts * (trial.counts > 1))


def arms_and_visits(table: Table, rng: Random) -> Trial:
    counts, subject = table.repeats([2] * 20, rng)
    return Trial(counts, labels(1, 1, 1, 1)[subject % 2 * 2 + np.arange(40) % 2], subject=subject)


def number(table: Table, rng: Random) -> Trial:
    return Trial(table.draw(40, rng), rng.lognormal(size=40))


def between(sizes: list[int], n_first: int, table: Table, rng: Random) -> Trial:
    counts, subject = table.repeats(sizes, rng)
    return Trial(counts, np.where(subject < n_first, "a", "b"), subject=subject)


def within(sizes: list[int], levels: str, table: Table, rng: Random) -> Trial:
    counts, subject = table.repeats(sizes, rng)
    x = np.concatenate([rng.permutation(list(levels))[:size] for size in sizes])
    return Trial(counts, x, subject=subject)


NULLS = {
    "10 and 10": groups(10, 10),
    "35 and 35": groups(35, 35),
    "10 and 60": groups(10, 60),
    "10, 10 and 30": groups(10, 10, 30),
    "a log-normal number, 40 samples": number,
    "10, and 10 a tenth as deep": functools.partial(shallow, 10, 10, 0.1),
    "60, and 10 a tenth as deep": functools.partial(shallow, 60, 10, 0.1),
    "10, and 60 a tenth as deep": functools.partial(shallow, 10, 60, 0.1),
    "10, and 10 half as deep": functools.partial(shallow, 10, 10, 0.5),
    "35, and 35 cut to one depth": rarefied,
    "10 and 10, confounded by batch": functools.partial(batch, 10),
    "35 and 35, confounded by batch": functools.partial(batch, 35),
    "25 and 25, confounded by age": age,
    "10 and 10 subjects, sampled twice": functools.partial(between, [2] * 20, 10),
    "30 subjects sampled 4 times, 10 once": functools.partial(between, [4] * 30 + [1] * 10, 30),
    "10 pairs": functools.partial(within, [2] * 10, "ab"),
    "15 pairs and 15 single samples": functools.partial(within, [2] * 15 + [1] * 15, "ab"),
    "15 subjects, 1 of 4 samples treated": functools.partial(within, [4] * 15, "aaab"),
    "12 subjects at 3 times": functools.partial(within, [3] * 12, "abc"),
    "3 and 3": groups(3, 3),
    "5 and 5": groups(5, 5),
    "3 subjects, 2 of 4 samples treated": functools.partial(within, [4] * 3, "aabb"),
    "30 and 30 older, doubling each decade": older,
    "two effects that multiply": multiplied,
    "50, and 8 that vary more": varying,
    "arm and visit in one factor": arms_and_visits,
    "35, and 35 a fifth as deep; no singletons": denoised,
}


def planted(trial: Trial, effect: str, rng: Random) -> Trial:
    """Change a tenth of the features that a quarter of the samples have, by less in larger studies.

    "thinned" and "absent" lower a feature in either group. "raised" multiplies it in the second
    group only, whose samples are then cut back to their depths.
    """
    counts, second = trial.counts.copy(), trial.x == "b"
    common = np.flatnonzero((counts > 0).mean(axis=0) >= 0.25)
    chosen = rng.choice(common, max(1, len(common) // 10), replace=False)
    fold, lost = (10, 0.85) if len(counts) <= 30 else (4, 0.6)
    signs = np.ones(len(chosen)) if effect == "raised" else rng.choice([-1, 1], len(chosen))
    lower = second[:, None] == (signs < 0)
    if effect == "thinned":
        counts[:, chosen] = thin(counts[:, chosen], np.where(lower, 1 / fold, 1), rng)
    elif effect == "absent":
        counts[:, chosen] *= ~(lower & (rng.random(lower.shape) < lost))
    else:
        counts[:, chosen] *= np.where(lower, 1, fold)
        counts = _cut_back(counts, trial.counts, rng)
    change = np.zeros(counts.shape[1])
    change[chosen] = signs * np.log2(fold)
    return replace(trial, counts=counts, change=change)


def bloom(trial: Trial, rng: Random) -> Trial:
    """One of the five most abundant features grows 50-fold, at the others' expense."""
    counts, change = trial.counts.copy(), np.zeros(trial.counts.shape[1])
    chosen = rng.choice(most_abundant(counts))
    counts[trial.x == "b", chosen] *= 50
    change[chosen] = np.log2(50)
    return replace(trial, counts=_cut_back(counts, trial.counts, rng), change=change)


def quarter(trial: Trial, rng: Random) -> Trial:
    """A quarter of the features rise fivefold, at the others' expense."""
    rises = rng.random(trial.counts.shape[1]) < 0.25
    counts = trial.counts * np.where((trial.x == "b")[:, None] & rises, 5, 1)
    return replace(trial, counts=_cut_back(counts, trial.counts, rng), change=rises * np.log2(5))


def most_abundant(counts: np.ndarray) -> np.ndarray:
    return np.argsort((counts / np.maximum(counts.sum(axis=1), 1)[:, None]).sum(axis=0))[-5:]


def _cut_back(counts: np.ndarray, before: np.ndarray, rng: Random) -> np.ndarray:
    return thin(counts, (before.sum(axis=1) / counts.sum(axis=1))[:, None], rng)
