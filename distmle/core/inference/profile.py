"""The modified profile likelihood of each factor's precision, for a batch of factors.

Each category's mean uses up part of the data, so the plain likelihood understates the
overdispersion by about one part in the number of rows. Its standard error shrinks with the
categories but that bias does not. Barndorff-Nielsen's modification removes it, as dividing by
n - 1 does for a variance. In Severini's empirical form it adds

    log det(J) / 2 - log det(I),

where J is the observed information on the mean, and I the covariance over the rows of the mean's
scores at this precision with those at the maximum. Taken category by category, both need only
the histograms.
"""

import math
from functools import cached_property
from typing import NamedTuple

from distmle.backends import operations
from distmle.backends.namespace import Array
from distmle.core.data.histogram import Histogram
from distmle.core.estimation.likelihood import Likelihoods
from distmle.core.estimation.lockstep import either, in_lockstep, narrowed, overwritten
from distmle.core.estimation.starts import best_alpha

# A point this far below the best is outside the interval of any level that a float can hold.
_NEGLIGIBLE = 40.0
# This many e-folds beyond the sizes in the data, the curve has reached its limit.
_BEYOND = 10
# Keeps the covariance positive for a category whose count is the same in every row.
_UNCENTRED = 1e-9
_PEAK_WITHIN, _BOUND_WITHIN, _MOST_TRIES = 1e-5, 1e-7, 60
_GOLDEN = (3 - math.sqrt(5)) / 2


def normal_quantile(level: float) -> float:
    """Return z such that a standard normal lies within +-z with probability ``level``."""
    from statistics import NormalDist

    if not isinstance(level, float) or not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return -NormalDist().inv_cdf((1 - level) / 2)


class _Spot(NamedTuple):
    """A point of each curve, with its best alpha. The value is -inf where it was not taken."""

    t: Array
    value: Array
    alpha: Array


class _Summit(NamedTuple):
    """The best three points in order, the bracket, and the slope of log(alpha) in t."""

    t: Array
    value: Array
    alpha: Array
    second: Array
    second_value: Array
    third: Array
    third_value: Array
    low: Array
    high: Array
    drift: Array
    tries: Array


class _Crossing(NamedTuple):
    """The latest point, and one on the other side of the root."""

    t: Array
    excess: Array
    alpha: Array
    other: Array
    other_excess: Array
    other_alpha: Array
    height: Array
    tries: Array


class Profiles:
    """The curves over t = log(precision), for data with two categories and a total above 1."""

    def __init__(self, batch: Likelihoods, precision: Array) -> None:
        xp = batch.place.xp
        terms = batch.terms.rekeyed(batch.place.arange(batch.terms.n_keys))
        self._batch = batch = Likelihoods(terms, batch.groups, batch.sizes)
        rows = batch.occurrences[1]
        self._lowest = -xp.log(rows + 1) - _BEYOND
        self._highest = xp.log(batch.largest_total) + _BEYOND
        t = xp.minimum(xp.maximum(xp.log(precision + 1e-300), self._lowest), self._highest)
        high = batch.groups.repeat(precision > batch.largest_total)
        alpha = best_alpha(batch, xp.where(high, batch.counts[0], batch.occurrences[0]), xp.exp(t))
        owner = operations.segment_ids(terms.offsets)
        theta = xp.take(batch.with_precision(alpha), owner)
        scores = operations.rising_sums(theta, terms.values)[1]
        sums = operations.segment_sum(terms.weights * scores, terms.offsets)
        centres = (1 - _UNCENTRED) * sums / xp.concat([batch.groups.repeat(rows), rows])
        deviations = terms.weights * (scores - xp.take(centres, owner))
        self._deviations = Histogram(terms.keys, terms.offsets, terms.values, deviations)
        self._start = _Spot(t, self._value(batch, alpha), alpha)

    def _value(self, batch: Likelihoods, alpha: Array) -> Array:
        xp, point = batch.place.xp, batch.exact_point(alpha)
        own = self._deviations if batch is self._batch else self._deviations.take(batch.terms.keys)
        theta = batch.with_precision(alpha)
        covariances = operations.segment_rising_slopes(theta, own.offsets, own.values, own.weights)

        def log_determinant(diagonal: Array) -> Array:  # among alphas with a fixed sum
            logs = batch.over_categories(xp.log(diagonal))
            return logs + xp.log(batch.over_categories(1 / diagonal))

        information = log_determinant(point.curvature / (alpha * alpha))
        return point.value + information / 2 - log_determinant(batch.split(covariances[0])[0])

    def _at(self, batch: Likelihoods, t: Array, guess: Array) -> _Spot:
        alpha = best_alpha(batch, guess, batch.place.xp.exp(t))
        return _Spot(t, self._value(batch, alpha), alpha)

    def _in_range(self, spot: _Spot) -> Array:
        return (spot.t >= self._lowest) & (spot.t <= self._highest) & (spot.value > -math.inf)

    @cached_property
    def _grid(self) -> list[_Spot]:
        """The curves at ascending unit steps, as far to each side as it matters.

        One that is highest at the end of its range goes a step further. A blank ends each side.
        """
        xp, grid, best = self._batch.place.xp, [self._start], self._start.value
        for step in (-1.0, 1.0):
            while True:
                last = grid[-1]
                ahead = last._replace(t=last.t + step)
                matters = self._in_range(ahead) & (last.value > best - _NEGLIGIBLE)
                at = xp.nonzero(matters | (self._in_range(last) & (last.value >= best)))[0]
                grid.append(ahead._replace(value=last.value - math.inf))
                if at.shape[0] == 0:
                    break
                part, spot, groups = narrowed(self._batch, ahead, at)
                spot = self._at(part, spot.t, spot.alpha)
                grid[-1] = overwritten(self._batch, grid[-1], at, groups, spot)
                best = xp.maximum(best, grid[-1].value)
            grid = grid[::-1] if step < 0 else grid
        return grid

    @cached_property
    def _peak(self) -> _Spot:
        batch, grid = self._batch, self._grid
        xp = batch.place.xp
        below, top, above = grid[:3]
        for three in zip(grid[1:], grid[2:], grid[3:], strict=False):
            higher = three[1].value > top.value
            pairs = zip(three, (below, top, above), strict=True)
            below, top, above = (either(batch, higher, new, old) for new, old in pairs)
        at = xp.nonzero(xp.minimum(below.value, above.value) > -math.inf)[0]
        if at.shape[0] == 0:
            return top
        drift = xp.log(above.alpha / below.alpha) / 2
        second, third = (
            either(batch, above.value > below.value, *pair)
            for pair in ((above, below), (below, above))
        )
        first = _Summit(*top, *second[:2], *third[:2], below.t, above.t, drift, 0.0 * top.t)
        part, first, groups = narrowed(batch, first, at)
        return overwritten(
            batch, top, at, groups, _Spot(*in_lockstep(part, first, self._ascend)[:3])
        )

    def _ascend(self, batch: Likelihoods, old: _Summit) -> tuple[_Summit, Array]:
        """Try the top of the parabola through the best three points, or else a golden section."""
        xp = batch.place.xp
        near, far = old.second - old.t, old.third - old.t
        slope = (old.second_value - old.value) / near
        bend = ((old.third_value - old.value) / far - slope) / (far - near)
        step = near / 2 - slope / xp.where(bend < 0, 2 * bend, -1.0)
        down, up = old.low - old.t, old.high - old.t
        trusted = (bend < 0) & (step > down) & (step < up)
        step = xp.where(trusted, step, _GOLDEN * xp.where(up > -down, up, down))
        done = (xp.abs(step) < _PEAK_WITHIN) | (old.tries >= _MOST_TRIES)
        if bool(xp.all(done)):
            return old, done
        t, value, alpha = self._at(
            batch, old.t + step, old.alpha * xp.exp(old.drift * batch.groups.repeat(step))
        )
        is_best = value > old.value
        worse = xp.where(is_best, old.t, t)
        old = old._replace(
            low=xp.where(is_best == (step > 0), worse, old.low),
            high=xp.where(is_best == (step > 0), old.high, worse),
            tries=old.tries + 1,
        )
        moved = old._replace(third=old.second, third_value=old.second_value)
        best = _Summit(t, value, alpha, old.t, old.value, *moved[5:])
        second = moved._replace(second=t, second_value=value)
        third = old._replace(third=t, third_value=value)
        new = either(batch, is_best, best, either(batch, value > old.second_value, second, third))
        return either(batch, done, old, new), done

    @property
    def corrected_alpha(self) -> Array:
        """The best alpha of each group at its curve's peak."""
        return self._peak.alpha

    @property
    def corrected_overdispersion(self) -> Array:
        """1 / (1 + precision) at each curve's peak, or the limit if it rises to the end."""
        xp, t = self._batch.place.xp, self._peak.t
        inside = xp.where(t < self._lowest, 1.0, 1 / (1 + xp.exp(t)))
        return xp.where(t > self._highest, 0.0, inside)

    def intervals(self, level: float) -> tuple[Array, Array]:
        """Return the bounds of 1 / (1 + precision). They are 0 or 1 where the data allow it."""
        z = normal_quantile(level)
        return self._bound(z, self._grid, 1.0), self._bound(z, self._grid[::-1], -1.0)

    def _bound(self, z: float, outwards: list[_Spot], direction: float) -> Array:
        batch, peak = self._batch, self._peak
        xp = batch.place.xp

        def excess(height: Array, value: Array) -> Array:  # nearly linear in t
            return xp.sqrt(2 * (height - xp.minimum(height, value))) - z

        def narrow(batch: Likelihoods, old: _Crossing) -> tuple[_Crossing, Array]:
            """Take a step of Anderson and Bjorck's false position."""
            share = old.excess / (old.excess - old.other_excess)
            t = old.t + share * (old.other - old.t)
            done = (xp.abs(t - old.t) < _BOUND_WITHIN) | (old.tries >= _MOST_TRIES)
            if bool(xp.all(done)):
                return old._replace(t=t), done
            guess = old.alpha * (old.other_alpha / old.alpha) ** batch.groups.repeat(share)
            _, value, alpha = self._at(batch, t, guess)
            new = old._replace(
                t=t, excess=excess(old.height, value), alpha=alpha, tries=old.tries + 1
            )
            damping = 1 - new.excess / xp.where(done, 1.0, old.excess)
            same = new._replace(other_excess=old.other_excess * xp.where(damping > 0, damping, 0.5))
            crossed = new._replace(other=old.t, other_excess=old.excess, other_alpha=old.alpha)
            return either(batch, new.excess * old.excess < 0, crossed, same), done

        # The outermost point inside the interval, and the next one, if there is any.
        inner, outer, bounded = peak, peak, peak.t < peak.t
        for spot in outwards:
            beyond = self._in_range(spot) & (direction * (spot.t - peak.t) > 0)
            inside = beyond & (excess(peak.value, spot.value) <= 0)
            inner = either(batch, inside, spot, inner)
            outer = either(batch, beyond & ~bounded, spot, outer)
            bounded = (bounded | beyond) & ~inside
        limits = batch.place.full(len(batch), direction < 0)
        if (at := xp.nonzero(bounded)[0]).shape[0] == 0:
            return limits
        ends = [a for s in (inner, outer) for a in (s.t, excess(peak.value, s.value), s.alpha)]
        part, first, _ = narrowed(batch, _Crossing._make([*ends, peak.value, 0.0 * peak.t]), at)
        return operations.overwrite(
            limits, at, 1 / (1 + xp.exp(in_lockstep(part, first, narrow).t))
        )
