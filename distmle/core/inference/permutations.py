"""Refitting the groups with their labels shuffled, the same way however the rows are batched.

A row of weight w stands for w copies, which are dealt to the groups one by one.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, as_float, as_integer, to_host
from distmle.backends.portable import pair_order
from distmle.backends.threads import thread_count, thread_map
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import Summary, summarize_block
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve
from distmle.parallel import passes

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
_FIRST_PASS = 64
# Up to this many cells in a group, sorting them costs less than a call for each group.
_FEW_CELLS = 5_000
_FEW_COPIES = 62

Dealt = tuple[Histogram, Histogram]
"""The histograms of shuffled groups, which are numbered on through the shuffles: those of the
cells under ``group * n_features + feature``, and those of the row totals under ``group``."""


@dataclass(frozen=True)
class Shuffle:
    """One random order of labels, of which ``sizes[g]`` are g."""

    sizes: tuple[int, ...]
    seed: tuple[int, int]

    def runs(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield the labels of the copies ``start:stop``, in pieces."""
        few = sum(self.sizes) <= _FEW_COPIES
        return iter([self._labels[start:stop]]) if few else self._runs(start, stop)

    @functools.cached_property
    def _labels(self) -> np.ndarray:
        return np.concatenate(list(self._runs(0, sum(self.sizes))))

    def _runs(self, start: int, stop: int) -> Iterator[np.ndarray]:
        dealer, left = np.random.default_rng([*self.seed, 0]), np.array(self.sizes)
        for first in range(0, stop, _RUN):
            dealt = dealer.multivariate_hypergeometric(left, min(_RUN, left.sum()))
            left = left - dealt
            if first + _RUN > start:
                labels = np.repeat(np.arange(len(left)), dealt)
                np.random.default_rng([*self.seed, 1 + first]).shuffle(labels)
                yield labels[max(0, start - first) : stop - first]

    def groups(self) -> list[int]:
        """Name each group. Among few copies groups recur, so the name is their members, as bits."""
        n_copies, n_groups = sum(self.sizes), len(self.sizes)
        if n_copies > _FEW_COPIES:
            return list(range(self.seed[1] * n_groups, (self.seed[1] + 1) * n_groups))
        members = self._labels == np.arange(n_groups)[:, None]
        return (members @ (1 << np.arange(n_copies))).tolist()


@dataclass(frozen=True, eq=False)
class Lot:
    """Shuffles that are solved together. ``new`` marks the groups that no earlier one has had."""

    shuffles: Sequence[Shuffle]
    new: np.ndarray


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
) -> Iterator[float]:
    """Yield, for each permutation in turn, the log-likelihood of one DM per shuffled group."""
    sizes = tuple(int(part.n_rows) for part in summary.parts)
    shuffles = (Shuffle(sizes, (seed, number)) for number in range(n_permutations))
    starts = [0, *itertools.accumulate(copies)][:-1]
    entries = sum(part.cells.values.shape[0] for part in summary.parts)
    together = 1 + _ENTRIES_PER_FIT // (1 + entries)
    most = min(_MOST_PER_PASS, 1 + _ENTRIES_PER_PASS // (1 + entries))
    known: dict[int, float] = {}
    per_pass = most if batches.lazy else min(most, _FIRST_PASS)
    while drawn := list(itertools.islice(shuffles, per_pass)):
        work = 100 * entries * len(drawn) if summary.place == HOST and device != "cuda" else 0
        threads = 1 if batches.lazy else thread_count(work)
        n_lots = min(len(drawn), threads * -(-len(drawn) // (together * threads)))
        cuts = list(itertools.pairwise(len(drawn) * k // n_lots for k in range(n_lots + 1)))
        groups = [shuffle.groups() for shuffle in drawn]
        new = np.array([[_is_new(group, known) for group in each] for each in groups])
        lots = [Lot(drawn[start:stop], new[start:stop]) for start, stop in cuts]
        values = np.concatenate(_fit_lots(batches, starts, lots, device, work))
        known.update(zip(np.array(groups)[new].tolist(), values[new].tolist(), strict=True))
        yield from (sum(known[group] for group in each) for each in groups)
        per_pass = min(most, 2 * per_pass)


def _is_new(group: int, known: dict[int, float]) -> bool:
    new = group not in known
    known.setdefault(group, math.nan)
    return new


def _fit_lots(
    batches: RowBatches, starts: Sequence[int], lots: Sequence[Lot], device: str | None, work: int
) -> list[np.ndarray]:
    pairs = list(zip(batches.parts, starts, strict=True))

    def fit_here(lot: Lot) -> np.ndarray:
        dealt = functools.reduce(merge_each, (deal(*pair, [lot], device) for pair in pairs))
        return fit_groups(dealt, [lot], 0, batches.n_features)

    if not batches.lazy:
        return thread_map(fit_here, lots, work)
    from distmle.parallel import execute, graphs

    shared = graphs.share(tuple(lots))
    merged = graphs.tree(merge_each, [graphs.task(deal, *pair, shared, device) for pair in pairs])
    fits = [
        graphs.task(fit_groups, merged, shared, k, batches.n_features) for k in range(len(lots))
    ]
    return execute.compute(fits, "permuting")


def deal(batch: Batch, start: int, lots: Sequence[Lot], device: str | None) -> list[Dealt | None]:
    """Return this batch's share of the histograms, for each lot of shuffles."""
    batch = replace(batch, counts=passes.counts_on(batch, device))
    counts, n_copies, n_groups = batch.counts, count_copies(batch)[0], lots[0].new.shape[1]
    if not n_copies:
        return [None] * len(lots)
    runs = [[shuffle.runs(start, start + n_copies) for shuffle in lot.shuffles] for lot in lots]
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


def fit_groups(
    dealt: Sequence[Dealt | None], lots: Sequence[Lot], number: int, n_features: int
) -> np.ndarray:
    """Return the log-likelihoods of one lot, shuffles by groups; zero where a group is not new."""
    histograms, new = dealt[number], lots[number].new
    assert histograms is not None
    place = histograms[0].place
    xp, wanted = place.xp, place.put(new.ravel())
    cells, totals = (
        each if new.all() else each.take(xp.nonzero(xp.take(wanted, each.keys // width))[0])
        for each, width in zip(histograms, (n_features, 1), strict=True)
    )
    values = solve(Problems.keyed(new.size, n_features, cells, totals)).log_likelihood
    return to_host(values).reshape(new.shape)
