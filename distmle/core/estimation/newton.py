"""The one Newton loop, for all models and methods, which differ only in how they get the sums."""

import math
from typing import NamedTuple

from distmle.backends.namespace import Array, as_integer
from distmle.core.estimation.likelihood import Likelihoods, Point
from distmle.core.estimation.lockstep import either, everywhere, in_lockstep

LONGEST_STEP = 2.0
"""In log(alpha), for the diagonal and for the rank-one part of a step."""

_SUFFICIENT_GAIN = 1e-4
_SMALLEST_SHARE = 0.5**29
# Only approximate sums can lead this far; further on, squares would overflow.
_LOG_ALPHA_RANGE = 150.0


class Climb(NamedTuple):
    """Where Newton's method stopped. ``value`` is from at most one negligible step before."""

    alpha: Array
    value: Array
    noise: Array
    n_iter: Array
    converged: Array


class _Search(NamedTuple):
    """A point, the step from there with its size and slope, and the share of it to try next."""

    alpha: Array
    value: Array
    noise: Array
    step: Array
    size: Array
    slope: Array
    share: Array
    n_iter: Array
    arrived: Array
    at_rounding: Array
    astray: Array


def newton_step(point: Point, batch: Likelihoods) -> tuple[Array, Array]:
    """Return an uphill step in log(alpha), and whether each Hessian is negative definite.

    H = -diag(d) + c a a' is so exactly when c * sum(a**2 / d) < 1, and by Sherman and Morrison
    -inv(H) g = g / d + (a / d) * c * sum(a g / d) / (1 - c * sum(a**2 / d)).
    """
    xp = batch.place.xp
    # Minus the diagonal part of the Hessian, kept positive far from the maximum.
    d = xp.maximum(point.curvature - point.gradient, 0.25 * point.curvature)
    along = point.alpha / d
    margin = 1.0 - point.coupling * batch.over_categories(point.alpha * along)
    pull = point.coupling * batch.over_categories(point.gradient * along)
    # With the margin's sign dropped, the rank-one part points uphill near a minimum too.
    capping = xp.abs(pull) * batch.groups.max(along) / LONGEST_STEP
    length = pull / (xp.maximum(xp.abs(margin), capping) + 1e-300)
    own = point.gradient / d
    own = xp.where(xp.abs(own) > LONGEST_STEP, LONGEST_STEP * xp.sign(own), own)
    return own + batch.groups.repeat(length) * along, margin > 0


def climb(batch: Likelihoods, start: Array, tol: float, max_iter: int) -> Climb:
    """Climb until no entry of a problem's Newton step in log(alpha) exceeds ``tol``.

    Each round evaluates one point of every problem. A step that gains too little is halved in the
    next round, so no problem waits for another's line search.
    """
    place = batch.place
    xp, zero = place.xp, place.full(len(batch), 0.0)
    max_iter, no = min(int(max_iter), 2**62), zero > 0

    def advance(batch: Likelihoods, old: _Search) -> tuple[_Search, Array]:
        trial = batch.point(old.alpha * xp.exp(batch.groups.repeat(old.share) * old.step))
        new = _search_from(batch, trial, old, tol)
        if not everywhere(accepted := _gains_enough(batch, old, trial)):
            new = either(batch, accepted, new, old._replace(share=old.share / 2))
        given_up = new.astray | (new.n_iter > max_iter) | (new.share < _SMALLEST_SHARE)
        return new, new.arrived | new.at_rounding | given_up

    # The first round takes a step of zero, which always gains.
    low, high, none = zero - math.inf, zero + math.inf, as_integer(zero)
    first = _Search(start, low, zero, 0.0 * start, high, zero, zero + 1.0, none, no, no, no)
    last = in_lockstep(batch, first, advance)
    in_time = (last.n_iter <= max_iter) & ~last.astray
    polished = batch.groups.repeat(last.arrived & in_time)
    alpha = xp.where(polished, last.alpha * xp.exp(last.step), last.alpha)
    value, noise = last.value, last.noise
    if not everywhere(~last.astray & xp.isfinite(value)):
        # Where the sums have led astray, the start is the only point worth reporting.
        alpha = xp.where(batch.groups.repeat(last.astray), start, alpha)
        _, _, value, noise, *_ = batch.exact_point(alpha)
    n_iter = xp.where(in_time, last.n_iter, last.n_iter - 1)
    return Climb(alpha, value, noise, n_iter, (last.arrived | last.at_rounding) & in_time)


def _search_from(batch: Likelihoods, point: Point, previous: _Search, tol: float) -> _Search:
    xp = batch.place.xp
    step, definite = newton_step(point, batch)
    size = batch.groups.max(xp.abs(step))
    slope = batch.over_categories(point.gradient * step)
    return _Search(
        point.alpha,
        previous.value if point.value is None else point.value,
        point.noise,
        step,
        size,
        slope,
        share=xp.ones_like(size),
        n_iter=previous.n_iter + 1,
        arrived=definite & (size <= tol),
        # On a very flat maximum, rounding in the gradient keeps the steps from shrinking to tol.
        at_rounding=(slope <= point.noise) & (size >= 0.9 * previous.size),
        astray=xp.abs(xp.log(point.precision)) > _LOG_ALPHA_RANGE,
    )


def _gains_enough(batch: Likelihoods, start: _Search, trial: Point) -> Array:
    """Tell whether the step gained at least ``_SUFFICIENT_GAIN`` of what its slope promised."""
    xp = batch.place.xp
    promise = start.share * start.slope
    gain = 0.0 * promise if trial.value is None else trial.value - start.value
    unclear = xp.abs(gain) <= start.noise
    # Approximate sums give no values: integrate the slope by the trapezoid rule.
    by_slopes = 0.5 * (promise + start.share * batch.over_categories(trial.gradient * start.step))
    gain = xp.where(unclear, by_slopes, gain)
    return (gain >= _SUFFICIENT_GAIN * promise) | (unclear & (promise <= start.noise))
