"""Find which features differ with one term of a formula, given the other terms.

Each gets a log2 fold change with its 95% interval, a p-value and a Benjamini-Hochberg q-value.
Changes are relative to the typical feature, so one that blooms does not make the rest fall.

Example:
  distmle differential otus.tsv --metadata samples.csv --formula "~ age + diet" --term diet
  distmle differential otus.tsv --metadata samples.csv --formula "~ site" --subject id -o found.csv
  distmle differential cells.h5ad --sum-by donor,cell_type --formula "~ disease" --by cell_type
"""

from argparse import ArgumentParser, Namespace

from distmle.cli import designs, options, runner
from distmle.report.result import Report, report_of
from distmle.settings.differential import SETTINGS, VIEW


def add_arguments(parser: ArgumentParser) -> None:
    designs.add_arguments(parser)
    options.add(parser, (*SETTINGS, *VIEW))
    runner.add_outputs(
        parser, table="the result for every feature", plot="the leading changes and their samples"
    )


def run(args: Namespace) -> Report:
    from distmle.api.differential import differential

    data, size = designs.open_study(args)
    found = differential(data, args.formula, **options.given(args, SETTINGS))
    return report_of(found, **options.given(args, VIEW)).with_record(**size)
