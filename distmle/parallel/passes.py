"""The work of a fit: reductions over the batches, then one task per class."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import replace
from typing import Any, TypeVar

from distmle.backends.devices import place_of_device
from distmle.backends.namespace import HOST, Array
from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.data.labels import SMALLEST_WEIGHT
from distmle.core.data.summary import ClassSummary, Summary, summarize_block
from distmle.core.estimation import vectorized
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, fit_class
from distmle.parallel.batches import Batch, Batches

T = TypeVar("T")


def counts_on(batch: Batch, device: str | None) -> CountBlock:
    """Return the batch's counts, moved to ``device`` if one was asked for."""
    return batch.counts if device is None else batch.counts.to(place_of_device(device))


def summarize_any(
    batches: Batches, references: tuple[int, ...], device: str | None
) -> Summary | None:
    """Read the data once. The summary has no names, and is None if there are no rows."""
    return batches.reduce(summarize, merge_summaries, references, device, title="counting")


def summarize_batches(
    batches: Batches, references: tuple[int, ...], device: str | None = None
) -> Summary:
    """Return the summary of at least one row, on the device where the batches were."""
    summary = summarize_any(batches, references, device)
    if summary is None:
        raise ValueError("there are no rows to fit: found 0 sample(s), and at least 1 is needed")
    if summary.n_rows == 0:
        raise ValueError(
            f"there are no rows to fit: every sample weight is zero, or below {SMALLEST_WEIGHT:g}"
        )
    return replace(summary, feature_names=batches.feature_names)


def summarize(batch: Batch, references: tuple[int, ...], device: str | None) -> Summary | None:
    if batch.counts.n_rows == 0:
        return None
    summary = summarize_block(counts_on(batch, device), batch.labels, batch.weights, references)
    return summary.to(batch.counts.place)


def merge_summaries(first: Summary | None, second: Summary | None) -> Summary | None:
    return first + second if first is not None and second is not None else first or second


def _for_each_class(
    function: Callable[..., T], summary: Summary, setting: Any, as_tasks: bool, title: str
) -> list[T]:
    """Return ``function(part, n_features, setting)`` for each class: here, or as a task each."""
    if not as_tasks:
        # Small classes spend their time in Python, where threads only get in each other's way.
        sizes = [part.cells.values.shape[0] for part in summary.parts]
        work = sum(100 * size for size in sizes if size > 50_000) if summary.place == HOST else 0
        return thread_map(
            lambda part: function(part, summary.n_features, setting), summary.parts, work
        )
    from distmle.parallel import execute, graphs

    def run() -> list[T]:
        parts = graphs.share_each(summary.parts)
        return execute.compute(
            graphs.map_tasks(function, parts, summary.n_features, setting), title
        )

    try:
        return run()
    except CancelledError:  # a worker died with its copy of a summary, which Dask cannot redo
        return run()


def fit_each_class(summary: Summary, settings: Settings, as_tasks: bool) -> list[Estimate]:
    # Classes without counts share one fit, since its uniform mean is as long as the features.
    keys = [at if part.cells.n_keys else None for at, part in enumerate(summary.parts)]
    distinct = dict(zip(keys, summary.parts, strict=True))
    to_solve = replace(summary, parts=tuple(distinct.values()))
    fits = _for_each_class(solve_class, to_solve, settings, as_tasks, "fitting classes")
    fit_of = dict(zip(distinct, fits, strict=True))
    return [replace(fit_of[k], data=part) for k, part in zip(keys, summary.parts, strict=True)]


def solve_class(part: ClassSummary, n_features: int, settings: Settings) -> Estimate:
    # The client has the summary already, so it need not travel back.
    return replace(fit_class(part, n_features, settings), data=None)  # type: ignore[arg-type]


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


def try_references(part: ClassSummary, n_features: int, candidates: tuple[int, ...]) -> list[float]:
    settings = (Settings("blm", reference=reference) for reference in candidates)
    return [fit_class(part, n_features, each).log_likelihood for each in settings]
