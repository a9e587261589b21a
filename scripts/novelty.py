"""How well novelty finds a class that was left out of training, beside logistic regression.

Each class is left out in turn. The figure is the mean AUC, in percent, of telling its test rows
from those of the other classes. The exit status is 1 if it is below the default peer's anywhere,
or if under 75% of the cells of the distinct lineages of pbmc68k are flagged, on average.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from accuracy import CELLS, TEXTS, log_normalised, splits
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import distmle
from distmle.cli import exit_status, terminal

NAMES = [*CELLS, *(name for name in TEXTS if name != "mr")]  # whose two classes would leave one
FEWEST_TEST_ROWS = 5
SHARE = 0.05
LINEAGES = {
    "myeloid": ("CD14", "Dendritic"),
    "B": ("CD19",),
    "T": ("CD4", "CD8"),
    "progenitors": ("CD34",),
    "NK": ("CD56",),
    "monocytes alone": ("CD14",),
    "dendritic alone": ("Dendritic",),
}
"""How their labels begin. The first four are distinct; the others resemble a class that stays."""


def split_of(folder: Path, name: str) -> tuple[Any, np.ndarray, Any, np.ndarray]:
    """Text gets columns for the test set's words too, since novelty counts unknown words."""
    if name in CELLS:
        X, y, X_test, y_test = splits(folder, name, 1, 0)[0]
        X, y = scipy.sparse.vstack([X, X_test], format="csr"), np.append(y, y_test).astype(str)
        tested = np.argsort(np.argsort(y, kind="stable")) % 3 == 0
        return X[~tested], y[~tested], X[tested], y[tested]
    train, test = (
        [line.partition("\t") for line in path.read_text(errors="replace").split("\n") if line]
        for path in (folder / TEXTS[name].format(part) for part in ("train", "test"))
    )
    X = CountVectorizer(analyzer=str.split).fit_transform(line[2] for line in train + test)
    y = np.array([line[0] for line in train + test])
    return X[: len(train)], y[: len(train)], X[len(train) :], y[len(train) :]


def measure(folder: Path, name: str, most: int | None) -> tuple[int, np.ndarray]:
    """Return the number of classes left out; and three AUCs and two shares flagged, in percent."""
    X, y, X_test, y_test = split_of(folder, name)
    labels, sizes = np.unique(y_test, return_counts=True)
    labels = labels[sizes >= FEWEST_TEST_ROWS]
    labels = labels[
        np.unique(np.linspace(0, len(labels) - 1, most or len(labels)).round().astype(int))
    ]
    found = []
    for label in labels:
        rows, kept, new = X[y != label], y[y != label], y_test == label
        clf = distmle.CountClassifier(novelty_share=SHARE).fit(rows, kept)
        scores = [clf.novelty(X_test)]
        # The peer sees unknown words in a row's norm alone, so it needs no parameters for them.
        seen = np.flatnonzero(rows.sum(axis=0))
        for strength in (1, 10):
            peer = make_pipeline(
                FunctionTransformer(log_normalised)
                if name in CELLS
                else TfidfTransformer(sublinear_tf=True),
                FunctionTransformer(lambda Z, seen=seen: Z[:, seen]),
                LogisticRegression(C=strength, max_iter=1000),
            )
            scores.append(-peer.fit(rows, kept).predict_proba(X_test).max(axis=1))
        flagged = scores[0] > clf.novelty_threshold_
        aucs = [roc_auc_score(new, each) for each in scores]
        found.append([*aucs, flagged[~new].mean(), flagged[new].mean()])
    return len(labels), 100 * np.mean(found, axis=0)


def lineages(folder: Path) -> dict[str, tuple[int, float, float]]:
    """Return each lineage's cells, and the percentages flagged of the others and of them."""
    found, folds = {}, splits(folder, "pbmc68k", 1, 0)
    for name, starts in LINEAGES.items():
        flagged, new = [], []
        for X, y, X_test, y_test in folds:
            kept = np.array([not label.startswith(starts) for label in y.tolist()])
            clf = distmle.CountClassifier(novelty_share=SHARE).fit(X[kept], y[kept])
            flagged += (clf.novelty(X_test) > clf.novelty_threshold_).tolist()
            new += [label.startswith(starts) for label in y_test.tolist()]
        shares = 100 * np.bincount(new, flagged) / np.bincount(new)
        found[name] = (sum(new), *shares)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, type=Path, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=NAMES, default=NAMES, metavar="NAME")
    parser.add_argument(
        "--most", type=int, help="classes to leave out, evenly spaced (default: all)"
    )
    args = parser.parse_args()
    results = {}
    for name in args.only:
        terminal.note(f"fitting {name}")
        results[name] = measure(args.data, name, args.most)
    header = ("data", "left out", "novelty", "logistic", "C=10", "known flagged", "new flagged")
    rows = [(name, str(n), *(f"{v:.1f}" for v in found)) for name, (n, found) in results.items()]
    print(terminal.table(header, rows))
    missed = any(found[0] < found[1] for _, found in results.values())
    if "pbmc68k" in args.only:
        shares = lineages(args.data)
        rows = [(name, str(n), f"{a:.1f}", f"{b:.1f}") for name, (n, a, b) in shares.items()]
        print("", terminal.table(("lineage", "cells", *header[-2:]), rows), sep="\n")
        missed |= bool(np.mean([new for *_, new in shares.values()][:4]) < 75)
    if missed:
        raise SystemExit(1)


if __name__ == "__main__":
    raise SystemExit(exit_status.run(main))
