"""Byte ranges of a large compressed file, without decompressing it from the start for each one.

A decompressor's state cannot be sent to another process, so each process keeps its own.
"""

import functools
import zlib

from distmle.io.bytes import files, inflating
from distmle.io.bytes.ranges import Copy, Recent

_readers = Recent(4)


def read_range(path: str, size: int, version: str, start: int, stop: int) -> bytes:
    """Return decompressed bytes of a file that is known to be sound and to expand to ``size``.

    Nothing remembered under one ``version`` is used for another.
    """
    if stop <= inflating.STRIDE or (start == 0 and stop >= size):
        with files.open_binary(path) as file:
            return file.read(stop)[start:]
    reader = _readers.made((path, version), lambda: _reader(path, size))
    return reader.read(start, min(stop, size))


def _reader(path: str, size: int) -> inflating.Points | Copy:
    if files.compression(path) == "gzip":
        stored = functools.partial(files.open_stored, path)
        return inflating.Points(path, stored, 0, size, zlib.decompressobj(inflating.GZIP))
    copy = Copy(path)  # the states of bzip2 and xz cannot be copied
    with files.open_binary(path) as file:
        while data := file.read(2**20):
            copy.write(data)
    return copy
