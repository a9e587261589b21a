"""A Dask cluster on this machine that listens on loopback and ends quietly."""

import asyncio
import logging
import numbers
import os
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing import spawn
from typing import Any

import dask
from dask.system import CPU_COUNT
from dask.utils import format_bytes, parse_bytes
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

LOOPBACK = "127.0.0.1"
# A worker that has imported Dask, NumPy and Numba takes about this much before it reads anything.
SMALLEST_MEMORY_LIMIT = 200_000_000

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Workers log every failed task and, on closing, a lost heartbeat. The caller gets the
    # exception anyway.
    "DASK_LOGGING__DISTRIBUTED": "critical",
}
# Dask has glibc hand back freed memory at once, and faulting it in again for every block takes
# nearly half of a worker's time. Keeping arrays up to these sizes costs about three times as much.
ROOMY_MEMORY_LIMIT = 2_000_000_000
KEPT_IF_ROOMY, KEPT_OTHERWISE = 2**25, 2**22
SETTINGS = {
    # A worker paused for memory that it cannot spill never resumes, and the run would hang.
    # Without pausing, it is restarted at its limit and the run fails with that cause.
    "distributed.worker.memory.pause": False,
    # By default every process wakes 150 times a second, on cores that the workers need.
    "distributed.admin.tick.interval": "200ms",
    "distributed.worker.profile.interval": "100ms",
}


def local_cluster(
    n_workers: int | None = None,
    *,
    memory_limit: str | int | None = None,
    dashboard_address: str | None = f"{LOOPBACK}:8787",
) -> Client:
    """Start single-threaded worker processes and make them the place where Dask work runs.

    The workers do not import the calling script, so it needs no ``__main__`` guard.

    Parameters
    ----------
    n_workers : int, optional
        How many workers to start; by default one per core.
    memory_limit : str or int, optional
        Memory per worker, such as ``"4GB"``, or in bytes; by default an equal share of the
        machine's. A worker spills to disk from 60% of it and is restarted at 95%.
    dashboard_address : str or None
        ``"host:port"`` or ``"port"`` of the dashboard, or None for no dashboard. It listens on
        loopback unless a host is named, and on a free port if this one is busy.

    Returns
    -------
    distributed.Client
        Closing it, or leaving its ``with`` block, stops the cluster. Its ``dashboard_link``
        is the address to open in a browser.

    Examples
    --------
    >>> import distmle
    >>> with distmle.local_cluster(1, dashboard_address=None) as client:
    ...     client.submit(sum, [1, 2]).result()
    3
    """
    if n_workers is None:
        n_workers = CPU_COUNT
    if not isinstance(n_workers, numbers.Integral) or n_workers < 1:
        raise ValueError(f"n_workers must be a whole number of at least 1, not {n_workers!r}")
    limit = _bytes_per_worker(memory_limit, n_workers)
    address = _listening_address("0" if dashboard_address is None else dashboard_address)

    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        stack.enter_context(_worker_environment(limit))
        stack.enter_context(_independent_workers())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Port \d+ is already in use")
            # Tornado drops the socket that it could not bind without closing it.
            warnings.filterwarnings("ignore", "unclosed <socket", ResourceWarning)
            try:
                # No workers yet: if starting them is interrupted, there is a cluster to close.
                cluster = LocalCluster(
                    n_workers=0,
                    threads_per_worker=1,
                    memory_limit=limit,
                    host=LOOPBACK,
                    protocol="tcp",
                    dashboard_address=address,
                    scheduler_kwargs={"dashboard": dashboard_address is not None},
                    silence_logs=logging.CRITICAL,
                )
            except RuntimeError as error:
                if isinstance(error.__cause__, OSError):
                    raise ValueError(f"cannot listen on {address}: {error.__cause__}") from error
                raise
        stack.callback(cluster.close)
        cluster.scale(int(n_workers))
        cluster.sync(_started, cluster)
        if len(cluster.scheduler.workers) < n_workers:
            raise OSError(f"only {len(cluster.scheduler.workers)} of {n_workers} workers started")
        client = _OwningClient(cluster)
        client.owned = stack.pop_all()
    return client


class _OwningClient(Client):
    """A client that takes its cluster down with it."""

    owned = ExitStack()

    def close(self, *args: Any, **kwargs: Any) -> Any:
        with self.owned:
            return super().close(*args, **kwargs)


async def _started(cluster: LocalCluster) -> None:
    # Ctrl-C must not cancel the start: Dask cannot close workers that it was stopped in starting.
    await asyncio.shield(cluster)


def _bytes_per_worker(memory_limit: str | int | None, n_workers: int) -> int:
    if memory_limit is None or memory_limit == "auto":
        return max(MEMORY_LIMIT // int(n_workers), SMALLEST_MEMORY_LIMIT)
    try:
        limit = parse_bytes(memory_limit)
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"the memory limit {memory_limit!r} is not a size such as 4GB") from None
    if limit < SMALLEST_MEMORY_LIMIT:
        raise ValueError(
            f"a memory limit of {format_bytes(limit)} is too small: "
            f"a worker needs {SMALLEST_MEMORY_LIMIT // 10**6}MB just to start"
        )
    return limit


def _listening_address(address: str) -> str:
    """Return ``host:port``. Dask itself takes a missing host to mean every interface."""
    host, _, port = str(address).rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"the dashboard address {address!r} is neither a port nor host:port")
    return f"{host or LOOPBACK}:{int(port)}"


@contextmanager
def _worker_environment(memory_limit: int) -> Iterator[None]:
    """Set what the workers inherit, and afterwards also undo what Dask set for them."""
    kept = str(KEPT_IF_ROOMY if memory_limit >= ROOMY_MEMORY_LIMIT else KEPT_OTHERWISE)
    chosen = WORKER_ENVIRONMENT | {"MALLOC_MMAP_THRESHOLD_": kept, "MALLOC_TRIM_THRESHOLD_": kept}
    names = {*chosen, *dask.config.get("distributed.nanny.pre-spawn-environ")}
    before = {name: os.environ.get(name) for name in {*names, "PYTHONHASHSEED"}}
    os.environ.update(chosen)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _independent_workers() -> Iterator[None]:
    """Start workers, and their replacements, without the user's script and deaf to Ctrl-C.

    ``multiprocessing`` runs the main script again in each child, which Dask does not need: it
    sends whatever ``__main__`` defines by value. And a terminal sends Ctrl-C to every process,
    though only the client should act on it. Neither has a setting, hence the wrapper.
    """
    original = spawn.get_preparation_data

    def prepare(name: str) -> dict[str, Any]:
        data = original(name)
        if name.startswith("Dask Worker"):
            data.pop("init_main_from_name", None)
            data.pop("init_main_from_path", None)
            if hasattr(signal, "pthread_sigmask"):
                # This is the helper thread that starts the worker, which inherits its mask.
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        return data

    spawn.get_preparation_data = prepare
    try:
        yield
    finally:
        spawn.get_preparation_data = original
