"""A file made of byte ranges that are costly to get, such as downloads, and what is kept of it."""

import io
import os
import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, BinaryIO, TypeVar

from distmle.io.bytes.credentials import concealed

T = TypeVar("T")

KEPT_BYTES = 2**26
"""How much of the latest ranges a process keeps, for all files together."""
LARGEST_READ_AHEAD = 2**23


def fits(size: int) -> bool:
    """Tell whether so many bytes are still kept when the process reads them again."""
    return size <= KEPT_BYTES * 3 // 4


class Unreadable(ValueError):
    """The bytes could not be had; no parser is to blame."""

    def __init__(self, message: str) -> None:
        super().__init__(concealed(message))  # a library's own words may quote the request


def changed(path: str) -> Unreadable:
    return Unreadable(f"{path} changed while it was being read")


class Recent:
    """The values that were used last, up to a total weight. Threads may share it."""

    def __init__(self, capacity: int, weigh: Callable[[Any], int] = lambda value: 1) -> None:
        self._room, self._weigh = capacity, weigh
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._making: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def put(self, key: Hashable, value: Any) -> None:
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._room -= self._weigh(value)
            while self._room < 0:
                self._room += self._weigh(self._values.popitem(last=False)[1])

    def made(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value, which only one thread makes if it is missing."""
        with self._lock:
            turn = self._making.setdefault(key, threading.RLock())
        with turn:
            if (value := self.get(key)) is None:
                self.put(key, value := make())
            return value


_chunks = Recent(KEPT_BYTES, lambda chunk: len(chunk) + 400)  # with its key


@dataclass(frozen=True)
class Ranges:
    """``fetch(start, stop)`` returns exactly those bytes, and is asked for whole chunks."""

    size: int
    fetch: Callable[[int, int], bytes]
    chunk: int
    key: Hashable | None
    """Names these very contents; None if they are too cheap to keep."""

    def open(self) -> BinaryIO:
        return io.BufferedReader(_File(self))

    def keep(self, number: int, data: bytes) -> None:
        """Keep the chunks of ``data``, which starts with the chunk of this number."""
        for i, at in enumerate(range(0, len(data), self.chunk), number):
            _chunks.put((self.key, i), data[at : at + self.chunk])


class _File(io.RawIOBase):
    """Reads ahead only as reading proves to be sequential, so that a glance costs one chunk."""

    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self._position = ranges, 0
        self._ahead, self._next_chunk = 0, -1

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._ranges.size)[whence]
        if position < 0:
            raise OSError("cannot seek before the start of a file")
        self._position = position
        return position

    def readall(self) -> bytes:
        rest = bytearray(max(0, self._ranges.size - self._position))
        self.readinto(rest)
        return bytes(rest)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        stop = min(start + len(target), self._ranges.size)
        while self._position < stop:
            data = self._next(stop)[: stop - self._position]
            target[self._position - start : self._position - start + len(data)] = data
            self._position += len(data)
        return self._position - start

    def _next(self, stop: int) -> memoryview:
        """Return some bytes from the position on, fetching up to ``stop`` if they are not kept."""
        ranges = self._ranges
        if ranges.key is None:
            return memoryview(ranges.fetch(self._position, stop))
        first, skipped = divmod(self._position, ranges.chunk)
        if (data := _chunks.get((ranges.key, first))) is None:
            growing = min(2 * self._ahead or 1, LARGEST_READ_AHEAD // ranges.chunk)
            self._ahead = growing if first == self._next_chunk else 0
            stop = min(stop, self._position + KEPT_BYTES // 4) + self._ahead * ranges.chunk
            wanted = range(first + 1, -(-min(stop, ranges.size) // ranges.chunk))
            end = next((i for i in wanted if _chunks.get((ranges.key, i))), wanted.stop)
            data = ranges.fetch(first * ranges.chunk, min(end * ranges.chunk, ranges.size))
            ranges.keep(first, data)
            self._next_chunk = end
        return memoryview(data)[skipped:]


class Copy:
    """Contents that can only be had from their start, in a nameless temporary file."""

    def __init__(self, path: str, source: IO[bytes] | None = None) -> None:
        self._path, self.size = path, 0
        self._lock = threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(2**18)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        while source and (data := source.read(2**20)):
            self.write(data)

    def write(self, data: bytes) -> None:
        with self._explained():
            self.size += self._file.write(data)
            self._file.flush()

    def read(self, start: int, stop: int) -> bytes:
        with self._lock, self._explained():
            self._file.seek(start)
            return self._file.read(stop - start)

    def ranges(self) -> Ranges:
        return Ranges(self.size, self.read, 1, None)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise Unreadable(
                f"cannot keep a copy of {self._path} in {tempfile.gettempdir()}: "
                f"{error.strerror}; set TMPDIR to a larger disk"
            ) from error
