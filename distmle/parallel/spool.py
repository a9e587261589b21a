"""A temporary file for the parts of a model that a command need not hold all at once."""

import functools
import os
import pickle
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from distmle.core.data.lazy import LazyList
from distmle.parallel import execute

T = TypeVar("T")

_allowed = ContextVar("spooling", default=False)


@contextmanager
def spooling() -> Iterator[None]:
    """Let large models stay on disk, class by class. What users hold must not: it gets pickled."""
    token = _allowed.set(True)
    try:
        yield
    finally:
        _allowed.reset(token)


def is_spooling() -> bool:
    return _allowed.get()


class SpoolError(OSError):
    """The temporary file cannot be written."""


class Spool:
    """Chunks of bytes end to end, in a file that goes when this object does, not with a copy."""

    def __init__(self, chunks: Iterable[bytes], dtype: Any = np.uint8) -> None:
        descriptor, self._path = tempfile.mkstemp(prefix="distmle-")
        weakref.finalize(self, _remove, self._path)
        self._dtype, self.ends = np.dtype(dtype), [0]
        with open(descriptor, "wb", buffering=0) as file:
            for chunk in chunks:
                self.ends.append(self.ends[-1] + len(chunk))
                try:
                    while chunk:
                        chunk = chunk[file.write(chunk) :]
                except OSError as error:
                    message = f"cannot write {self._path} (TMPDIR says where): {error.strerror}"
                    raise SpoolError(message) from error

    def __getitem__(self, span: slice) -> np.ndarray:
        """Read a stretch of the file, seen as one array."""
        size = self._dtype.itemsize
        start, stop, _ = span.indices(self.ends[-1] // size)
        return np.fromfile(self._path, self._dtype, max(0, stop - start), offset=start * size)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.remove(path)


class Spooled(LazyList[T]):
    """A list that is read from a spool: by workers on this machine too. Others get its items."""

    def __reduce__(self) -> tuple[Any, ...]:
        if execute.workers_are_local():
            return LazyList, (self.function, self.items)
        return tuple, (list(self),)


def spooled(items: Iterable[T]) -> Sequence[T]:
    """Return the items as they come: on disk where that is allowed, else in a list."""
    if not is_spooling():
        return list(items)
    spool = Spool(map(pickle.dumps, items))
    return Spooled(functools.partial(_load, spool), range(len(spool.ends) - 1))


def _load(spool: Spool, at: int) -> Any:
    return pickle.loads(spool[spool.ends[at] : spool.ends[at + 1]].data)
