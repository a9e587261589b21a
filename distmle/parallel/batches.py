"""A data set as a sequence of row batches, each in memory or still to be computed."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from distmle.core.data.block import CountBlock

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """Some rows, with what is known of each. Labels, weights and ids stay on the host."""

    counts: CountBlock
    labels: np.ndarray | None = None
    weights: np.ndarray | None = None
    ids: np.ndarray | None = None
    dropped: int = 0
    """How many counts of these rows were left out because their feature is unknown."""

    def __sizeof__(self) -> int:
        """Roughly; it keeps Dask from moving a batch to another worker as if that were free."""
        return 12 * self.counts.data.shape[0] + 32 * self.counts.n_rows

    def take_rows(self, rows: np.ndarray) -> "Batch":
        """Return the given rows; ``dropped`` does not carry over."""
        labels, weights, ids = (
            None if column is None else column[rows]
            for column in (self.labels, self.weights, self.ids)
        )
        return Batch(self.counts.take_rows(self.counts.place.put(rows)), labels, weights, ids)


@dataclass(frozen=True)
class Batches:
    """All rows in order: ``parts`` are all ``Batch``, or all Dask ``Delayed`` that give one.

    Code written against ``map`` and ``reduce`` runs the same way in both cases, and in-memory
    work never imports Dask. Their extra arguments are sent to the workers once.
    """

    parts: Sequence[Any]
    n_features: int
    feature_names: tuple[str, ...] | None = None
    labelled: bool = False
    lineages: tuple[str, ...] | None = None
    """Each feature's taxonomy, where the data have one."""

    @property
    def lazy(self) -> bool:
        return not isinstance(self.parts[0], Batch)

    def map(self, function: Callable[..., Any], *shared: Any) -> list[Any]:
        """Return ``function(batch, *shared)`` for each batch, delayed if the batches are."""
        if not self.lazy:
            return [function(part, *shared) for part in self.parts]
        from distmle.parallel import graphs

        return graphs.map_tasks(function, self.parts, *shared)

    def transform(self, function: Callable[..., Batch], *shared: Any) -> "Batches":
        """Return the same data set with each batch passed through ``function``."""
        return replace(self, parts=self.map(function, *shared))

    def without_labels(self) -> "Batches":
        return replace(self.transform(drop_labels), labelled=False) if self.labelled else self

    def reduce(
        self, function: Callable[..., T], combine: Callable[[T, T], T], *shared: Any, title: str
    ) -> T:
        """Read every batch once and combine ``function(batch, *shared)`` in row order."""
        if not self.lazy:
            return functools.reduce(combine, (function(part, *shared) for part in self.parts))
        from distmle.parallel import execute, graphs

        return execute.compute([graphs.tree(combine, self.map(function, *shared))], title)[0]


def drop_labels(batch: Batch) -> Batch:
    return replace(batch, labels=None)
