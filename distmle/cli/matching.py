"""Lining new data up with a model's features, and noticing when they hardly match."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.cli import reading, terminal
from distmle.parallel.batches import Batch, Batches

FEWEST_KNOWN = 0.05
"""The share of the counts that must belong to the model's features."""


def open_for_model(
    args: Namespace, patterns: Sequence[str], classifier: Any, **chosen: Any
) -> Batches:
    """Open data so that its columns are the classifier's."""
    features, width = classifier.summary.feature_names, classifier.summary.n_features
    limits: dict[str, Any] = {"min_count": 1, "max_features": None}
    source = reading.open_data(
        args, patterns, features=features, tokenizer=classifier.tokenizer, **limits | chosen
    )
    if features is None:
        if source.tokenizer is not None or source.batches.n_features != width:
            raise ValueError(
                f"the model was trained without feature names, so it needs a table of exactly its "
                f"{width:,} columns, in order, which {patterns[0]} is not"
            )
        terminal.note("the model has no feature names: columns are matched by position")
    return source.batches


@dataclass(frozen=True)
class Coverage:
    """How much of some rows a model knows. Coverages add."""

    n_rows: int
    n_blank_rows: int
    known: int
    unknown: int
    seen: np.ndarray
    """One bit for each of the model's features that occurs."""

    @classmethod
    def of(cls, batch: Batch) -> "Coverage":
        counts = batch.counts
        seen = np.zeros(counts.n_features, dtype=bool)
        seen[counts.indices] = True
        blank = int(np.count_nonzero(np.diff(counts.indptr) == 0))
        known = int(counts.data.sum(dtype=np.int64))
        return cls(counts.n_rows, blank, known, batch.dropped, np.packbits(seen))

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            self.n_rows + other.n_rows,
            self.n_blank_rows + other.n_blank_rows,
            self.known + other.known,
            self.unknown + other.unknown,
            self.seen | other.seen,
        )

    def suffices(self, n_features: int) -> bool:
        # A model of a few marker features knows little of the data, yet finds all that it needs.
        most_occur = 2 * int(np.bitwise_count(self.seen).sum()) > n_features
        return most_occur or self.known >= FEWEST_KNOWN * (self.known + self.unknown)

    def check(self, name: str, n_features: int) -> None:
        if not self.suffices(n_features):
            raise ValueError(
                f"almost none of the features in {name} match the model's: {self.known:,} of "
                f"{self.known + self.unknown:,} counts are of features that it knows. Check that "
                "this is the right model, and that both name their features alike"
            )

    def announce(self, patterns: Sequence[str], n_features: int) -> dict[str, int]:
        size = reading.announce(patterns, self.n_rows, n_features, self.known)
        if self.unknown:
            share = self.unknown / (self.known + self.unknown)
            unknown = terminal.counted(self.unknown, "count")
            terminal.note(f"left out {unknown} ({share:.1%}) of features unknown to the model")
        if self.n_blank_rows:
            blank = terminal.counted(self.n_blank_rows, "sample")
            terminal.note(f"{blank} had no known feature, so the class prior alone decided")
        return size | {"n_unknown_counts": self.unknown}
