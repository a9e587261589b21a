"""Refitting the groups with their labels shuffled, the same way however the rows are batched.

A row of weight w stands for w copies, which are dealt to the groups one by one. Most shuffles need
no refit: their score statistic, the ratio's quadratic approximation, shows them far too small.
"""

import itertools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, as_integer, to_host
from distmle.backends.threads import thread_count, thread_map
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import Summary
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve
from distmle.core.inference.permutation_test import compressed

MOST_COPIES = 10**9 - 1
"""NumPy's hypergeometric sampler goes no further."""

# Copies are shuffled in runs of this length, so that a batch needs only the runs that it touches.
_RUN = 2**16
# On Dask one pass serves as many permutations as keep their summaries within this many entries.
_ENTRIES_PER_PASS = 5_000_000
_MOST_PER_PASS = 250
# Permutations are solved together up to this many entries, which the processor's cache holds.
_ENTRIES_PER_FIT = 250_000
# In memory a pass is short, since permuting may stop early: this many at first, then doubling.
_FIRST_PASS = 12
# A shuffle is refitted unless its predicted ratio falls short by this many standard deviations.
_MARGIN = 8.0

Dealt = tuple[Histogram, Histogram]
"""The histograms of shuffled groups, which are numbered on through the shuffles: those of the
cells under ``group * n_features + feature``, and those of the row totals under ``group``."""


@dataclass(frozen=True)
class LabelShuffle:
    """One random order of labels, of which ``sizes[g]`` are g."""

    sizes: tuple[int, ...]
    seed: tuple[int, int]

    def runs(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield the labels of the copies ``start:stop``, in pieces."""
        left = np.array(self.sizes)
        dealer = np.random.default_rng([*self.seed, 0]) if sum(self.sizes) > _RUN else None
        for first in range(0, stop, _RUN):
            dealt = (
                dealer.multivariate_hypergeometric(left, min(_RUN, left.sum())) if dealer else left
            )
            left = left - dealt
            if first + _RUN > start:
                labels = np.repeat(np.arange(len(left)), dealt)
                np.random.default_rng([*self.seed, 1 + first]).shuffle(labels)
                yield labels[max(0, start - first) : stop - first]


Lot = Sequence[LabelShuffle]
"""Shuffles that are solved together."""


def copies_by_batch(batches: RowBatches) -> list[int] | None:
    """Return how many copies of rows each batch holds, or None if a weight is fractional."""
    counts = batches.reduce(count_copies, operator.add, title="counting rows")
    return None if None in counts else [count or 0 for count in counts]


def count_copies(batch: Batch) -> list[int | None]:
    weights = batch.weights
    if weights is None:
        return [batch.counts.n_rows]
    return [None if (weights % 1).any() else int(weights.sum())]


def shuffled_log_likelihoods(
    batches: RowBatches,
    copies: Sequence[int],
    summary: Summary,
    seed: int,
    n_permutations: int,
    device: str | None,
    screen: "Screen | None" = None,
) -> Iterator[float]:
    """Yield, for each permutation in turn, the log-likelihood of one DM per shuffled group.

    It is minus infinity for one that the ``screen`` lets go.
    """
    sizes = tuple(int(part.n_rows) for part in summary.parts)
    shuffles = (LabelShuffle(sizes, (seed, number)) for number in range(n_permutations))
    starts = [0, *itertools.accumulate(copies)][:-1]
    entries = 1 + sum(part.cells.values.shape[0] for part in summary.parts)
    most = min(_MOST_PER_PASS, 1 + _ENTRIES_PER_PASS // entries)

    def refit(some: Sequence[LabelShuffle]) -> np.ndarray:
        work = 100 * entries * len(some) if summary.place == HOST and device != "cuda" else 0
        step = 1 + min(_ENTRIES_PER_FIT // entries, (len(some) - 1) // thread_count(work))
        lots = [some[start : start + step] for start in range(0, len(some), step)]
        return np.concatenate(_fit_lots(batches, starts, lots, device, work))

    per_pass = most if batches.lazy and screen is None else min(most, _FIRST_PASS)
    while drawn := list(itertools.islice(shuffles, per_pass)):
        yield from (refit(drawn) if screen is None else screen.refit(drawn, refit)).tolist()
        per_pass = most if batches.lazy else min(most, 2 * per_pass)


class Screen:
    """Spares the refits of shuffles that cannot come near the ``observed`` log-likelihood.

    It is predicted from the score statistic, by a line through the first shuffles. A shuffle is
    also refitted if its score is halfway to that of the ``groups``, where the line may not hold.
    """

    def __init__(self, scores: np.ndarray, groups: np.ndarray, observed: float) -> None:
        small = compressed(scores) if len(scores) < 200 else scores
        self.scores, self.observed, self.known = small, observed, np.empty((2, 0))
        self.sizes = np.unique(groups, return_counts=True)[1]
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.own = self._statistic(groups)

    def _statistic(self, groups: np.ndarray) -> float:
        sums = np.add.reduceat(self.scores[groups.argsort(kind="stable")], self.starts)
        return float(np.vecdot(sums, sums) @ (1 / self.sizes))

    def refit(
        self,
        shuffles: Sequence[LabelShuffle],
        refit: Callable[[Sequence[LabelShuffle]], np.ndarray],
    ) -> np.ndarray:
        labels = (np.concatenate(list(each.runs(0, len(self.scores)))) for each in shuffles)
        scores = np.array(list(map(self._statistic, labels)))
        if self.known.shape[1] < _FIRST_PASS:
            self.known = np.hstack([self.known, [scores, values := refit(shuffles)]])
            return values
        x, y = self.known - (means := self.known.mean(axis=1))[:, None]
        slope = max(0.0, x @ y / (x @ x + 1e-300))
        reach = means[1] + slope * (scores - means[0]) + _MARGIN * np.std(y - slope * x)
        near = (reach >= self.observed) | (2 * scores >= (1 - 1e-9) * (means[0] + self.own))
        values = np.full(len(shuffles), -np.inf)
        if near.any():
            values[near] = refit(list(itertools.compress(shuffles, near)))
        return values


def _fit_lots(
    batches: RowBatches, starts: Sequence[int], lots: Sequence[Lot], device: str | None, work: int
) -> list[np.ndarray]:
    placed = batches.transform_each(starting_at, starts)

    def dealt(lots: Sequence[Lot]) -> list[tuple[Lot, Dealt]]:
        found: Any = placed.reduce(deal, merge_each, lots, device, title="permuting")
        return list(zip(lots, found, strict=True))

    if batches.lazy:
        return batches.tasks(fit_groups, dealt(lots), batches.n_features, title="refitting")
    return thread_map(lambda lot: fit_groups(dealt([lot])[0], batches.n_features), lots, work)


def starting_at(batch: Batch, start: int) -> Batch:
    """Keep the number of the batch's first copy as its one id."""
    return replace(batch, ids=np.array([start]))


def deal(batch: Batch, lots: Sequence[Lot], device: str | None) -> list[Dealt | None]:
    """Return this batch's share of the histograms, for each lot of shuffles."""
    assert batch.ids is not None
    counts, start, n_copies = counts_on(batch, device), int(batch.ids[0]), count_copies(batch)[0]
    if not n_copies:
        return [None] * len(lots)
    place, n_groups = counts.place, len(lots[0][0].sizes)

    def histograms(number: int, shuffle: LabelShuffle) -> Dealt:
        rows, groups, weights = _copies_by_group(batch, shuffle.runs(start, start + n_copies))
        own = counts if batch.weights is None else counts.take_rows(place.put(rows))
        keys, weights = place.put(groups + number * n_groups), place.put(weights)
        owner, totals, take = operations.segment_ids(own.indptr), own.row_totals(), place.xp.take
        cells = take(keys, owner) * own.n_features + as_integer(own.indices)
        cells = operations.tally(cells, as_integer(own.data), take(weights, owner))
        filled = operations.tally(*(each[totals > 0] for each in (keys, totals, weights)))
        return Histogram.from_tally(*cells), Histogram.from_tally(*filled)

    sides = (zip(*itertools.starmap(histograms, enumerate(lot)), strict=True) for lot in lots)
    return [(Histogram.concat(cells), Histogram.concat(totals)) for cells, totals in sides]


def _copies_by_group(batch: Batch, runs: Iterator[np.ndarray]) -> tuple[np.ndarray, ...]:
    """Return rows, groups, and how many copies of the row the group gets."""
    n_rows = batch.counts.n_rows
    if batch.weights is None:
        return np.arange(n_rows), np.concatenate(list(runs)), np.ones(n_rows)
    ends, done, found = np.cumsum(batch.weights), 0, []
    for labels in runs:
        owners = np.searchsorted(ends, np.arange(done, done := done + len(labels)), side="right")
        found.append(np.unique(labels * n_rows + owners, return_counts=True))
    keys, copies = map(np.concatenate, zip(*found, strict=True))
    return keys % n_rows, keys // n_rows, copies.astype(np.float64)


def merge_each(first: Sequence[Dealt | None], second: Sequence[Dealt | None]) -> list[Dealt | None]:
    return [
        (Histogram.merge([a[0], b[0]]), Histogram.merge([a[1], b[1]])) if a and b else a or b
        for a, b in zip(first, second, strict=True)
    ]


def fit_groups(dealt: tuple[Lot, Dealt], n_features: int) -> np.ndarray:
    """Return the log-likelihood of each shuffle of one lot."""
    lot, histograms = dealt
    problems = Problems.keyed(len(lot) * len(lot[0].sizes), n_features, *histograms)
    return to_host(solve(problems).log_likelihood).reshape(len(lot), -1).sum(axis=1)
