"""The maxima of a batch of Dirichlet-multinomial factors: each inside, or at a boundary."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from distmle.backends import operations
from distmle.backends.choice import foresee
from distmle.backends.namespace import Array, as_integer, to_host
from distmle.backends.threads import thread_count, thread_map
from distmle.core.estimation import approximate
from distmle.core.estimation.likelihood import Likelihoods, Method, histogram_sums
from distmle.core.estimation.lockstep import either, narrowed, overwritten
from distmle.core.estimation.newton import climb, newton_step
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.sklar import TableSums
from distmle.core.estimation.starts import find_starts

Status = Literal[
    "converged", "multinomial_limit", "zero_precision_limit", "unidentified", "max_iter"
]
STATUSES: tuple[Status, ...] = get_args(Status)
_CONVERGED, _MULTINOMIAL, _ZERO_PRECISION, _UNIDENTIFIED, _MAX_ITER = range(len(STATUSES))

_ENTRIES_AT_ONCE = 100_000
_NUMPY_SECONDS_PER_ENTRY = 2e-6

SUMS_BY_METHOD: dict[str, Method] = {
    "histogram": histogram_sums,
    "sklar": TableSums,
    "approximate": approximate.ApproximateSums,
}
"""The methods that need only a summary. "vectorized" takes its sums from the rows themselves."""


@dataclass(frozen=True, eq=False)
class Solution:
    """``weights`` covers ``support``, and means what it does in a ``Factor``."""

    support: Array
    weights: Array
    precision: float
    log_likelihood: float
    status: Status
    n_iter: int
    poorly_approximated: bool


@dataclass(frozen=True, eq=False)
class Solutions:
    """Each problem's ``Solution``, in flat arrays. ``status`` holds positions in ``STATUSES``."""

    offsets: Array
    support: Array
    weights: Array
    precision: Array
    log_likelihood: Array
    status: Array
    n_iter: Array
    poorly_approximated: Array

    def __len__(self) -> int:
        return int(self.status.shape[0])

    @cached_property
    def _scalars(self) -> list[tuple[Any, ...]]:
        bounds = (self.offsets[:-1], self.offsets[1:])
        found = (self.precision, self.log_likelihood, self.status, self.n_iter)
        columns = (to_host(each).tolist() for each in (*bounds, *found, self.poorly_approximated))
        return list(zip(*columns, strict=True))

    def __getitem__(self, k: int) -> Solution:
        start, stop, precision, value, status, n_iter, poor = self._scalars[k]
        own = slice(start, stop) if start < stop else slice(0)
        support, weights = self.support[own], self.weights[own]
        return Solution(support, weights, precision, value, STATUSES[status], n_iter, poor)


class _Best(NamedTuple):
    """The best so far. ``value`` lacks the multinomial coefficient."""

    weights: Array
    precision: Array
    value: Array
    status: Array
    n_iter: Array
    poorly_approximated: Array


def solve(
    problems: Problems, tol: float = 1e-8, max_iter: int = 200, method: str | Method = "histogram"
) -> Solutions:
    """Find each problem's global maximum. No problem's answer depends on the others."""
    sums = SUMS_BY_METHOD[method] if isinstance(method, str) else method
    batch = problems.likelihoods
    xp = batch.place.xp
    occurrences, rows = batch.occurrences
    flat = (problems.offsets[1:] - problems.offsets[:-1] <= 1) | (batch.largest_total <= 1)
    # If each row has one category, no finite precision makes it as likely as its mean.
    single = ~flat & (batch.over_categories(occurrences) <= rows * (1 + 1e-13))
    status = xp.where(
        single, _ZERO_PRECISION, xp.where(flat, _UNIDENTIFIED, _full(batch, _MULTINOMIAL))
    )
    best = _at_limit(batch, status)
    if (searched := xp.nonzero(status == _MULTINOMIAL)[0]).shape[0] == 0:
        return _solutions(problems, best)

    def search(at: Array) -> tuple[Array, ...]:
        part, groups = batch.take(at)
        part = part if sums is part.method else replace(part, method=sums)
        limits = _Best(xp.take(best.weights, groups), *(xp.take(a, at) for a in best[1:]))
        weights, *rest = _search(part, limits, tol, max_iter)
        return groups, weights, at, *rest

    # A method of the caller's own may cost a pass over the data for each call.
    if xp is np and isinstance(method, str):
        entries = batch.terms.values.shape[0]
        foresee(_NUMPY_SECONDS_PER_ENTRY * entries)
        found = thread_map(search, _pieces(batch, searched), 50 * entries)
    else:
        found = [search(searched)]
    groups, weights, searched, *rest = map(xp.concat, zip(*found, strict=True))
    pairs = zip(best[1:], rest, strict=True)
    rest = [operations.overwrite(old, searched, new) for old, new in pairs]
    best = _Best(operations.overwrite(best.weights, groups, weights), *rest)
    return _solutions(problems, best)


def solve_multinomial(problems: Problems) -> Solutions:
    """Find the maxima with the precision held at infinity."""
    batch = problems.likelihoods
    status = batch.place.xp.where(batch.groups.lengths > 0, _full(batch, _CONVERGED), _UNIDENTIFIED)
    return _solutions(problems, _at_limit(batch, status))


def _pieces(batch: Likelihoods, at: np.ndarray) -> list[np.ndarray]:
    """Cut a long batch into even pieces that the cache holds, for each thread equally many.

    The splits of a BLM take many more rounds than the rest, at little cost each, so go together.
    """
    at = at[np.argsort(batch.groups.lengths[at] > 2, kind="stable")]
    ends = np.cumsum(np.diff(batch.terms.offsets[batch.groups.offsets])[at])
    if ends[-1] <= _ENTRIES_AT_ONCE:
        return [np.sort(at)]
    threads = thread_count(50 * int(ends[-1]))
    n_pieces = threads * math.ceil(ends[-1] / _ENTRIES_AT_ONCE / threads)
    cuts = np.searchsorted(ends, np.arange(1, n_pieces) * ends[-1] / n_pieces) + 1
    return [np.sort(piece) for piece in np.split(at, cuts) if len(piece)]


def _full(batch: Likelihoods, number: int) -> Array:
    return as_integer(batch.place.full(len(batch), number))


def _solutions(problems: Problems, best: _Best) -> Solutions:
    value = best.value + problems.likelihoods.log_coefficient()
    best = best._replace(weights=problems.unfolded(best.weights), value=value)
    return Solutions(problems.offsets, problems.support, *best)


def _at_limit(batch: Likelihoods, status: Array) -> _Best:
    """Return the maximum of a multinomial: of the counts, or at precision zero of the rows."""
    xp, single = batch.place.xp, status == _ZERO_PRECISION
    counts = xp.where(batch.groups.repeat(single), batch.occurrences[0], batch.counts[0])
    shares = batch.normalised(counts)
    precision = xp.where(single, 0.0, batch.place.full(len(batch), math.inf))
    value = batch.over_categories(counts * xp.log(shares))
    return _Best(shares, precision, value, status, 0 * status, status < 0)


def _search(batch: Likelihoods, best: _Best, tol: float, max_iter: int) -> _Best:
    """Climb to every interior maximum, and keep the best, starting with the multinomial limit."""
    xp = batch.place.xp
    overdispersed, n_iter = batch.is_overdispersed(), best.n_iter
    for at, start in find_starts(batch, overdispersed):
        part, old, groups = narrowed(batch, best, at)
        reached = climb(part, start, tol, max_iter)
        n_iter = n_iter + operations.spread(at, reached.n_iter, len(batch))
        poor = _is_poorly_approximated(part, reached.alpha)
        status = xp.where(reached.converged, _full(part, _CONVERGED), _MAX_ITER)
        precision = part.over_categories(reached.alpha)
        found = _Best(reached.alpha, precision, reached.value, status, xp.take(n_iter, at), poor)
        # A limit that the likelihood rises away from is no maximum, whatever was found instead.
        false_limit = xp.take(overdispersed, at) & (old.status == _MULTINOMIAL)
        gain = found.value - old.value
        better = (gain > reached.noise) | (false_limit & (gain < -reached.noise))
        # A maximum that the approximation missed may be the higher one.
        old = old._replace(poorly_approximated=old.poorly_approximated | poor)
        best = overwritten(batch, best, at, groups, either(part, better, found, old))
    return best


def _is_poorly_approximated(batch: Likelihoods, alpha: Array) -> Array:
    xp = batch.place.xp
    if batch.method is not approximate.ApproximateSums:
        return batch.groups.lengths < 0
    theta = batch.with_precision(alpha)
    ratio = batch.method(batch.terms)(theta)[1] / histogram_sums(batch.terms)(theta)[1]
    cells, rows = batch.split(xp.abs(ratio - 1))
    step = newton_step(batch.exact_point(alpha), batch)[0]
    return (
        (batch.split(theta)[1] > approximate.TRUSTED_THETA)
        | (xp.maximum(batch.groups.max(cells), rows) > approximate.TRUSTED_ERROR)
        | (batch.groups.max(xp.abs(step)) > approximate.TRUSTED_STEP)
    )
