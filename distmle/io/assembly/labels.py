"""The labels in a file's own description of its samples."""

from collections.abc import Callable, Sequence

from distmle.io.assembly import names
from distmle.io.source import ReadOptions


def stored_labels(
    path: str, fields: Sequence[str], values: Callable[[str], list[str]], options: ReadOptions
) -> list[str] | None:
    """Return the labels from a file's own sample metadata, if the user named a field there."""
    if options.label_column is None or options.labels is not None:
        return None
    if options.predicting and names.find(options.label_column, fields) is None:
        return None
    return values(fields[names.choose(options.label_column, fields, "sample annotation", path)])
