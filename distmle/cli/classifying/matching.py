"""Opening data for a model, and telling the user how well the two match."""

import os
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from distmle.cli import reading, terminal
from distmle.data.dataset import Dataset
from distmle.data.matching import Coverage
from distmle.io.assembly.names import listing
from distmle.io.text.documents import CASE_ADVICE
from distmle.notes import Note, for_command


def data_for_model(
    args: Namespace,
    patterns: Sequence[str],
    model: Any,
    *,
    quiet: bool = False,
    hide: str | None = None,
    own_features: bool = False,
    **chosen: Any,
) -> Dataset:
    """Open data so that its columns are the model's.

    With ``own_features`` they are only read as the model's were. Notes omit the folder ``hide``.
    """
    features, width = model.feature_names, model.n_features
    fixed = {"min_count": 1, "max_features": None, "tokenizer": model.tokenizer, "ngrams": 1}
    is_classifier = hasattr(model, "learner")
    settings = vars(model.learner) if is_classifier else getattr(model, "settings", {})
    if args.layer is None and all(name.lower().endswith(".h5ad") for name in patterns):
        fixed["layer"] = settings.get("layer")
    how = fixed | chosen | {"quiet": True, "features": None if own_features else features}
    named = how.get("text_column", args.text_column) is not None
    data = _with_text_of(args, patterns, () if named else getattr(model, "text_columns", ()), how)
    # A classifier says for itself what it makes of absent features.
    notes = [n for n in data.notes if not is_classifier or getattr(n, "kind", "") != "absent"]
    if features is None:
        if data.tokenizer is not None or data.batches.n_features != width:
            raise ValueError(
                f"the model was trained without feature names, so it needs a table of exactly its "
                f"{width:,} columns, in order, which {patterns[0]} is not"
            )
        notes.append("the model has no feature names: columns are matched by position")
    for note in () if quiet else notes:
        terminal.note(note if hide is None else for_command(note).replace(hide + os.sep, ""))
    return data


def _with_text_of(
    args: Namespace, patterns: Sequence[str], columns: Sequence[str] | None, how: dict[str, Any]
) -> Dataset:
    """Open the data by the model's text ``columns``, if they are a table that has them."""
    if not columns:
        return reading.open_data(args, patterns, **how)
    with suppress(ValueError):
        named: dict[str, Any] = how | {"text_column": list(columns)}
        data = reading.open_data(args, patterns, **named)
        if data.text_columns:
            return data
    data = reading.open_data(args, patterns, **how)
    if not data.text_columns:
        return data
    template = (
        "the model was trained on the text in {own}, which the data lack, so {read} was read; "
        "choose another with {text_column=}"
    )
    found = {"own": listing(columns), "read": listing(data.text_columns)}
    return data.noting(Note("text_columns", template, **found, warns=True))


def announce(found: Coverage, patterns: Sequence[str]) -> dict[str, int]:
    """Print the size of what was read and how much the model knows; return it for ``--json``."""
    size = reading.announce(patterns, found.n_rows, found.n_features, found.known)
    if found.unknown:
        share = found.unknown / (found.known + found.unknown)
        unknown = terminal.counted(found.unknown, "count")
        cause = f": {CASE_ADVICE}" if found.is_miscased else ""
        terminal.note(f"left out {unknown} ({share:.1%}) of features unknown to the model{cause}")
    if found.n_blank_rows:
        blank = terminal.counted(found.n_blank_rows, "sample")
        terminal.note(f"{blank} had no known feature, so the class prior alone decided")
    return size | {"n_unknown_counts": found.unknown}
