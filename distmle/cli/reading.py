"""Opening the data that the options describe, and saying what was read."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from distmle.backends.devices import place_of_device
from distmle.cli import options, outputs, terminal, workers
from distmle.data.dataset import Dataset
from distmle.data.reading import open_dataset
from distmle.io.bytes import files
from distmle.io.source import ReadOptions
from distmle.io.wording import describe_size
from distmle.parallel import execute, readings
from distmle.settings.reading import READING

# Below this, starting workers takes longer than they save over threads in one process.
BYTES_WORTH_A_CLUSTER = 2_000_000_000
COMPRESSION_RATIO = 3


@contextmanager
def prepared(
    args: Namespace,
    patterns: Sequence[str],
    *,
    writes: Sequence[str | None] = (),
    also_reads: Sequence[str | None] = (),
) -> Iterator[None]:
    """Check the inputs and outputs, then run the block on the cluster that the data call for."""
    with readings.reading():
        paths = files.expand_paths(patterns)
        for output in writes:
            outputs.check_output(output, [*paths, getattr(args, "labels", None), *also_reads])
        with workers.running(args, worthwhile=_is_big(paths)) as client:
            _check_device(getattr(args, "device", None), client)
            yield


def _check_device(device: str | None, client: Any) -> None:
    """Find out now, not after a pass over the data, if the workers lack the device."""
    if device is not None and client is not None:
        client.submit(_use_device, device, pure=False).result()
    elif device is not None:
        _use_device(device)


def _use_device(device: str) -> None:
    place_of_device(device)


def _is_big(paths: Sequence[str]) -> bool:
    size = 0
    for path in paths:
        if not files.is_folder(path):
            packed = files.plain_name(path) != files.base_name(path)
            size += files.file_size(path) * (COMPRESSION_RATIO if packed else 1)
        if size >= BYTES_WORTH_A_CLUSTER:
            from dask.system import CPU_COUNT

            return bool(CPU_COUNT > 1)
    return False


def open_data(
    args: Namespace,
    patterns: Sequence[str],
    *,
    quiet: bool = False,
    columns: Sequence[str] | None = None,
    **chosen: Any,
) -> Dataset:
    """Open the data, on the cluster if there is one; ``chosen`` overrides the reading options.

    ``columns`` are those of the metadata that the command will use, if it uses the metadata.
    """
    if columns is not None:
        chosen |= {"need_metadata": True, "need_ids": True, "metadata_columns": tuple(columns)}
    data = open_dataset(list(patterns), ReadOptions(**options.given(args, READING) | chosen))
    for remark in () if quiet else data.notes:
        terminal.note(remark)
    if data.batches.lazy or execute.active_client() is None:
        return data
    from distmle.parallel import graphs

    return data.with_batches(replace(data.batches, parts=graphs.share_each(data.batches.parts)))


def announce(
    patterns: Sequence[str], n_samples: int, n_features: int, n_counts: int, n_classes: int = 0
) -> dict[str, int]:
    """Print the size of what was read, and return it for ``--json``."""
    name = patterns[0]
    if len(patterns) > 1:
        name += f" and {terminal.counted(len(patterns) - 1, 'other')}"
    classes = f", {terminal.counted(n_classes, 'class')}" if n_classes else ""
    terminal.note(f"read {name}: {describe_size(n_samples, n_features, n_counts)}{classes}")
    return {"n_samples": n_samples, "n_features": n_features, "n_counts": n_counts}


def announce_summary(patterns: Sequence[str], summary: Any) -> dict[str, int]:
    n_classes = 0 if summary.classes is None else len(summary.classes)
    return announce(patterns, summary.n_rows, summary.n_features, summary.n_counts, n_classes)
