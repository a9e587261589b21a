"""Starting, joining or doing without a cluster, as the options say."""

import logging
from argparse import Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import distmle
from distmle.cli import terminal
from distmle.parallel.execute import active_client

CONNECT_SECONDS = 10
# Below this, starting workers takes longer than they save over threads in one process.
BYTES_WORTH_A_CLUSTER = 2_000_000_000
COMPRESSION_RATIO = 3


@contextmanager
def for_data(args: Namespace, paths: Sequence[str]) -> Iterator[None]:
    """Run the block on the cluster that the options and the size of the data call for."""
    with running(args, worthwhile=_is_big(paths)) as client:
        # Find out now, not after a pass over the data, if the workers lack the device.
        if (device := getattr(args, "device", None)) and client is not None:
            client.submit(_use_device, device, pure=False).result()
        elif device:
            _use_device(device)
        yield


def _use_device(device: str) -> None:
    from distmle.backends.devices import place_of_device

    place_of_device(device)


def _is_big(paths: Sequence[str]) -> bool:
    from distmle.io.bytes import files

    size = 0
    for path in paths:
        if not files.is_folder(path):
            packed = files.plain_name(path) != files.base_name(path)
            size += files.file_size(path) * (COMPRESSION_RATIO if packed else 1)
        if size >= BYTES_WORTH_A_CLUSTER:
            from dask.system import CPU_COUNT

            return bool(CPU_COUNT > 1)
    return False


@contextmanager
def running(
    args: Namespace, *, worthwhile: bool = False, n_workers: int | None = None
) -> Iterator[Any]:
    """Yield the client that Dask work runs on inside the block, or None for this process.

    Unless the options ask for a cluster or a launcher has made one, one starts only if it is
    ``worthwhile``, with ``n_workers`` workers or else one per core.
    """
    if args.scheduler is not None and (args.memory_limit or args.dashboard_address):
        raise ValueError("--memory-limit and --dashboard-address do not apply with --scheduler")
    with ExitStack() as stack:
        client = active_client()
        if args.scheduler is not None:
            client = stack.enter_context(_connect(args.scheduler))
            _check_workers(client)
        elif args.workers or args.memory_limit or (worthwhile and client is None):
            client = stack.enter_context(_start(args, args.workers or n_workers))
        elif client is not None:
            _check_workers(client)
        if client is not None:
            size = terminal.counted(len(client.nthreads()), "worker")
            shown = args.dashboard_address != "none"
            terminal.note(f"{size}; dashboard at {client.dashboard_link}" if shown else size)
            stack.enter_context(_faults_explained())
        yield client


def _start(args: Namespace, n_workers: int | None) -> Any:
    chosen = {}
    if (address := args.dashboard_address) is not None:
        chosen["dashboard_address"] = None if address == "none" else address
    return distmle.local_cluster(n_workers, memory_limit=args.memory_limit, **chosen)


def _connect(address: str) -> Any:
    from distributed import Client

    # It would log a traceback beside each exception that it raises.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        cause = error if isinstance(error, ValueError) else f"no answer in {CONNECT_SECONDS} s"
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {cause}") from error


def _check_workers(client: Any) -> None:
    """Wait until someone else's cluster has a worker, and see that it runs this version."""

    def installed_version() -> str | None:  # nested, so that it travels by value
        try:
            return __import__("distmle").__version__
        except ImportError:
            return None

    versions = {"the scheduler": client.run_on_scheduler(installed_version)}
    if not client.nthreads():
        terminal.note(f"waiting for a worker to join {client.scheduler.address}")
        # An adaptive cluster starts workers only when there is a task for them.
        versions["the first worker"] = client.submit(installed_version, pure=False).result()
    answers = client.run(installed_version, on_error="ignore")  # a worker may leave meanwhile
    versions |= {f"worker {name}": found for name, found in answers.items()}
    for where, version in versions.items():
        if version != distmle.__version__:
            found = f"distmle {version}" if version else "no distmle"
            raise ValueError(f"{where} has {found}: install distmle {distmle.__version__} there")


@contextmanager
def _faults_explained() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise OSError(
            "workers died again and again on the same task, most likely for lack of memory: "
            "raise --memory-limit, or lower --block-size or --max-features"
        ) from error
    except (CancelledError, CommClosedError) as error:
        raise OSError("the cluster lost its scheduler, or the work was cancelled there") from error
