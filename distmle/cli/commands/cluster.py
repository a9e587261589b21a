"""Group samples or documents into clusters by a mixture model, and choose how many there are.

If the data have labels, these are only compared with the clusters, which are numbered from 0,
largest first.

Example:
  distmle cluster otus.biom -o clusters.csv --plot clusters.pdf
  distmle cluster otus.biom -k 2..8 --model blm --labels samples.tsv --label-column site
  distmle cluster posts.txt -k 20 --save topics.model
"""

import argparse
import os
import re
from argparse import ArgumentParser, Namespace
from typing import Any

from distmle.cli import options, settings, terminal
from distmle.cli.report import Report
from distmle.core.distributions import MODELS

_MOST_SIZES = 1000


def _sizes(text: str) -> str | int | list[int]:
    if text.lower() == "auto":
        return "auto"
    sizes: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*([0-9]+)(?:(?:\.\.|-|:)([0-9]+))?\s*", part)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (0, 0)
        if not 0 < first <= last < first + _MOST_SIZES:
            raise argparse.ArgumentTypeError(f"{text!r} is not auto, a number, 2..8 or 2,4,8")
        sizes += range(first, last + 1)
    return sizes if len(sizes) > 1 else sizes[0]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="files, folders, globs or URLs")
    add(
        "-k",
        dest="n_components",
        type=_sizes,
        metavar="K",
        help="the number of clusters; or those to choose from, as 2..8 or 5,10,20; or auto, which "
        "tries from 1 up (default: auto)",
    )
    add("-o", "--output", metavar="FILE", help="write CSV: each sample's id, cluster, probability")
    add("--probabilities", action="store_true", help="add every cluster's probability to the CSV")
    add("--save", metavar="MODEL", help="save the mixture for 'distmle predict' and 'inspect'")
    add("--plot", metavar="FILE", help="draw the criteria and a heat map: .png, .pdf or .svg")
    add(
        "--top",
        type=options.at_least(1),
        default=6,
        metavar="N",
        help="the marking features to show for each cluster (default: 6)",
    )
    add = parser.add_argument_group("mixture").add_argument
    add(
        "--model",
        choices=MODELS,
        default="dm",
        help="the distribution of each cluster (default: dm)",
    )
    add(
        "--criterion",
        choices=("evidence", "bic", "held_out"),
        type=lambda text: text.lower().replace("-", "_"),
        help="what chooses k: the Laplace evidence, BIC, or the likelihood of held-out samples "
        "(default: evidence)",
    )
    add(
        "--starts",
        dest="n_init",
        type=options.at_least(1),
        metavar="N",
        help="how many starts each k gets (default: 10, and down to 2 for large data)",
    )
    add(
        "--seed",
        dest="random_state",
        type=options.at_least(0),
        metavar="N",
        help="the seed of the starts (default: 0)",
    )
    add(
        "--prior",
        type=options.positive,
        metavar="ROWS",
        help="each cluster gets so many made-up rows for each feature (default: 0.05)",
    )
    add(
        "--reference",
        metavar="FEATURE",
        help="one BLM reference for all: a name, else an index from 0 (default: each its own)",
    )
    options.add_chain(add)
    add(
        "--tol",
        type=options.positive,
        metavar="X",
        help="stop when two steps gain less than this for each non-zero count (default: 1e-06)",
    )
    add(
        "--max-iter", type=options.at_least(1), metavar="N", help="the most EM steps (default: 500)"
    )
    options.add_device(add)
    options.add_reading(parser)


def run(args: Namespace) -> Report:
    import distmle
    from distmle.api.clusterer import Clusterer
    from distmle.cli import reading
    from distmle.report.mixture import mixture_page, mixture_record
    from distmle.report.plots.figures import check_plot, save_figure

    written = [path for path in (args.output, args.save, args.plot) if path is not None]
    if len({*map(os.path.realpath, written)}) < len(written):
        raise ValueError("-o, --save and --plot must name different files")
    if args.probabilities and args.output is None:
        raise ValueError("--probabilities adds columns to the file of -o, so give that too")
    if args.plot is not None:
        check_plot(args.plot)
    with reading.prepared(args, args.data, writes=written):
        source = reading.open_data(args, args.data)
        own = settings.given(args, ("n_components", "criterion", "n_init", "random_state", "prior"))
        own["layer"] = args.layer if source.format == "h5ad" else None
        clusterer = Clusterer(**own, **settings.for_fit(args, source.batches.feature_names))
        found = clusterer.fit(source.batches, source.tokenizer)
        size = (found.n_samples, found.n_features, round(found.n_counts), len(found.labels))
        announced = reading.announce(args.data, *size)
        if args.output is not None:
            _write_clusters(args, found, source.batches)
    if args.save is not None:
        distmle.save(found, args.save)
    if args.plot is not None:
        from distmle.report.plots.mixture import draw_mixture

        save_figure(draw_mixture(found, args.top), args.plot)
    for path in written:
        terminal.note(f"wrote {path}")
    return Report(mixture_record(found, args.top) | announced, mixture_page(found, args.top).text())


def _write_clusters(args: Namespace, found: Any, batches: Any) -> None:
    """Stream the rows of 'distmle predict', under the name that a cluster goes by here."""
    from distmle.cli.classifying.answers import Question
    from distmle.cli.classifying.predictions import Predictions
    from distmle.io.bytes.atomic import atomic_write

    question = Question(
        found.scorer, found.classes.astype(str), args.device, None, args.probabilities
    )
    is_text = found.tokenizer is not None
    pieces = Predictions(question, [batches], args.data[0], live=False, is_text=is_text).csv()
    with atomic_write(args.output, "w") as file:
        file.write(next(pieces).replace("label", "cluster", 1))
        file.writelines(pieces)
