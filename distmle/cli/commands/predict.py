"""Classify samples with a saved model, as CSV: id, label, probability.

Features are matched by name. Samples without ids are numbered from 1.
"""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable

from distmle.cli import options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model_file", metavar="MODEL", help="a file from 'distmle train'")
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="the CSV file to write (default: standard output)"
    )
    options.add_device(parser.add_argument)
    options.add_reading(parser, for_model=True)


def run(args: Namespace) -> Report:
    from distmle.cli import classifiers, matching, reading
    from distmle.cli.predictions import Predictions
    from distmle.io.bytes.atomic import atomic_write

    output = None if args.output == "-" else args.output
    classifier = classifiers.load(args.model_file)
    found: dict[str, object] = {"output": output}
    with reading.prepared(args, args.data, writes=[output], also_reads=[args.model_file]):
        batches = matching.open_for_model(args, args.data, classifier)
        predictions = Predictions(classifier, batches, args.data[0], args.device)
        if output is not None:
            with atomic_write(output, "w") as file:
                file.writelines(predictions.csv())
        elif args.json:
            found["predictions"] = predictions.records()
        else:
            _print(predictions.csv())
    size = predictions.coverage.announce(args.data, batches.n_features)
    written = terminal.counted(size["n_samples"], "prediction")
    text = "" if output is None else f"wrote {written} to {terminal.printable(output)}"
    return Report(found | size, text)


def _print(pieces: Iterable[str]) -> None:
    for piece in pieces:
        if sys.stdout.isatty():
            terminal.BAR.clear()
            print(terminal.printable_lines(piece), end="", flush=True)
        elif hasattr(sys.stdout, "buffer"):  # the same bytes as in a file, whatever the locale
            sys.stdout.buffer.write(piece.encode())
        else:
            sys.stdout.write(piece)
