"""What is in a zip archive, as ``zip://NAME::ARCHIVE``.

``zipfile`` unpacks a member from its start to go back in it, so its data are read here.
"""

import copy
import lzma
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

from distmle.io.bytes import inflating, limits
from distmle.io.bytes.ranges import Copy, Ranges, Recent, Unreadable

_LOCAL_HEADER = struct.Struct("<4s22xHH")  # its mark, and the lengths of the two fields that follow
_directories = Recent(16)
_members = Recent(4)


class _Directory(NamedTuple):
    files: dict[str, zipfile.ZipInfo]
    folders: dict[str, set[str]]
    """The full names of what lies in each folder; the top one is called ""."""


@dataclass(frozen=True)
class Member:
    """A file or folder in an archive, as one reading sees it."""

    name: str
    archive: str
    open_archive: Callable[[], BinaryIO]
    reading: str

    def exists(self) -> bool:
        return self.is_folder() or self.name in self._directory().files

    def is_folder(self) -> bool:
        return self.name in self._directory().folders

    def size(self) -> int:
        return 0 if self.is_folder() else self._info().file_size

    def entries(self) -> list[str]:
        if not self.is_folder():
            raise FileNotFoundError(self.name)
        return [self._url(name) for name in self._directory().folders[self.name]]

    def open(self) -> BinaryIO:
        return _members.made((self.archive, self.reading, self.name), self._ranges).open()

    def _url(self, name: str) -> str:
        return f"zip://{name}::{self.archive}"

    def _info(self) -> zipfile.ZipInfo:
        if (info := self._directory().files.get(self.name)) is None:
            raise FileNotFoundError(self.name)
        return info

    def _directory(self) -> _Directory:
        return _directories.made((self.archive, self.reading), self._read_directory)

    def _read_directory(self) -> _Directory:
        with self.open_archive() as file, self._explained():
            infos, stored = zipfile.ZipFile(file).infolist(), file.seek(0, 2)
        limits.check_expansion(sum(info.file_size for info in infos), stored, self.archive)
        files = {info.filename.strip("/"): info for info in infos if not info.is_dir()}
        folders: dict[str, set[str]] = {"": set()}
        for name in files:
            while name:
                folders.setdefault(above := name.rpartition("/")[0], set()).add(name)
                name = above
        return _Directory(files, folders)

    def _ranges(self) -> Ranges:
        info, path = self._info(), self._url(self.name)
        if info.flag_bits & 1:
            raise Unreadable(f"{self.archive} is protected by a password: unpack it first")
        with self.open_archive() as file, self._explained():
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                with zipfile.ZipFile(file).open(info) as member:
                    return Copy(path, member).ranges()
            file.seek(info.header_offset)
            mark, *lengths = _LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))
            if mark != b"PK\x03\x04":
                raise zipfile.BadZipFile(f"{self.name} is not where its directory says")
        offset = info.header_offset + _LOCAL_HEADER.size + sum(lengths)
        points = inflating.Points(path, self.open_archive, offset, info.file_size, _Unpacker(info))

        def fetch(start: int, stop: int) -> bytes:
            with self._explained():
                return points.read(start, stop)

        return Ranges(info.file_size, fetch, inflating.STRIDE, (path, self.reading))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, OSError)
        try:
            yield
        except NotImplementedError as error:
            raise Unreadable(f"cannot unpack {self.archive} ({error}): unpack it first") from error
        except (*damage, UnicodeDecodeError) as error:
            fault = f"{self.archive} is damaged or is not a valid zip file: {error}"
            raise Unreadable(fault) from error


class _Unpacker:
    """A zlib decompressor for a deflated or stored member, which checks its sum at the end."""

    eof = False
    unconsumed_tail = b""

    def __init__(self, info: zipfile.ZipInfo) -> None:
        self._info, self._left, self._sum = info, info.file_size, 0
        self._inflater: Any = zlib.decompressobj(-zlib.MAX_WBITS) if info.compress_type else None

    def copy(self) -> "_Unpacker":
        twin = copy.copy(self)
        twin._inflater = self._inflater and self._inflater.copy()
        return twin

    def decompress(self, packed: bytes, length: int) -> bytes:
        if self._inflater is None:
            data, self.unconsumed_tail = packed[:length], packed[length:]
        else:
            data = self._inflater.decompress(packed, length)
            self.unconsumed_tail = self._inflater.unconsumed_tail
        self._left, self._sum = self._left - len(data), zlib.crc32(data, self._sum)
        if self._left and self._inflater is not None and self._inflater.eof:
            raise zipfile.BadZipFile(f"{self._info.filename} ends early")
        if not self._left and self._sum != self._info.CRC:
            raise zipfile.BadZipFile(f"the checksum of {self._info.filename} is wrong")
        return data
