"""Lists of which only the item in use is in memory, for models with very many classes."""

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class LazyList(Sequence[T]):
    """Item i is ``function(items[i])``, computed anew whenever it is asked for."""

    function: Callable[[Any], T]
    items: Sequence[Any]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return replace(self, items=self.items[at])
        return self.function(self.items[at])

    def __iter__(self) -> Iterator[T]:
        return map(self.function, self.items)


def mapped(function: Callable[[Any], T], items: Sequence[Any]) -> Sequence[T]:
    """Return the function of each item: lazily if the items are lazy, else as a tuple."""
    return LazyList(function, items) if isinstance(items, LazyList) else tuple(map(function, items))


def reordered(items: Sequence[T], positions: Sequence[int]) -> Sequence[T]:
    """Return the items at these positions, lazily if they are lazy."""
    item: Callable[[int], Any] = partial(operator.getitem, items)
    chosen = LazyList(item, positions)
    return chosen if isinstance(items, LazyList) else tuple(chosen)


def paired(first: Sequence[Any], second: Sequence[Any]) -> Sequence[tuple[Any, Any]]:
    """Return ``zip`` of two equally long lists, lazily if the first is lazy."""
    pairs = LazyList(partial(_pair, first, second), range(len(first)))
    return pairs if isinstance(first, LazyList) else tuple(pairs)


def _pair(first: Sequence[Any], second: Sequence[Any], at: int) -> tuple[Any, Any]:
    return first[at], second[at]
