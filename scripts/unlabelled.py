"""What unlabelled rows add to a few labels a class, beside an SVM on the labels alone.

    python scripts/unlabelled.py --data DIR [--validate] [--labels N]

Labelled rows are drawn from the training set, and the rest of it is unlabelled. Text is scored on
its test set; with --validate, and for tables always, on a fifth of the training set that is kept
apart. Choose settings with --validate only. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from accuracy import TABLES, TEXTS, splits
from scale import print_table
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import distmle

FULL_DOCUMENTS = ("20ng", "r8", "webkb", "r52")


def one_draw(split: Any, n_labels: int, seed: int) -> list[float]:
    """Return the three accuracies, and whether the unlabelled rows were used."""
    X, y, X_test, y_test = split
    rng, y, y_test = np.random.default_rng(seed), np.array(y.tolist()), np.array(y_test.tolist())
    chosen = np.concatenate(
        [rng.permutation(np.flatnonzero(y == c))[:n_labels] for c in np.unique(y)]
    )
    few, more = (X[chosen], y[chosen]), X[np.setdiff1d(np.arange(len(y)), chosen)]
    with warnings.catch_warnings(record=True, action="always") as said:
        both = distmle.CountClassifier().fit(*few, unlabelled=more)
    # The SVM gets the words of its own rows only: the others would just shrink the test rows.
    words = np.flatnonzero(few[0].sum(axis=0))
    svm = make_pipeline(TfidfTransformer(sublinear_tf=True), LinearSVC(random_state=0))
    svm.fit(scipy.sparse.csr_matrix(few[0][:, words]), few[1])
    scores = [svm.score(scipy.sparse.csr_matrix(X_test[:, words]), y_test)]
    scores += [each.score(X_test, y_test) for each in (distmle.CountClassifier().fit(*few), both)]
    return [*(100 * score for score in scores), 100.0 * (not said)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add, names = parser.add_argument, [*TEXTS, *TABLES]
    add("--data", type=Path, required=True, help="the folder of real data sets")
    add("--only", nargs="+", choices=names, default=names)
    add("--validate", action="store_true", help="leave the test sets alone")
    add("--labels", type=int, default=10, help="a class")
    add(
        "--repeats", type=int, default=5, help="draws of the labels; four times as many for a table"
    )
    args, found = parser.parse_args(), {}
    for name in args.only:
        draws = splits(args.data, name, max(1, 4 * args.repeats // 5), 0)
        if name in TEXTS:
            draws *= args.repeats
        if name in TEXTS and args.validate:
            parts = (
                train_test_split(*d[:2], test_size=0.2, random_state=s) for s, d in enumerate(draws)
            )
            draws = [(X, y, X_out, y_out) for X, X_out, y, y_out in parts]
        found[name] = np.mean([one_draw(d, args.labels, s) for s, d in enumerate(draws)], axis=0)
    rows = [[name, *(f"{v:.1f}" for v in row[:3]), f"{row[3]:.0f}%"] for name, row in found.items()]
    print_table(["Accuracy, %", "SVM", "Labels alone", "With unlabelled rows", "Used in"], rows)
    leads = [found[name][2] - found[name][0] for name in FULL_DOCUMENTS if name in found]
    targets = {
        "nowhere over 2 points below the labels alone": all(
            r[2] >= r[1] - 2 for r in found.values()
        )
    }
    if "20ng" in found:
        targets["72% on 20 Newsgroups"] = found["20ng"][2] >= 72
    if len(leads) == len(FULL_DOCUMENTS):
        targets[f"6 points over the SVM on full documents ({np.mean(leads):.1f})"] = (
            np.mean(leads) >= 6
        )
    for target, met in targets.items():
        print(f"{'met' if met else 'MISSED'}: {target}")
    return 0 if all(targets.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
