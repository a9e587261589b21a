"""Accuracy, macro-F1, log-loss and calibration of distmle beside scikit-learn's classifiers.

Text is scored on its test set, tables by repeated stratified 5-fold validation.
docs/methods/accuracy.md gives the layout of DIR. The exit status is 1 if a target is missed.
"""

import argparse
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas
import scipy.sparse
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.naive_bayes import ComplementNB, MultinomialNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, Normalizer
from sklearn.svm import LinearSVC

import distmle
from distmle.cli import exit_status, terminal
from distmle.cli.outputs import check_output
from distmle.core.classification.metrics import class_metrics, tally
from distmle.io.table_files import write_tables

TEXTS = {
    "20ng": "paper/{0}/20ng-{0}-stemmed.txt",
    "r8": "paper/{0}/r8-{0}-stemmed.txt",
    "webkb": "paper/{0}/webkb-{0}-stemmed.txt",
    "r52": "text/r52/{0}.txt",
    "trec": "text/trec/{0}.txt",
    "mr": "text/mr/{0}.txt",
}
TABLES = {
    "twins": ("twins/Twins.csv", "twins/TwinStudy.t"),
    "ravel": ("ravel/otutable.txt", "ravel/task-nugent-category.txt"),
    "kostic": ("kostic/otutable.txt", "kostic/task.txt"),
    "qin2014": ("qin2014/otutable.txt", "qin2014/task-healthy-cirrhosis.txt"),
    "ileum": ("gevers/otutable.txt", "gevers/task-ileum.txt"),
    "rectum": ("gevers/otutable.txt", "gevers/task-rectum.txt"),
    "sokol": ("sokol/otutable.txt", "sokol/task-healthy-cd.txt"),
}
CELLS = {"pbmc68k": "formats/anndata/pbmc68k_counts.h5ad"}
ABSENT_AS = ("zero", "unmeasured")
PAPERS_BEST = {"20ng": 82.9, "r8": 96.7, "webkb": 86.3}

BAYES, SVM, FOREST = "MultinomialNB", "LinearSVC", "random forest"
DEFAULT, DISCRIMINATIVE = "DM, default", "DM, discriminative"
CALIBRATED, LOGISTIC = "DM, calibrated", "logistic regression"


def log_normalised(X: Any) -> Any:
    """Scale each row to 10,000 counts and take log(1 + x), as is usual for single cells."""
    return (1e4 * Normalizer("l1").transform(X)).log1p()


CLASSIFIERS: dict[str, Callable[[], Any]] = {
    BAYES: MultinomialNB,
    "ComplementNB": ComplementNB,
    SVM: lambda: make_pipeline(TfidfTransformer(sublinear_tf=True), LinearSVC(random_state=0)),
    FOREST: lambda: make_pipeline(Normalizer("l1"), RandomForestClassifier(200, random_state=0)),
    LOGISTIC: lambda: make_pipeline(
        FunctionTransformer(log_normalised), LogisticRegression(max_iter=1000)
    ),
    "DM, the paper's": lambda: distmle.CountClassifier(smoothing="laplace", class_prior="uniform"),
    DEFAULT: distmle.CountClassifier,
    CALIBRATED: lambda: distmle.CountClassifier(calibrate=True),
    DISCRIMINATIVE: lambda: distmle.CountClassifier(objective="discriminative"),
}
ON_TEXT: dict[str, Callable[[], Any]] = {
    **{name: make for name, make in CLASSIFIERS.items() if name != FOREST},
    LOGISTIC: lambda: make_pipeline(
        TfidfTransformer(sublinear_tf=True), LogisticRegression(max_iter=1000)
    ),
}
MODELS: dict[str, Callable[[], Any]] = {
    f"{model.upper()}, {name}": functools.partial(
        distmle.CountClassifier,
        model,
        reference="auto" if model == "blm" else -1,
        objective=objective,
    )
    for name, objective in (("default", "generative"), ("discriminative", "discriminative"))
    for model in ("dm", "blm", "gdm")
}
Split = tuple[Any, np.ndarray, Any, np.ndarray]


@dataclass(frozen=True)
class Result:
    """Rates are in percent. The SVM gives no probabilities, so two of its figures are NaN."""

    accuracy: float
    macro_f1: float
    log_loss: float
    calibration_error: float
    fit_seconds: float


Results = dict[str, dict[str, Result]]
"""By data set, then by classifier."""


def splits(folder: Path, name: str, repeats: int, seed: int, ngrams: int = 1) -> list[Split]:
    if name in TEXTS:
        train = distmle.read(folder / TEXTS[name].format("train"), ngrams=ngrams)
        words = np.asarray(train.feature_names).tolist()
        test = distmle.read(folder / TEXTS[name].format("test"), features=words, ngrams=ngrams)
        return [(_narrow(train.X), train.y, _narrow(test.X), test.y)]
    if name in CELLS:
        data = distmle.read(folder / CELLS[name], label_column="bulk_labels")
    else:
        counts, labels = (folder / "tables" / file for file in TABLES[name])
        data = distmle.read(counts, labels, None if name == "twins" else "Var")
    X, y = _narrow(data.X), data.y
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=repeats, random_state=seed)
    return [(X[train], y[train], X[test], y[test]) for train, test in folds.split(X, y)]


def _narrow(X: Any) -> Any:
    """The SVM and the forest take 32-bit indices only."""
    arrays = (X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32))
    return scipy.sparse.csr_array(arrays, shape=X.shape)


def warm_up(data: Sequence[Split], classifiers: dict[str, Callable[[], Any]]) -> None:
    """Fit every classifier to a few rows, so that no timed fit imports or compiles."""
    X, y, *_ = data[0]
    rows = np.arange(0, len(y), max(1, len(y) // 300))
    for make in classifiers.values():
        make().fit(X[rows], y[rows].tolist())


def measure(make: Callable[[], Any], data: Sequence[Split]) -> Result:
    """Pool the predictions of all the splits."""
    tallies, seconds = [], []
    for X, y, X_test, y_test in data:
        y, y_test = (np.array(labels.tolist()) for labels in (y, y_test))
        start = time.perf_counter()
        classifier = make().fit(X, y)
        seconds.append(time.perf_counter() - start)
        soft = hasattr(classifier, "predict_proba")
        if soft:
            proba = classifier.predict_proba(X_test)
        else:
            proba = (classifier.predict(X_test)[:, None] == classifier.classes_).astype(float)
        with np.errstate(divide="ignore"):
            tallies.append(tally(np.log(proba), classifier.classes_, y_test))
    pooled = sum(tallies[1:], tallies[0])
    rates = class_metrics(pooled.confusion)
    return Result(
        100 * rates.accuracy,
        100 * rates.macro_f1,
        pooled.log_loss if soft else np.nan,
        100 * pooled.calibration_error if soft else np.nan,
        float(np.median(seconds)),
    )


def filtered(name: str, data: Sequence[Split]) -> Iterator[tuple[str, ...]]:
    """Yield the accuracies without the commonest 4% of the features, and without a random half."""
    totals = data[0][0].sum(axis=0)
    rarer, half = totals < np.quantile(totals, 0.96), np.random.default_rng(0).random(len(totals))
    for which, kept in (("commonest 4%", rarer), ("random half", half < 0.5)):
        for objective in ("generative", "discriminative"):
            found, names = [], np.array([f"f{k}" for k in range(len(kept))])
            for X, y, X_test, y_test in data:
                query = pandas.DataFrame(X_test[:, kept].toarray(), columns=names[kept])
                clf = distmle.CountClassifier(objective=objective).fit(X, y, feature_names=names)
                ways = [clf.set_params(absent=way).score(query, y_test) for way in ABSENT_AS]
                retrained = clf.fit(X[:, kept], y, feature_names=names[kept])
                found.append([*ways, retrained.score(query, y_test)])
            means = 100 * np.mean(found, axis=0)
            verdict = "met" if means[1] >= means[2] - 2 else "MISSED"
            yield name, which, objective, *(f"{mean:.1f}" for mean in means), verdict


def tables(results: Results) -> Iterator[str]:
    for measure in fields(Result):
        digits = 2 if measure.name in ("log_loss", "fit_seconds") else 1
        for group in (TEXTS, TABLES | CELLS):
            if names := [name for name in group if name in results]:
                rows = []
                for classifier in results[names[0]]:
                    values = [getattr(results[name][classifier], measure.name) for name in names]
                    if not np.isnan(values).all():
                        cells = (f"{value:.{digits}f}" for value in (*values, np.mean(values)))
                        rows.append((classifier, *cells))
                yield terminal.table((measure.name, *names, "mean"), rows)


def targets(results: Results) -> Iterator[tuple[str, float, str, float]]:
    """Yield (what, figure, relation, bound) for each target whose data sets were all run."""

    def leads(ours: str, peer: str, names: Any) -> list[float]:
        return [results[name][ours].accuracy - results[name][peer].accuracy for name in names]

    if results.keys() >= TEXTS.keys():
        gaps = leads(DEFAULT, BAYES, TEXTS)
        yield f"default less {BAYES}, mean on text", float(np.mean(gaps)), ">=", 1.5
        yield f"default less {BAYES}, least on text", min(gaps), ">=", -2
        gaps = leads(DISCRIMINATIVE, SVM, TEXTS)
        yield f"discriminative less {SVM}, mean on text", float(np.mean(gaps)), ">=", 0.5
        yield f"discriminative less {SVM}, least on text", min(gaps), ">=", -0.3
    for name in filter(results.__contains__, CELLS):
        yield f"default log-loss, {name}", results[name][DEFAULT].log_loss, "<=", 1
    if results.keys() >= TABLES.keys():
        gap = float(np.mean(leads(DEFAULT, BAYES, TABLES)))
        yield f"default less {BAYES}, mean on tables", gap, ">=", 5
        gap = float(np.mean(leads(DISCRIMINATIVE, FOREST, TABLES)))
        yield f"discriminative less {FOREST}, mean on tables", gap, ">=", 0
    if results.keys() >= {*TEXTS, *TABLES, *CELLS}:
        rows = results.values()
        error = np.mean([row[CALIBRATED].calibration_error for row in rows])
        yield "calibrated, mean calibration error", float(error), "<=", 5
        gap = np.mean([row[CALIBRATED].log_loss - row[LOGISTIC].log_loss for row in rows])
        yield f"calibrated less {LOGISTIC}, mean log-loss", float(gap), "<=", 0
    for name in filter(results.__contains__, PAPERS_BEST):
        ours, bayes = results[name][DISCRIMINATIVE], results[name][BAYES]
        yield f"discriminative accuracy, {name}", ours.accuracy, ">", PAPERS_BEST[name]
        ratio = ours.log_loss / bayes.log_loss
        yield f"discriminative log-loss over {BAYES}'s, {name}", ratio, "<=", 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, type=Path, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=[*TEXTS, *TABLES, *CELLS], metavar="NAME")
    parser.add_argument("--repeats", type=int, default=4, help="of the 5 folds (default: 4)")
    parser.add_argument("--seed", type=int, default=0, help="of the folds (default: 0)")
    parser.add_argument("--ngrams", type=int, default=1, help="2 adds bigrams, for all classifiers")
    parser.add_argument("--models", action="store_true", help="compare the DM, BLM and GDM instead")
    parser.add_argument("--absent", action="store_true", help="filter the tables' features instead")
    parser.add_argument("-o", "--output", metavar="FILE", help="also write the figures as CSV")
    args = parser.parse_args()
    check_output(args.output, [])
    data = {
        name: splits(args.data, name, args.repeats, args.seed, args.ngrams)
        for name in args.only or [*(() if args.absent else TEXTS), *TABLES, *CELLS]
    }
    if args.absent:
        rows = [row for name, parts in data.items() for row in filtered(name, parts)]
        header = ("data", "without", "objective", *ABSENT_AS, "retrained", "within 2")
        print(terminal.table(header, rows))
        raise SystemExit(any(row[-1] == "MISSED" for row in rows))
    classifiers = MODELS if args.models else CLASSIFIERS
    warm_up(next(iter(data.values())), classifiers)

    results: Results = {}
    for name, parts in data.items():
        terminal.note(f"fitting {name}")
        wanted = ON_TEXT if name in TEXTS and not args.models else classifiers
        results[name] = {key: measure(make, parts) for key, make in wanted.items()}
    print(*tables(results), sep="\n\n", end="\n\n")
    if args.output:
        header = ("data", "classifier", *(field.name for field in fields(Result)))
        lines = [(n, c, *astuple(r)) for n, row in results.items() for c, r in row.items()]
        columns = dict(zip(header, zip(*lines, strict=True), strict=True))
        write_tables(args.output, {"figures": lambda: columns})

    verdicts = []
    for what, figure, relation, bound in () if args.models else targets(results):
        met = {">=": figure >= bound, ">": figure > bound, "<=": figure <= bound}[relation]
        verdicts.append((what, f"{figure:.2f}", f"{relation} {bound}", "met" if met else "MISSED"))
    if verdicts:
        print(terminal.table(("target", "figure", "bound", "verdict"), verdicts))
    if any(verdict[-1] == "MISSED" for verdict in verdicts):
        raise SystemExit(1)


if __name__ == "__main__":
    raise SystemExit(exit_status.run(main))
