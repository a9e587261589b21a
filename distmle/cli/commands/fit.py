"""Fit one model to counts by maximum likelihood, and show its parameters with their intervals.
Where there are labels, each class gets its own fit.

Example:
  distmle fit otus.biom --model gdm -o parameters.csv --plot fit.png
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from typing import Any

from distmle.cli import options, runner, settings
from distmle.core.distributions import MODELS, model_named
from distmle.report.result import Report
from distmle.settings.inference import FIT


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    runner.add_outputs(
        parser, table="every parameter and its interval", plot="how well each model fits"
    )
    add("--pool", action="store_true", help="fit all samples as one, although they have labels")
    options.add(parser.add_argument_group("fitting"), FIT)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.fit import fit_with_errors
    from distmle.cli import reading, subjects
    from distmle.core.inference.uncertainty import Uncertainty
    from distmle.report.fit import report

    data = subjects.open_data(args)
    data = data.with_batches(data.batches.without_labels()) if args.pool else data
    chosen = options.given(args, FIT) | settings.for_fit(args, data.batches.feature_names)
    summary, fits = fit_with_errors(data, **chosen)
    size = reading.announce_summary(args.data, summary)
    by_label = dict(zip(summary.classes or [None], Uncertainty.of_each(fits), strict=True))
    return report(by_label, lambda: _plot(data.batches, fits, chosen)).with_record(**size)


def _plot(batches: Any, fits: Sequence[Any], chosen: dict[str, Any]) -> Any:
    """Draw the chosen model beside the others, which take two more passes."""
    from distmle.api.class_fits import fit_classes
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
