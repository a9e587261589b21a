"""Find which features differ with one term of a formula, given the other terms.

Each gets a log2 fold change with its 95% interval, a p-value and a Benjamini-Hochberg q-value.
Changes are relative to the bulk of the features, so one that blooms does not make the rest fall.

Example:
  distmle differential otus.tsv --metadata samples.csv --formula "~ age + diet" --term diet
  distmle differential otus.tsv --metadata samples.csv --formula "~ site" --subject id -o found.csv
"""

import os
from argparse import ArgumentParser, Namespace

from distmle.cli import designs, options, terminal
from distmle.cli.report import Report


def add_arguments(parser: ArgumentParser) -> None:
    designs.add_arguments(parser)
    add = parser.add_argument
    add("--term", metavar="T", help="the term to test (default: the formula's only term)")
    add(
        "--subject",
        metavar="COLUMN",
        help="the column that says which samples are paired or repeated (default: none are)",
    )
    add("-o", "--output", metavar="FILE", help="write the result for every feature as CSV")
    add("--plot", metavar="FILE", help="draw the fold changes, with names: .png, .pdf or .svg")
    add(
        "--fdr",
        type=float,
        default=0.05,
        metavar="Q",
        help="the q-value up to which a feature counts as differing (default: 0.05)",
    )
    add(
        "--top",
        type=options.at_least(1),
        default=20,
        metavar="N",
        help="how many features to list, and to name in the plot (default: 20)",
    )
    add(
        "--min-samples",
        type=options.at_least(1),
        metavar="N",
        help="test only features seen in N samples (default: 6 of 20 samples, rising to 12)",
    )
    options.add_device(add)


def run(args: Namespace) -> Report:
    from distmle.api.differential import Differential, differences_in
    from distmle.core.regression.differential.analysis import TESTED
    from distmle.report.differential import check_fdr, records
    from distmle.report.plots.figures import check_plot, save_figure

    check_fdr(args.fdr)
    if args.plot is not None:
        check_plot(args.plot)
        if args.output and os.path.realpath(args.output) == os.path.realpath(args.plot):
            raise ValueError(f"-o and --plot both name {args.plot}")
    also = () if args.subject is None else (args.subject,)
    with designs.opened(args, also, writes=[args.output, args.plot]) as (designed, size):
        differences = differences_in(
            designed, args.term, args.subject, args.min_samples, args.device
        )
    result, asked, found = Differential(differences), differences.question, differences.findings
    if args.output is not None:
        result.to_csv(args.output)
        terminal.note(f"wrote {args.output}")
    if args.plot is not None:
        save_figure(result.plot(args.top, args.fdr), args.plot)
        terminal.note(f"wrote {args.plot}")
    data = {
        **size,
        "formula": args.formula,
        "term": asked.term,
        "base": asked.base,
        "columns": asked.columns,
        "subject": asked.subject,
        "n_used": asked.n_samples,
        "n_missing": designed.design.n_missing,
        "n_empty": designed.design.n_empty,
        "n_subjects": asked.n_subjects,
        "min_samples": found.min_samples,
        "fdr": args.fdr,
        "n_tested": (found.status == TESTED).sum(),
        "n_discoveries": (found.q <= args.fdr).sum(),
        "features": records(differences) if args.json else None,
        "notes": result.notes,
    }
    return Report(data, result.summary(args.top, args.fdr))
