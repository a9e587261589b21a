"""Measure the level, false discovery rate and power of differential on real tables.

Prints the tables of docs/methods/differential.md, and more. limma-voom needs R with limma and
edgeR, and PyDESeq2 its package; being slow, they get only the first trials of each kind.
"""

import argparse
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import differential_trials as made
import numpy as np
import pandas as pd
from differential_peers import QUICK, SLOW, found_by_distmle, p_values
from differential_trials import NULLS, SIMULATED, TABLES, Table, Trial
from scipy import stats

import distmle

FDR = 0.05
METHODS = [*QUICK, *SLOW]
EFFECTS = ("thinned", "raised", "absent")


def discoveries(p: np.ndarray) -> np.ndarray:
    found, tested = np.zeros(len(p), dtype=bool), ~np.isnan(p)
    found[tested] = stats.false_discovery_control(p[tested]) <= FDR
    return found


def common(trial: Trial) -> Trial:
    """Keep the features that a tenth of the samples have, as is usual before the other tests."""
    kept = (trial.counts > 0).mean(axis=0) >= 0.1
    change = None if trial.change is None else trial.change[kept]
    return replace(trial, counts=trial.counts[:, kept], change=change)


def drawn(
    table: Table, design: str, args: argparse.Namespace, change: Callable[..., Trial] | None = None
) -> list[Trial]:
    trials = []
    for k in range(args.trials):
        rng = np.random.default_rng([args.seed, k, *design.encode()])
        trial = NULLS[design](table, rng)
        trials.append(trial if change is None else common(change(trial, rng=rng)))
    return trials


def scored(kinds: dict[str, list[Trial]], method: str, args: argparse.Namespace) -> pd.DataFrame:
    """Return a row for each trial that the method can take; ``kinds`` are by table."""
    most = {"limma-voom": args.limma, "PyDESeq2": args.deseq}.get(method)
    chosen = [(table, trial) for table, trials in kinds.items() for trial in trials[:most]]
    if method != "distmle":
        chosen = [(table, common(trial)) for table, trial in chosen]
    rows, results = [], p_values(method, [trial for _, trial in chosen], args.cache)
    for (table, trial), p in zip(chosen, results, strict=True):
        if p is not None:
            changed = np.zeros(len(p), bool) if trial.change is None else trial.change != 0
            found = discoveries(p)
            false = (found & ~changed).sum() / max(1, found.sum())
            rows.append((table, false, found[changed].sum(), changed.sum()))
    return pd.DataFrame(rows, columns=["table", "false", "found", "planted"])


def show(title: str, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = list(header)
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def percent(values: Sequence[float] | pd.Series) -> str:
    return f"{100 * np.mean(values):.1f}" if len(values) else ""


def share_found(scores: pd.DataFrame) -> str:
    """Each table counts alike."""
    sums = scores.groupby("table").sum()
    return percent(sums.found / sums.planted)


def level(tables: dict[str, Table], args: argparse.Namespace) -> None:
    tables, ours = tables | {SIMULATED: made.load(args.data, SIMULATED)}, []

    def row(design: str) -> list[str]:
        kinds = {name: drawn(table, design, args) for name, table in tables.items()}
        scores = [scored(kinds, method, args) for method in METHODS]
        ours.append(scores[0])
        worst = 100 * scores[0].groupby("table").false.mean().max()
        return [design, *(percent(each.false) for each in scores), f"{worst:.0f}"]

    title = f"Percent of null studies with a discovery; {args.trials} for each design and table"
    show(title, ["Design", *METHODS, "distmle's worst table"], map(row, args.designs))
    by_table = pd.concat(ours).groupby("table", sort=False).false
    show("The same, by table", ["Table", "distmle"], ((k, percent(v)) for k, v in by_table))


def power(tables: dict[str, Table], args: argparse.Namespace) -> None:
    changes = {effect: partial(made.planted, effect=effect) for effect in EFFECTS}
    changes |= {"one blooms": made.bloom, "a quarter rise": made.quarter}

    def row(design: str, effect: str) -> list[str]:
        kinds = {name: drawn(t, design, args, changes[effect]) for name, t in tables.items()}
        scores = [scored(kinds, method, args) for method in METHODS]
        cells = (f"{share_found(s)} ({percent(s.false)})" if len(s) else "" for s in scores)
        by_table = (share_found(own) for _, own in scores[0].groupby("table", sort=False))
        return [f"{design}, {effect}", *cells, " ".join(by_table)]

    rows = (row(d, effect) for d in ("10 and 10", "35 and 35", "10 pairs") for effect in changes)
    title = "Percent of planted effects found (and the false discovery rate)"
    show(title, ["Design", *METHODS, f"distmle on {', '.join(tables)}"], rows)


def intervals(tables: dict[str, Table], args: argparse.Namespace) -> None:
    def row(design: str) -> list[str]:
        frames = []
        for name, table in tables.items():
            for trial in drawn(table, design, args, partial(made.planted, effect="thinned")):
                frame = found_by_distmle(trial).assign(truth=trial.change, table=name).dropna()
                covered = frame.truth.between(frame.lower, frame.upper)
                frames.append(frame.assign(covered=covered, planted=frame.truth != 0))
        whole = pd.concat(frames)
        covered = whole.groupby(["planted", "table"]).covered.mean()
        planted = whole[whole.planted]
        ratio = (planted.log2_fold_change / planted.truth).median()
        return [design, percent(covered[False]), percent(covered[True]), f"{ratio:.2f}"]

    designs = ("10 and 10", "35 and 35", "10 and 60", "10 pairs", "35, and 35 cut to one depth")
    header = ["Design", "Covers no change", "Covers a planted change", "Estimate over truth"]
    show("95% intervals, in percent", header, map(row, designs))


def stability(tables: dict[str, Table], args: argparse.Namespace) -> None:
    def row(name: str) -> list[str]:
        trial = drawn(tables[name], "35 and 35", args, made.quarter)[0]
        changes = []
        for n in range(20, 36):
            kept = np.arange(70) % 35 < n
            changes.append(found_by_distmle(Trial(trial.counts[kept], trial.x[kept])))
        steps = pd.DataFrame([each.log2_fold_change for each in changes]).diff().median(axis=1)
        return [name, f"{steps.abs().max():.2f}"]

    title = "A quarter rise; from 20 to 35 samples a group, a pair at a time"
    show(title, ["Table", "Largest move of the median log2 fold change"], map(row, tables))


def yeast(_: object, args: argparse.Namespace) -> None:
    """Twofold changes are those of all replicates. PyDESeq2 gets a seventh of the genes."""
    strains = made.yeast(args.data)
    means = [(s.counts / s.counts.sum(axis=1, keepdims=True)).mean(axis=0) for s in strains]
    ratio = np.log2(means[1] / means[0])
    everything = Trial(np.vstack([s.counts for s in strains]), made.labels(42, 44))
    clear = discoveries(p_values("limma-voom", [everything], args.cache)[0])
    twofold = clear & (np.abs(ratio - np.median(ratio[clear])) > 1)
    methods = ["distmle", "least squares", *SLOW]

    def row(n: int, kind: str, step: int) -> list[str]:
        trials = []
        for k in range(args.yeast[kind != "one strain"]):
            rng = np.random.default_rng([args.seed, k, n])
            own = [strains[k % 2].draw(2 * n, rng)]
            own = own if kind == "one strain" else [strain.draw(n, rng) for strain in strains]
            counts = np.vstack(own)[:, ::step]
            if kind == "depths 50-fold apart":
                counts = made.thin(counts, 50 ** -rng.random((2 * n, 1)), rng)
            trials.append(Trial(counts, made.labels(n, n)))
        cells, found = [f"{n} and {n}, {kind}" + ", every 7th gene" * (step > 1)], []
        for method in methods if step > 1 else methods[:-1]:
            found.append(np.array([*map(discoveries, p_values(method, trials, args.cache))]))
            hits = found[-1].any(axis=1) if kind == "one strain" else found[-1][:, twofold[::step]]
            cells.append(f"{found[-1].sum(axis=1).mean():,.0f} ({percent(hits.ravel())})")
        shared = "" if kind == "one strain" else percent(found[0][found[2]])
        return [*cells, *[""] * (step == 1), shared]

    rows = [(3, kind, step) for kind in ("one strain", "two strains") for step in (1, 7)]
    rows += [(6, "two strains", 1), (12, "two strains", 1), (4, "depths 50-fold apart", 1)]
    title = (
        "Yeast: mean discoveries (and percent of one strain's splits with any, or percent of the "
        f"{twofold.sum()} twofold changes)"
    )
    header = ["Design", *methods, "Percent of limma-voom's that distmle has"]
    show(title, header, (row(*each) for each in rows))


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


PARTS = {part.__name__: part for part in (level, power, intervals, stability, yeast, plaque)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, default=os.environ.get("DISTMLE_DATA"), help="the data's folder")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    add("--designs", nargs="+", choices=NULLS, default=list(NULLS), help="of the level")
    add("--trials", type=int, default=10, help="for each table and design")
    add("--limma", type=int, default=2, help="how many of them limma-voom gets")
    add("--deseq", type=int, default=0, help="how many of them PyDESeq2 gets")
    add("--yeast", type=int, nargs=2, default=(40, 3), help="trials without and with a difference")
    add("--cache", type=Path, default=Path("build/peers"), help="keeps the slow peers' results")
    add("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.data is None:
        parser.error("give --data, or set DISTMLE_DATA")
    tables = {name: made.load(args.data, name) for name in args.tables}
    warnings.simplefilter("ignore")  # the peers divide by zero on constant features
    for part in args.parts:
        PARTS[part](tables, args)


if __name__ == "__main__":
    main()
