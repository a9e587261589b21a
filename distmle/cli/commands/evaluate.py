"""Measure a classifier on labelled test data: a saved one, or one trained on the spot.

It shows the accuracy beside the baseline, the AUC, the log-loss and each class's precision and
recall. With --cv, it cross-validates.

Example:
  distmle evaluate posts.model test.txt
  distmle evaluate train.txt test.txt --ngrams 2 --plot judged.png
  distmle evaluate counts.tsv --metadata samples.csv --label-column state --cv 5 --subject patient
"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from distmle.cli import options, runner, terminal
from distmle.notes import flag_of
from distmle.report.result import Report, report_of
from distmle.settings.classifier import ABSENT, CLASSIFYING, EVALUATING, UNLABELLED
from distmle.settings.common import DEVICE, FITTING
from distmle.settings.reading import WORDS

_FOR_TESTING = (ABSENT, DEVICE)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "train",
        metavar="MODEL|TRAIN",
        help="a saved classifier, or labelled data to train on: a file, folder, quoted glob or URL",
    )
    add("test", nargs="?", metavar="TEST", help="labelled data to test on")
    options.add(parser, EVALUATING)
    add("--test-labels", metavar="FILE", help="TEST's labels, if they are not in --labels")
    runner.add_outputs(
        parser, table="each class's rates", plot="the confusion matrix, ROC curves and reliability"
    )
    options.add(parser.add_argument_group("fitting"), FITTING)
    options.add(parser.add_argument_group("classifier"), (*CLASSIFYING, UNLABELLED))
    options.add_reading(parser)


def inputs(args: Namespace) -> list[str]:
    from distmle.cli.classifying import classifiers

    tests = [] if args.test is None else [args.test]
    classifiers.check_order(args.train, tests, "evaluate")
    if saved := classifiers.is_model(args.train):
        _check_saved(args)
    if (args.test is None) == (args.cv is None):
        raise ValueError("give either test data (evaluate TRAIN TEST) or --cv K")
    if args.test_labels and args.test is None:
        raise ValueError("--test-labels needs test data")
    return tests if saved else [args.train, *tests, *(args.unlabelled or ())]


def _check_saved(args: Namespace) -> None:
    if args.test is None or args.cv:
        raise ValueError(
            f"{args.train} is a saved model: give it labelled test data (evaluate MODEL TEST); "
            "--cv needs training data"
        )
    training = [s for s in (*FITTING, *CLASSIFYING, UNLABELLED, *WORDS) if s not in _FOR_TESTING]
    for name in options.given(args, training):
        raise ValueError(
            f"{flag_of(name)} applies to training, and {args.train} is trained already"
        )


def run(args: Namespace) -> Report:
    # Where there is metadata, its columns are searched for subjects.
    columns = [args.subject] if args.subject else [] if args.metadata else None
    found = (_cross_validated if args.cv else _tested)(args, columns)
    for note in found.notes:
        terminal.note(note)
    report = report_of(found)
    return replace(report, page=lambda: replace(report.page(), notes=()))


def _cross_validated(args: Namespace, columns: list[str] | None) -> Any:
    from distmle.api.evaluation import cross_validated
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers

    learner, data, unlabelled = classifiers.open_training(args, [args.train], columns=columns)
    train = partial(learner.train, tokenizer=data.tokenizer, unlabelled=unlabelled)
    found = cross_validated(train, data, args.cv, args.subject, args.random_state or 0)
    size = (found.n_test, data.batches.n_features, found._coverage.known, len(found.labels))
    reading.announce([args.train], *size)
    return found


def _tested(args: Namespace, columns: list[str] | None) -> Any:
    from distmle.api.evaluation import judged_on
    from distmle.cli.classifying import classifiers, matching
    from distmle.parallel.spool import spooling

    with spooling():
        saved = classifiers.is_model(args.train)
        trained = classifiers.load(args.train, "classifier") if saved else _trained(args)
    learner = replace(trained.learner, **options.given(args, [ABSENT]), device=args.device)
    how: dict[str, Any] = _as_test(args) | {"columns": columns if args.subject else None}
    data = matching.data_for_model(args, [args.test], trained, **how)
    found = judged_on(replace(trained, learner=learner), data, args.subject, args.test)
    matching.announce(found._coverage, [args.test])
    return found


def _as_test(args: Namespace) -> dict[str, Any]:
    return {"need_labels": True, "labels": args.test_labels or args.labels}


def _trained(args: Namespace) -> Any:
    from distmle.cli import reading
    from distmle.cli.classifying import classifiers
    from distmle.data.texts import with_all_words

    learner, data, unlabelled = classifiers.open_training(args, [args.train])
    fixed = args.min_count or args.max_features or args.unlabelled
    if args.smoothing == "laplace" and data.tokenizer is not None and not fixed:
        how: dict[str, Any] = _as_test(args) | {"quiet": True, "tokenizer": data.tokenizer}
        test = reading.open_data(args, [args.test], **how)
        data = data.with_batches(with_all_words(data.batches, test.batches)[0])
        terminal.note("as in the paper, Laplace smoothing spans the training and the test words")
    trained = learner.train(data.batches, data.tokenizer, unlabelled).made_from(data)
    classifiers.announce_training(args, [args.train], trained)
    return trained
