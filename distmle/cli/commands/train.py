"""Train a classifier on labelled counts or texts, and save it for 'distmle predict'.

Example:
  distmle train posts.txt -o posts.model
  distmle train reviews.csv --ngrams 2 --unlabelled more-reviews.csv -o reviews.model
  distmle train cells.h5ad --label-column cell_type --calibrate -o cells.model
  distmle train more-posts.txt --update posts.model -o newer.model
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from distmle.cli import options, runner, terminal
from distmle.notes import Note, flag_of
from distmle.report.page import Page
from distmle.report.result import Report
from distmle.settings.classifier import CLASSIFYING, LEARNING, NOVELTY_SHARE, UNLABELLED
from distmle.settings.common import DEVICE, FITTING
from distmle.settings.reading import WORDS


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "data", nargs="+", metavar="DATA", help="labelled data: files, folders, globs or URLs"
    )
    runner.add_outputs(parser, model="the model file to write")
    parser.add_argument(
        "--update",
        metavar="MODEL",
        help="add the data to this classifier, whose settings hold, as if it had been trained on "
        "everything at once (default: start afresh)",
    )
    options.add(parser.add_argument_group("fitting"), FITTING)
    options.add(parser.add_argument_group("classifier"), (*CLASSIFYING, NOVELTY_SHARE, UNLABELLED))
    options.add_reading(parser)


def inputs(args: Namespace) -> list[str]:
    return [*args.data, *(args.unlabelled or ())]


def run(args: Namespace) -> Report:
    from distmle.cli.classifying import classifiers
    from distmle.parallel.spool import spooling

    with spooling():
        if args.update is None:
            learner, data, unlabelled = classifiers.open_training(args, args.data)
            trained = learner.train(data.batches, data.tokenizer, unlabelled).made_from(data)
        else:
            trained = _updated(args, classifiers.load(args.update, "classifier"))
    model, classes = trained.learner.model, list(map(str, trained.classes))
    record = {"output": args.save, "model": model, "classes": classes}
    record |= classifiers.announce_training(args, args.data, trained)
    record["novelty_threshold"] = trained.novelty_threshold
    line = f"saved a {model} classifier of {terminal.counted(len(classes), 'class')} to {args.save}"
    return Report(lambda: Page([[line]]), lambda: record, model=trained)


def _updated(args: Namespace, before: Any) -> Any:
    from dataclasses import replace

    from distmle.cli.classifying import matching

    learner = replace(before.learner, **options.given(args, [DEVICE]))
    _check_update(args, learner, before.feature_names)
    data = matching.data_for_model(
        args, args.data, before, need_labels=True, own_features=before.feature_names is not None
    )
    if data.tokenizer and not before.tokenizer:
        raise ValueError(f"{args.update} was trained on counts, and {args.data[0]} holds text")
    trained, notes = replace(before, learner=learner).updated(before.with_own_labels(data).batches)
    if learner.model == "gdm" or (learner.model == "blm" and learner.reference == "auto"):
        notes.append(
            "the first data chose which features may be split off, so training on all the data at "
            "once may choose others"
        )
    for note in notes:
        terminal.note(note)
    return trained


def _check_update(args: Namespace, learner: Any, feature_names: Any) -> None:
    from distmle.cli.settings import for_fit

    if learner.method == "vectorized" or learner.needs_rows:
        why = learner.needs_rows or "--method vectorized reads the rows at every step"
        template = (
            "{path} cannot be updated, since {why}, and a model keeps no rows: train on all the "
            "data at once"
        )
        raise ValueError(Note("no_update", template, path=args.update, why=why))
    given = options.given(args, (*LEARNING, *WORDS, UNLABELLED))
    given |= for_fit(Namespace(**{"model": learner.model} | given), feature_names)
    for name, value in given.items():
        if value != getattr(learner, name, None):
            raise ValueError(
                f"{flag_of(name)} cannot change in an update: {args.update} keeps the settings "
                "that it was trained with"
            )
