"""The options that say how to read the data."""

import argparse
from collections.abc import Collection
from typing import Any

from distmle.cli.options.values import at_least, size

_FIXED_BY_A_MODEL = ("--labels", "--tokenizer", "--ngrams", "--min-count", "--max-features")


def add_reading(
    parser: argparse.ArgumentParser, *, for_model: bool = False, hide: Collection[str] = ()
) -> None:
    """Add the fields of ``ReadOptions``.

    ``for_model`` leaves out those that a model fixes. The flags in ``hide`` are accepted, but
    not listed in the help.
    """
    from distmle.io.source import RANKS

    group = parser.add_argument_group("reading the data")

    def add(flag: str, explanation: str, **settings: Any) -> None:
        if not (for_model and flag in _FIXED_BY_A_MODEL):
            shown = argparse.SUPPRESS if flag in hide else explanation
            group.add_argument(flag, help=shown, **settings)

    add(
        "--format",
        "how to read the files, such as table, biom, 10x or text; any unknown name lists them all "
        "(default: judged by content and name)",
        metavar="NAME",
    )
    add(
        "--labels",
        "a CSV, TSV, Excel or Parquet file that gives each sample's class; it is joined by sample "
        "id, and samples that it does not list are left out",
        metavar="FILE",
    )
    add(
        "--label-column",
        "the column that holds the classes: in the file of labels if there is one, else in the "
        "data (default: the one headed label, class, group or the like)",
        metavar="NAME",
    )
    add(
        "--text-column",
        "the column whose text is split into words and counted; a number if there is no header "
        "(default: the one headed text, or the only one with prose)",
        metavar="NAME",
    )
    add(
        "--id-column",
        "the column that names the rows, or 'none' to count every column (default: a first "
        "column of text, or one headed id, sample or the like)",
        metavar="NAME",
    )
    add(
        "--samples-in",
        "whether each sample is a row or a column of the table (default: judged by its names "
        "and the labels, else rows; a note gives the reason)",
        choices=("rows", "columns"),
        type=str.lower,
    )
    add(
        "--layer",
        "which counts to read where a file has several: an AnnData layer, an Excel sheet, a "
        "mothur level, a 10x feature type or a STAR strand (default: the main one)",
        metavar="NAME",
    )
    add(
        "--round",
        "round estimated counts, such as salmon's, to whole numbers; percentages, TPM and "
        "logarithms are still refused (default: any fraction is refused)",
        action="store_true",
    )
    add(
        "--empty-as-zero",
        "read a table's empty cells, and NA, as counts of zero (default: they are refused)",
        action="store_true",
    )
    add(
        "--rank",
        "sum the features to a rank of their taxonomy: domain, kingdom, phylum, class, order, "
        "family, genus, species or strain (default: keep the features as they are)",
        choices=RANKS,
        type=str.lower,
        metavar="RANK",
    )
    add(
        "--encoding",
        "the text encoding, such as cp1251 or shift_jis (default: UTF-8, UTF-16 or "
        "Windows-1252, judged by content)",
        metavar="NAME",
    )
    add(
        "--tokenizer",
        "how text becomes words: 'unicode' drops case and punctuation, 'whitespace' only splits "
        "(default: whitespace for one document a line, else unicode)",
        metavar="NAME",
        type=str.lower,
    )
    add(
        "--ngrams",
        "count runs of up to N words: 2 adds pairs of words (default: 1)",
        type=at_least(1),
        metavar="N",
    )
    add(
        "--min-count",
        "keep only the features counted at least N times in all (default: 1, all of them)",
        type=at_least(1),
        metavar="N",
    )
    add(
        "--max-features",
        "keep only the N features with the most counts (default: all)",
        type=at_least(1),
        metavar="N",
    )
    add(
        "--block-size",
        "how much of a large file one task reads, such as 16MB; less takes less memory "
        "(default: chosen by the format and size)",
        type=size,
        metavar="SIZE",
    )
