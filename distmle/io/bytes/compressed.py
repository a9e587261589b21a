"""Byte ranges of a large compressed file, without decompressing it from the start for each one.

A decompressor's state cannot be sent to another process, so each process keeps its own.
"""

import functools
import shutil
import tempfile
import threading
import weakref
import zlib
from typing import Any

from distmle.io.bytes import files

STRIDE = 2**21
"""Decompressed bytes between two points from which a gzip file can be resumed."""
POINTS = 256
"""So many points are kept spread over the file, and as many recent ones; each takes 40 kB."""

_GZIP = 16 + zlib.MAX_WBITS
_opening = threading.Lock()


def read_range(path: str, size: int, version: str, start: int, stop: int) -> bytes:
    """Return decompressed bytes of a file that is known to be sound and to expand to ``size``.

    Nothing remembered under one ``version`` is used for another.
    """
    if stop <= STRIDE or (start == 0 and stop >= size):
        with files.open_binary(path) as file:
            return file.read(stop)[start:]
    with _opening:
        reader = _reader(path, size, version)
    return reader.read(start, min(stop, size))


@functools.lru_cache(maxsize=4)
def _reader(path: str, size: int, version: str) -> "_GzipPoints | _Spool":
    return _GzipPoints(path, size) if files.compression(path) == "gzip" else _Spool(path)


class _GzipPoints:
    """Copies of the decompressor, taken along the way."""

    def __init__(self, path: str, size: int) -> None:
        self._path = path
        self._spacing = size // (STRIDE * POINTS) + 1
        self._points: dict[int, tuple[int, Any]] = {0: (0, zlib.decompressobj(_GZIP))}
        self._lock = threading.Lock()

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            point = max(point for point in self._points if point * STRIDE <= start)
            offset, inflater = self._points[point]
            inflater = inflater.copy()
        position, parts, pending = point * STRIDE, [], b""
        with files.open_stored(self._path) as file:
            file.seek(offset)
            while position < stop:
                pending = pending or file.read(2**16)
                if inflater.eof and pending:  # another member follows, perhaps after padding
                    if not (pending := pending.lstrip(b"\0")):
                        continue
                    inflater = zlib.decompressobj(_GZIP)
                data = inflater.decompress(
                    pending, min(STRIDE - position % STRIDE, stop - position)
                )
                if not data and not pending:
                    raise ValueError(f"{self._path} changed while it was being read")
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


class _Spool:
    """A decompressed copy in a nameless temporary file: bzip2 and xz states cannot be copied."""

    def __init__(self, path: str) -> None:
        self._copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._copy.close)
        self._lock = threading.Lock()
        try:
            with files.open_binary(path) as file:
                shutil.copyfileobj(file, self._copy)
        except OSError as error:
            raise ValueError(
                f"cannot decompress {path} into {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a larger disk, or use gzip, which needs none"
            ) from error

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._copy.seek(start)
            return self._copy.read(stop - start)
