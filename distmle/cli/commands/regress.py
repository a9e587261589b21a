"""Fit how the composition depends on covariates, and test each of them.

The model is a Dirichlet-multinomial whose alphas are exp(design @ B). To learn which single
features differ, use 'distmle differential'.

Example:
  distmle regress counts.tsv --metadata samples.csv --formula '~ age + diagnosis'
  distmle regress table.biom --metadata map.txt --formula '~ site + (1|mouse)' -o effects.csv
"""

from argparse import ArgumentParser, Namespace

from distmle.cli import designs, options, runner
from distmle.report.result import Report, report_of
from distmle.settings.inference import REGRESS


def add_arguments(parser: ArgumentParser) -> None:
    designs.add_arguments(parser)
    runner.add_outputs(
        parser,
        table="every coefficient and its interval",
        save="the fit, for 'distmle inspect' and distmle.load",
        plot="the leading coefficients",
    )
    options.add(parser, REGRESS)


def run(args: Namespace) -> Report:
    from distmle.api.regression import regress

    data, size = designs.open_study(args)
    found = regress(data, args.formula, **options.given(args, REGRESS))
    return report_of(found).with_record(**size)
