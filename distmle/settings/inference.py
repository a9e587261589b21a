"""The settings of ``fit``, ``compare`` and ``regress``."""

from distmle.settings.common import (
    DEVICE,
    FITTING,
    MAX_ITER,
    PERMUTATIONS,
    REFERENCE,
    SEED,
    SUBJECT,
    TOP,
)
from distmle.settings.declaration import Setting, choice, whole

ERRORS = Setting(
    "errors",
    choice("sandwich", "model"),
    "sandwich takes the standard errors from the samples; the model's hold only if it is true",
)
FIT = (
    *FITTING,
    ERRORS.but(help=f"{ERRORS.help} (default: model, or sandwich by subject)"),
    SUBJECT,
)
COMPARE = (
    REFERENCE.but(
        help="the BLM's reference: a name, else an index from 0, or auto (default: auto)"
    ),
    SUBJECT,
    PERMUTATIONS.but(
        help="shuffle the labels N times; 0 uses chi-square where that is valid (default: up to "
        "999, or 99 for a large table)"
    ),
    SEED,
    DEVICE,
)
REGRESS = (
    SUBJECT,
    ERRORS.but(help=f"{ERRORS.help} (default: sandwich)"),
    PERMUTATIONS.but(
        help="test each term by N permutations; 0 skips the tests (default: up to 999)"
    ),
    SEED,
    MAX_ITER,
    DEVICE,
)
LISTED = TOP.but(domain=whole(0), optional=True)
KIND = Setting("kind", choice("proportions", "alpha"))
