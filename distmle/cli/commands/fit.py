"""Fit a distribution by maximum likelihood: one per class where there are labels."""

import os
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from distmle.cli import options, settings, terminal
from distmle.cli.report import Report
from distmle.core.distributions import MODELS

if TYPE_CHECKING:
    from distmle.core.data.summary import Summary
    from distmle.core.estimation.estimate import Estimate


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    add("-o", "--output", metavar="FILE", help="write every parameter and its 95%% interval as CSV")
    add("--plot", metavar="FILE", help="draw how well the three models fit: .png, .pdf or .svg")
    options.add_fitting(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.fitting import fit_classes, summarize_for
    from distmle.cli import reading
    from distmle.core.inference.uncertainty import Uncertainty
    from distmle.report.fit import describe
    from distmle.report.fits import LEVEL, class_table, fit_record, write_parameters
    from distmle.report.plots.figures import check_plot

    if args.plot is not None:
        check_plot(args.plot)
        if args.output and os.path.realpath(args.output) == os.path.realpath(args.plot):
            raise ValueError(f"-o and --plot both name {args.plot}")
    with reading.prepared(args, args.data, writes=[args.output, args.plot]):
        batches = reading.open_data(args, args.data).batches
        chosen = settings.for_fit(args, batches.feature_names)
        summary, fits = fit_classes(batches, **chosen)
        reference = chosen.get("reference", "auto")
        if args.plot is not None and args.model != "blm":
            summary = summarize_for(batches, reference, args.device)
    size = reading.announce_summary(args.data, summary)
    by_label = dict(zip(summary.classes or [None], fits, strict=True))
    if args.output is not None:
        write_parameters(by_label, args.output)
        terminal.note(f"wrote {args.output}")
    if args.plot is not None:
        _plot(summary, fits, reference, args.plot)
        terminal.note(f"wrote {args.plot}")
    described = [{"label": label, **fit_record(fit)} for label, fit in by_label.items()]
    text = class_table(described) if summary.classes else describe(Uncertainty(fits[0]), LEVEL, 10)
    return Report({"model": args.model, **size, "fits": described}, text)


def _plot(summary: "Summary", fits: list["Estimate"], reference: int | str, path: str) -> None:
    from distmle.api.fitting import fit_classes
    from distmle.report.plots.figures import save_figure
    from distmle.report.plots.goodness import draw_goodness

    by_model = {
        model: fits
        if model == fits[0].model
        else fit_classes(summary, model=model, reference=reference)[1]
        for model in MODELS
        if model != "blm" or summary.n_features > 1
    }
    save_figure(draw_goodness(by_model), path)
