"""Fit how the composition depends on covariates, and test each of them.

The model is a Dirichlet-multinomial whose alphas are exp(design @ B). To learn which single
features differ, use 'distmle differential'.

Example:
  distmle regress counts.tsv --metadata samples.csv --formula '~ age + diagnosis'
  distmle regress table.biom --metadata map.txt --formula '~ site * smoker' -o coefficients.csv
"""

import os
from argparse import ArgumentParser, Namespace

from distmle.cli import designs, options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    designs.add_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write every coefficient and its interval as CSV")
    add("--save", metavar="MODEL", help="save the fit, for 'distmle inspect' and distmle.load")
    add("--plot", metavar="FILE", help="draw the leading coefficients: .png, .pdf or .svg")
    add(
        "--errors",
        choices=("sandwich", "model"),
        default="sandwich",
        help="the standard errors; those of the model hold only if the counts are "
        "Dirichlet-multinomial (default: sandwich)",
    )
    add(
        "--permutations",
        type=options.at_least(0),
        metavar="N",
        help="test each term by N permutations; 0 skips the tests (default: up to 999)",
    )
    add(
        "--seed",
        type=options.at_least(0),
        default=0,
        metavar="N",
        help="the seed of the permutations (default: 0)",
    )
    add(
        "--max-iter",
        type=options.at_least(1),
        default=200,
        metavar="N",
        help="the most Newton steps (default: 200)",
    )
    options.add_device(add)


def run(args: Namespace) -> Report:
    from distmle.api.regression import Regression, options_for
    from distmle.api.storing import save
    from distmle.core.regression.passes import regress_batches
    from distmle.io.csv_output import write_csv
    from distmle.report import regression as report
    from distmle.report.plots.figures import check_plot, save_figure

    written = [path for path in (args.output, args.save, args.plot) if path is not None]
    if len(set(map(os.path.realpath, written))) < len(written):
        raise ValueError("-o, --save and --plot must name different files")
    if args.plot is not None:
        check_plot(args.plot)
    chosen = options_for(args.errors, args.permutations, args.seed, args.max_iter)
    with designs.opened(args, writes=written) as (designed, size):
        fitted = regress_batches(designed, chosen, args.device)
    if args.output is not None:
        table = report.coefficient_columns(fitted)
        rows = zip(*table.values(), strict=True)
        write_csv(args.output, list(table), ([None if x != x else x for x in row] for row in rows))
    if args.save is not None:
        save(Regression(fitted), args.save)
    if args.plot is not None:
        save_figure(Regression(fitted).plot(), args.plot)
    for path in written:
        terminal.note(f"wrote {path}")
    return Report({**size, **report.record(fitted)}, report.page(fitted).text())
