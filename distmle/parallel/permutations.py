"""Refitting the groups with their labels shuffled, the same way however the rows are batched.

A row of weight w stands for w copies, which are dealt to the groups one by one.
"""

import functools
import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle.core.data.summary import Summary, summarize_block
from distmle.core.estimation.fitting import Settings, fit_class
from distmle.parallel import passes
from distmle.parallel.batches import Batch, Batches

MOST_COPIES = 10**9 - 1
"""NumPy's hypergeometric sampler goes no further."""

# Copies are shuffled in runs of this length, so that a batch needs only the runs that it touches.
_RUN = 2**16
# On Dask one pass serves as many permutations as keep their summaries within this many entries.
_ENTRIES_PER_PASS = 5_000_000
_MOST_PER_PASS = 250


@dataclass(frozen=True)
class Shuffle:
    """One random order of labels, of which ``sizes[g]`` are g."""

    sizes: tuple[int, ...]
    seed: tuple[int, int]

    def runs(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """Yield the labels of the copies ``start:stop``, in pieces."""
        dealer, left = np.random.default_rng([*self.seed, 0]), np.array(self.sizes)
        for first in range(0, stop, _RUN):
            dealt = dealer.multivariate_hypergeometric(left, min(_RUN, left.sum()))
            left = left - dealt
            if first + _RUN > start:
                labels = np.repeat(np.arange(len(left)), dealt)
                np.random.default_rng([*self.seed, 1 + first]).shuffle(labels)
                yield labels[max(0, start - first) : stop - first]


def copies_by_batch(batches: Batches) -> list[int] | None:
    """Return how many copies of rows each batch holds, or None if a weight is fractional."""
    counts = batches.reduce(count_copies, operator.add, title="counting rows")
    return None if None in counts else [count or 0 for count in counts]


def count_copies(batch: Batch) -> list[int | None]:
    weights = batch.weights
    if weights is None:
        return [batch.counts.n_rows]
    return [None if (weights % 1).any() else int(weights.sum())]


def shuffled_log_likelihoods(
    batches: Batches,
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
    per_pass = min(_MOST_PER_PASS, 1 + _ENTRIES_PER_PASS // (1 + entries)) if batches.lazy else 1
    while some := tuple(itertools.islice(shuffles, per_pass)):
        if not batches.lazy:
            parts = [
                summarize_shuffled(*pair, some, device)
                for pair in zip(batches.parts, starts, strict=True)
            ]
            yield fit_groups(functools.reduce(merge_each, parts), 0)
            continue
        from distmle.parallel import execute, graphs

        shared = graphs.share(some)
        tasks = [
            graphs.task(summarize_shuffled, part, start, shared, device)
            for part, start in zip(batches.parts, starts, strict=True)
        ]
        merged = graphs.tree(merge_each, tasks)
        fits = [graphs.task(fit_groups, merged, number) for number in range(len(some))]
        yield from execute.compute(fits, "permuting")


def summarize_shuffled(
    batch: Batch, start: int, shuffles: Sequence[Shuffle], device: str | None
) -> list[Summary | None]:
    batch = replace(batch, counts=passes.counts_on(batch, device))
    return [_summarize(batch, start, shuffle) for shuffle in shuffles]


def _summarize(batch: Batch, start: int, shuffle: Shuffle) -> Summary | None:
    counts, n_groups = batch.counts, len(shuffle.sizes)
    n_copies = count_copies(batch)[0]
    if not n_copies:
        return None
    runs = shuffle.runs(start, start + n_copies)
    if batch.weights is None:
        return summarize_block(counts, np.concatenate(list(runs)), None, ())
    ends, done, keys, weights = np.cumsum(batch.weights), 0, [], []
    for labels in runs:
        owners = np.searchsorted(ends, np.arange(done, done + len(labels)), side="right")
        pairs, repeats = np.unique(owners * n_groups + labels, return_counts=True)
        keys.append(pairs)
        weights.append(repeats)
        done += len(labels)
    rows, groups = np.divmod(np.concatenate(keys), n_groups)
    repeated = counts.take_rows(counts.place.put(rows))
    return summarize_block(repeated, groups, np.concatenate(weights).astype(np.float64), ())


def merge_each(
    first: Sequence[Summary | None], second: Sequence[Summary | None]
) -> list[Summary | None]:
    return list(map(passes.merge_summaries, first, second))


def fit_groups(summaries: Sequence[Summary | None], number: int) -> float:
    summary = summaries[number]
    assert summary is not None
    fits = (fit_class(part, summary.n_features, Settings()) for part in summary.parts)
    return sum(fit.log_likelihood for fit in fits)
