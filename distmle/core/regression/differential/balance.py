"""Evening out what goes with the term but says nothing of composition.

A feature is seen more often in deeper samples, and in subjects that were sampled more often.
"""

from dataclasses import replace

import numpy as np

from distmle.core.regression.differential.contrasts import Layout, Unidentified
from distmle.core.regression.differential.scores import Depths, Scale
from distmle.core.regression.differential.sums import Plan
from distmle.core.regression.differential.tails import equivalent_t

# Smaller imbalances are as chance would make them, which a permutation test allows for.
_BY_CHANCE = 0.1
_FEWEST_DF = 6


def balanced(layout: Layout, scale: Scale, size: np.ndarray) -> Plan:
    """Thin the deeper side of the term; then adjust for what difference in depth remains."""
    kept = _share_to_keep(layout, np.log(size))
    thinned = bool((kept < 1).any())
    depths = Depths.of(size, kept)
    sampled = layout.sizes.astype(float)
    if layout.repeated:
        fewer = _share_to_keep(layout, np.log(layout.sizes)[layout.subjects], fully=True)
        sampled = np.clip(np.bincount(layout.subjects, fewer), 1, layout.sizes)
    depth = np.log(depths.size)
    uneven = _beyond_chance(layout, np.abs(depth - np.median(depth)))[1] > 0
    df = max(part.df for part in layout.parts)
    if (thinned or uneven) and df >= _FEWEST_DF:
        n_knots = 3 if df > 150 else int(uneven or df > 40)
        knots = np.quantile(depth, np.linspace(0, 1, n_knots + 2)[:-1])
        curve = np.maximum(depth[:, None] - knots, 0)
        adjusted = replace(layout, others=np.hstack([layout.others, curve]))
        if _identified(adjusted):
            layout = adjusted
    return Plan(layout, scale, depths, thinned, sampled)


def lowest(values: np.ndarray) -> float:
    """Return the level to bring all others down to; a number's few lowest values do not set it."""
    distinct = len(np.unique(values.round(9)))
    return float(np.quantile(values, 0.1 if distinct > max(2, len(values) ** 0.5) else 0))


def _beyond_chance(layout: Layout, values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return what the term explains of ``values``, and the share of that which is no chance."""
    explained, t, df = layout.regress(values)
    usual = float(equivalent_t(_BY_CHANCE / len(layout.overall), df))
    return explained, 1 - usual / max(t, usual)


def _share_to_keep(layout: Layout, logs: np.ndarray, fully: bool = False) -> np.ndarray:
    explained, share = _beyond_chance(layout, logs)
    floor = explained.min() if layout.is_factor else lowest(explained)
    return np.exp(-np.maximum(explained - floor, 0) * (share > 0 if fully else share))


def _identified(layout: Layout) -> bool:
    try:
        return bool(layout.reported and layout.overall)
    except Unidentified:
        return False
