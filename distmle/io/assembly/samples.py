"""What the table and matrix readers return: the samples of one file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from distmle.core.data.block import CountBlock

BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Blocks:
    """Rows that workers will read: ``load(start, stop)`` for each pair of neighbouring bounds."""

    load: Callable[[int, int], CountBlock]
    bounds: Sequence[int]
    n_features: int

    @property
    def n_rows(self) -> int:
        return self.bounds[-1]


@dataclass(frozen=True)
class Samples:
    """One file, with samples in rows. An empty label means that the sample has none."""

    path: str
    counts: CountBlock | Blocks
    feature_names: Sequence[str] | None = None
    ids: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    notes: Sequence[str] = ()
    annotations: Sequence[str] = ()
    """The columns that could have served as labels."""
