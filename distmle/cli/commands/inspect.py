"""Show a saved model: its settings, and the features that mark each class or cluster.

Example:
  distmle inspect posts.model --top 5 --plot marks.png
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any

from distmle.cli import options
from distmle.cli.report import Report

USES_CLUSTER = False
Shown = tuple[Report, Callable[[], Any]]
"""The report, and the call that draws the figure."""


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model_file", metavar="MODEL", help="a saved classifier, mixture or regression")
    add(
        "--top",
        type=options.at_least(1),
        default=10,
        metavar="N",
        help="the features to list for each class, cluster or term (default: 10)",
    )
    add("--plot", metavar="FILE", help="draw the model: .png, .pdf or .svg")


def run(args: Namespace) -> Report:
    from distmle.cli import outputs
    from distmle.cli.classifying import classifiers
    from distmle.report.plots.figures import check_plot, save_figure

    if args.plot is not None:
        check_plot(args.plot)
        outputs.check_output(args.plot, [args.model_file])
    kind, model = classifiers.load_kind(args.model_file, *_SHOWN)
    report, draw = _SHOWN[kind](model, args.top)
    if args.plot is not None:
        save_figure(draw(), args.plot)
    return Report({"kind": kind, **report.data}, report.text)


def _classifier(trained: Any, top: int) -> Shown:
    from distmle.report.classifier import classifier_page, classifier_record
    from distmle.report.plots.classifier import draw_marks

    record = classifier_record(trained, top)
    return Report(record, classifier_page(record).text()), lambda: draw_marks(record)


def _regression(fitted: Any, top: int) -> Shown:
    from distmle.report.plots.regression import draw_coefficients
    from distmle.report.regression import page, record

    return Report(record(fitted), page(fitted, top).text()), lambda: draw_coefficients(fitted, top)


def _mixture(clustering: Any, top: int) -> Shown:
    from distmle.report.mixture import mixture_page, mixture_record
    from distmle.report.plots.mixture import draw_mixture

    report = Report(mixture_record(clustering, top), mixture_page(clustering, top).text())
    return report, lambda: draw_mixture(clustering, top)


_SHOWN = {"classifier": _classifier, "mixture": _mixture, "regression": _regression}
