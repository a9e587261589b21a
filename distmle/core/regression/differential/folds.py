"""Fold changes, by inverting the test: how far must the higher side be thinned to match?

The estimate is the thinning at which the statistic is zero, so it has the statistic's sign. The
interval's nearer end is where the statistic stops being significant; the other end mirrors it.
"""

import math

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.differential.balance import lowest
from distmle.core.regression.differential.contrasts import Contrast
from distmle.core.regression.differential.scores import Cells, Scorer
from distmle.core.regression.differential.sums import Plan, bands
from distmle.core.regression.differential.tails import equivalent_t
from distmle.core.regression.differential.testing import LEVEL, Tested, Total

_FIRST_TRIES = (0.5, 1, 2, 4, 8, 16, 48)
_REFINEMENTS = 3
_SMALLEST_T = 1e-4


def fold_changes(
    total: Total, plan: Plan, contrast: Contrast, tested: Tested
) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's log2 fold change per unit of exposure, and half its interval."""
    exposure, weights = contrast.exposure, contrast.weights
    sign, start = np.where(tested.statistic < 0, -1.0, 1.0), np.abs(tested.statistic)
    above = np.array([side - lowest(side) for side in (exposure, -exposure)])
    unit = np.ptp(exposure) if len(np.unique(exposure)) == 2 else 3 * exposure.std()
    tries = np.outer(_FIRST_TRIES, np.ones(len(sign))) / unit

    def drops_at(tries: np.ndarray) -> np.ndarray:
        return sign * total(thinning_drops, plan, weights, above, sign < 0, tries)[0]

    drops = drops_at(tries)
    tries, drops = (np.vstack([np.zeros(len(sign)), each]) for each in (tries, drops))
    # Where the lower side has no counts no thinning is enough, so it is granted half of one.
    most = drops.max(axis=0)
    one_count = (
        (plan.scale.top / 10 - plan.scale.zero) * (weights @ weights) / np.abs(weights).sum()
    )
    wanted = np.minimum(start, np.maximum(most - one_count / 2, most / 2))
    critical = equivalent_t(LEVEL, tested.df)
    t = _t_for_interval(tested, critical)
    wanted = np.where(t > _SMALLEST_T, wanted, _SMALLEST_T * np.minimum(tested.error, most))
    needed = critical / np.maximum(t, _SMALLEST_T)
    goals = (wanted, wanted * np.maximum(1 - needed, 0))
    for _ in range(_REFINEMENTS):
        more = np.vstack([_crossing(tries, drops, goal) for goal in goals])
        tries, drops = np.vstack([tries, more]), np.vstack([drops, drops_at(more)])
    change, nearer = (_crossing(tries, drops, goal)[0] for goal in goals)
    half = np.where(needed < 1, change - nearer, change * needed)
    # Two levels of a factor may both lack a feature, and then any change is possible.
    known = tested.varies & (most > _SMALLEST_T * one_count)
    return np.where(known & (t > _SMALLEST_T), sign * change, 0.0), np.where(known, half, np.inf)


def _t_for_interval(tested: Tested, critical: np.ndarray) -> np.ndarray:
    """Return the t of the p-value near the critical one, and that of the t-test far from it.

    The corrections to a p-value would distort an interval near t = 0, and widen it without need
    where the groups are so far apart that no permutation can say more.
    """
    t, plain = (equivalent_t(p, tested.df) for p in (tested.p, tested.plain_p))
    far = np.clip(t / critical - 2, 0, 1)
    return np.maximum(t + far * np.maximum(0.8 * plain - t, 0), np.minimum(plain, 1))


def _crossing(tries: np.ndarray, drops: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """Return where each column first reaches its goal, by interpolation and by halving."""
    order = np.argsort(tries, axis=0, kind="stable")
    tries, drops = (np.take_along_axis(each, order, axis=0) for each in (tries, drops))
    after = np.maximum((drops >= goal).argmax(axis=0), 1)
    (x0, x1), (y0, y1) = (each[[after - 1, after], np.arange(len(goal))] for each in (tries, drops))
    share = np.clip((goal - y0) / np.where(y1 > y0, y1 - y0, np.inf), 0, 1)
    return np.array([x0 + share * (x1 - x0), (x0 + x1) / 2])


def thinning_drops(
    block: CountBlock,
    all_rows: np.ndarray,
    plan: Plan,
    weights: np.ndarray,
    above: np.ndarray,
    falls: np.ndarray,
    tries: np.ndarray,
) -> tuple[np.ndarray]:
    """Return how far each feature's statistic drops if each of ``tries`` is undone.

    ``above`` is each sample's exposure over the lowest, for features that rise and that fall.
    """
    place, found = block.place, np.zeros(tries.shape)
    xp, scale, falling = place.xp, plan.scale.to(place), place.put(falls)
    log_tries = [place.put(-math.log(2) * each) for each in tries]
    for band, rows in bands(block, all_rows, np.arange(len(weights))):
        cells = Cells.of(band, scale.numbers)
        rising, sinking = (xp.take(place.put(side[rows]), cells.rows) for side in above)
        exposure = xp.where(xp.take(falling, cells.features), sinking, rising)
        weight = xp.take(place.put(weights[rows]), cells.rows)
        moves = (exposure != 0) & (weight != 0)
        cells, exposure, weight = cells.where(moves), exposure[moves], weight[moves]
        scorer = Scorer(cells, scale, plan.depths.take(rows, place))
        before = scorer.expected()
        for k, each in enumerate(log_tries):
            drop = weight * (before - scorer.expected(exposure * xp.take(each, cells.features)))
            found[k] += to_host(operations.scatter_add(cells.features, drop, len(falls)))
    return (found,)
