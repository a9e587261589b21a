"""Byte ranges of a large compressed file, without decompressing it from the start for each one.

Deflated data resume from copies of the decompressor that are taken along the way. Those cannot be
sent to another process, so each process keeps its own.
"""

import functools
import threading
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from distmle.io.bytes import files
from distmle.io.bytes.ranges import Copy, Recent, changed

STRIDE = 2**21
"""Decompressed bytes between two points from which the data can be resumed."""
POINTS = 256
"""So many points are kept spread over the file, and as many recent ones; each takes 40 kB."""

GZIP = 16 + zlib.MAX_WBITS
_readers = Recent(4)


class Points:
    """The ``size`` bytes that ``inflater`` makes of a file, from its byte ``offset`` on."""

    def __init__(
        self, path: str, open_file: Callable[[], BinaryIO], offset: int, size: int, inflater: Any
    ) -> None:
        self._path, self._open = path, open_file
        self._spacing = size // (STRIDE * POINTS) + 1
        self._points: dict[int, tuple[int, Any]] = {0: (offset, inflater)}
        self._lock = threading.Lock()

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            point = max(point for point in self._points if point * STRIDE <= start)
            offset, inflater = self._points[point]
            inflater = inflater.copy()
        position, parts, pending = point * STRIDE, [], b""
        with self._open() as file:
            file.seek(offset)
            while position < stop:
                pending = pending or file.read(2**16)
                if inflater.eof and pending:  # another gzip member follows, perhaps after padding
                    if not (pending := pending.lstrip(b"\0")):
                        continue
                    inflater = zlib.decompressobj(GZIP)
                wanted = min(STRIDE - position % STRIDE, stop - position)
                data = inflater.decompress(pending, wanted)
                if not data and not pending:
                    raise changed(self._path)
                pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
                parts.append(data[max(0, start - position) :])
                position += len(data)
                if data and position % STRIDE == 0:
                    self._remember(position // STRIDE, file.tell() - len(pending), inflater.copy())
        return b"".join(parts)

    def _remember(self, point: int, offset: int, inflater: Any) -> None:
        with self._lock:
            self._points.pop(point, None)
            self._points[point] = offset, inflater
            if len(self._points) > 2 * POINTS:
                del self._points[next(old for old in self._points if old % self._spacing)]


def read_range(path: str, size: int, version: str, start: int, stop: int) -> bytes:
    """Return decompressed bytes of a file that is known to be sound and to expand to ``size``.

    Nothing remembered under one ``version`` is used for another.
    """
    if stop <= STRIDE or (start == 0 and stop >= size):
        with files.open_binary(path) as file:
            return file.read(stop)[start:]
    reader = _readers.made((path, version), lambda: _reader(path, size))
    return reader.read(start, min(stop, size))


def _reader(path: str, size: int) -> Points | Copy:
    if files.compression(path) == "gzip":
        stored = functools.partial(files.open_stored, path)
        return Points(path, stored, 0, size, zlib.decompressobj(GZIP))
    with files.open_binary(path) as file:
        return Copy(path, file)  # the states of bzip2 and xz cannot be copied
