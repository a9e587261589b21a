"""Opening data for a model, and telling the user how well the two match."""

import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from distmle.cli import reading, terminal
from distmle.core.data.batch import Batch
from distmle.data.matching import Coverage
from distmle.io.text.documents import CASE_ADVICE, is_miscased
from distmle.parallel.batches import Batches


def open_for_model(
    args: Namespace,
    patterns: Sequence[str],
    model: Any,
    *,
    quiet: bool = False,
    hide: str | None = None,
    **chosen: Any,
) -> Batches:
    """Open data so that its columns are the model's. Notes leave out the folder ``hide``."""
    features, width = model.feature_names, model.n_features
    fixed = {"min_count": 1, "max_features": None, "tokenizer": model.tokenizer, "ngrams": 1}
    settings = vars(model.learner) if hasattr(model, "learner") else getattr(model, "settings", {})
    if args.layer is None and all(name.lower().endswith(".h5ad") for name in patterns):
        fixed["layer"] = settings.get("layer")
    source = reading.open_data(args, patterns, quiet=True, features=features, **fixed | chosen)
    notes = list(source.notes)
    if features is None:
        if source.tokenizer is not None or source.batches.n_features != width:
            raise ValueError(
                f"the model was trained without feature names, so it needs a table of exactly its "
                f"{width:,} columns, in order, which {patterns[0]} is not"
            )
        notes.append("the model has no feature names: columns are matched by position")
    for note in () if quiet else notes:
        terminal.note(note if hide is None else note.replace(hide + os.sep, ""))
    return source.batches


@dataclass(frozen=True)
class Match:
    """How much of some rows a model knows, and how much it misses by their case. Matches add."""

    coverage: Coverage
    n_features: int
    miscased: int

    @classmethod
    def of(cls, batch: Batch) -> "Match":
        return cls(Coverage.of(batch), batch.counts.n_features, getattr(batch, "miscased", 0))

    def __add__(self, other: "Match") -> "Match":
        miscased = self.miscased + other.miscased
        return Match(self.coverage + other.coverage, self.n_features, miscased)

    @property
    def suffices(self) -> bool:
        return self.coverage.suffices(self.n_features)

    @property
    def is_miscased(self) -> bool:
        return is_miscased(self.miscased, self.coverage.known + self.coverage.unknown)

    def check(self, name: str) -> None:
        if self.is_miscased and not self.suffices:
            raise ValueError(f"almost none of the words in {name} match the model's: {CASE_ADVICE}")
        self.coverage.check(name, self.n_features)

    def announce(self, patterns: Sequence[str]) -> dict[str, int]:
        found = self.coverage
        size = reading.announce(patterns, found.n_rows, self.n_features, found.known)
        if found.unknown:
            share = found.unknown / (found.known + found.unknown)
            unknown = terminal.counted(found.unknown, "count")
            cause = f": {CASE_ADVICE}" if self.is_miscased else ""
            terminal.note(
                f"left out {unknown} ({share:.1%}) of features unknown to the model{cause}"
            )
        if found.n_blank_rows:
            blank = terminal.counted(found.n_blank_rows, "sample")
            terminal.note(f"{blank} had no known feature, so the class prior alone decided")
        return size | {"n_unknown_counts": found.unknown}
