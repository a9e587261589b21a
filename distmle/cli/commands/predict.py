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
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from typing import Any

from distmle.cli import options, runner, terminal
from distmle.notes import flag_of
from distmle.report.page import Page
from distmle.report.result import Report
from distmle.settings.classifier import ABSENT, ANSWERS, N_REASONS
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
    add(
        "data",
        nargs="+",
        metavar="DATA",
        help="files, folders, globs or URLs, or - for standard input",
    )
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
    from distmle.cli.classifying import classifiers
    from distmle.cli.classifying.predictions import Predictions
    from distmle.io.table_files import kind_of
    from distmle.parallel.spool import spooling

    with nullcontext() if "-" in args.data else spooling():
        model = classifiers.load(args.model_file, "classifier", "mixture")
    _check_asked(args, model)
    found: dict[str, Any] = {"output": args.table}
    if args.table is not None:
        form = Predictions.csv if kind_of(args.table) == "csv" else Predictions.chunks
        tables = {"predictions": lambda: _answers(args, model, form, found)}
        return Report(lambda: _page(found), lambda: found, tables)
    if args.json:
        found["predictions"] = list(_answers(args, model, Predictions.records, found))
    else:
        _print(_answers(args, model, Predictions.csv, found))
    return Report(lambda: Page([]), lambda: found)


def _page(found: dict[str, Any]) -> Page:
    if "n_samples" not in found:
        return Page([])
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


def _answers(
    args: Namespace, model: Any, form: Callable[[Any], Iterable[Any]], record: dict[str, Any]
) -> Iterator[Any]:
    """Yield the predictions in this form, and then add what was read to the record."""
    from distmle.api.learner import Trained
    from distmle.cli.classifying import classifiers, matching, standard_input
    from distmle.cli.classifying.predictions import Predictions
    from distmle.data.dataset import Dataset

    piped, notes = args.data == ["-"], []
    names = [standard_input.NAME] if piped else args.data
    batch = args.batch or getattr(model, "batch_column", None)
    data: Any = (
        None if piped else classifiers.open_new(args, names, model, columns=batch and [batch])
    )
    with standard_input.opened(args, model) if piped else nullcontext(data) as data:
        live, scorer = not isinstance(data, Dataset), model.scorer
        if isinstance(model, Trained) and not live:
            model, notes = model.for_data(data, args.absent)
            scorer = model.scorer
        elif not live:
            from distmle.api.mixture_batches import for_prediction

            data, scorer = for_prediction(model, data, args.batch)
        for note in notes:
            terminal.note(note)
        parts, is_text = data if live else [data.batches], model.tokenizer is not None
        predictions = Predictions(_question(args, model, scorer), parts, names[0], live, is_text)
        yield from form(predictions)
    record["absent"] = notes[0].fields["chosen"] if notes else None
    record |= matching.announce(predictions.match, names)


def _question(args: Namespace, model: Any, scorer: Any) -> Any:
    import numpy as np

    from distmle.cli.classifying.answers import Question

    asked = {"top": args.top, "probabilities": bool(args.probabilities)}
    if n_reasons := args.explain_features or (N_REASONS if args.explain else 0):
        names = model.feature_names or range(model.n_features)
        asked |= {"n_reasons": n_reasons, "feature_names": names}
    if args.novelty:
        asked |= {"novelty": model.novelty, "novelty_threshold": model.novelty_threshold}
    classes = np.array(list(map(str, model.classes)), dtype=str)
    return Question(scorer, classes, args.device, **asked)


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
