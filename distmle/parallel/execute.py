"""Running Dask graphs, on the active client or else on Dask's default scheduler.

Importing this module does not import Dask, so that any job may ask whether there is a client.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from distmle import progress

if TYPE_CHECKING:
    from dask.delayed import Delayed

POLL_SECONDS = 0.02
REPORT_SECONDS = 0.3
TASKS_PER_THREAD = 4
"""How many results ``stream`` asks for at a time."""
RETRIES = 3
SETTLE_SECONDS = 2.0


def active_client() -> Any:
    """Return the current ``distributed.Client``, or None."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].get_client()
    except ValueError:
        return None


def cluster() -> Any:
    """Return the client that runs graphs, unless Dask's settings name another scheduler."""
    if (client := active_client()) is None:
        return None
    import dask

    return None if dask.config.get("scheduler", None) in dask.base.named_schedulers else client


def workers_are_local() -> bool:
    """Tell whether tasks run on this machine, and so can read this process's temporary files."""
    client = cluster()
    return client is None or type(client.cluster).__name__ == "LocalCluster"


def compute(tasks: Sequence[Delayed], title: str) -> list[Any]:
    """Run the tasks and return their results; ``title`` says what they do, for progress bars."""
    import dask

    if (client := cluster()) is None:
        with _local_progress(title):
            return list(dask.compute(*tasks))
    return _gather(client, client.compute(list(tasks)), title)


def kept(tasks: Sequence[Delayed], title: str) -> Iterator[tuple[Any, Any]]:
    """Run the tasks on the cluster, and yield each one's future and result, one at a time."""
    client = cluster()
    futures = client.compute(list(tasks))
    if progress.watched():
        _watch(client, futures, title)
    return ((future, _gather(client, [future])[0]) for future in futures)


def _gather(client: Any, futures: list[Any], title: str | None = None) -> list[Any]:
    """Return the results, giving a task that is blamed for the death of workers a few more tries.

    When many workers end at once, the scheduler hands a task from one dead worker to the next,
    and by default gives up on it at the fourth.
    """
    from distributed import KilledWorker

    def results() -> list[Any]:
        if title is not None and progress.watched():
            _watch(client, futures, title)
        return client.gather(futures)

    for _ in range(RETRIES):
        try:
            return results()
        except KilledWorker:
            time.sleep(SETTLE_SECONDS)
        failed = [future for future in futures if future.status == "error"]
        # `Client.retry` raises a KeyError if the failed task is not one of the client's futures.
        client.sync(client.scheduler.retry, keys=[future.key for future in failed])
        deadline = time.monotonic() + SETTLE_SECONDS
        while any(future.status == "error" for future in failed) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
    return results()


def stream(tasks: Sequence[Delayed], title: str) -> Iterator[Any]:
    """Yield the tasks' results in order, holding only a few of them at any time."""
    client = cluster()
    results = _stream_locally(tasks) if client is None else _stream_from(client, tasks)
    return _reported(results, len(tasks), title)


def as_finished(tasks: Sequence[Delayed], title: str) -> Iterator[Any]:
    """Yield each result as soon as it exists. Without a client the tasks run one at a time."""
    client = active_client()
    if client is None:
        results = (task.compute(scheduler="sync") for task in tasks)
    else:
        from distributed import as_completed

        finished = as_completed(client.compute(list(tasks)))
        results = (_gather(client, [future])[0] for future in finished)
    return _reported(results, len(tasks), title)


def _reported(results: Iterator[Any], total: int, title: str) -> Iterator[Any]:
    with progress.stage(title) as report:
        report(0, total)
        for done, result in enumerate(results, 1):
            yield result
            report(done, total)


def _stream_locally(tasks: Sequence[Delayed]) -> Iterator[Any]:
    import dask
    from dask.system import CPU_COUNT

    step = TASKS_PER_THREAD * CPU_COUNT
    for start in range(0, len(tasks), step):
        yield from dask.compute(*tasks[start : start + step])


def _stream_from(client: Any, tasks: Sequence[Delayed]) -> Iterator[Any]:
    pending: list[Any] = []
    start = 0
    while start < len(tasks):
        # The next group is queued before this one is collected, so that no worker waits.
        step = TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
        queued = client.compute(list(tasks[start : start + step]), priority=-start)
        while pending:
            yield from _gather(client, [pending.pop(0)])
        pending, start = queued, start + step
    while pending:
        yield from _gather(client, [pending.pop(0)])


@contextmanager
def _local_progress(title: str) -> Iterator[None]:
    """Report the tasks that Dask's own schedulers finish."""
    from dask.callbacks import Callback

    with progress.stage(title) as report:

        def count(_key: Any, _result: Any, _graph: Any, state: dict[str, Any], _id: Any) -> None:
            done = len(state["finished"])
            report(done, done + sum(len(state[kind]) for kind in ("ready", "waiting", "running")))

        # Callbacks are global to the process, so a library call installs none.
        with Callback(posttask=count) if progress.watched() else nullcontext():
            yield


def _watch(client: Any, futures: list[Any], title: str) -> None:
    """Report progress until every future has finished or one has failed."""
    keys = [future.key for future in futures]
    total, next_report = 0, time.monotonic() + REPORT_SECONDS
    with progress.stage(title) as report:
        while True:
            states = {future.status for future in futures}
            if states <= {"finished"} or states & {"error", "cancelled"}:
                return
            time.sleep(POLL_SECONDS)
            if time.monotonic() >= next_report:
                left = client.run_on_scheduler(_count_unfinished, keys)
                total, next_report = max(total, left), time.monotonic() + REPORT_SECONDS
                report(total - left, total)


def _count_unfinished(keys: list[Any], dask_scheduler: Any) -> int:
    """Count the tasks that must still run to give these keys, and none of anyone else's."""
    unfinished = set()
    frontier = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
    while frontier:
        task = frontier.pop()
        if task.state != "memory" and task not in unfinished:
            unfinished.add(task)
            frontier.extend(task.dependencies)
    return len(unfinished)
