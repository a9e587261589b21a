"""Fit one model to counts by maximum likelihood, and show its parameters with their intervals.
Where there are labels, each class gets its own fit.

Example:
  distmle fit otus.biom --model gdm -o parameters.csv --plot fit.png
"""

import os
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, settings, terminal
from distmle.cli.report import Report
from distmle.core.distributions import MODELS, model_named

if TYPE_CHECKING:
    from distmle.core.estimation.estimate import Estimate
    from distmle.parallel.batches import Batches


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    add("-o", "--output", metavar="FILE", help="write every parameter and its 95%% interval as CSV")
    add("--plot", metavar="FILE", help="draw how well each model fits: .png, .pdf or .svg")
    add("--pool", action="store_true", help="fit all samples as one, although they have labels")
    options.add_fitting(parser)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.fitting import fit_classes
    from distmle.cli import reading
    from distmle.core.inference.uncertainty import Uncertainty
    from distmle.report.fit import describe
    from distmle.report.fits import LEVEL, class_page, fit_record, write_parameters
    from distmle.report.plots.figures import check_plot, save_figure

    if args.plot is not None:
        check_plot(args.plot)
        if args.output and os.path.realpath(args.output) == os.path.realpath(args.plot):
            raise ValueError(f"-o and --plot both name {args.plot}")
    with reading.prepared(args, args.data, writes=[args.output, args.plot]):
        batches = reading.open_data(args, args.data).batches
        batches = batches.without_labels() if args.pool else batches
        chosen = settings.for_fit(args, batches.feature_names)
        summary, fits = fit_classes(batches, shares=True, **chosen)
        figure = args.plot and _plot(batches, fits, chosen)
    size = reading.announce_summary(args.data, summary)
    by_label = dict(zip(summary.classes or [None], Uncertainty.of_each(fits), strict=True))
    if args.output is not None:
        write_parameters(by_label, args.output)
        terminal.note(f"wrote {args.output}")
    if args.plot is not None:
        save_figure(figure, args.plot)
        terminal.note(f"wrote {args.plot}")
    if args.json:
        records = [{"label": label, **fit_record(known)} for label, known in by_label.items()]
        return Report({"model": args.model, **size, "fits": records}, "")
    page = class_page(by_label) if summary.classes else describe(by_label[None], LEVEL, 10)
    return Report({}, page.text())


def _plot(batches: "Batches", fits: list["Estimate"], chosen: dict[str, Any]) -> Any:
    """Draw the chosen model beside the others, which take two more passes."""
    from distmle.api.fitting import fit_classes
    from distmle.api.splitting import Chaining, summarize_for
    from distmle.report.plots.goodness import draw_goodness

    reference = chosen.get("reference", "auto")
    chain = {name: chosen[name] for name in ("depth", "order") if name in chosen}
    summary = summarize_for(batches, reference, chosen.get("device"), Chaining(**chain))
    return draw_goodness(
        [
            fits
            if model == fits[0].model
            else fit_classes(summary, model=model, reference=reference, **chain)[1]
            for model in MODELS
            if summary.n_features > 1 or not model_named(model).splits
        ]
    )
