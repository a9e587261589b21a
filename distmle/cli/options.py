"""The groups of options that commands share. Their names mirror the Python ones."""

import argparse
import math
from collections.abc import Callable

from distmle.core.distributions import MODELS


def at_least(smallest: int) -> Callable[[str], int]:
    """Return an argparse type for whole numbers."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < smallest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {smallest} up")
        return int(text)

    return whole_number


def positive(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _size(text: str) -> int:
    from dask.utils import parse_bytes

    try:
        if text[:1].isdecimal() and (size := parse_bytes(text)) > 0:
            return size
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 16MB or 4GB")


def _smoothing(text: str) -> str | float:
    if text in ("auto", "laplace"):
        return text
    if not math.isfinite(_number(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, laplace or a number")
    return float(text)


def _class_prior(text: str) -> str | list[float]:
    if text in ("empirical", "uniform"):
        return text
    shares = [_number(share) for share in text.split(",")]
    if not all(map(math.isfinite, shares)):
        raise argparse.ArgumentTypeError(f"{text!r} is not empirical, uniform or a list of numbers")
    return shares


def add_cluster(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "cluster", "Without these, a local cluster starts only for work big enough to gain by it."
    )
    where = group.add_mutually_exclusive_group()
    where.add_argument("--workers", type=at_least(1), metavar="N", help="start N local workers")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")
    group.add_argument(
        "--memory-limit", type=_size, metavar="SIZE", help="memory per local worker, such as 4GB"
    )
    group.add_argument(
        "--dashboard-address",
        metavar="[HOST:]PORT",
        help="where the local dashboard listens, or 'none' (default: 127.0.0.1:8787)",
    )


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
    add("--block-size", type=_size, metavar="SIZE", help="input per task, such as 16MB")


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


def add_classifier(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of ``CountClassifier``; ``settings.for_classifier`` collects them."""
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
        help="auto, laplace (the paper's) or a weight between 0 and 1 (default: auto)",
    )
    add(
        "--class-prior",
        type=_class_prior,
        metavar="PRIOR",
        help="empirical, uniform, or P1,P2,... in the sorted order of the labels "
        "(default: empirical)",
    )
    add(
        "--objective",
        choices=("generative", "discriminative"),
        help="discriminative takes more passes and is often more accurate (default: generative)",
    )
