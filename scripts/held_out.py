"""Measure how well each model predicts samples that it was not fitted to, on the six real tables.

    python scripts/held_out.py --data DIR

Prints the table of docs/methods/gdm.md: the mean log-likelihood of a held-out sample over five
folds. No model gives a feature that training never saw any probability, so those are dropped from
the held-out samples; so is a sample that any model still finds impossible, and it is counted.
"""

import argparse
from pathlib import Path

import numpy as np
from scale import print_table
from sklearn.model_selection import KFold

import distmle

TABLES = ("twins", "ravel", "kostic", "qin2014", "gevers", "sokol")
MODELS = ("dm", "blm", "gdm")


def row(folder: Path) -> list[str]:
    X = distmle.read(folder / ("Twins.csv" if folder.name == "twins" else "otutable.txt")).X
    values, depths = np.empty((X.shape[0], len(MODELS))), []
    for training, test in KFold(5, shuffle=True, random_state=0).split(X):
        seen = X[:, np.flatnonzero(X[training].sum(axis=0))]
        fits = [distmle.fit(seen[training], model, reference="auto") for model in MODELS]
        values[test] = np.transpose([fit.distribution.logpmf(seen[test]) for fit in fits])
        depths.append(fits[-1].depth)
    possible = np.isfinite(values)
    kept = values[possible.all(axis=1)]
    return [
        folder.name,
        *(f"{value:,.1f}" for value in kept.mean(axis=0)),
        f"{min(depths):,} to {max(depths):,}",
        f"{(kept[:, 2] > kept[:, 0]).mean():.0%}",
        " / ".join(map(str, (~possible).sum(axis=0))),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    folder = parser.parse_args().data / "tables"
    header = ("Table", "DM", "BLM", "GDM", "Depth", "GDM above DM", "Impossible samples")
    print_table(header, [row(folder / name) for name in TABLES])
