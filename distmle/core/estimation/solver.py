"""The maximum of one Dirichlet-multinomial factor: inside, or at a boundary."""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

from distmle.backends.namespace import Array
from distmle.core.estimation import approximate
from distmle.core.estimation.likelihood import Point, Problem, Sums
from distmle.core.estimation.newton import Climb, climb, newton_step
from distmle.core.estimation.sklar import TableSums
from distmle.core.estimation.starts import find_starts

T = TypeVar("T")

Status = Literal[
    "converged", "multinomial_limit", "zero_precision_limit", "unidentified", "max_iter"
]

SUMS_BY_METHOD: dict[str, Callable[[Problem], Callable[[Array], Sums]]] = {
    "histogram": lambda problem: problem.exact_sums,
    "sklar": lambda problem: TableSums(problem.terms),
    "approximate": lambda problem: approximate.ApproximateSums(problem.terms),
}
"""The methods that need only a summary. "vectorized" takes its sums from the rows themselves."""


@dataclass(frozen=True, eq=False)
class Solution:
    """``weights`` covers the problem's support, and means what it does in a ``Factor``."""

    weights: Array
    precision: float
    log_likelihood: float
    status: Status
    n_iter: int = 0
    poorly_approximated: bool = False


def solve_multinomial(problem: Problem, status: Status) -> Solution:
    return _at_limit(problem, problem.counts[:-1], math.inf, status)


def solve(problem: Problem, tol: float, max_iter: int) -> Generator[Array, Sums, Solution]:
    """Find the global maximum; see ``newton`` for what is yielded."""
    if problem.support.shape[0] <= 1 or problem.largest_total <= 1:
        return solve_multinomial(problem, "unidentified")
    rows = float(problem.occurrences[-1])
    if problem.over_categories(problem.occurrences[:-1]) <= rows * (1 + 1e-13):
        # Each row has one category, which no finite precision makes as likely as its mean.
        return _at_limit(problem, problem.occurrences[:-1], 0.0, "zero_precision_limit")

    overdispersed = problem.is_overdispersed()
    best, n_iter = solve_multinomial(problem, "multinomial_limit"), 0
    for start in find_starts(problem, overdispersed):
        reached = yield from climb(problem, start, tol, max_iter)
        n_iter += reached.n_iter
        found, noise = _interior(problem, reached, n_iter)
        # A limit that the likelihood rises away from is no maximum, whatever was found instead.
        false_limit = overdispersed and best.status == "multinomial_limit"
        gain = found.log_likelihood - best.log_likelihood
        if gain > noise or (false_limit and gain < -noise):
            best = found
        elif found.poorly_approximated:  # the maximum that it missed may be the higher one
            best = replace(best, poorly_approximated=True)
    return best


def drive(steps: Generator[Array, Sums, T], sums_at: Callable[[Array], Sums]) -> T:
    """Run a solver to its end, giving it the sums that it asks for."""
    try:
        theta = next(steps)
        while True:
            theta = steps.send(sums_at(theta))
    except StopIteration as stop:
        return stop.value


def _at_limit(problem: Problem, counts: Array, precision: float, status: Status) -> Solution:
    if problem.support.shape[0] == 0:
        return Solution(counts, precision, 0.0, "unidentified")
    value = problem.limit_value(counts) + problem.log_coefficient
    return Solution(problem.unfolded(problem.normalised(counts)), precision, value, status)


def _interior(problem: Problem, reached: Climb, n_iter: int) -> tuple[Solution, float]:
    point, poor = reached.point, False
    if point.value is None:
        poor = _is_poorly_approximated(problem, point)
        point = problem.exact_point(reached.alpha)
    assert point.value is not None
    solution = Solution(
        problem.unfolded(reached.alpha),
        problem.over_categories(reached.alpha),
        point.value + problem.log_coefficient,
        "converged" if reached.converged else "max_iter",
        n_iter,
        poor,
    )
    return solution, point.noise


def _is_poorly_approximated(problem: Problem, point: Point) -> bool:
    xp = problem.place.xp
    theta = problem.with_precision(point.alpha)
    exact = problem.exact_sums(theta)
    ratio = approximate.ApproximateSums(problem.terms)(theta)[1] / exact[1]
    step = newton_step(problem.point(theta, exact), problem)[0]
    return (
        point.precision > approximate.TRUSTED_THETA
        or float(xp.max(xp.abs(ratio - 1))) > approximate.TRUSTED_ERROR
        or float(xp.max(xp.abs(step))) > approximate.TRUSTED_STEP
    )
