"""Measure the level, false discovery rate and power of differential on real tables.

Prints the tables of docs/methods/differential.md. ANCOM-BC needs scikit-bio.
"""

import argparse
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from differential_trials import NULLS, TABLES, Table, Trial, bloom, load, most_abundant, planted
from scipy import stats

import distmle
from distmle.core.regression.differential.contrasts import Layout
from distmle.core.regression.differential.passes import find_differences
from distmle.data.inputs import as_batches

FDR = 0.05
EFFECTS = ("thinned", "raised", "absent")


def columns(values: np.ndarray) -> np.ndarray:
    """Return a number as it is, and of a factor each level but the first."""
    if values.dtype.kind == "f":
        return values[:, None]
    return (values[:, None] == np.unique(values)[1:]).astype(float)


def ours(trial: Trial) -> np.ndarray:
    """Return the p-values of ``distmle.differential``, without the work of its fold changes."""
    rows = np.flatnonzero(trial.counts.any(axis=1))
    subjects = rows if trial.subject is None else trial.subject[rows]
    layout = Layout(
        columns(trial.x[rows]),
        np.hstack([np.ones((len(rows), 1)), *(columns(v[rows]) for v in trial.others.values())]),
        np.unique(subjects, return_inverse=True)[1],
    )
    batches = as_batches(trial.counts[rows], np.arange(len(rows)))
    return find_differences(batches, layout, estimate=False).p


def wilcoxon(trial: Trial) -> np.ndarray | None:
    """On proportions. It takes two groups or pairs, and no covariates."""
    shares = trial.counts / np.maximum(trial.counts.sum(axis=1, keepdims=True), 1)
    if trial.others or len(set(trial.x)) != 2:
        return None
    first, second = shares[trial.x == "a"], shares[trial.x == "b"]
    if trial.subject is None:
        return stats.mannwhitneyu(first, second, method="asymptotic").pvalue
    if np.array_equal(trial.subject[trial.x == "a"], trial.subject[trial.x == "b"]):
        return stats.wilcoxon(first, second, method="approx").pvalue
    return None


def clr(trial: Trial) -> np.ndarray | None:
    """A linear model of centred log(count + 0.5), with an effect for each subject if it can."""
    logs = np.log(trial.counts + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    others = [np.ones((len(logs), 1)), *map(columns, trial.others.values())]
    if trial.subject is not None:
        others.append(columns(trial.subject))
    fits = []
    for design in (np.hstack(others), np.hstack([*others, columns(trial.x)])):
        residuals = logs - design @ (np.linalg.pinv(design) @ logs)
        fits.append((np.linalg.matrix_rank(design), (residuals**2).sum(axis=0)))
    (fewer, before), (rank, after) = fits
    k, df = rank - fewer, len(logs) - rank
    return stats.f.sf((before - after) / k / (after / df), k, df) if k else None


def ancombc(trial: Trial) -> np.ndarray:
    """Of count + 1, since it takes no zeros."""
    from skbio.stats.composition import ancombc

    found = ancombc(pd.DataFrame(trial.counts + 1), trial.metadata[["x"]], "x", p_adjust=None)
    return found["pvalue"].xs("x[T.b]", level=1).to_numpy()


METHODS = {"distmle": ours, "Wilcoxon": wilcoxon, "CLR": clr, "ANCOM-BC": ancombc}


def discoveries(p: np.ndarray) -> np.ndarray:
    found, tested = np.zeros(len(p), dtype=bool), ~np.isnan(p)
    found[tested] = stats.false_discovery_control(p[tested]) <= FDR
    return found


def common(trial: Trial) -> Trial:
    """Keep the features that a tenth of the samples have, as is usual before the other tests."""
    kept = (trial.counts > 0).mean(axis=0) >= 0.1
    change = None if trial.change is None else trial.change[kept]
    return replace(trial, counts=trial.counts[:, kept], change=change)


def trials(table: Table, design: str, n: int, seed: int) -> Iterator[tuple[Trial, object]]:
    for k in range(n):
        rng = np.random.default_rng([seed, k, *design.encode()])
        yield NULLS[design](table, rng), rng


def show(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def percent(tally: Counter, part: str, whole: str = "trials") -> str:
    return f"{100 * tally[part] / tally[whole]:.1f}" if tally[whole] else ""


def level(tables: dict[str, Table], args: argparse.Namespace) -> None:
    tallies = defaultdict(Counter)
    for design in args.designs:
        for name, table in tables.items():
            for trial, _ in trials(table, design, args.trials, args.seed):
                p = ours(trial)
                top = p[most_abundant(trial.counts)]
                tally = Counter(trials=1, any=int(discoveries(p).any()), tests=(p <= 1).sum())
                tally.update(tail=(p <= 1e-3).sum(), tops=(top <= 1).sum(), top=(top <= 0.05).sum())
                for peer in ("Wilcoxon", "CLR"):
                    if (p := METHODS[peer](common(trial))) is not None:
                        tally.update({f"{peer} trials": 1, peer: int(discoveries(p).any())})
                tallies[design].update(tally)
                tallies[name].update(tally)
                tallies[design, name] = tallies[design, name] + tally

    def row(key: str) -> list[str]:
        tally = tallies[key]
        worst = max(percent(tallies[k], "any").zfill(5) for k in tallies if key in k[:2])
        own = [percent(tally, "any"), float(worst), f"{100 * tally['tail'] / tally['tests']:.3f}"]
        peers = (percent(tally, peer, f"{peer} trials") for peer in ("Wilcoxon", "CLR"))
        return [key, *own, percent(tally, "top", "tops"), *peers]

    header = ["Any discovery", "Worst", "p <= 0.001", "Top five: p <= 0.05", "Wilcoxon", "CLR"]
    title = f"Shuffled labels, in percent; {args.trials} splits for each design and table"
    show(title, ["Design", *header], map(row, args.designs))
    show("The same, by table", ["Table", *header], map(row, tables))


def compare(cases: Iterable[Trial], args: argparse.Namespace) -> dict[str, Counter]:
    """Every method gets the same features. ANCOM-BC is slow, and gets only the first trials."""
    tallies = {method: Counter() for method in METHODS}
    for k, trial in enumerate(map(common, cases)):
        for method, tally in tallies.items():
            if method == "ANCOM-BC" and (k >= args.ancombc or trial.subject is not None):
                continue
            found = discoveries(METHODS[method](trial))
            true, false = (found & (trial.change != 0)).sum(), (found & (trial.change == 0)).sum()
            tally.update(trials=1, planted=np.count_nonzero(trial.change), true=true, false=false)
            tally.update(fdr=false / max(1, found.sum()))
    return tallies


def power(tables: dict[str, Table], args: argparse.Namespace) -> None:
    def rows(design: str) -> Iterator[list[str]]:
        pooled = {effect: defaultdict(Counter) for effect in EFFECTS}
        for name, table in tables.items():
            cells = [name]
            for effect in EFFECTS:
                drawn = trials(table, design, args.trials, args.seed)
                tallies = compare((planted(trial, effect, rng) for trial, rng in drawn), args)
                cells.append(" / ".join(filter(None, map(found, tallies.values()))))
                for method, tally in tallies.items():
                    pooled[effect][method].update(trials=tally["trials"], fdr=tally["fdr"])
            yield cells
        rates = ([percent(tally, "fdr") for tally in each.values()] for each in pooled.values())
        yield ["False discovery rate", *(" / ".join(filter(None, each)) for each in rates)]

    def found(tally: Counter) -> str:
        return percent(tally, "true", "planted")

    for design in ("10 and 10", "35 and 35", "10 pairs"):
        title = f"{design}: percent of planted effects found by {' / '.join(METHODS)}"
        show(title, ["Table", *EFFECTS], rows(design))


def blooms(tables: dict[str, Table], args: argparse.Namespace) -> None:
    def row(design: str) -> list[str]:
        pooled = defaultdict(Counter)
        for table in tables.values():
            drawn = trials(table, design, args.trials, args.seed)
            for method, tally in compare((bloom(*each) for each in drawn), args).items():
                pooled[method].update(tally)
        cells = (
            f"{tally['false'] / tally['trials']:.2f} ({percent(tally, 'fdr')}%)"
            if tally["trials"]
            else ""
            for tally in pooled.values()
        )
        return [design, *cells]

    title = "One feature blooms: other features discovered (and the false discovery rate)"
    show(title, ["Design", *METHODS], map(row, ("10 and 10", "35 and 35")))


def intervals(tables: dict[str, Table], args: argparse.Namespace) -> None:
    def row(design: str) -> list[str]:
        frames = []
        for table in tables.values():
            for trial, rng in trials(table, design, max(1, args.trials // 5), args.seed):
                trial = common(planted(trial, "thinned", rng))
                subject = None if trial.subject is None else "subject"
                found = distmle.differential(
                    trial.counts, trial.formula, trial.metadata, "x", subject
                )
                frame = found.to_frame().assign(truth=trial.change).dropna()
                frame["covered"] = frame.truth.between(frame.lower, frame.upper)
                frame["ratio"] = frame.log2_fold_change / frame.truth
                frames.append(
                    frame.groupby(frame.truth != 0).agg({"covered": "mean", "ratio": "median"})
                )
        both = pd.concat(frames).groupby(level=0).mean()
        return [design, *(f"{100 * c:.1f}" for c in both.covered), f"{both.ratio[True]:.2f}"]

    designs = ("10 and 10", "35 and 35", "10 and 60", "10 pairs", "35, and 35 cut to one depth")
    header = ["Design", "Covers no change", "Covers a planted change", "Estimate over truth"]
    show("95% intervals, in percent", header, map(row, designs))


def plaque(_: object, args: argparse.Namespace) -> None:
    folder = args.data / "covariates/hmp_plaque"
    counts, samples, features = (
        pd.read_csv(folder / f"{name}.csv", index_col=0)
        for name in ("counts", "samples", "features")
    )
    found = distmle.differential(counts, "~ body_subsite", samples).to_frame()
    rows = []
    for kind in ("aerobic", "anaerobic"):
        own = found[features.taxon_annotation.to_numpy() == kind].dropna()
        signs = (
            f"{(part.log2_fold_change > 0).sum()} : {(part.log2_fold_change < 0).sum()}"
            for part in (own, own[own.p_value <= 0.05], own[own.q_value <= FDR])
        )
        rows.append([kind, f"{own.log2_fold_change.mean():+.2f}", *signs])
    header = ["Taxa", "Mean log2 fold change", "All", "p <= 0.05", "q <= 0.05"]
    show("hmp_plaque: higher above the gum : higher below", header, rows)


PARTS = {part.__name__: part for part in (level, power, blooms, intervals, plaque)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=os.environ.get("DISTMLE_DATA"), help="the data's folder")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    add("--designs", nargs="+", choices=NULLS, default=list(NULLS), help="of the level")
    add("--trials", type=int, default=30, help="for each table and design")
    add("--ancombc", type=int, default=3, help="how many of them ANCOM-BC gets")
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.data is None:
        parser.error("give --data, or set DISTMLE_DATA")
    tables = {name: load(args.data, name) for name in args.tables}
    warnings.simplefilter("ignore", RuntimeWarning)  # the peers divide by zero on constant features
    for part in args.parts:
        PARTS[part](tables, args)


if __name__ == "__main__":
    main()
