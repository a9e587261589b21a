"""The work of a fit: reductions over the batches, then one task per class."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from distmle.backends.namespace import HOST, Array, to_host
from distmle.backends.threads import thread_map
from distmle.core.data.batch import Batch, counts_on
from distmle.core.data.labels import SMALLEST_WEIGHT
from distmle.core.data.summary import ClassSummary, Summary, summarize_block
from distmle.core.estimation import vectorized
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_histograms
from distmle.core.estimation.fitting import Settings, fit_parts
from distmle.core.estimation.problems import Problems
from distmle.core.estimation.solver import solve
from distmle.parallel.batches import Batches

T = TypeVar("T")

# In entries of histograms: what pays for a task, for a thread, and what is copied at one time.
_OWN_TASK = 2_000
_OWN_THREAD = 150_000
_AT_ONCE = 500_000


def summarize_any(
    batches: Batches, references: tuple[int, ...], device: str | None, *more: Any
) -> Summary | None:
    """Read the data once. The summary has no names, and is None if there are no rows.

    ``more`` are the further arguments of ``summarize_block``.
    """
    return batches.reduce(summarize, merge_summaries, references, device, *more, title="counting")


def summarize_batches(
    batches: Batches, references: tuple[int, ...], device: str | None = None, *more: Any
) -> Summary:
    """Return the summary of at least one row, on the device where the batches were."""
    summary = summarize_any(batches, references, device, *more)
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
    function: Callable[..., list[T]], summary: Summary, setting: Any, as_tasks: bool, title: str
) -> list[T]:
    """Join ``function(parts, n_features, setting)`` over the classes: here, or as tasks.

    A class of real size is a task of its own. Small ones, whose time is Python's, share one.
    """
    sizes = [part.cells.values.shape[0] for part in summary.parts]
    shares = [summary.parts[run] for run in _runs(sizes, _OWN_TASK if as_tasks else _OWN_THREAD)]
    arguments = (summary.n_features, setting)
    if not as_tasks:
        work = 100 * sum(sizes) if summary.place == HOST else 0
        found = thread_map(lambda parts: function(parts, *arguments), shares, work)
        return [each for some in found for each in some]
    from distmle.parallel import execute, graphs

    tasks = graphs.map_tasks(function, graphs.share_each(shares), *arguments)
    return [each for some in execute.compute(tasks, title) for each in some]


def _runs(sizes: Sequence[int], enough: int) -> list[slice]:
    """Cut into runs whose sizes just reach ``enough``. What reaches it alone stays alone."""
    cuts, held = [0], 0
    for at, size in enumerate(sizes):
        if held >= enough or (at and size >= enough):
            cuts.append(at)
            held = 0
        held += size
    return list(itertools.starmap(slice, itertools.pairwise([*cuts, len(sizes)])))


def fit_each_class(summary: Summary, settings: Settings, as_tasks: bool) -> list[Estimate]:
    # Classes without counts share one fit, since its uniform mean is as long as the features.
    keys = [at if part.cells.n_keys else None for at, part in enumerate(summary.parts)]
    distinct = dict(zip(keys, summary.parts, strict=True))
    to_solve = replace(summary, parts=tuple(distinct.values()))
    fits = _for_each_class(solve_classes, to_solve, settings, as_tasks, "fitting classes")
    fit_of = dict(zip(distinct, fits, strict=True))
    return [replace(fit_of[k], data=part) for k, part in zip(keys, summary.parts, strict=True)]


def solve_classes(parts: Sequence[ClassSummary], n_features: int, settings: Settings) -> list[Any]:
    # The client has the summary already, so it need not travel back.
    return [replace(fit, data=None) for fit in fit_parts(parts, n_features, settings)]  # type: ignore[arg-type]


def fit_over_rows(
    batches: Batches, summary: Summary, settings: Settings, device: str | None
) -> list[Estimate]:
    """Fit by the "vectorized" method: one reduction per Newton step, shared by all classes."""

    def one_pass(request: vectorized.Request) -> dict[vectorized.Key, Array]:
        return batches.reduce(
            newton_sums, vectorized.add_sums, request, device, title="Newton step"
        )

    return vectorized.fit_classes_together(summary, settings, one_pass)


def newton_sums(
    batch: Batch, request: vectorized.Request, device: str | None
) -> dict[vectorized.Key, Array]:
    sums = vectorized.block_sums(counts_on(batch, device), batch.labels, batch.weights, request)
    return {key: batch.counts.place.put(value) for key, value in sums.items()}


def compare_references(summary: Summary, candidates: list[int], as_tasks: bool) -> list[float]:
    """Return the BLM's log-likelihood, summed over the classes, with each candidate reference."""
    title = "choosing the reference"
    by_class = _for_each_class(try_references, summary, tuple(candidates), as_tasks, title)
    return [sum(values) for values in zip(*by_class, strict=True)]


def try_references(
    parts: Sequence[ClassSummary], n_features: int, candidates: tuple[int, ...]
) -> list[list[float]]:
    """Return each class's log-likelihood with each candidate."""
    pairs = list(itertools.product(parts, candidates))
    values = []
    for run in _runs([part.cells.values.shape[0] for part, _ in pairs], _AT_ONCE):
        factors = [factor for pair in pairs[run] for factor in factor_histograms(*pair)]
        values.append(to_host(solve(Problems.stack(factors)).log_likelihood))
    return np.concatenate(values).reshape(len(parts), len(candidates), -1).sum(axis=2).tolist()
