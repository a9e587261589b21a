"""Group samples or documents into clusters by a mixture model, and choose how many there are.

If the data have labels, these are only compared with the clusters, which are numbered from 0,
largest first.

Example:
  distmle cluster otus.biom -o clusters.csv --plot clusters.pdf
  distmle cluster otus.biom -k 2..8 --model blm --labels samples.tsv --label-column site
  distmle cluster cells.h5ad --batch protocol
  distmle cluster posts.txt -k 20 --save topics.model
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from distmle.cli import options, runner, settings
from distmle.report.result import Columns, Report
from distmle.settings.mixture import BATCH, MARKERS, MIXTURE


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    runner.add_outputs(
        parser,
        table="each sample's id, cluster, probability and stability",
        save="the mixture for 'distmle predict' and 'inspect'",
        plot="the map, the criteria and the marking features",
    )
    add("--probabilities", action="store_true", help="add every cluster's probability to -o")
    options.add(parser, [MARKERS])
    options.add(parser.add_argument_group("mixture"), [*MIXTURE, BATCH])
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    from distmle.api.clusterer import Clusterer
    from distmle.cli import reading
    from distmle.report.mixture import report

    if args.probabilities and args.table is None:
        raise ValueError("--probabilities adds columns to the file of -o, so give that too")
    data = reading.open_data(args, args.data, columns=[*filter(None, [args.batch])])
    given = options.given(args, MIXTURE) | settings.for_fit(args, data.batches.feature_names)
    clusterer = Clusterer(**given, layer=args.layer if data.format == "h5ad" else None)
    found, data = clusterer.fit(data, data.tokenizer, args.batch)
    size = (found.n_samples, found.n_features, round(found.n_counts), len(found.labels))
    shown = report(found, **options.given(args, [MARKERS]))
    tables = {"samples": lambda: _samples(found, data.batches, args), **shown.tables}
    return replace(shown, tables=tables).with_record(**reading.announce(args.data, *size))


def _samples(found: Any, batches: Any, args: Namespace) -> Iterator[Columns]:
    from distmle.parallel import execute
    from distmle.report.mixture import sample_table

    start, tables = 1, batches.map(sample_table, found, args.probabilities)
    for table in execute.stream(tables, "assigning") if batches.lazy else tables:
        numbers = range(start, start := start + len(table["cluster"]))
        yield {"id": numbers} | table
