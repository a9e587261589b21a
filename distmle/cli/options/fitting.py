"""The options of ``distmle.fit``."""

import argparse
from typing import Any

from distmle.cli.options.declared import add
from distmle.settings.common import DEPTH, DEVICE, FITTING, ORDER


def add_fitting(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``distmle.fit``; ``settings.for_fit`` collects them."""
    add(parser.add_argument_group("fitting"), FITTING)
    parser.set_defaults(model="dm")


def add_chain(add_argument: Any) -> None:
    add(add_argument.__self__, [DEPTH, ORDER])


def add_device(add_argument: Any) -> None:
    add(add_argument.__self__, [DEVICE])
