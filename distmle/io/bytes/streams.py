"""Recognising gzip, bzip2 and xz, and decompressing them from their start."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from typing import Any, BinaryIO

from distmle.io.bytes import limits

_KINDS: dict[str, tuple[bytes, Callable[[BinaryIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}


def compression_of(file: BinaryIO) -> str | None:
    head = file.read(10)
    file.seek(0)
    return next((name for name, (magic, _) in _KINDS.items() if re.match(magic, head)), None)


class Decompressed(io.RawIOBase):
    """A decompressing stream that keeps to the size limit and says what is wrong with the file."""

    def __init__(self, stored: BinaryIO, kind: str, path: str) -> None:
        self._stored, self._kind, self._path = stored, kind, path
        self._stream = _KINDS[kind][1](stored)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._stream.tell()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:  # by reading, so that the limit applies
            while self.read(2**20):
                pass
            whence = os.SEEK_CUR
        return self._checked(self._stream.seek, offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._checked(self._stream.readinto, memoryview(buffer)[: 2**22])

    def _checked(self, operation: Callable[..., int], *arguments: Any) -> int:
        try:
            result = operation(*arguments)
        except EOFError:
            raise ValueError(
                f"{self._path} is truncated: its {self._kind} data end early"
            ) from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{self._path} is a corrupt {self._kind} file: {error}") from error
        limits.check_expansion(self._stream.tell(), self._stored.tell(), self._path)
        return result

    def close(self) -> None:
        self._stream.close()
        self._stored.close()
        super().close()
