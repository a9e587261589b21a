"""The work of a fit: reductions over the batches, then one task per class."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from distmle.backends.namespace import HOST, Array, to_host
from distmle.backends.threads import thread_count, thread_map
from distmle.core.data.batch import Batch, counts_on
from distmle.core.data.labels import SMALLEST_WEIGHT
from distmle.core.data.lazy import mapped, paired, reordered
from distmle.core.data.summary import ClassSummary, Summary, summarize_block
from distmle.core.estimation import vectorized
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_histograms
from distmle.core.estimation.fitting import Settings, fit_parts
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve
from distmle.parallel import execute
from distmle.parallel.batches import Batches
from distmle.parallel.spool import is_spooling, spooled

T = TypeVar("T")

# In entries of histograms: how many are copied at one time.
_AT_ONCE = 1_500_000
MOST_TASKS = 1000
"""Only more classes than this share tasks."""


def summarize_any(
    batches: Batches, references: tuple[int, ...], device: str | None, *more: Any
) -> Summary | None:
    """Read the data once. The summary has no names, and is None if there are no rows.

    ``more`` are the further arguments of ``summarize_block``.
    """
    summary = _summarize_all(batches, references, device, *more)
    return summary and detached(summary)


def _summarize_all(batches: Batches, references: tuple[int, ...], *more: Any) -> Summary | None:
    if not (batches.lazy and batches.labelled and execute.cluster()):
        return batches.reduce(summarize, merge_summaries, references, *more, title="counting")
    from distmle.parallel import partitions

    summaries = batches.map(_summarize, references, *more)
    return partitions.summarize_by_class(summaries, batches.n_features, references)


def _summarize(batch: Batch, *arguments: Any) -> Any:
    from distmle.parallel import partitions

    return partitions.packed(summarize(batch, *arguments))


def detached(summary: Summary) -> Summary:
    """Return the summary without its hold on the workers' copies of the classes."""
    parts: Any = summary.parts
    return replace(summary, parts=parts.items) if hasattr(parts, "homes") else summary


def summarize_batches(
    batches: Batches,
    references: tuple[int, ...],
    device: str | None = None,
    *more: Any,
    attached: bool = False,
) -> Summary:
    """Return the summary of at least one row, on the device where the batches were.

    If it is ``attached``, the workers keep their classes, to solve them, until it is ``detached``.
    """
    summary = (_summarize_all if attached else summarize_any)(batches, references, device, *more)
    if summary is None:
        raise ValueError("there are no rows to fit: found 0 sample(s), and at least 1 is needed")
    if summary.n_rows == 0:
        raise ValueError(
            f"there are no rows to fit: every sample weight is zero, or below {SMALLEST_WEIGHT:g}"
        )
    return replace(summary, feature_names=batches.feature_names)


def summarize(
    batch: Batch, references: tuple[int, ...], device: str | None, *more: Any
) -> Summary | None:
    if batch.counts.n_rows == 0:
        return None
    summary = summarize_block(
        counts_on(batch, device), batch.labels, batch.weights, references, *more
    )
    return summary.to(batch.counts.place)


def merge_summaries(first: Summary | None, second: Summary | None) -> Summary | None:
    return first + second if first is not None and second is not None else first or second


def _for_each_class(
    function: Callable[..., list[T]],
    summary: Summary,
    positions: Sequence[int],
    setting: Any,
    as_tasks: bool,
    title: str,
) -> Sequence[T]:
    """Join ``function(parts, n_features, setting)`` over some classes: here, or as tasks."""
    arguments, parts = (summary.n_features, setting), summary.parts
    if not as_tasks:
        chosen = [parts[at] for at in positions]
        sizes = [part.cells.values.shape[0] for part in chosen]
        work = 10 * sum(sizes) if summary.place == HOST else 0
        n_shares = thread_count(work) * (1 + sum(sizes) // thread_count(work) // _AT_ONCE)
        shares = [chosen[run] for run in _runs(sizes, n_shares)]
        found = thread_map(lambda share: function(share, *arguments), shares, work)
        return [each for some in found for each in some]
    from distmle.parallel import graphs, partitions

    size = -(-len(positions) // MOST_TASKS)
    if isinstance(parts, partitions.PartitionedParts):
        order, tasks = parts.tasks(function, positions, size, *arguments)
    else:
        order = list(positions)
        shares = [[parts[at] for at in order[k : k + size]] for k in range(0, len(order), size)]
        tasks = graphs.map_tasks(function, graphs.share_each(shares), *arguments)
    if is_spooling() and execute.cluster():
        results = spooled(itertools.chain.from_iterable(execute.stream(tasks, title)))
    else:
        results = [each for some in execute.compute(tasks, title) for each in some]
    return reordered(results, np.argsort(order).tolist())


def _runs(sizes: Sequence[int], n_runs: int) -> list[slice]:
    """Cut into at most so many runs of about equal size."""
    middles = np.cumsum(sizes) - np.divide(sizes, 2)
    cuts = np.searchsorted(middles, np.arange(1, n_runs) * sum(sizes) / n_runs).tolist()
    return list(itertools.starmap(slice, itertools.pairwise(sorted({0, *cuts, len(sizes)}))))


def fit_each_class(summary: Summary, settings: Settings, as_tasks: bool) -> Sequence[Estimate]:
    # Classes without counts share one fit, since its uniform mean is as long as the features.
    filled = [part.cells.n_keys > 0 for part in summary.parts]
    like = [at if own else filled.index(False) for at, own in enumerate(filled)]
    distinct, fit_of = np.unique(like, return_inverse=True)
    title = "fitting classes"
    fits = _for_each_class(solve_class, summary, distinct.tolist(), settings, as_tasks, title)
    return mapped(_with_data, paired(reordered(fits, fit_of.tolist()), detached(summary).parts))


def _with_data(pair: tuple[Estimate, ClassSummary]) -> Estimate:
    return replace(pair[0], data=pair[1])


def solve_class(parts: Sequence[ClassSummary], n_features: int, settings: Settings) -> list[Any]:
    # The client has the summary already, so it need not travel back.
    return [replace(fit, data=None) for fit in fit_parts(parts, n_features, settings)]  # type: ignore[arg-type]


def fit_over_rows(
    batches: Batches, summary: Summary, settings: Settings, device: str | None
) -> list[Estimate]:
    """Fit by the "vectorized" method: one reduction per Newton step, shared by all classes."""

    def one_pass(request: vectorized.SumsRequest) -> dict[vectorized.Key, Array]:
        return batches.reduce(
            newton_sums, vectorized.add_sums, request, device, title="Newton step"
        )

    return vectorized.fit_classes_together(summary, settings, one_pass)


def newton_sums(
    batch: Batch, request: vectorized.SumsRequest, device: str | None
) -> dict[vectorized.Key, Array]:
    sums = vectorized.block_sums(counts_on(batch, device), batch.labels, batch.weights, request)
    return {key: batch.counts.place.put(value) for key, value in sums.items()}


def compare_references(summary: Summary, candidates: list[int], as_tasks: bool) -> list[float]:
    """Return the BLM's log-likelihood, summed over the classes, with each candidate reference."""
    title, everyone = "choosing the reference", range(len(summary.parts))
    by_class = _for_each_class(
        try_references, summary, everyone, tuple(candidates), as_tasks, title
    )
    return [sum(values) for values in zip(*by_class, strict=True)]


def try_references(
    parts: Sequence[ClassSummary], n_features: int, candidates: tuple[int, ...]
) -> list[list[float]]:
    """Return each class's log-likelihood with each candidate."""
    pairs = list(itertools.product(parts, candidates))
    sizes, values = [part.cells.values.shape[0] for part, _ in pairs], []
    for run in _runs(sizes, 1 + sum(sizes) // _AT_ONCE):
        factors = [factor for pair in pairs[run] for factor in factor_histograms(*pair)]
        values.append(to_host(solve(Problems.stack(factors)).log_likelihood))
    return np.concatenate(values).reshape(len(parts), len(candidates), -1).sum(axis=2).tolist()
