"""The options that say how to read the data."""

import argparse
from collections.abc import Collection

from distmle.cli.options.declared import add
from distmle.settings import reading


def add_reading(
    parser: argparse.ArgumentParser, *, for_model: bool = False, hide: Collection[str] = ()
) -> None:
    """Add the flags of ``distmle.read``.

    ``for_model`` leaves out those that a model fixes. The flags in ``hide`` are accepted, but
    not listed in the help.
    """
    fixed = (reading.LABELS, *reading.WORDS) if for_model else ()
    fixed += (reading.METADATA,) * ("--metadata" in parser._option_string_actions)
    hidden = [flag.lstrip("-").replace("-", "_") for flag in hide]
    groups = {
        "reading the data": (*reading.FILES, *reading.CELLS, *reading.WORDS),
        "metadata, taxonomy and subsets": reading.STUDY,
    }
    for title, settings in groups.items():
        add(parser.add_argument_group(title), [it for it in settings if it not in fixed], hidden)
