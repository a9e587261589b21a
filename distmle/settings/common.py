"""The settings that several subjects share. ``but`` gives one another help text."""

import re
from typing import Any

from distmle.settings.declaration import (
    ANYTHING,
    NAME,
    SHARE,
    SIZE,
    Domain,
    Setting,
    choice,
    number,
    whole,
)


def _is_seed(value: Any) -> bool:
    import numpy as np

    try:
        return not isinstance(value, bool) and bool(np.random.default_rng(value))
    except (TypeError, ValueError):
        return False


def _order(text: str) -> str | list[str]:
    keyword = text.lower() in ("abundance", "columns")
    return text.lower() if keyword else re.split(r"\s*,\s*", text.strip())


MODEL = Setting(
    "model",
    choice("multinomial", "dm", "blm", "gdm"),
    "dm, the Dirichlet-multinomial, lets the shares vary between samples; blm gives one feature a "
    "variance of its own, and gdm many; multinomial lets nothing vary (default: dm)",
)
METHOD = Setting(
    "method",
    choice("histogram", "sklar", "vectorized", "approximate"),
    "how the sums of each Newton step are computed (default: histogram)",
)
REFERENCE = Setting(
    "reference",
    ANYTHING,
    "the BLM's reference: a name, else an index from 0, or auto (default: the last)",
    "FEATURE",
)
DEPTH = Setting(
    "depth",
    choice("auto") | whole(0),
    "how many features a gdm splits off, or auto for the least BIC (default: auto)",
    "N",
    optional=True,
)
ORDER = Setting(
    "order",
    Domain("an order", ANYTHING.accepts, _order),
    "in which order it does so: abundance, columns, or features separated by commas "
    "(default: abundance)",
    "ORDER",
)
TOL = Setting(
    "tol",
    number("a number, at least 0", lambda value: value >= 0),
    "stop once no parameter changes by more than this, relatively (default: 1e-8)",
    "X",
)
MAX_ITER = Setting("max_iter", whole(1), "the most Newton steps (default: 200)", "N")
DEVICE = Setting(
    "device",
    choice("cpu", "cuda"),
    "where to compute; cuda needs CuPy (default: cpu)",
    optional=True,
)
FITTING = (MODEL, METHOD, REFERENCE, DEPTH, ORDER, TOL, MAX_ITER, DEVICE)

SEED = Setting(
    "random_state",
    Domain("a whole number from 0 (in Python, also a generator or None)", _is_seed, int),
    "fixes the random choices (default: 0)",
    "N",
)
PERMUTATIONS = Setting(
    "permutations", whole(0), "the most permutations (default: up to 999)", "N", optional=True
)
SUBJECT = Setting(
    "subject",
    ANYTHING,
    "the column that says which samples are paired or repeated (default: none are)",
    "COLUMN",
)
FORMULA = Setting(
    "formula",
    NAME,
    "the covariates, such as '~ age + diagnosis': columns (`in backticks` if need be), a:b and "
    "a*b, C(x) for a factor, C(x, base='level'), (1|subject), log, log2, log10, log1p, sqrt, exp, "
    "center, scale, poly(x, 2), and arithmetic inside I()",
    "F",
)
TOP = Setting("top", whole(1), "how many features to list (default: 10)", "N")
LEVEL = Setting("level", SHARE)

WORKERS = Setting("workers", whole(1), "start N local workers", "N")
SCHEDULER = Setting("scheduler", NAME, "use a running Dask scheduler", "ADDRESS")
CLUSTER = (
    Setting("memory_limit", SIZE, "memory per local worker, such as 4GB", "SIZE"),
    Setting(
        "dashboard_address",
        NAME,
        "where the local dashboard listens, or 'none' (default: 127.0.0.1:8787)",
        "[HOST:]PORT",
    ),
)
