"""Whether the typical feature moves with the term, as it does if the reference itself has changed.

A total follows its abundant features. If many of those rise, each too little to be discovered,
all others seem to fall. The commonest change among the features measures that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmle.core.regression.differential import folds, sums
from distmle.core.regression.differential.tails import equivalent_t
from distmle.core.regression.differential.testing import Tested, Total

_BY_CHANCE = 0.02
_BANDWIDTH = 1.2
_STEPS = 30
_NUDGE = 1e-3


@dataclass(frozen=True)
class Drift:
    """In natural logarithms: the typical feature is ``shift + noise`` above each sample's size.

    ``shift`` is the term's part of that, and ``t`` its largest ratio to a standard error.
    """

    shift: np.ndarray
    noise: np.ndarray
    t: float
    significant: bool


def score_slopes(total: Total, plan: sums.Plan) -> np.ndarray:
    """Return how fast each feature's mean score rises with the logarithm of its abundance."""
    n, m = len(plan.depths.size), len(plan.scale.top)
    everywhere = np.full(n, 1 / n), np.ones((2, n)), np.zeros(m, dtype=bool)
    (drops,) = total(folds.thinning_drops, plan, *everywhere, np.full((1, m), _NUDGE))
    return np.maximum(drops[0] / (_NUDGE * math.log(2)), 1e-12)


def find_drift(total: Total, plan: sums.Plan, tested: Sequence[Tested]) -> Drift:
    layout, slopes = plan.layout, plan.shared[1] if plan.shared else score_slopes(total, plan)
    modes, votes = zip(*(_mode(each, slopes) for each in tested), strict=True)
    (pieces,) = total(sums.row_products, plan, np.mean(votes, axis=0))
    level = sums.in_row_order(pieces)
    weights = np.array([contrast.weights for contrast in layout.overall])
    scale = layout.term.std(axis=0)
    term = (layout.term - layout.term.mean(axis=0)) / scale
    shift = term @ np.linalg.lstsq(weights @ term, modes, rcond=None)[0]
    explained, errors = layout.regress(level)
    t = float(np.max(np.abs(modes) / errors))
    usual = equivalent_t(_BY_CHANCE / len(modes), layout.df)
    return Drift(shift, level - explained, t, bool(t > usual))


def _mode(tested: Tested, slopes: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the commonest statistic / slope, and the weights that give it from the statistics."""
    mode = float(np.median(tested.statistic / slopes))
    for _ in range(_STEPS):
        apart = ((tested.statistic - mode * slopes) / tested.error / _BANDWIDTH) ** 2
        apart = np.where(tested.varies, apart, 1e300)
        votes = np.exp((apart.min() - apart) / 2) * slopes / tested.error**2
        votes /= votes @ slopes
        mode = float(votes @ tested.statistic)
    return mode, votes
