"""Opening the data that the options describe, and saying what was read."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distmle.cli import options, terminal
from distmle.data.dataset import Dataset
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions
from distmle.io.wording import describe_size
from distmle.parallel import execute
from distmle.settings.reading import READING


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
