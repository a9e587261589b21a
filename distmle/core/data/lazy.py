"""Lists of which only the item in use is in memory, for models with very many classes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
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
