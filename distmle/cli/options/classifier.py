"""The options of ``CountClassifier``."""

import argparse
import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from distmle.cli.options.fitting import add_fitting
from distmle.cli.options.values import number
from distmle.cli.settings import for_fit, given


def _smoothing(text: str) -> str | float:
    if text in ("auto", "laplace"):
        return text
    if not math.isfinite(number(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, laplace or a number")
    return float(text)


def _class_prior(text: str) -> str | list[float]:
    if text in ("empirical", "uniform"):
        return text
    shares = [number(share) for share in text.split(",")]
    if not all(map(math.isfinite, shares)):
        raise argparse.ArgumentTypeError(f"{text!r} is not empirical, uniform or a list of numbers")
    return shares


def add_classifier(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``CountClassifier``; ``for_classifier`` collects them."""
    add_fitting(parser)
    add = parser.add_argument_group("classifier").add_argument
    add(
        "--rule",
        choices=("marginal", "naive_bayes"),
        type=lambda text: text.replace("-", "_"),
        help="score by the fitted distribution, or by its mean alone (default: marginal)",
    )
    add(
        "--smoothing",
        type=_smoothing,
        metavar="HOW",
        help="how far each class is shrunk toward all the others: auto, laplace (the paper's) or "
        "a weight between 0 and 1 (default: auto)",
    )
    add(
        "--class-prior",
        type=_class_prior,
        metavar="PRIOR",
        help="how common each class is taken to be: empirical (as in training), uniform, or "
        "P1,P2,... in the sorted order of the labels (default: empirical)",
    )
    add(
        "--objective",
        choices=("generative", "discriminative"),
        help="discriminative takes more passes and is often more accurate (default: generative)",
    )
    add(
        "--unlabelled",
        action="append",
        metavar="DATA",
        help="also learn from these samples, which need no labels; it helps most where labels "
        "are few. May be repeated (default: none)",
    )


def for_classifier(args: Namespace, feature_names: Sequence[str] | None) -> dict[str, Any]:
    own = given(args, ("rule", "smoothing", "class_prior", "objective", "novelty_share"))
    return for_fit(args, feature_names) | own
