"""The settings of the paper's simulation study."""

from distmle.settings.declaration import POSITIVE, Domain, Setting, choice, number, whole

PAPER_OVERDISPERSION = 1 / 2101
"""The paper takes the counts behind a class's proportions as its alphas: a precision of 2,100."""
# Much below the lower limit the precision would overflow.
_SHARE = number("0, or from 1e-100 to just below 1", lambda x: x == 0 or 1e-100 <= x < 1)
_OVERDISPERSION = Domain(
    f"{_SHARE.wording}, or paper",
    _SHARE.accepts,
    lambda text: PAPER_OVERDISPERSION if text == "paper" else abs(float(text)),
)

AXES = (
    Setting(
        "generator",
        choice("multinomial", "blm", "blm_exact"),
        "multinomial, blm (the Metropolis-Hastings sampler) or blm_exact",
        "NAME",
    ),
    Setting("sigma", POSITIVE, "how far each class spreads over the categories", "X"),
    # The limit leaves room for row totals, and their sums, to be exact in floating point.
    Setting("draws", whole(1, 10**12), "the mean total of a row", "M"),
    Setting("observations", whole(1), "training rows per class", "N"),
    Setting("overdispersion", _OVERDISPERSION, "1/(1 + precision) of the BLM generators", "X"),
)
"""Each takes several values, and the grid is their product."""
SINGLE = (
    Setting("replicates", whole(1), "data sets per cell", "N"),
    Setting("test_rows", whole(1), "test rows per class", "N"),
    Setting("burn_in", whole(0), "states that a chain drops at its start", "N"),
    Setting("thinning", whole(1), "a chain keeps one state in N", "N"),
    Setting("seed", whole(0), "with the cell, it fixes a data set", "N"),
)
