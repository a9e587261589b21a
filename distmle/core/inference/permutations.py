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
from distmle.backends.namespace import HOST, Array, as_float, as_integer, to_host
from distmle.backends.portable import pair_order
from distmle.backends.threads import thread_count, thread_map
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import Summary, summarize_block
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
_FIRST_PASS = 20
# A shuffle is refitted unless its predicted ratio falls short by this many standard deviations.
_MARGIN = 6.0
# Up to this many cells in a group, sorting them costs less than a call for each group.
_FEW_CELLS = 5_000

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
        scores, values = (
            np.array(list(map(self._statistic, labels))),
            np.full(len(shuffles), -np.inf),
        )
        if self.known.shape[1] < _FIRST_PASS:
            self.known = np.hstack([self.known, [scores, values := refit(shuffles)]])
            return values
        x, y = self.known - (means := self.known.mean(axis=1))[:, None]
        slope = max(0.0, x @ y / (x @ x + 1e-300))
        reach = means[1] + slope * (scores - means[0]) + _MARGIN * np.std(y - slope * x)
        near = (reach >= self.observed) | (2 * scores >= (1 - 1e-9) * (means[0] + self.own))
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
    batch, start = replace(batch, counts=counts_on(batch, device)), int(batch.ids[0])
    counts, n_copies, n_groups = batch.counts, count_copies(batch)[0], len(lots[0][0].sizes)
    if not n_copies:
        return [None] * len(lots)
    runs = [[shuffle.runs(start, start + n_copies) for shuffle in lot] for lot in lots]
    if batch.weights is None and max(n_copies, counts.data.shape[0]) <= _FEW_CELLS * n_groups:
        labels = (np.array([np.concatenate(list(each)) for each in lot]) for lot in runs)
        return [_sorted_out(counts, each, n_groups) for each in labels]
    return [_joined([_summarize(batch, each) for each in lot], n_groups) for lot in runs]


def _sorted_out(counts: CountBlock, labels: np.ndarray, n_groups: int) -> Dealt:
    """Count under all rows of labels at once. Cells that are in order stay so within a group."""
    place = counts.place
    xp, first_group = place.xp, place.arange(len(labels))[:, None] * n_groups
    narrow = place.put(labels.astype(np.int16 if n_groups < 2**15 else np.int64))  # sorts fastest

    def histogram(rows: Array, columns: Array, values: Array, width: int) -> Histogram:
        order = pair_order(columns, values)
        groups = xp.take(narrow, xp.take(rows, order), axis=1)
        order = xp.take(order, xp.reshape(xp.argsort(groups, axis=1, stable=True), (-1,)))
        groups = xp.reshape(as_integer(xp.sort(groups, axis=1, stable=True)) + first_group, (-1,))
        keys, values = groups * width + xp.take(columns, order), xp.take(values, order)
        same = operations.run_offsets(keys, values)
        distinct = (xp.take(keys, same[:-1]), xp.take(values, same[:-1]))
        return Histogram.from_tally(*distinct, as_float(same[1:] - same[:-1]))

    totals, owner = counts.row_totals(), operations.segment_ids(counts.indptr)
    filled = xp.nonzero(totals)[0]
    return (
        histogram(owner, as_integer(counts.indices), as_integer(counts.data), counts.n_features),
        histogram(filled, 0 * filled, xp.take(totals, filled), 1),
    )


def _joined(summaries: Sequence[Summary], n_groups: int) -> Dealt:
    cells, totals = [], []
    for number, summary in enumerate(summaries):
        for label, part in zip(summary.classes or (), summary.parts, strict=True):
            group = number * n_groups + label
            cells.append(part.cells.rekeyed(part.cells.keys + group * summary.n_features))
            totals.append(part.row_totals.rekeyed(part.row_totals.keys + group))
    return Histogram.concat(cells), Histogram.concat(totals)


def _summarize(batch: Batch, runs: Iterator[np.ndarray]) -> Summary:
    counts = batch.counts
    if batch.weights is None:
        return summarize_block(counts, np.concatenate(list(runs)), None, ())
    ends, done, keys, weights = np.cumsum(batch.weights), 0, [], []
    for labels in runs:
        owners = np.searchsorted(ends, np.arange(done, done + len(labels)), side="right")
        pairs, repeats = np.unique(labels * counts.n_rows + owners, return_counts=True)
        keys.append(pairs)
        weights.append(repeats)
        done += len(labels)
    groups, rows = np.divmod(np.concatenate(keys), counts.n_rows)
    repeated = counts.take_rows(counts.place.put(rows))
    return summarize_block(repeated, groups, np.concatenate(weights).astype(np.float64), ())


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
