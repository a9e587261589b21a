"""Each model as a product of Dirichlet-multinomial factors, and the fit of one class."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmle.core.data.summary import ClassSummary
from distmle.core.distributions import model_named
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.solver import Solution, Solutions, solve, solve_multinomial
from distmle.settings.common import MAX_ITER, METHOD, MODEL, TOL
from distmle.settings.declaration import check

METHODS = METHOD.domain.choices


@dataclass(frozen=True)
class Settings:
    """How to fit. Only a BLM has a ``reference``, and only a GDM an ``order``, to its depth."""

    model: str = "dm"
    method: str = "histogram"
    tol: float = 1e-8
    max_iter: int = 200
    reference: int | None = None
    order: tuple[int, ...] = ()

    @property
    def splits(self) -> tuple[int, ...]:
        return self.order if self.reference is None else (self.reference,)

    def __post_init__(self) -> None:
        check((MODEL, METHOD, TOL, MAX_ITER), vars(self))


def fit_class(part: ClassSummary, n_features: int, settings: Settings) -> Estimate:
    """Fit one class by any method that needs only its summary."""
    return fit_parts([part], n_features, settings)[0]


def fit_parts(parts: Sequence[ClassSummary], n_features: int, settings: Settings) -> list[Estimate]:
    """Fit each of the classes, all as one batch."""
    problems = factor_problems(parts, settings.splits)
    if model_named(settings.model).dispersed:
        solutions = solve(problems, settings.tol, settings.max_iter, settings.method)
    else:
        solutions = solve_multinomial(problems)
    return assemble_fits(parts, n_features, settings, solutions)


def assemble_fits(
    parts: Sequence[ClassSummary], n_features: int, settings: Settings, solutions: Solutions
) -> list[Estimate]:
    each = len(solutions) // len(parts)
    return [
        _assemble_fit(part, n_features, settings, [solutions[at * each + k] for k in range(each)])
        for at, part in enumerate(parts)
    ]


def _assemble_fit(
    part: ClassSummary, n_features: int, settings: Settings, solutions: Sequence[Solution]
) -> Estimate:
    place, splits = part.cells.place, settings.splits
    factors = [
        Factor(2 if at else n_features, solution.support, solution.weights, solution.precision)
        for at, solution in enumerate(solutions)
    ]
    # Without counts every mean is as likely as any other; the uniform one is reported.
    if solutions[0].support.shape[0] == 0:
        support = place.put(np.delete(np.arange(n_features), splits))
        uniform = place.full(support.shape[0], 1 / support.shape[0])
        factors[0] = Factor(n_features, support, uniform, math.inf)
    for at, factor in enumerate(factors):
        if factor.support.shape[0] == 0:
            left = n_features - at
            factors[at] = Factor.from_dense(place.floats([left, 1]) / (left + 1), math.inf)
    return Estimate(
        model=settings.model,
        method=settings.method,
        product=Product(tuple(factors), splits),
        log_likelihood=sum(solution.log_likelihood for solution in solutions),
        statuses=tuple(solution.status for solution in solutions),
        n_iter=max(solution.n_iter for solution in solutions),
        feature_names=None,
        data=part,
        poorly_approximated=any(solution.poorly_approximated for solution in solutions),
    )
