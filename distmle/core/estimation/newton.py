"""The one Newton loop, for both models and all methods.

It is a generator: it yields the theta at which it needs the three sums and is sent them. So a
caller may take them from a histogram, or from one pass over the data for many classes at once.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

from distmle.backends.namespace import Array
from distmle.core.estimation.likelihood import Point, Problem, Sums

LONGEST_STEP = 2.0
"""In log(alpha), for the diagonal and for the rank-one part of a step."""

_SUFFICIENT_GAIN = 1e-4
_HALVINGS = 30
# Only approximate sums can lead this far; further on, squares would overflow.
_LOG_ALPHA_RANGE = 150.0


@dataclass(frozen=True, eq=False)
class Climb:
    """Where Newton's method stopped. ``alpha`` is at most one negligible step from ``point``."""

    point: Point
    alpha: Array
    n_iter: int
    converged: bool


def diagonal(point: Point, problem: Problem) -> Array:
    """Return minus the diagonal part of the Hessian, kept positive far from the maximum."""
    return problem.place.xp.maximum(point.curvature - point.gradient, 0.25 * point.curvature)


def newton_step(point: Point, problem: Problem) -> tuple[Array, bool]:
    """Return an uphill step in log(alpha), and whether the Hessian is negative definite.

    H = -diag(d) + c a a' is so exactly when c * sum(a**2 / d) < 1, and by Sherman and Morrison
    -inv(H) g = g / d + (a / d) * c * sum(a g / d) / (1 - c * sum(a**2 / d)).
    """
    xp = problem.place.xp
    d = diagonal(point, problem)
    along = point.alpha / d
    margin = 1.0 - point.coupling * problem.over_categories(point.alpha * along)
    pull = point.coupling * problem.over_categories(point.gradient * along)
    # With the margin's sign dropped, the rank-one part points uphill near a minimum too.
    longest = LONGEST_STEP / float(xp.max(along))
    length = min(abs(pull / margin), longest) if margin else longest
    own = point.gradient / d
    if float(xp.max(xp.abs(own))) > LONGEST_STEP:
        own = xp.clip(own, -LONGEST_STEP, LONGEST_STEP)
    return own + math.copysign(length, pull) * along, margin > 0


def climb(
    problem: Problem, alpha: Array, tol: float, max_iter: int
) -> Generator[Array, Sums, Climb]:
    """Climb from ``alpha`` until no entry of a Newton step in log(alpha) exceeds ``tol``."""
    xp = problem.place.xp
    point = first = yield from _evaluate(problem, alpha)
    previous_size = math.inf
    for n_iter in range(1, max_iter + 1):
        step, definite = newton_step(point, problem)
        size = float(xp.max(xp.abs(step)))
        slope = problem.over_categories(point.gradient * step)
        # On a very flat maximum, rounding in the gradient keeps the steps from shrinking to tol.
        at_rounding = slope <= point.noise and size >= 0.9 * previous_size
        if definite and size <= tol:
            return Climb(point, point.alpha * xp.exp(step), n_iter, True)
        if at_rounding:
            return Climb(point, point.alpha, n_iter, True)
        better = yield from _line_search(problem, point, step, slope)
        if better is None:
            return Climb(point, point.alpha, n_iter, False)
        point, previous_size = better, size
        if abs(math.log(point.precision)) > _LOG_ALPHA_RANGE:
            # The sums have led it astray, so the start is the only point worth reporting.
            return Climb(first, first.alpha, n_iter, False)
    return Climb(point, point.alpha, max_iter, False)


def _evaluate(problem: Problem, alpha: Array) -> Generator[Array, Sums, Point]:
    theta = problem.with_precision(alpha)
    return problem.point(theta, (yield theta))


def _line_search(
    problem: Problem, start: Point, step: Array, slope: float
) -> Generator[Array, Sums, Point | None]:
    """Halve the step until it gains at least ``_SUFFICIENT_GAIN`` of what its slope promises."""
    for halvings in range(_HALVINGS):
        share = 0.5**halvings
        trial = yield from _evaluate(problem, start.alpha * problem.place.xp.exp(share * step))
        gain = 0.0 if trial.value is None or start.value is None else trial.value - start.value
        if abs(gain) <= start.noise:
            if share * slope <= start.noise:
                return trial
            # Approximate sums give no values: integrate the slope by the trapezoid rule.
            gain = 0.5 * share * (slope + problem.over_categories(trial.gradient * step))
        if gain >= _SUFFICIENT_GAIN * share * slope:
            return trial
    return None
