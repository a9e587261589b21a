"""From counts and a design to a fold change and a test for each feature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distmle.core.regression.differential import folds, reference, testing
from distmle.core.regression.differential.balance import balanced
from distmle.core.regression.differential.contrasts import Layout
from distmle.core.regression.differential.drift import find_drift, score_slopes
from distmle.core.regression.differential.scores import Scale
from distmle.core.regression.differential.sums import Plan
from distmle.core.regression.differential.tails import benjamini_hochberg

TESTED, ABSENT, RARE, CONSTANT = "tested", "absent", "too rare", "no variation"
_DISCOVERY = 0.05
_MOST_ROUNDS = _MOST_SHIFTS = 3
_SETTLED = 0.005
_SMALLEST_SPREAD = 0.01


@dataclass(frozen=True)
class Findings:
    """Arrays end in an axis of all features; those of two axes have a row for each column tested.

    ``depth_ratio`` is the most by which any sample was thinned. ``reference`` is each feature's
    mean share of it, and ``left_out`` marks those that were taken out because they differ.
    ``drift`` is the factor by which the reference was moved to follow the typical feature.
    """

    change: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    column_p: np.ndarray
    p: np.ndarray
    q: np.ndarray
    status: np.ndarray
    seen: np.ndarray
    reference: np.ndarray
    left_out: np.ndarray
    min_samples: int
    depth_ratio: float
    drift: float
    smallest_p: float


def usual_min_samples(layout: Layout) -> int:
    """A feature in fewer samples cannot get far below p = 0.01, and would only cost the others."""
    n = len(layout.term)
    smallest = min(*layout.term.sum(axis=0), n - layout.term.sum()) if layout.is_factor else n / 2
    return max(2, min(math.ceil(1.38 * math.log2(n)), 12, math.ceil(0.6 * smallest)))


def analyse(
    total: testing.Total,
    n_features: int,
    layout: Layout,
    min_samples: int | None = None,
    estimate: bool = True,
) -> Findings:
    """Test, take what differs out of the reference, and test again until that settles.

    If the first round discovers nothing it is the last, so further rounds add no false alarm.
    Without ``estimate`` the fold changes are only signs, and have no intervals.
    """
    min_samples = usual_min_samples(layout) if min_samples is None else min_samples
    smallest_p = max(contrast.smallest_p for contrast in layout.reported)
    plain = reference.measure(total, np.ones(n_features))
    common = plain.seen >= min_samples
    if not common.any():
        raise ValueError(
            f"no feature can be tested: none is seen in {min_samples} or more of the "
            f"{len(plain.size):,} samples in use"
        )
    weights, measured = reference.capped_weights(total, plain, int(common.sum()))
    share, left_out = measured.share[common], np.zeros(n_features, dtype=bool)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        plan, tested, shift = _centred_tests(total, layout, weights * ~left_out, plain, measured, common)
        varies = np.any([each.varies for each in tested], axis=0)
        p = np.where(varies, testing.overall_p(plan.layout, tested), np.nan)
        differing = reference.differing(p, benjamini_hochberg(p) <= _DISCOVERY, share)
        if not rounds_left or share[differing != left_out[common]].sum() < _SETTLED:
            break
        left_out[common] = differing
        measured = reference.measure(total, weights * ~left_out, plain)

    contrasts = plan.layout.reported
    if len(contrasts) > 1:
        tested = testing.run_tests(total, plan, contrasts)
    estimates = [
        folds.fold_changes(total, plan, contrast, own)
        if estimate
        else (np.sign(own.statistic), np.full(len(p), np.nan))
        for contrast, own in zip(contrasts, tested, strict=True)
    ]

    def for_all(values: np.ndarray) -> np.ndarray:
        found = np.full((*values.shape[:-1], n_features), np.nan)
        found[..., common] = np.where(varies, values, np.nan)
        return found

    change, half = (for_all(np.array(each)) for each in zip(*estimates, strict=True))
    column_p, p = for_all(np.array([own.p for own in tested])), for_all(p)
    status = np.select([plain.seen == 0, ~common, np.isnan(p)], [ABSENT, RARE, CONSTANT], TESTED)
    return Findings(
        change=change,
        lower=change - half,
        upper=change + half,
        column_p=column_p,
        p=p,
        q=benjamini_hochberg(p),
        status=status,
        seen=plain.seen.astype(np.int64),
        reference=measured.share,
        left_out=left_out,
        min_samples=min_samples,
        depth_ratio=float(1 / plan.depths.kept.min()),
        drift=float(np.exp(np.ptp(shift))),
        smallest_p=smallest_p,
    )


def _centred_tests(
    total: testing.Total,
    layout: Layout,
    weights: np.ndarray,
    plain: reference.Measured,
    measured: reference.Measured,
    common: np.ndarray,
) -> tuple[Plan, list[testing.Tested], np.ndarray]:
    """Test; and if the typical feature has moved, move the sizes after it and test again."""
    plan = balanced(layout, _scale(measured, common), plain.size, measured.size, drifted=False)
    tested, shift = testing.run_tests(total, plan, plan.layout.overall), np.zeros(len(plain.size))
    slopes = score_slopes(total, plan)
    for step in range(_MOST_SHIFTS):
        drift = find_drift(total, plan, tested, slopes)
        if drift.t < 0.5 if step else not drift.significant:
            break
        shift = shift + drift.shift
        measured = reference.measure(total, weights, plain, shift)
        plan = balanced(layout, _scale(measured, common), plain.size, measured.size, drifted=True)
        slopes = score_slopes(total, plan)
        plan = replace(plan, shared=(drift.noise, slopes))  # the shift's error is every feature's
        tested = testing.run_tests(total, plan, plan.layout.overall)
    return plan, tested, shift


def _scale(measured: reference.Measured, common: np.ndarray) -> Scale:
    seen = measured.seen[common]
    centre = measured.logs[common] / seen
    variance = np.maximum(measured.squares[common] / seen - centre**2, 0)
    return Scale(
        np.where(common, np.cumsum(common) - 1, -1),
        seen / len(measured.size),
        centre,
        np.sqrt(variance + _SMALLEST_SPREAD**2),
    )
