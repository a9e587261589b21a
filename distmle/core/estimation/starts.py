"""Where to start Newton's method: near each local maximum.

At a fixed precision the likelihood is concave in the mean, so local maxima differ in precision
only. Walking up a grid of precisions, with the mean kept near its best, brackets them all.
"""

from collections.abc import Iterator
from typing import NamedTuple

from distmle.backends.namespace import Array
from distmle.core.estimation.likelihood import ROUNDING, Likelihoods
from distmle.core.estimation.lockstep import either, everywhere, in_lockstep, narrowed

# Each term of the slope is a logistic curve of unit width in log(precision), so maxima lie
# several units apart.
_GRID_STEP = 1.0
# From this many times the largest row total on, the slope changes sign at most once more.
_BEYOND_TOTALS = 10.0
_CORRECTIONS = 20
# Of a slope that was found with the mean only near its best.
_TRUSTED_SHARE = 0.75


class _Station(NamedTuple):
    """A better alpha at one precision, and how it and the likelihood change with log(precision).

    ``gain`` is twice what the step to this alpha was expected to gain. ``falls_for`` is how much
    further, in log(precision), the slope is sure to stay negative.
    """

    alpha: Array
    drift: Array
    slope: Array
    gain: Array
    falls_for: Array


class _Walk(NamedTuple):
    """The precision at hand with a guess of its alpha, and the last two stations before it."""

    guess: Array
    precision: Array
    corrections: Array
    last_alpha: Array
    last_slope: Array
    earlier_alpha: Array
    earlier_slope: Array
    ended: Array
    far_enough: Array
    overdispersed: Array
    noise: Array


def find_starts(batch: Likelihoods, overdispersed: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the problems that have a first interior maximum and an alpha near it, then a second...

    Each problem's slope must be positive at precision zero.
    """
    xp = batch.place.xp
    guess, precision = batch.occurrences[0], _rising_below(batch)
    zero, far_enough = 0.0 * precision, _BEYOND_TOTALS * batch.largest_total
    # As if after an endless rise: should the first slope be negative, its station is a start.
    rise, noise = zero + 1e300, _noise(batch, far_enough)
    walk = _Walk(
        guess, precision, zero, guess, rise, guess, rise, zero > 0, far_enough, overdispersed, noise
    )
    at = batch.place.arange(len(batch))
    while at.shape[0]:
        walk = in_lockstep(batch, walk, _walk_on)
        if (found := xp.nonzero(_turned(walk))[0]).shape[0]:
            part, turn, _ = narrowed(batch, walk, found)
            share = part.groups.repeat(turn.last_slope / (turn.last_slope - turn.earlier_slope))
            start = turn.last_alpha * (turn.earlier_alpha / turn.last_alpha) ** share
            yield xp.take(at, found), start
        if (going := xp.nonzero(~walk.ended)[0]).shape[0]:
            batch, walk, _ = narrowed(batch, walk, going)
        at = xp.take(at, going)


def _turned(walk: _Walk) -> Array:
    return (walk.earlier_slope > 0) & (walk.last_slope <= 0)


def _walk_on(batch: Likelihoods, walk: _Walk) -> tuple[_Walk, Array]:
    """Correct the mean. Once the sign of the slope is sure, move to the next precision."""
    xp = batch.place.xp
    here = _corrected(batch, walk.guess, walk.precision)
    sure = here.gain <= xp.maximum(0.25 * xp.abs(here.slope), walk.noise)
    if everywhere(~(moves := sure | (walk.corrections >= _CORRECTIONS - 1))):
        return walk._replace(guess=here.alpha, corrections=walk.corrections + 1), moves
    rising = walk.overdispersed & (here.slope > walk.noise)
    stride = _GRID_STEP + here.falls_for
    moved = walk._replace(
        guess=here.alpha * xp.exp(batch.groups.repeat(stride) * here.drift),
        precision=walk.precision * xp.exp(stride),
        corrections=0.0 * walk.corrections,
        last_alpha=here.alpha,
        last_slope=here.slope,
        earlier_alpha=walk.last_alpha,
        earlier_slope=walk.last_slope,
        ended=(walk.precision >= walk.far_enough) & ~rising,
    )
    if not everywhere(moves):
        stayed = walk._replace(guess=here.alpha, corrections=walk.corrections + 1)
        moved = either(batch, moves, moved, stayed)
    return moved, moves & (moved.ended | _turned(moved))


def _rising_below(batch: Likelihoods) -> Array:
    """Return a precision s below which the likelihood certainly rises.

    Its slope in log(s) is at least cells - sum over rows of (1 + s log(1 + total / s)), where
    ``cells`` counts the non-zero ones; by concavity the mean total may stand in for each row's.
    """
    xp = batch.place.xp
    occurrences, rows = batch.occurrences
    extra_cells = batch.over_categories(occurrences) / rows - 1
    extra_cells = xp.where(extra_cells > 1e-15, extra_cells, 1e-15)
    mean_total = batch.counts[1] / rows
    precision = extra_cells / mean_total * xp.where(extra_cells < 1, extra_cells, 1.0)
    for _ in range(8):  # rises to the root of that bound without passing it
        precision = extra_cells / xp.log1p(mean_total / precision)
    return precision


def _noise(batch: Likelihoods, precision: Array) -> Array:
    """Return about the rounding in a log-likelihood up to this precision, without taking one."""
    return ROUNDING * batch.counts[1] * 2 * batch.place.xp.log(precision + batch.largest_total)


def _corrected(batch: Likelihoods, guess: Array, precision: Array) -> _Station:
    """Take one Newton step in the mean alone: in alpha itself, where the likelihood is concave.

    A rare category's term is nearly c log(alpha), for which alpha / (1 - step) is the exact answer.
    Beyond second order that is followed only downwards, where it is safe.
    """
    xp, repeat = batch.place.xp, batch.groups.repeat
    point = batch.exact_slopes(guess * repeat(precision / batch.over_categories(guess)))
    along = point.alpha / point.curvature
    weight = batch.over_categories(point.alpha * along)
    multiplier = batch.over_categories(point.gradient * along) / weight
    step = point.gradient / point.curvature - repeat(multiplier) * along
    square, size = step * step, xp.abs(step)
    # The cells' term is concave in the precision s, so its slope stays below exposure + multiplier.
    # By Jensen, the rows' slope at s + h is above exposure / (1 + h * coupling / exposure).
    fall = _TRUSTED_SHARE * (xp.abs(multiplier) - multiplier) / 2
    reach = fall / (point.exposure - fall) * point.exposure / point.coupling
    return _Station(
        point.alpha * ((1 + (size + step) * (1 + size)) / (1 + size)),
        along * repeat(precision / weight),
        multiplier * precision,
        batch.over_categories(square * point.curvature),
        xp.log1p(reach / precision),
    )


class _Settling(NamedTuple):
    alpha: Array
    precision: Array
    noise: Array
    corrections: Array


def best_alpha(batch: Likelihoods, guess: Array, precision: Array) -> Array:
    """Return the most likely alpha with each problem's given precision."""

    def advance(batch: Likelihoods, old: _Settling) -> tuple[_Settling, Array]:
        here = _corrected(batch, old.alpha, old.precision)
        new = old._replace(alpha=here.alpha, corrections=old.corrections + 1)
        return new, (here.gain <= old.noise) | (new.corrections >= _CORRECTIONS)

    first = _Settling(guess, precision, _noise(batch, precision), 0.0 * precision)
    return batch.normalised(in_lockstep(batch, first, advance).alpha) * batch.groups.repeat(
        precision
    )
