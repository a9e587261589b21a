"""The settings of a mixture, and of exploring."""

import re
from collections.abc import Iterable
from typing import Any

from distmle.settings import common
from distmle.settings.declaration import ANYTHING, NAME, Domain, Setting, choice, number, whole

CRITERIA = ("evidence", "bic", "held_out")
_MOST_SIZES = 1000


def _are_sizes(value: Any) -> bool:
    if isinstance(value, str):
        return value == "auto"
    sizes = list(value) if isinstance(value, Iterable) else [value]
    return bool(sizes) and all(map(whole(1).accepts, sizes))


def _sizes(text: str) -> str | int | list[int]:
    sizes: list[int] = []
    for part in text.split(","):
        if not (ends := re.fullmatch(r"\s*([0-9]+)(?:(?:\.\.|-|:)([0-9]+))?\s*", part)):
            return text.lower()
        first, last = int(ends[1]), int(ends[2] or ends[1])
        sizes += range(first, last + 1) if first <= last < first + _MOST_SIZES else [0]
    return sizes if len(sizes) > 1 else sizes[0]


MIXTURE = (
    Setting(
        "n_components",
        Domain(
            "auto, a number from 1, or several: 2..8 or 2,4,8 (in Python, a list)",
            _are_sizes,
            _sizes,
        ),
        "the number of clusters; or those to choose from, as 2..8 or 5,10,20; or auto, which "
        "tries from 1 up (default: auto)",
        "K",
    ),
    common.MODEL.but(help="the distribution of each cluster (default: dm)"),
    Setting(
        "criterion",
        choice(*CRITERIA),
        "what chooses k: the Laplace evidence, BIC, or the likelihood of held-out samples "
        "(default: evidence)",
    ),
    Setting(
        "n_init",
        choice("auto") | whole(1),
        "how many starts each k gets (default: 10, and fewer for large data)",
        "N",
    ),
    common.SEED,
    Setting(
        "prior",
        number("a number of rows, at least 1e-06", lambda value: value >= 1e-6),
        "each cluster gets so many made-up rows for each feature (default: 0.05)",
        "ROWS",
    ),
    common.REFERENCE.but(
        help="one BLM reference for all: a name, else an index from 0 (default: each its own)"
    ),
    common.DEPTH,
    common.ORDER,
    common.TOL.but(
        help="stop when two steps gain less than this for each non-zero count (default: 1e-06)"
    ),
    common.MAX_ITER.but(help="the most EM steps (default: 500)"),
    common.DEVICE,
)
BATCH = Setting(
    "batch",
    ANYTHING,
    "the column of runs or protocols, which should not shape the clusters (default: none)",
    "COLUMN",
)
MARKERS = common.TOP.but(help="the marking features to show for each cluster (default: 6)")

EXPLORING = (common.SUBJECT, common.SEED)
COLOR = Setting(
    "color",
    NAME,
    "the column that colours the map and groups the samples (default: the leading factor)",
    "COLUMN",
    optional=True,
)
