"""Measure a classifier on labelled test data: a saved one, or one trained on the spot.

It shows accuracy, log-loss and each class's precision and recall. With --cv, it cross-validates.

Example:
  distmle evaluate posts.model test.txt
  distmle evaluate train.txt test.txt --ngrams 2 --plot confusion.png
  distmle evaluate train.txt --cv 5
"""

import functools
import operator
import statistics
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, settings, terminal
from distmle.cli.report import Report

if TYPE_CHECKING:
    from distmle.core.classification.metrics import Tally

RATES = ("precision", "recall", "specificity", "f1")
TRAINING_OPTIONS = (
    *("method", "reference", "depth", "order", "tol", "max_iter", "rule", "smoothing"),
    *("class_prior", "objective", "unlabelled", "tokenizer", "ngrams", "min_count", "max_features"),
)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "train",
        metavar="MODEL|TRAIN",
        help="a saved classifier, or labelled data to train on: a file, folder, quoted glob or URL",
    )
    add("test", nargs="?", metavar="TEST", help="labelled data to test on")
    add("--cv", type=options.at_least(2), metavar="K", help="test on K stratified folds of TRAIN")
    add(
        "--seed",
        type=options.at_least(0),
        default=0,
        metavar="N",
        help="draws the folds (default: 0)",
    )
    add("--test-labels", metavar="FILE", help="TEST's labels, if they are not in --labels")
    add("--plot", metavar="FILE", help="draw the confusion matrix: .png, .pdf or .svg")
    options.add_classifier(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers
    from distmle.report.plots.confusion import draw_confusion
    from distmle.report.plots.figures import check_plot, save_figure

    saved = classifiers.is_model(args.train)
    tests = [] if args.test is None else [args.test]
    classifiers.check_order(args.train, tests, "evaluate")
    if saved:
        _check_saved(args)
    if (args.test is None) == (args.cv is None):
        raise ValueError("give either test data (evaluate TRAIN TEST) or --cv K")
    if args.test_labels and args.test is None:
        raise ValueError("--test-labels needs test data")
    if args.plot is not None:
        check_plot(args.plot)
    data = tests if saved else [args.train, *tests, *(args.unlabelled or ())]
    with reading.prepared(
        args, data, writes=[args.plot], also_reads=[args.test_labels, args.train]
    ):
        if args.cv:
            tally, details = _cross_validate(args)
        else:
            classifier = classifiers.load(args.train, "classifier") if saved else _train(args)
            tally, details = _test(args, classifier)
    if args.plot is not None:
        save_figure(draw_confusion(tally), args.plot)
    return _report(tally, details)


def _check_saved(args: Namespace) -> None:
    if args.test is None or args.cv:
        raise ValueError(
            f"{args.train} is a saved model: give it labelled test data (evaluate MODEL TEST); "
            "--cv needs training data"
        )
    chosen = [*settings.given(args, TRAINING_OPTIONS), *(["model"] if args.model != "dm" else [])]
    if chosen:
        option = chosen[0].replace("_", "-")
        raise ValueError(f"--{option} applies to training, and {args.train} is trained already")


def _as_test(args: Namespace) -> dict[str, Any]:
    return {"need_labels": True, "labels": args.test_labels or args.labels}


def _train(args: Namespace) -> Any:
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers

    source, unlabelled = classifiers.open_training(args, [args.train])
    fixed = args.min_count or args.max_features or args.unlabelled
    if args.smoothing == "laplace" and source.tokenizer is not None and not fixed:
        test = reading.open_data(
            args, [args.test], quiet=True, tokenizer=source.tokenizer, **_as_test(args)
        )
        source = classifiers.with_words_of(args, [args.train], source, test)
        terminal.note("as in the paper, Laplace smoothing spans the training and the test words")
    classifier = classifiers.train(args, source, unlabelled)
    classifiers.announce_training(args, [args.train], classifier)
    return classifier


def _test(args: Namespace, classifier: Any) -> tuple["Tally", dict[str, Any]]:
    from distmle.cli.classifying import classifiers, matching

    batches = matching.open_for_model(args, [args.test], classifier, **_as_test(args))
    tally, match = classifiers.test(classifier, batches, args.device)
    match.check(args.test)
    tested = match.announce([args.test])
    if not tally.n_rows:
        raise ValueError(f"{args.test} has no labelled samples")
    _check_labels(tally, classifiers.class_names(classifier).tolist(), args.test)
    return tally, {
        "n_train": classifier.summary.n_rows,
        "n_features": classifier.n_features,
        "n_unknown_counts": tested["n_unknown_counts"],
    }


def _check_labels(tally: "Tally", classes: list[str], name: str) -> None:
    support = dict(zip(tally.labels.tolist(), tally.confusion.sum(axis=1), strict=True))
    new = sorted(support.keys() - classes)
    n_new, examples = sum(support[label] for label in new), ", ".join(map(repr, new[:3]))
    if n_new == tally.n_rows:
        raise ValueError(f"none of the labels in {name}, such as {examples}, occurs in training")
    if new:
        terminal.note(
            f"{terminal.counted(n_new, 'test sample')} counted as wrong for a label that "
            f"training lacks, such as {examples}"
        )


def _cross_validate(args: Namespace) -> tuple["Tally", dict[str, Any]]:
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers, folds

    source, unlabelled = classifiers.open_training(args, [args.train])
    tallies, n_counts = [], 0
    for training, test in folds.split(source.batches, args.cv, args.seed):
        classifier = classifiers.train(args, source.with_batches(training), unlabelled)
        tally, match = classifiers.test(classifier, test, args.device)
        tallies.append(tally)
        n_counts += match.coverage.known
    whole, n_features = functools.reduce(operator.add, tallies), source.batches.n_features
    reading.announce([args.train], whole.n_rows, n_features, n_counts, len(whole.labels))
    accuracies = [float(tally.confusion.trace() / tally.n_rows) for tally in tallies]
    return whole, {"n_features": n_features, "fold_accuracies": accuracies}


def _report(tally: "Tally", details: dict[str, Any]) -> Report:
    from distmle.core.classification.metrics import class_metrics

    metrics = class_metrics(tally.confusion)
    n_correct = int(tally.confusion.trace())
    classes = [
        {"label": label, "support": metrics.support[index]}
        | {rate: getattr(metrics, rate)[index] for rate in RATES}
        for index, label in enumerate(tally.labels.tolist())
    ]
    data = {
        "accuracy": metrics.accuracy,
        "n_test": tally.n_rows,
        "n_correct": n_correct,
        "macro_f1": metrics.macro_f1,
        "log_loss": tally.log_loss,
        "calibration_error": tally.calibration_error,
        **details,
        "classes": classes,
        "confusion": tally.confusion,
    }
    spread = ""
    if folds := details.get("fold_accuracies"):
        spread = f"; standard deviation {statistics.stdev(folds):.4f} over {len(folds)} folds"
    per_class = terminal.table(
        ("class", "samples", "precision", "recall", "specificity", "F1"),
        [(c["label"], f"{c['support']:,}", *(f"{c[rate]:.4f}" for rate in RATES)) for c in classes],
    )
    return Report(
        data,
        f"{per_class}\n\n"
        f"accuracy           {metrics.accuracy:.4f} ({n_correct:,} of {tally.n_rows:,}{spread})\n"
        f"macro-F1           {metrics.macro_f1:.4f}\n"
        f"log-loss           {tally.log_loss:.4f}\n"
        f"calibration error  {tally.calibration_error:.4f}",
    )
