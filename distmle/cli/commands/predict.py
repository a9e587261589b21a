"""Classify samples with a saved classifier or mixture, and print CSV: id, label, probability.

Features are matched by name, and text is split as it was in training. Samples without ids are
numbered from 1. With - for DATA, each line of standard input is answered as it comes.

Example:
  distmle predict posts.model new.txt -o labels.csv
  echo "wheat prices rose" | distmle predict posts.model - --top 3 --explain
"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from distmle.cli import options, terminal
from distmle.cli.report import Report

N_REASONS = 5


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model_file", metavar="MODEL", help="a file from 'distmle train' or 'cluster --save'")
    add(
        "data",
        nargs="+",
        metavar="DATA",
        help="files, folders, globs or URLs, or - for standard input",
    )
    add("-o", "--output", metavar="FILE", help="the CSV file to write (default: standard output)")
    options.add_device(add)
    add = parser.add_argument_group("more columns").add_argument
    add(
        "--top",
        type=options.at_least(1),
        metavar="K",
        help="the K most probable labels, each with its probability (default: 1)",
    )
    add("--probabilities", action="store_true", help="the probability of every class, as p_CLASS")
    add(
        "--explain",
        action="store_true",
        help="the runner-up, the log-odds against it, and the features that add up to those",
    )
    add(
        "--explain-features",
        type=options.at_least(1),
        metavar="N",
        help=f"explain, listing N features a sample (default: {N_REASONS})",
    )
    add(
        "--novelty",
        action="store_true",
        help="how unlike every class each sample is; and whether it is novel, if the model was "
        "trained with --novelty-share",
    )
    options.add_reading(parser, for_model=True)


def run(args: Namespace) -> Report:
    from distmle.cli.classifying import classifiers
    from distmle.cli.classifying.predictions import Predictions
    from distmle.io.bytes.atomic import atomic_write

    output = None if args.output == "-" else args.output
    classifiers.check_order(args.model_file, args.data, "predict")
    model = classifiers.load(args.model_file, "classifier", "mixture")
    question = _question(args, model)
    names = ["standard input"] if args.data == ["-"] else args.data
    found: dict[str, object] = {"output": output}
    with _opened(args, model, output) as (parts, live):
        predictions = Predictions(question, parts, names[0], live, model.tokenizer is not None)
        if output is not None:
            with atomic_write(output, "w") as file:
                file.writelines(predictions.csv())
        elif args.json:
            found["predictions"] = predictions.records()
        else:
            _print(predictions.csv())
    size = predictions.match.announce(names)
    written = terminal.counted(size["n_samples"], "prediction")
    text = "" if output is None else f"wrote {written} to {terminal.printable(output)}"
    return Report(found | size, text)


def _question(args: Namespace, model: Any) -> Any:
    from distmle.api.learner import Trained
    from distmle.cli.classifying import classifiers
    from distmle.cli.classifying.answers import Question

    asked = {"top": args.top, "probabilities": args.probabilities}
    n_reasons = args.explain_features or (N_REASONS if args.explain else 0)
    if (n_reasons or args.novelty) and not isinstance(model, Trained):
        option = "--explain" if n_reasons else "--novelty"
        raise ValueError(f"{option} needs a classifier, and {args.model_file} holds a mixture")
    if n_reasons:
        names = model.feature_names or range(model.n_features)
        asked |= {"n_reasons": n_reasons, "feature_names": names}
    if args.novelty:
        asked |= {"novelty": model.novelty, "novelty_threshold": model.novelty_threshold}
    return Question(*classifiers.for_workers(model, args.device), **asked)


@contextmanager
def _opened(args: Namespace, model: Any, output: str | None) -> Iterator[tuple[Any, bool]]:
    from distmle.cli import outputs, reading
    from distmle.cli.classifying import matching

    if "-" not in args.data:
        with reading.prepared(args, args.data, writes=[output], also_reads=[args.model_file]):
            yield [matching.open_for_model(args, args.data, model)], False
        return
    from distmle.cli.classifying import standard_input

    if len(args.data) > 1:
        raise ValueError("- stands for standard input, which cannot be read along with files")
    outputs.check_output(output, [args.model_file])
    with standard_input.opened(args, model) as opened:
        yield opened


def _print(pieces: Iterable[str]) -> None:
    for piece in pieces:
        if sys.stdout.isatty():
            terminal.BAR.clear()
            print(terminal.printable_lines(piece), end="")
        elif hasattr(sys.stdout, "buffer"):  # the same bytes as in a file, whatever the locale
            sys.stdout.buffer.write(piece.encode())
        else:
            sys.stdout.write(piece)
        sys.stdout.flush()
