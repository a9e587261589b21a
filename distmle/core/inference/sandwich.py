"""A fit's errors from the spread of its samples, or of its subjects: one more pass.

In a factor, a row's score for alpha_j is d_j - s, where d_j is zero unless the row has category j.
The information's inverse is diag(w) + k w w', so the row moves alpha_j by w_j (d_j + b), and b is
the same for all categories. Sums of powers of that need only the non-zero cells, and the moments
of b. As in the jackknife, a row's score is divided by 1 less its share of the sum of s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, to_host
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.estimation.estimate import Estimate, Sandwich
from distmle.core.estimation.factorization import factor_problems
from distmle.core.inference.information import inverse_information
from distmle.core.inference.permutation_test import fold_width, random_signs

_LIMITS = 1e-25, 1e25
"""At these precisions the scores are those of the limits 0 and infinity, to rounding."""
_CELLS_AT_ONCE = 2**17
_MOST_LEVERAGE = 0.9
_POWERS = (2, 4)


class _Scores(NamedTuple):
    """Each of the ``units`` has a row of ``dense``, and the cells whose ``owner`` it is.

    ``dense`` holds 1 for a row with counts, s of each factor, and d of the splits' categories.
    """

    units: Array
    dense: Array
    owner: Array
    category: Array
    slopes: Array

    @staticmethod
    def pooled(parts: Sequence["_Scores"]) -> "_Scores":
        """Add up the scores of each unit."""
        xp = Place.of(parts[0].units).xp
        units, dense, _, category, slopes = map(xp.concat, zip(*parts, strict=True))
        order = xp.argsort(units, stable=True)
        runs = operations.run_offsets(xp.take(units, order))
        distinct = xp.take(units, xp.take(order, runs[:-1]))
        owner = xp.searchsorted(distinct, xp.concat([xp.take(p.units, p.owner) for p in parts]))
        dense = operations.segment_sum(xp.take(dense, order, axis=0), runs)
        return _Scores(distinct, dense, *operations.tally(as_integer(owner), category, slopes))


@dataclass(frozen=True, eq=False)
class _Influence:
    """How rows move a fit. Host arrays cover the rest's ``support``, and then each split's two.

    ``coupling`` is k, or 0 if the precision is held where it is, and ``exposure`` the sum of s.
    """

    support: np.ndarray
    splits: np.ndarray
    alpha: np.ndarray
    w: np.ndarray
    precision: np.ndarray
    coupling: np.ndarray
    exposure: np.ndarray

    @classmethod
    def of(cls, fit: Estimate) -> "_Influence":
        factors, splits = fit.product.factors, np.array(fit.product.splits, np.int64)
        problems = factor_problems([fit.data], fit.product.splits)
        sizes, support = np.diff(to_host(problems.offsets)), to_host(problems.support)
        precision = np.clip([factor.precision for factor in factors], *_LIMITS)
        seen = zip(factors, precision.tolist(), sizes.tolist(), strict=True)
        alpha = problems.place.xp.concat([each.mean[:n] * scale for each, scale, n in seen])
        both = np.tile([[1.0], [0.0]], sizes[0] + 2 * len(splits))
        by_factor = np.zeros((2, len(sizes)))
        level = np.repeat(np.arange(len(sizes)), sizes)
        at = np.where(level > 0, sizes[0] + 2 * (level - 1) + support, np.arange(len(level)))
        if len(filled := np.flatnonzero(sizes)):
            batch = problems.likelihoods.take(problems.place.put(filled))[0]
            w, coupling, margin, exposure = inverse_information(batch, problems.folded(alpha))
            both[:, at] = to_host(alpha), to_host(problems.unfolded(w))
            by_factor[:, filled] = np.nan_to_num(to_host(coupling / margin)), to_host(exposure)
        by_factor[0] *= (np.array(fit.statuses) == "converged") & (precision < _LIMITS[1])
        return cls(support[: sizes[0]], splits, both[0], both[1], precision, *by_factor)

    def scores(self, counts: CountBlock, units: np.ndarray, weights: np.ndarray) -> _Scores:
        place, n_rest, depth = counts.place, len(self.support), len(self.splits)
        xp, alpha, scale = place.xp, place.put(self.alpha), place.put(weights)
        order = np.argsort(features := np.append(self.support, self.splits))
        at = operations.look_up(place.put(features[order]), place.put(order), counts.indices)
        owner, values = operations.segment_ids(counts.indptr), as_integer(counts.data)
        rest, totals = at < n_rest, counts.row_totals()[:, None]
        cells = (owner * depth + at - n_rest)[~rest], as_float(values[~rest])
        taken = as_integer(operations.scatter_add(*cells, counts.n_rows * depth))
        taken = xp.reshape(taken, (counts.n_rows, depth))
        left = totals - xp.cumulative_sum(xp.concat([0 * totals, taken], axis=1), axis=1)
        pairs = xp.reshape(xp.stack([left[:, 1:], taken], axis=2), (counts.n_rows, 2 * depth))
        draws = xp.concat([xp.roll(left, 1, axis=1), pairs], axis=1)
        theta = place.put(np.append(self.precision, self.alpha[n_rest:]))
        dense = xp.concat(
            [as_float(totals > 0), _slopes(theta + 0 * as_float(draws), draws)], axis=1
        )
        slopes = _slopes(xp.take(alpha, at[rest]), values[rest]) * xp.take(scale, owner[rest])
        return _Scores(place.put(units), dense * scale[:, None], owner[rest], at[rest], slopes)

    def sums(self, scores: _Scores, copies: Array) -> tuple[list[np.ndarray], Array]:
        """Count the units, and sum the ``_POWERS`` of their influences on the logs of the alphas,
        shares and precisions. Also return the last influences, as units by factors."""
        place, n_rest, depth = Place.of(copies), len(self.support), len(self.splits)
        xp, n = place.xp, copies.shape[0]
        pair_w = self.w[n_rest:].reshape(depth, 2)
        w_sums = place.put(np.append(self.w[:n_rest].sum(), pair_w.sum(axis=1)))
        s = scores.dense[:, 1 : depth + 2]
        lever = 1 / xp.clip(1 - s / place.put(self.exposure + 1e-300), 1.0 - _MOST_LEVERAGE, 1.0)
        d = xp.reshape(scores.dense[:, depth + 2 :], (n, depth, 2))
        cells = scores.slopes * xp.take(place.put(self.w), scores.category)
        of_rest = operations.scatter_add(scores.owner, cells, n)[:, None]
        own = lever * xp.concat([of_rest, xp.sum(d * place.put(pair_w), axis=2)], axis=1)
        b = place.put(self.coupling) * (own - lever * s * w_sums) - lever * s
        precisions = (own + b * w_sums) / place.put(self.precision)

        ratio = place.put(self.w / self.alpha)
        alphas = (d * lever[:, 1:, None] + b[:, 1:, None]) * xp.reshape(ratio[n_rest:], (depth, 2))
        parts = alphas - precisions[:, 1:, None]
        reach = xp.cumulative_sum(xp.concat([0 * of_rest, parts[:, :, 0]], axis=1), axis=1)
        scores = scores._replace(slopes=scores.slopes * xp.take(lever[:, 0], scores.owner))

        def powers(values: Array) -> Array:
            squares = xp.reshape(values * values, (n, math.prod(values.shape[1:])))
            return xp.stack([copies @ squares, copies @ (squares * squares)])

        def joined(shift: Array, of_splits: Array) -> Array:
            first = _sparse_powers(scores, copies, ratio[:n_rest], b[:, 0], shift)
            return xp.concat([first, powers(of_splits)], axis=1)

        found = (
            copies @ as_float(scores.dense[:, :1] > 0),
            joined(0 * copies, alphas),
            joined(reach[:, -1] - precisions[:, 0], parts + reach[:, :-1, None]),
            powers(precisions),
        )
        return list(map(to_host, found)), precisions


def _slopes(theta: Array, counts: Array) -> Array:
    return operations.rising_sums(theta, counts)[1]


def _sparse_powers(scores: _Scores, copies: Array, ratio: Array, b: Array, c: Array) -> Array:
    """Sum the powers of ``ratio * (d + b) + c`` over the units, for each category."""
    xp, size = Place.of(b).xp, ratio.shape[0]
    own_b, own_c, weights = (xp.take(each, scores.owner) for each in (b, c, copies))
    own_ratio = xp.take(ratio, scores.category)
    without = own_ratio * own_b + own_c
    cells, found = [without, without + own_ratio * scores.slopes], []
    for power in _POWERS:
        cells = [each * each for each in cells]
        counted, true = (operations.scatter_add(scores.category, weights * e, size) for e in cells)
        zeros = -counted + sum(
            math.comb(power, m) * ratio**m * xp.sum(copies * b**m * c ** (power - m))
            for m in range(power + 1)
        )
        found.append(true + xp.where(zeros > 1e-12 * counted, zeros, 0 * zeros))
    return xp.stack(found)


def with_sandwiches(
    batches: RowBatches, fits: Sequence[tuple[Any, Estimate]], by_subject: bool, device: str | None
) -> tuple[list[Estimate], list[dict[int, float]]]:
    """Return each fit, which is of a label's rows or for None of all, with its ``sandwich``.

    If ``by_subject``, the batches' ``ids`` number the subjects, and every subject's influence on
    each fit's log precision is returned too.
    """
    jobs = [(label, _Influence.of(fit)) for label, fit in fits]
    totals = batches.reduce(score_rows, add_scores, jobs, by_subject, device, title="errors")
    found, influences = [], []
    for (_, fit), (_, influence), sums in zip(fits, jobs, totals, strict=True):
        subjects = {}
        if isinstance(scores := sums, _Scores):
            sums, moves = influence.sums(scores, 1 + 0 * as_float(scores.units))
            last = to_host(moves[:, fit.last_factor]).tolist()
            subjects = dict(zip(to_host(scores.units).tolist(), last, strict=True))
        if sums is not None:
            n_units = float(sums[0][0])
            of_splits = fit.product.n_features + np.arange(2 * len(influence.splits))
            keys = np.append(influence.support, of_splits)
            errors = (_errors(powers, n_units) for powers in sums[1:])
            fit = replace(fit, sandwich=Sandwich(n_units, by_subject, keys, *errors))
        found.append(fit)
        influences.append(subjects)
    return found, influences


def _errors(powers: np.ndarray, n_units: float) -> np.ndarray:
    """Return standard errors, and by Satterthwaite's rule their degrees of freedom."""
    if n_units <= 1:
        return np.full(powers.T.shape, np.nan)
    unevenness = powers[1] / (powers[0] ** 2 + 1e-300) - 1 / n_units
    df = np.clip(2 / np.maximum(unevenness, 1e-300), 2, None).clip(None, n_units - 1)
    return np.column_stack([np.sqrt(powers[0] * (1 - 1 / n_units)), df])


def score_rows(
    batch: Batch, jobs: Sequence[tuple[Any, _Influence]], by_subject: bool, device: str | None
) -> list[Any]:
    """Return for each job the sums; or the subjects' scores, to which other batches may add."""
    counts, found = counts_on(batch, device), []
    place, n_rows = counts.place, counts.n_rows
    weights = np.ones(n_rows) if batch.weights is None else batch.weights
    for label, influence in jobs:
        chosen = np.flatnonzero((weights > 0) & (label is None or batch.labels == label))
        step, parts = 1 + _CELLS_AT_ONCE // (8 + len(influence.splits)), list[Any]()
        for rows in (chosen[start : start + step] for start in range(0, len(chosen), step)):
            some = counts if len(rows) == n_rows else counts.take_rows(place.put(rows))
            if by_subject:
                assert batch.ids is not None
                part = _Scores.pooled([influence.scores(some, batch.ids[rows], weights[rows])])
                parts.append(_Scores(*map(batch.counts.place.put, part)))
            else:
                scores = influence.scores(some, rows, np.ones(len(rows)))
                parts.append(influence.sums(scores, place.put(weights[rows]))[0])
        found.append(_added(parts))
    return found


def add_scores(first: list[Any], second: list[Any]) -> list[Any]:
    return [_added(list(filter(None, pair))) for pair in zip(first, second, strict=True)]


def _added(parts: list[Any]) -> Any:
    if len(parts) <= 1:
        return parts[0] if parts else None
    if isinstance(parts[0], _Scores):
        return _Scores.pooled(parts)
    return list(map(sum, zip(*parts, strict=True)))


def whitened_scores(
    batches: RowBatches, dm: Estimate, device: str | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's score at a DM, scaled so that the information is 1; its label; its id."""
    influence = _Influence.of(dm)
    width = fold_width(max(1, len(influence.support)), math.ceil(dm.data.n_rows))
    parts = batches.reduce(whiten_rows, list.__add__, influence, width, device, title="scores")
    scores, labels, ids = map(np.concatenate, zip(*parts, strict=True))
    return scores, labels, ids


def whiten_rows(batch: Batch, influence: _Influence, width: int, device: str | None) -> list[Any]:
    """Categories a multiple of ``width`` apart are added up, with random signs."""
    weights = np.ones(batch.counts.n_rows) if batch.weights is None else batch.weights
    if not len(rows := np.flatnonzero(weights)):
        return []
    batch, w = batch.take_rows(rows), influence.w
    scores = influence.scores(counts := counts_on(batch, device), rows, weights[rows])
    place, s = counts.place, to_host(scores.dense[:, 1])

    def product(scales: np.ndarray, width: int) -> np.ndarray:
        values = scores.slopes * place.xp.take(place.put(scales), scores.category)
        at = scores.owner * width + scores.category % width
        sums = to_host(operations.scatter_add(at, values, len(rows) * width)).reshape(-1, width)
        return sums - np.outer(s, np.bincount(np.arange(len(w)) % width, scales, width))

    parts = product(random_signs(len(w)) * w**0.5, width), product(w * influence.coupling**0.5, 1)
    return [(np.hstack(parts), batch.labels, rows if batch.ids is None else batch.ids)]
