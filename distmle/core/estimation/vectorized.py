"""The "vectorized" method: exact sums taken entry by entry over the rows themselves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_integer
from distmle.core.data.block import CountBlock
from distmle.core.data.labels import group_rows
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.fitting import Settings, assemble_fit
from distmle.core.estimation.solver import Solution, solve

Key = tuple[Any, int]
"""A class label (None without labels) and the number of one of its factors."""


@dataclass(frozen=True, eq=False)
class Request:
    """The sums wanted from one pass: for each factor its support, and its alphas and their sum."""

    reference: int | None
    factors: Mapping[Key, tuple[Array, Array]]


def block_sums(
    block: CountBlock, labels: np.ndarray | None, weights: np.ndarray | None, request: Request
) -> dict[Key, Array]:
    """Return this block's share of the sums, three rows of them for each factor that it has."""
    place = block.place
    views = [block] if request.reference is None else block.split_off(request.reference)
    weights = np.ones(block.n_rows) if weights is None else weights
    classes, groups = group_rows(labels, block.n_rows)
    sums = {}
    for label, rows in zip([None] if classes is None else classes, groups, strict=True):
        kept = rows[weights[rows] > 0]
        for number, view in enumerate(views):
            if (label, number) in request.factors:
                support, theta = map(place.put, request.factors[label, number])
                part = view.take_rows(place.put(kept))
                sums[label, number] = _factor_sums(part, place.put(weights[kept]), support, theta)
    return sums


def _factor_sums(block: CountBlock, weights: Array, support: Array, theta: Array) -> Array:
    xp = block.place.xp
    totals = block.row_totals()
    cell_keys = as_integer(xp.searchsorted(support, as_integer(block.indices)))
    keys = xp.concat([cell_keys, xp.full_like(totals, support.shape[0])])
    counts = xp.concat([as_integer(block.data), totals])
    weights = xp.concat([xp.take(weights, operations.segment_ids(block.indptr)), weights])
    sums = operations.rising_sums(xp.take(theta, keys), counts)
    return xp.stack([operations.scatter_add(keys, weights * each, theta.shape[0]) for each in sums])


def add_sums(first: Mapping[Key, Array], second: Mapping[Key, Array]) -> dict[Key, Array]:
    shared = {key: first[key] + second[key] for key in first if key in second}
    return {**first, **second, **shared}


def fit_classes_together(
    summary: Summary, settings: Settings, one_pass: Callable[[Request], Mapping[Key, Array]]
) -> list[Estimate]:
    """Step the solvers of all classes in unison, so that one pass over the rows serves them all."""
    labels: Sequence[Any] = summary.classes or [None]
    problems = {
        label: factor_problems(part, settings.reference, fold=False)
        for label, part in zip(labels, summary.parts, strict=True)
    }
    solvers = {
        (label, number): solve(problem, settings.tol, settings.max_iter)
        for label in labels
        for number, problem in enumerate(problems[label])
    }
    solutions: dict[Key, Solution] = {}
    answers: dict[Key, Any] = dict.fromkeys(solvers)
    while answers:
        wanted = {}
        for (label, number), answer in answers.items():
            try:
                theta = solvers[label, number].send(answer)
                wanted[label, number] = (problems[label][number].support, theta)
            except StopIteration as stop:
                solutions[label, number] = stop.value
        sums = one_pass(Request(settings.reference, wanted)) if wanted else {}
        answers = {key: (sums[key][0, :], sums[key][1, :], sums[key][2, :]) for key in wanted}
    return [
        assemble_fit(
            part,
            summary.n_features,
            settings,
            problems[label],
            [solutions[label, number] for number in range(len(problems[label]))],
        )
        for label, part in zip(labels, summary.parts, strict=True)
    ]
