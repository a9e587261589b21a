"""From counts and a design to a fold change and a test for each feature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distmle.core.regression.differential import folds, reference, testing
from distmle.core.regression.differential.balance import balanced
from distmle.core.regression.differential.contrasts import Layout
from distmle.core.regression.differential.drift import find_drift, score_slopes
from distmle.core.regression.differential.scores import rank_and_peak
from distmle.core.regression.differential.sums import Plan
from distmle.core.regression.differential.tails import benjamini_hochberg

TESTED, ABSENT, RARE, CONSTANT = "tested", "absent", "too rare", "no variation"
_DISCOVERY = 0.05
_MOST_ROUNDS = _MOST_SHIFTS = 3
_CLOSE_ENOUGH = 0.5
# Groups that share few features have no typical change. The search for one runs away, or is slow
# and still leaves many features apart.
_LARGEST_DRIFT, _MOST_APART = 50, 1 / 3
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
    reference: np.ndarray
    left_out: np.ndarray
    min_samples: int
    depth_ratio: float
    drift: float
    smallest_p: float


def usual_min_samples(layout: Layout) -> int:
    """A feature in fewer samples cannot get far below p = 0.01, and would only cost the others."""
    n = len(layout.term)
    groups = [*layout.term.sum(axis=0), n - layout.term.sum()] if layout.is_factor else [n / 2] * 2
    return max(2, min(math.ceil(1.38 * math.log2(n)), 12, math.ceil(0.6 * sorted(groups)[-2])))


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
    if np.count_nonzero(plain.seen) < 2:
        raise ValueError("abundance is relative to other features, but only one has any counts")
    if not common.any():
        raise ValueError(
            f"no feature can be tested: none is seen in {min_samples} or more of the "
            f"{len(plain.size):,} samples in use"
        )
    weights, measured = reference.capped_weights(total, plain, int(common.sum()))
    share, left_out = measured.share[common], np.zeros(n_features, dtype=bool)
    study = _Study(total, layout, plain, common)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        plans, tested, shift = study.test(weights * ~left_out, measured)
        layout, varies = plans[0].layout, np.any([each.varies for each in tested[0]], axis=0)
        p = testing.joint_p(layout, *(testing.overall_p(layout, each) for each in tested))
        p[~varies] = np.nan
        differing = reference.differing(benjamini_hochberg(p) <= _DISCOVERY, share)
        if not rounds_left or share[differing != left_out[common]].sum() < _SETTLED:
            break
        left_out[common] = differing
        measured = reference.measure(total, weights * ~left_out, plain)

    if len(layout.reported) > 1:
        tested = [testing.run_tests(total, plan, layout.reported) for plan in plans]
    columns = []
    for contrast, rank, peak in zip(layout.reported, *tested, strict=True):
        by_rank, told = testing.telling(layout, rank, peak)
        change, half = np.sign(told.statistic), np.full(len(p), np.nan)
        if estimate:
            plan = replace(plans[0], scale=plans[0].scale.where(by_rank, plans[1].scale))
            change, half = folds.fold_changes(total, plan, contrast, told)
        columns.append(
            (change, change - half, change + half, testing.joint_p(layout, rank.p, peak.p))
        )

    def for_all(values: np.ndarray) -> np.ndarray:
        found = np.full((*values.shape[:-1], n_features), np.nan)
        found[..., common] = np.where(varies, values, np.nan)
        return found

    change, lower, upper, column_p = for_all(np.stack(columns, axis=1))
    p = for_all(p)
    return Findings(
        change=change,
        lower=lower,
        upper=upper,
        column_p=column_p,
        p=p,
        q=benjamini_hochberg(p),
        status=np.select([plain.seen == 0, ~common, np.isnan(p)], [ABSENT, RARE, CONSTANT], TESTED),
        reference=measured.share,
        left_out=left_out,
        min_samples=min_samples,
        depth_ratio=float(1 / plans[0].depths.kept.min()),
        drift=float(np.exp(np.ptp(shift))),
        smallest_p=smallest_p,
    )


@dataclass(frozen=True)
class _Study:
    """What stays the same from round to round. ``plain`` measures the plain totals."""

    total: testing.Total
    layout: Layout
    plain: reference.Measured
    common: np.ndarray

    def test(
        self, weights: np.ndarray, measured: reference.Measured
    ) -> tuple[list[Plan], list[list[testing.Tested]], np.ndarray]:
        """Return the plans and tests of both scores, and how far the sizes had to be shifted."""
        plans, shift = self._plans(measured, None), np.zeros(len(measured.size))
        by_rank = self._run(plans[0])
        unshifted, slow = (plans, by_rank, shift), False
        for step in range(_MOST_SHIFTS):
            drift = find_drift(self.total, plans[0], by_rank)
            if drift.t < _CLOSE_ENOUGH if step else not drift.significant:
                break
            shift, slow = shift + drift.shift, slow or (step > 0 and drift.significant)
            if np.ptp(shift) > math.log(_LARGEST_DRIFT):
                break
            measured = reference.measure(self.total, weights, self.plain, shift)
            plans = self._plans(measured, drift.noise)
            by_rank = self._run(plans[0])
        apart = np.mean(testing.overall_p(plans[0].layout, by_rank) <= _DISCOVERY)
        if np.ptp(shift) > math.log(_LARGEST_DRIFT) or (slow and apart > _MOST_APART):
            plans, by_rank, shift = unshifted
        return plans, [by_rank, self._run(plans[1])], shift

    def _run(self, plan: Plan) -> list[testing.Tested]:
        return testing.run_tests(self.total, plan, plan.layout.overall)

    def _plans(self, measured: reference.Measured, noise: np.ndarray | None) -> list[Plan]:
        """After a shift, the ``noise`` that it was measured with is part of every feature's."""
        seen = measured.seen[self.common]
        centre = measured.logs[self.common] / seen
        variance = np.maximum(measured.squares[self.common] / seen - centre**2, 0)
        spread = np.sqrt(variance + _SMALLEST_SPREAD**2)
        rank, peak = rank_and_peak(self.common, seen / len(measured.size), centre, spread)
        plan = balanced(self.layout, rank, self.plain.size, measured.size, noise is not None)
        plans = [plan, replace(plan, scale=peak)]
        if noise is None:
            return plans
        return [replace(each, shared=(noise, score_slopes(self.total, each))) for each in plans]
