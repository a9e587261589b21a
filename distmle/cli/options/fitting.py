"""The options of ``distmle.fit``."""

import argparse
from collections.abc import Callable

from distmle.cli.options.values import at_least, positive
from distmle.core.distributions import MODELS


def add_fitting(parser: argparse.ArgumentParser, *, model: bool = True) -> None:
    """Add the arguments of ``distmle.fit``; ``settings.for_fit`` collects them."""
    add = parser.add_argument_group("fitting").add_argument
    if model:
        add("--model", choices=MODELS, default="dm", help="(default: dm)")
    add(
        "--method",
        choices=("histogram", "sklar", "vectorized", "approximate"),
        help="how the sums of each Newton step are computed (default: histogram)",
    )
    add(
        "--reference",
        metavar="FEATURE",
        help="the BLM's reference: a name, else an index from 0, or auto (default: the last)",
    )
    add("--tol", type=positive, metavar="X", help="the solver's tolerance")
    add("--max-iter", type=at_least(1), metavar="N", help="the most Newton steps")
    add_device(add)


def add_device(add: Callable[..., object]) -> None:
    add("--device", choices=("cpu", "cuda"), help="where to compute; cuda needs CuPy")
