"""The settings of ``differential``."""

import re

from distmle.settings.common import DEVICE, SUBJECT, TOP
from distmle.settings.declaration import ANYTHING, NAME, SHARE, Domain, Setting, choice, whole

SETTINGS = (
    Setting("term", NAME, "the term to test (default: the formula's only term)", "T", True),
    SUBJECT,
    Setting(
        "contrasts",
        choice("pairs"),
        "test every pair of a factor's levels (default: all levels at once)",
        optional=True,
    ),
    Setting(
        "relative_to",
        Domain(
            "features",
            ANYTHING.accepts,
            lambda text: text if text == "total" else re.split(r"\s*,\s*", text.strip()),
        ),
        "features known not to change, with commas between; or total (default: the typical one)",
        "FEATURES",
    ),
    Setting("by", NAME, "one analysis for each value of this column", "COLUMN", optional=True),
    Setting(
        "min_samples",
        whole(1),
        "test only features seen in N samples (default: 6 of 20 samples, rising to 12)",
        "N",
        optional=True,
    ),
    DEVICE,
)
FDR = Setting(
    "fdr", SHARE, "the q-value up to which a feature counts as differing (default: 0.05)", "Q"
)
VIEW = (FDR, TOP.but(help="how many features to list, and to name in the plot (default: 20)"))
