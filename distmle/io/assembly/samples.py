"""What the table and matrix readers return: the samples of one file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from distmle.io.assembly.counts import Locate

BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Values:
    """A sparse or dense matrix as a file has it, not yet known to hold counts."""

    matrix: Any
    locate: Locate | None = None
    """By default a cell is placed by the names of its sample and feature."""

    @property
    def n_rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def n_features(self) -> int:
        return self.matrix.shape[1]


@dataclass(frozen=True)
class Blocks:
    """Rows that workers will read: ``load(start, stop)`` for each pair of neighbouring bounds."""

    load: Callable[[int, int], Values]
    bounds: Sequence[int]
    n_features: int

    @property
    def n_rows(self) -> int:
        return self.bounds[-1]


@dataclass(frozen=True)
class Samples:
    """One file, with samples in rows. An empty label means that the sample has none."""

    path: str
    counts: Values | Blocks
    feature_names: Sequence[str] | None = None
    ids: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    notes: Sequence[str] = ()
    annotations: Sequence[str] = ()
    """The columns that could have served as labels."""
    advice: str = ""
    """Added to the message if its values are not counts."""
