"""The options that say how to read the data."""

import argparse

from distmle.cli.options.values import at_least, size


def add_reading(parser: argparse.ArgumentParser, *, for_model: bool = False) -> None:
    """Add the fields of ``ReadOptions``; ``for_model`` leaves out those that a model fixes."""
    from distmle.io.source import FORMATS

    add = parser.add_argument_group("reading").add_argument
    add("--format", metavar="NAME", help=f"{', '.join(FORMATS)} (default: by name and content)")
    if not for_model:
        add("--labels", metavar="FILE", help="a file of labels, joined by sample id")
    add("--label-column", metavar="NAME", help="the column that holds the labels")
    add("--text-column", metavar="NAME", help="the column that holds raw text")
    add("--id-column", metavar="NAME", help="the column that holds the ids, or 'none'")
    add("--samples-in", choices=("rows", "columns"), help="which way a table lies")
    add("--layer", metavar="NAME", help="an .h5ad layer, sheet, mothur level or 10x feature type")
    add("--round", action="store_true", help="round fractional values, such as estimated counts")
    add("--encoding", metavar="NAME", help="the text encoding (default: by content)")
    if not for_model:
        add(
            "--tokenizer",
            metavar="NAME",
            help="whitespace, or unicode for raw text (default: by format)",
        )
        add("--min-count", type=at_least(1), metavar="N", help="drop features seen under N times")
        add("--max-features", type=at_least(1), metavar="N", help="keep the N commonest features")
    add("--block-size", type=size, metavar="SIZE", help="input per task, such as 16MB")
