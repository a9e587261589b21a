"""The options of ``distmle.fit``."""

import argparse
from collections.abc import Callable

from distmle.cli.options.values import at_least, positive
from distmle.core.distributions import MODELS


def add_fitting(parser: argparse.ArgumentParser, *, model: bool = True) -> None:
    """Add the arguments of ``distmle.fit``; ``settings.for_fit`` collects them."""
    add = parser.add_argument_group("fitting").add_argument
    if model:
        add(
            "--model",
            choices=MODELS,
            default="dm",
            help="dm, the Dirichlet-multinomial, lets the shares vary between samples; blm gives "
            "one feature a variance of its own, and gdm many; multinomial lets nothing vary "
            "(default: dm)",
        )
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
    add_chain(add)
    add(
        "--tol",
        type=positive,
        metavar="X",
        help="stop once no parameter changes by more than this, relatively (default: 1e-8)",
    )
    add("--max-iter", type=at_least(1), metavar="N", help="the most Newton steps (default: 200)")
    add_device(add)


def add_chain(add: Callable[..., object]) -> None:
    add(
        "--depth",
        type=_depth,
        metavar="N",
        help="how many features a gdm splits off, or auto for the least BIC (default: auto)",
    )
    add(
        "--order",
        metavar="ORDER",
        help="in which order it does so: abundance, columns, or features separated by commas "
        "(default: abundance)",
    )


def _depth(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else at_least(0)(text)


def add_device(add: Callable[..., object]) -> None:
    add(
        "--device", choices=("cpu", "cuda"), help="where to compute; cuda needs CuPy (default: cpu)"
    )
