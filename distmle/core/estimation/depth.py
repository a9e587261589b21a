"""Choosing the order and the depth of a GDM."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from distmle.backends.namespace import HOST, to_host, total
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import ClassSummary, Summary
from distmle.core.estimation.factorization import factor_problems, split_levels
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import Solutions, solve

_SEARCHED_REMAINDERS = 500_000
"""The search goes no deeper than keeps the levels' histograms of totals near this many entries."""
_SEARCHED_CELLS = 1_000_000
"""The best depth is certain if the DMs of all rests have no more entries than this together."""
_FIRST_TRIES, _TRIES_IN_A_GAP = 14, 3


def abundance_order(summary: Summary) -> tuple[list[int], int]:
    """Return all features by descending mean share of a row, and how many of them occur."""
    shares = np.zeros(summary.n_features)
    for part in summary.to(HOST).parts:
        shares[part.cells.keys] += 0.0 if part.shares is None else part.shares
    # Equal shares must tie, in whatever order their terms were added.
    digits, exponents = np.frexp(shares)
    rounded = np.ldexp(digits.astype(np.float32).astype(np.float64), exponents)
    return np.argsort(-rounded, kind="stable").tolist(), int(np.count_nonzero(shares))


def affordable_depth(summary: Summary) -> int:
    """Every level has about as many distinct remainders as the rows have distinct totals."""
    totals = sum(part.row_totals.values.shape[0] for part in summary.parts)
    return max(1, _SEARCHED_REMAINDERS // max(1, totals))


def best_depth(parts: Sequence[ClassSummary], order: Sequence[int]) -> int:
    """Return the depth whose BIC, summed over the classes, is least; of equals, the smallest.

    A level's factor is the same at every depth, so only the DM of the rest is fitted anew. A deeper
    model contains a shallower one, so no depth between two others has a lower deviance than the
    deeper of them, or a lower penalty than the shallower. That rules out most depths untried.
    """
    parts = [part for part in parts if part.cells.n_keys]
    if not parts or not order:
        return 0
    by_level = _criteria(solve(factor_problems(parts, order)), parts)[1:]
    of_levels = np.vstack([[0.0, 0.0], np.cumsum(by_level, axis=0)])
    levels = [split_levels(part, order) for part in parts]
    cost = sum(
        np.diff(to_host(part.cells.offsets)) @ (level + 1)
        for part, level in zip(parts, levels, strict=True)
    )
    found: dict[int, np.ndarray] = {}
    depths = _whole(np.geomspace(1, len(order) + 1, _FIRST_TRIES) - 1)
    while depths:
        pairs = zip(parts, levels, strict=True)
        rests = [_rest(part, level, depth) for part, level in pairs for depth in depths]
        values = _criteria(solve(Problems.stack(rests)), parts) + of_levels[depths]
        found.update(zip(depths, values, strict=True))
        least = min(float(value.sum()) for value in found.values())
        least += 1e-10 * abs(least)
        best = min(depth for depth, value in found.items() if sum(value) <= least)
        depths = [
            depth
            for low, high in itertools.pairwise(sorted(found))
            if (cost <= _SEARCHED_CELLS or best in (low, high))
            and found[low][0] + found[high][1] <= least
            for depth in _whole(np.linspace(low, high, _TRIES_IN_A_GAP + 2))[1:-1]
        ]
    return best


def _whole(depths: np.ndarray) -> list[int]:
    return np.unique(np.rint(depths).astype(int)).tolist()


def _rest(part: ClassSummary, levels: np.ndarray, depth: int) -> tuple[Histogram, Histogram]:
    remainders = part.remainders
    assert remainders is not None
    kept = part.cells.place.put(np.flatnonzero(levels >= depth))
    return part.cells.take(kept), remainders.only(depth)


def _criteria(solutions: Solutions, parts: Sequence[ClassSummary]) -> np.ndarray:
    """Return a row for each factor: BIC's penalty and the deviance, summed over the classes."""
    seen = np.diff(to_host(solutions.offsets)).reshape(len(parts), -1)
    log_rows = np.array([[math.log(total(part.row_totals.weights))] for part in parts])
    values = to_host(solutions.log_likelihood).reshape(seen.shape)
    return np.sum([log_rows * np.where(seen > 1, seen, 0), -2 * values], axis=1).T
