"""Dividing the input into blocks, one task each."""

import functools
import pickle
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from distmle.io.source import ReadOptions
from distmle.parallel import execute

T = TypeVar("T")
R = TypeVar("R")

SMALLEST_BLOCK = 2**20
LARGEST_BLOCK = 2**23
FEWEST_BLOCKS = 8
OPENING_COST = 2**12
"""Opening a file takes about as long as parsing so many bytes."""


def block_size(total: int, options: ReadOptions, largest: int = LARGEST_BLOCK) -> int:
    """Return the bytes per block: several blocks for a small input, bounded ones for any."""
    return options.block_size or min(max(-(-total // FEWEST_BLOCKS), SMALLEST_BLOCK), largest)


def group(items: Iterable[T], sizes: Iterable[int], limit: int) -> list[list[T]]:
    """Gather neighbours for as long as their sizes add up to no more than ``limit``."""
    groups: list[list[T]] = []
    room = 0
    for item, size in zip(items, sizes, strict=True):
        if not groups or size > room:
            groups.append([])
            room = limit
        groups[-1].append(item)
        room -= size
    return groups


def runs_here(blocks: Sequence[Any]) -> bool:
    """Tell whether to do without Dask, which takes longer to import than a block takes to read."""
    return len(blocks) <= 1 and execute.active_client() is None


def tasks(
    function: Callable[..., Any], blocks: Sequence[Sequence[Any]], *arguments: Any, name: str
) -> list[Any]:
    """Return the delayed ``function(block, *arguments)`` for each block."""
    from distmle.parallel import graphs

    # Behind a partial, Dask does not take a block apart in search of other tasks.
    calls = (functools.partial(function, _Packed(b) if len(b) > 1 else b) for b in blocks)
    return [graphs.task(call, *arguments, name=name) for call in calls]


class _Packed:
    """The parts of a block, compressed, so that very many small files still make a small graph."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._packed = zlib.compress(pickle.dumps(parts), 1)

    def __iter__(self) -> Iterator[Any]:
        return iter(pickle.loads(zlib.decompress(self._packed)))


def run_each(
    function: Callable[[T], R], items: Sequence[T], sizes: Iterable[int], name: str, title: str
) -> list[R]:
    """Return ``function(item)`` for each item, computed by the workers if there is much to do."""
    groups = group(items, sizes, LARGEST_BLOCK)
    if runs_here(groups):
        return _each(function, items)
    results = execute.compute(tasks(functools.partial(_each, function), groups, name=name), title)
    return [result for part in results for result in part]


def _each(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    return [function(item) for item in items]


def describe(paths: Sequence[str]) -> str:
    return paths[0] + (f" (with {len(paths) - 1:,} more)" if len(paths) > 1 else "")
