"""Where to start Newton's method: near each local maximum.

At a fixed precision the likelihood is concave in the mean, so local maxima differ in precision
only. Walking up a grid of precisions, with the mean kept near its best, brackets them all.
"""

import math
from dataclasses import dataclass

from distmle.backends.namespace import Array
from distmle.core.estimation.likelihood import Problem
from distmle.core.estimation.newton import diagonal

# Each term of the slope is a logistic curve of unit width in log(precision), so maxima lie
# several units apart.
_GRID_STEP = 1.0
# From this many times the largest row total on, the slope changes sign at most once more.
_BEYOND_TOTALS = 10.0
_CORRECTIONS = 20


@dataclass(frozen=True, eq=False)
class Station:
    """The best alpha of one precision, and how it and the likelihood change with log(precision)."""

    precision: float
    alpha: Array
    drift: Array
    slope: float
    noise: float


def find_starts(problem: Problem, overdispersed: bool) -> list[Array]:
    """Return an alpha near each interior maximum. The slope must be positive at precision zero."""
    xp = problem.place.xp
    precision = _rising_below(problem)
    here = settle(problem, problem.occurrences[:-1], precision)
    starts = [] if here.slope > 0 else [here.alpha]
    while here.precision < _BEYOND_TOTALS * problem.largest_total or (
        overdispersed and here.slope > here.noise
    ):
        guess = here.alpha * xp.exp(_GRID_STEP * here.drift)
        there = settle(problem, guess, here.precision * math.exp(_GRID_STEP))
        if here.slope > 0 >= there.slope:
            share = here.slope / (here.slope - there.slope)
            starts.append(here.alpha * (there.alpha / here.alpha) ** share)
        here = there
    return starts


def _rising_below(problem: Problem) -> float:
    """Return a precision s below which the likelihood certainly rises.

    Its slope in log(s) is at least cells - sum over rows of (1 + s log(1 + total / s)), where
    ``cells`` counts the non-zero ones; by concavity the mean total may stand in for each row's.
    """
    rows = float(problem.occurrences[-1])
    extra_cells = max(problem.over_categories(problem.occurrences[:-1]) / rows - 1, 1e-15)
    mean_total = float(problem.counts[-1]) / rows
    precision = extra_cells / mean_total * min(1.0, extra_cells)
    for _ in range(8):  # rises to the root of that bound without passing it
        precision = extra_cells / math.log1p(mean_total / precision)
    return precision


def settle(problem: Problem, guess: Array, precision: float, exactly: bool = False) -> Station:
    """Take Newton steps in the mean alone, until the sign of the slope in the precision is sure.

    With ``exactly``, go on until the steps are negligible.
    """
    xp = problem.place.xp
    for _ in range(_CORRECTIONS):
        point = problem.exact_point(problem.normalised(guess) * precision)
        d = diagonal(point, problem)
        along = point.alpha / d
        weight = problem.over_categories(point.alpha * along)
        multiplier = problem.over_categories(point.gradient * along) / weight
        step = point.gradient / d - multiplier * along
        guess = point.alpha * xp.exp(step / (1 + 0.5 * xp.abs(step) ** 2) ** 0.5)
        slope = multiplier * precision
        enough = 0.0 if exactly else 0.25 * abs(slope)
        if problem.over_categories(step * step * d) <= max(enough, point.noise):
            break
    return Station(precision, guess, along * (precision / weight), slope, point.noise)
