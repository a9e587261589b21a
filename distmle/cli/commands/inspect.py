"""Show a saved model: its settings, and the features that mark each class or cluster.

Example:
  distmle inspect posts.model --top 5 --plot marks.png
"""

import importlib
from argparse import ArgumentParser, Namespace

from distmle.cli import options, runner
from distmle.report.result import Report
from distmle.settings.common import TOP

USES_CLUSTER = False
KINDS = ("classifier", "mixture", "regression")


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "model_file", metavar="MODEL", help="a saved classifier, mixture or regression"
    )
    explanation = "the features to list for each class, cluster or term (default: 10)"
    options.add(parser, [TOP.but(help=explanation)], default=10)
    runner.add_outputs(parser, table="what is listed", plot="the model")


def run(args: Namespace) -> Report:
    from distmle.cli.classifying import classifiers

    kind, model = classifiers.load_kind(args.model_file, *KINDS)
    shown = importlib.import_module(f"distmle.report.{kind}").report(model, args.top)
    return shown.with_record(kind=kind)
