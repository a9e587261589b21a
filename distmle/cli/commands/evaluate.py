"""Train a classifier and measure it: on TEST, or by cross-validation with --cv."""

import functools
import operator
import statistics
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, terminal
from distmle.cli.report import Report

if TYPE_CHECKING:
    from distmle.core.classification.metrics import Tally

RATES = ("precision", "recall", "specificity", "f1")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("train", metavar="TRAIN", help="labelled data: a file, folder, quoted glob or URL")
    add("test", nargs="?", metavar="TEST", help="labelled data to test on")
    add("--cv", type=options.at_least(2), metavar="K", help="use K stratified folds of TRAIN")
    add("--seed", type=options.at_least(0), default=0, metavar="N", help="for --cv (default: 0)")
    add("--test-labels", metavar="FILE", help="TEST's labels, if they are not in --labels")
    add("--plot", metavar="FILE", help="draw the confusion matrix: .png, .pdf or .svg")
    options.add_classifier(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    if (args.test is None) == (args.cv is None):
        raise ValueError("give either test data (evaluate TRAIN TEST) or --cv K")
    if args.test_labels and args.test is None:
        raise ValueError("--test-labels needs test data")
    from distmle.cli import reading
    from distmle.report.plots.confusion import draw_confusion
    from distmle.report.plots.figures import check_plot, save_figure

    if args.plot is not None:
        check_plot(args.plot)
    data = [args.train] if args.test is None else [args.train, args.test]
    with reading.prepared(args, data, writes=[args.plot], also_reads=[args.test_labels]):
        tally, details = _cross_validate(args) if args.cv else _hold_out(args)
    if args.plot is not None:
        save_figure(draw_confusion(tally), args.plot)
    return _report(tally, details)


def _hold_out(args: Namespace) -> tuple["Tally", dict[str, Any]]:
    from distmle.cli import classifiers, matching, reading

    source = reading.open_data(args, [args.train], need_labels=True)
    as_test: dict[str, Any] = {"need_labels": True, "labels": args.test_labels or args.labels}
    bounded = args.min_count is not None or args.max_features is not None
    if args.smoothing == "laplace" and source.tokenizer is not None and not bounded:
        test = reading.open_data(
            args, [args.test], quiet=True, tokenizer=source.tokenizer, **as_test
        )
        words = _union(source.batches.feature_names or (), test.batches.feature_names or ())
        source = reading.open_data(args, [args.train], quiet=True, need_labels=True, features=words)
        terminal.note("as in the paper, Laplace smoothing spans the training and the test words")

    classifier = classifiers.train(args, source.batches, source.tokenizer)
    trained = reading.announce_summary([args.train], classifier.summary)
    batches = matching.open_for_model(args, [args.test], classifier, **as_test)
    tally, coverage = classifiers.test(classifier, batches)
    coverage.check(args.test, batches.n_features)
    tested = coverage.announce([args.test], batches.n_features)
    if not tally.n_rows:
        raise ValueError(f"{args.test} has no labelled samples")
    _check_labels(tally, classifiers.class_names(classifier).tolist(), args.test)
    return tally, {
        "n_train": trained["n_samples"],
        "n_features": trained["n_features"],
        "n_unknown_counts": tested["n_unknown_counts"],
    }


def _union(training: tuple[str, ...], test: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({*training, *test}))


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
    from distmle.cli import classifiers, folds, reading

    source = reading.open_data(args, [args.train], need_labels=True)
    tallies, n_counts = [], 0
    for training, test in folds.split(source.batches, args.cv, args.seed):
        tally, coverage = classifiers.test(classifiers.train(args, training, None), test)
        tallies.append(tally)
        n_counts += coverage.known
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
