"""Classify samples with a saved classifier or mixture, and print CSV: id, label, probability.

Features are matched by name, and text is split as it was in training. Samples without ids are
numbered from 1. With - for DATA, each line of standard input is answered as it comes.

Example:
  distmle predict posts.model new.txt -o labels.csv
  echo "wheat prices rose" | distmle predict posts.model - --top 3 --explain
"""

import re
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any

from distmle.cli import options, runner, terminal
from distmle.notes import flag_of
from distmle.report.page import Page
from distmle.report.result import Report
from distmle.settings.classifier import ABSENT, ANSWERS
from distmle.settings.common import DEVICE
from distmle.settings.mixture import BATCH

_BATCH = BATCH.but(
    help="for a mixture, the column of the metadata that gives each sample's batch, known or new "
    "(default: the one that it was fitted with)"
)
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
"""What a terminal at the far end of a pipe would act on."""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model_file", metavar="MODEL", help="a file from 'distmle train' or 'cluster --save'")
    add("data", nargs="+", metavar="DATA", help="files, folders, globs, URLs; - is standard input")
    runner.add_outputs(parser, table="the predictions, and not to standard output")
    options.add(parser, [ABSENT, _BATCH, DEVICE])
    options.add(parser.add_argument_group("more columns"), ANSWERS)
    options.add_reading(parser, for_model=True)


def inputs(args: Namespace) -> list[str]:
    from distmle.cli.classifying import classifiers

    classifiers.check_order(args.model_file, args.data, "predict")
    if "-" in args.data and len(args.data) > 1:
        raise ValueError("- stands for standard input, which cannot be read along with files")
    args.table = None if args.table == "-" else args.table
    return [] if "-" in args.data else args.data


def run(args: Namespace) -> Report:
    from distmle.cli.classifying import classifiers, predictions
    from distmle.io.table_files import kind_of
    from distmle.parallel.spool import spooling

    with nullcontext() if "-" in args.data else spooling():
        model = classifiers.load(args.model_file, "classifier", "mixture")
    _check_asked(args, model)
    found: dict[str, Any] = {"output": args.table}
    if args.table is not None:
        form = predictions.as_csv if kind_of(args.table) == "csv" else predictions.as_columns
        tables = {"predictions": partial(form, args, model, found)}
        return Report(lambda: _page(found), lambda: found, tables)
    if args.json:
        found["predictions"] = list(predictions.as_records(args, model, found))
    else:
        _print(predictions.as_csv(args, model, found))
    return Report(lambda: Page([]), lambda: found)


def _page(found: dict[str, Any]) -> Page:
    written = terminal.counted(found["n_samples"], "prediction")
    return Page([[f"wrote {written} to {found['output']}"]])


def _check_asked(args: Namespace, model: Any) -> None:
    from distmle.api.learner import Trained

    is_mixture = not isinstance(model, Trained)
    needed, held = ("classifier", "mixture") if is_mixture else ("mixture", "classifier")
    for name in ("explain", "explain_features", "novelty", "absent") if is_mixture else ["batch"]:
        if getattr(args, name):
            raise ValueError(
                f"{flag_of(name)} needs a {needed}, and {args.model_file} holds a {held}"
            )
    if is_mixture and "-" in args.data and (args.batch or model.batches):
        raise ValueError("standard input has no batches: name a file, and its metadata")


def _print(pieces: Iterable[str]) -> None:
    for piece in pieces:
        if sys.stdout.isatty():
            terminal.BAR.clear()
            print(terminal.printable_lines(piece), end="")
        else:
            piece = _CONTROLS.sub(lambda found: terminal.printable(found[0]), piece)
            if hasattr(sys.stdout, "buffer"):  # UTF-8 as in a file, whatever the locale
                sys.stdout.buffer.write(piece.encode())
            else:
                sys.stdout.write(piece)
        sys.stdout.flush()
