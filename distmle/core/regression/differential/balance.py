"""Evening out what goes with the term but says nothing of composition.

A feature is seen more often in deeper samples, in those that a bloom leaves more room in, and in
subjects that were sampled more often.
"""

from dataclasses import replace

import numpy as np

from distmle.core.regression.differential.contrasts import Layout, Unidentified
from distmle.core.regression.differential.scores import Depths, Scale
from distmle.core.regression.differential.sums import Plan
from distmle.core.regression.differential.tails import equivalent_t

# An imbalance with a larger p-value is left: a permutation test allows for what chance makes.
_BY_CHANCE = 0.05
# Evening out the reference's noisy share of a sample, or the spread of depths, costs more.
_SURELY = 0.025
_FEWEST_DF = 6


def balanced(
    layout: Layout, scale: Scale, totals: np.ndarray, size: np.ndarray, drifted: bool
) -> Plan:
    """Thin the deeper side of the term; if depths are still spread unlike, adjust for them."""
    crowded = _imbalance(layout, np.log(size / totals), 1.0 if drifted else _SURELY)
    deeper = _imbalance(layout, np.log(totals), 1.0 if drifted else _BY_CHANCE)
    kept = _share_to_keep(layout, deeper + crowded)
    sampled = layout.sizes.astype(float)
    if layout.repeated:
        fewer = _share_to_keep(layout, _imbalance(layout, np.log(layout.sizes)[layout.subjects]))
        sampled = np.clip(np.bincount(layout.subjects, fewer), 1, layout.sizes)
    depth = np.log(kept * (size if crowded.any() else totals))
    df = max(part.df for part in layout.parts)
    if df >= _FEWEST_DF and _imbalance(layout, np.abs(depth - np.median(depth)), _SURELY).any():
        knots = np.quantile(depth, (0, 0.25, 0.5, 0.75) if df > 150 else (0, 0.5))
        curve = np.maximum(depth[:, None] - knots, 0)
        adjusted = replace(layout, others=np.hstack([layout.others, curve]))
        layout = adjusted if _identified(adjusted) else layout
    return Plan(layout, scale, Depths.of(size, kept), bool((kept < 1).any()), sampled)


def lowest(values: np.ndarray) -> float:
    """Return the level to bring all others down to; a number's few lowest values do not set it."""
    distinct = len(np.unique(values.round(9)))
    return float(np.quantile(values, 0.1 if distinct > max(2, len(values) ** 0.5) else 0))


def _imbalance(layout: Layout, values: np.ndarray, by_chance: float = _BY_CHANCE) -> np.ndarray:
    """Return what the term explains of ``values``, or zeros if chance would explain as much."""
    explained, errors = layout.regress(values)
    t = np.abs([contrast.weights @ values for contrast in layout.overall]) / errors
    return explained * (by_chance == 1 or t.max() > equivalent_t(by_chance / len(t), layout.df))


def _share_to_keep(layout: Layout, logs: np.ndarray) -> np.ndarray:
    return np.exp(-np.maximum(logs - (logs.min() if layout.is_factor else lowest(logs)), 0))


def _identified(layout: Layout) -> bool:
    try:
        return bool(layout.reported and layout.overall)
    except Unidentified:
        return False
