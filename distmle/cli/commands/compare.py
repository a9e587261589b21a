"""Find which model fits the counts best, and whether it describes them. With labels, also test
whether the groups differ.

Example:
  distmle compare otus.biom --labels map.tsv --plot fit.png
"""

import os
from argparse import ArgumentParser, Namespace
from dataclasses import replace

from distmle.cli import options, runner, settings
from distmle.notes import flag_words, shell_line
from distmle.report.result import Report, report_of
from distmle.settings.inference import COMPARE
from distmle.settings.reading import READING


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    runner.add_outputs(parser, table="a row for each model", plot="how well each model fits")
    options.add(parser, COMPARE)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.comparison import compare
    from distmle.api.fit import estimate_of
    from distmle.cli import reading, subjects
    from distmle.report.comparison import fit_arguments
    from distmle.report.fit import subject_hint

    data = subjects.open_data(args)
    chosen = options.given(args, COMPARE) | settings.for_fit(args, data.batches.feature_names)
    result = compare(data, **chosen)
    if args.subject is None and args.metadata is None and os.path.isfile(args.labels or ""):
        result = replace(result, notes=(*result.notes, *subject_hint(_subject_columns(args))))
    rows = estimate_of(result.dm).data
    sizes = int(rows.n_rows), data.batches.n_features, int(rows.row_totals.grand_total())
    size = reading.announce(args.data, *sizes, len(result.group_fits))
    # The command that reads the data as this one did, and fits the best model.
    flags = options.given(args, READING) | fit_arguments(estimate_of(result.fits[result.best]))
    flags |= {"pool": data.batches.labelled, "subject": args.subject or False}
    words = [word for flag in flags.items() for word in flag_words(*flag)]
    command = shell_line(["distmle", "fit", *args.data, *words])
    return report_of(result, call=command).with_record(**size, fit_command=command)


def _subject_columns(args: Namespace) -> list[str]:
    """Return the file of labels' likely subjects, by their headings: typing them needs pandas."""
    from distmle.core.data.column_roles import heads_subjects
    from distmle.io.tables.cells import read_cells

    columns = read_cells(args.labels, args.encoding).columns
    return [
        name
        for name, *cells in columns
        if len(columns) > 2 and name != args.label_column and heads_subjects(name)
        if 1 < len(set(cells) - {""}) < len(cells) - cells.count("")
    ]
