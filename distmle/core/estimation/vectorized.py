"""The "vectorized" method: exact sums taken entry by entry over the rows themselves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_integer, to_host
from distmle.core.data.block import CountBlock
from distmle.core.data.histogram import Histogram
from distmle.core.data.labels import group_rows
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.fitting import Settings, assemble_fits
from distmle.core.estimation.likelihood import Method, Sums
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve

Key = tuple[Any, int]
"""A class label (None without labels) and the number of one of its factors."""


@dataclass(frozen=True, eq=False)
class SumsRequest:
    """The sums wanted from one pass: for each factor its support, and its alphas and their sum."""

    reference: int | None
    factors: Mapping[Key, tuple[Array, Array]]


def block_sums(
    block: CountBlock, labels: np.ndarray | None, weights: np.ndarray | None, request: SumsRequest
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


OnePass = Callable[[SumsRequest], Mapping[Key, Array]]


def sums_over_rows(
    problems: Problems, names: Sequence[Key], reference: int | None, one_pass: OnePass
) -> Method:
    """Return the method for these problems, which are not folded: a pass for each evaluation."""
    xp, offsets = problems.place.xp, to_host(problems.offsets).tolist()

    def prepare(terms: Histogram) -> Callable[[Array], Sums]:
        keys = to_host(terms.keys)
        going = (keys[keys >= offsets[-1]] - offsets[-1]).tolist()

        def sums_at(theta: Array) -> Sums:
            wanted, start = {}, 0
            for last, k in enumerate(going, len(keys) - len(going)):
                support = problems.support[offsets[k] : offsets[k + 1]]
                alpha = theta[start : (start := start + support.shape[0])]
                wanted[names[k]] = (support, xp.concat([alpha, theta[last : last + 1]]))
            found = one_pass(SumsRequest(reference, wanted))
            pieces = [found[key][:, :-1] for key in wanted] + [found[key][:, -1:] for key in wanted]
            sums = xp.concat(pieces, axis=1)
            return sums[0, :], sums[1, :], sums[2, :]

        return sums_at

    return prepare


def fit_classes_together(summary: Summary, settings: Settings, one_pass: OnePass) -> list[Estimate]:
    """Solve all classes as one batch, so that one pass over the rows serves them all."""
    problems = factor_problems(summary.parts, settings.splits, fold=False)
    numbers = range(len(problems) // len(summary.parts))
    names = [(label, number) for label in summary.classes or [None] for number in numbers]
    method = sums_over_rows(problems, names, settings.reference, one_pass)
    solutions = solve(problems, settings.tol, settings.max_iter, method)
    return assemble_fits(summary.parts, summary.n_features, settings, solutions)
