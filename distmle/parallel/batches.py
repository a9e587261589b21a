"""A data set as a sequence of row batches, each in memory or still to be computed."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

from distmle.core.data.batch import Batch

T = TypeVar("T")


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

    def transform(self, function: Callable[..., Any], *shared: Any) -> Self:
        """Return the same data set with each batch passed through ``function``."""
        return replace(self, parts=self.map(function, *shared))

    def transform_each(self, function: Callable[..., Any], own: Sequence[Any]) -> Self:
        """Like ``transform``, with an argument of its own for each batch."""
        if not self.lazy:
            return replace(self, parts=[function(*p) for p in zip(self.parts, own, strict=True)])
        from distmle.parallel import graphs

        pairs = zip(self.parts, graphs.share_each(own), strict=True)
        return replace(self, parts=[graphs.task(function, *pair) for pair in pairs])

    def persisted(self, allowances: float) -> Self:
        """Return the batches computed and kept, if they fill at most one allowance a worker."""
        from distmle.parallel import execute

        client = execute.active_client()
        if not self.lazy or allowances > max(1, len(client.nthreads()) if client else 1):
            return self
        import dask

        return replace(self, parts=dask.persist(*self.parts))

    def followed_by(self, other: Self) -> Self:
        """Return these rows and then the other's, which has the same features."""
        parts = [*self.parts, *other.parts]
        if self.lazy != other.lazy:
            from distmle.parallel import graphs

            parts = graphs.share_each(parts)
        return replace(self, parts=parts)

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

    def tasks(
        self, function: Callable[..., T], items: Sequence[Any], *shared: Any, title: str
    ) -> list[T]:
        """Return ``function(item, *shared)`` for each item: on the workers, if there are any."""
        from distmle.parallel import execute

        if not self.lazy and execute.active_client() is None:
            return [function(item, *shared) for item in items]
        from distmle.parallel import graphs

        return execute.compute(graphs.map_tasks(function, graphs.share_each(items), *shared), title)


def drop_labels(batch: Batch) -> Batch:
    return replace(batch, labels=None)
