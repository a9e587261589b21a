"""Some rows of a data set, and what the statistics ask of whatever holds all its rows."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from distmle.backends.devices import place_of_device
from distmle.core.data.block import CountBlock

T = TypeVar("T")

SCORES_AT_ONCE = 2**22
"""Rows times classes, 32 MB: scoring holds a few such arrays, and must fit in a small worker."""


@dataclass(frozen=True)
class Batch:
    """Some rows, with what is known of each. Labels, weights and ids stay on the host."""

    counts: CountBlock
    labels: np.ndarray | None = None
    weights: np.ndarray | None = None
    ids: np.ndarray | None = None
    dropped: int = 0
    """How many counts of these rows were left out because their feature is unknown."""
    unknown: np.ndarray | None = None
    """What each row adds to ``dropped``, if that is known."""
    strata: np.ndarray | None = None
    """Each row's experimental batch, as a number, for a mixture."""

    def __sizeof__(self) -> int:
        """Roughly; it keeps Dask from moving a batch to another worker as if that were free."""
        return 12 * self.counts.data.shape[0] + 32 * self.counts.n_rows

    def take_rows(self, rows: np.ndarray) -> "Batch":
        """Return the given rows, and what is known of each."""
        labels, weights, ids, unknown, strata = (
            None if column is None else column[rows]
            for column in (self.labels, self.weights, self.ids, self.unknown, self.strata)
        )
        counts = self.counts.take_rows(self.counts.place.put(rows))
        dropped = 0 if unknown is None else int(unknown.sum())
        return Batch(counts, labels, weights, ids, dropped, unknown, strata)

    def for_scoring(self, n_classes: int) -> Iterable["Batch"]:
        """Return the rows in order, in pieces whose scores take bounded memory."""
        n_rows, step = self.counts.n_rows, max(1, SCORES_AT_ONCE // n_classes)
        if n_rows <= step:
            return [self]
        return map(self.take_rows, np.array_split(np.arange(n_rows), -(-n_rows // step)))


def counts_on(batch: Batch, device: str | None) -> CountBlock:
    """Return the batch's counts, moved to ``device`` if one was asked for."""
    return batch.counts if device is None else batch.counts.to(place_of_device(device))


class RowBatches(Protocol):
    """``parallel.batches.Batches``, as the core sees it: without knowing where the work runs."""

    @property
    def parts(self) -> Sequence[Any]: ...
    @property
    def n_features(self) -> int: ...
    @property
    def feature_names(self) -> tuple[str, ...] | None: ...
    @property
    def lineages(self) -> tuple[str, ...] | None: ...
    @property
    def labelled(self) -> bool: ...
    @property
    def lazy(self) -> bool: ...
    def map(self, function: Callable[..., Any], *shared: Any) -> list[Any]: ...
    def transform(self, function: Callable[..., Any], *shared: Any) -> Self: ...
    def transform_each(self, function: Callable[..., Any], own: Sequence[Any]) -> Self: ...
    def followed_by(self, other: Self) -> Self: ...
    def without_labels(self) -> Self: ...
    def persisted(self, allowances: float) -> Self: ...
    def reduce(
        self, function: Callable[..., T], combine: Callable[[T, T], T], *shared: Any, title: str
    ) -> T: ...
    def tasks(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, title: str
    ) -> list[T]: ...
