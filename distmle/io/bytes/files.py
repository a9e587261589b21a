"""Finding and opening files: local or behind an fsspec URL, compressed or not."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from distmle.io.bytes import limits

HEAD_BYTES = 2**16
_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::.*://)")
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|gzip|bgz|bz2|xz)$", re.IGNORECASE)
_MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
}
_DECOMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}


def is_url(path: str) -> bool:
    return _URL.match(path) is not None


def expand_paths(patterns: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Return the files and folders named, in the order given, each glob's matches sorted.

    Local paths become absolute, since workers may run in another folder.
    """
    paths = [path for pattern in patterns for path in _matches(os.fspath(pattern))]
    if not paths:
        raise ValueError("no input file was given")
    if not any(is_folder(path) or file_size(path) for path in paths):
        raise ValueError(f"{paths[0]} is empty" + (", as are the others" if paths[1:] else ""))
    return paths


def _matches(pattern: str) -> list[str]:
    with _explained(pattern):
        if is_url(pattern):
            system, inner = _filesystem(pattern)
            if system.exists(inner):
                return [pattern]
            found = [_sibling_url(pattern, system, match) for match in system.glob(inner)]
        else:
            local = os.path.expanduser(pattern)
            found = [local] if os.path.exists(local) else glob.glob(local, recursive=True)
            found = [os.path.abspath(path) for path in found]
    if not found:
        raise ValueError(
            f"no file matches {pattern}" if glob.has_magic(pattern) else f"{pattern} does not exist"
        )
    for path in found:
        if not is_url(path) and os.path.exists(path) and not _is_regular(path):
            raise ValueError(
                f"{path} is a pipe or device, and the data are read more than once: "
                "save them to a file first"
            )
    return sorted(found)


def _is_regular(path: str) -> bool:
    return os.path.isfile(path) or os.path.isdir(path)


def _filesystem(url: str) -> tuple[Any, str]:
    import fsspec

    try:
        return fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:  # fsspec names the package that a protocol needs
        raise ValueError(f"cannot read {url}: {error}") from error


def _sibling_url(url: str, system: Any, inner: str) -> str:
    """Return the URL of ``inner``, keeping the host and any chained archive of ``url``."""
    first, chain, rest = url.partition("::")
    own = system._strip_protocol(first)
    if own and first.rstrip("/").endswith(own):
        return first.rstrip("/").removesuffix(own) + inner + chain + rest
    return system.unstrip_protocol(inner) + chain + rest


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise ValueError(f"{path} does not exist") from error
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error


def is_folder(path: str) -> bool:
    if not is_url(path):
        return os.path.isdir(path)
    if path.startswith(("http://", "https://")):  # fsspec takes every web page for a folder
        return False
    system, inner = _filesystem(path)
    with _explained(path):
        return bool(system.isdir(inner))


def list_folder(path: str) -> list[str]:
    """Return the full paths of a folder's entries, sorted, without the hidden ones."""
    with _explained(path):
        if is_url(path):
            system, inner = _filesystem(path)
            entries = [_sibling_url(path, system, name) for name in system.ls(inner, detail=False)]
        else:
            entries = [os.path.join(path, name) for name in os.listdir(path)]
    return sorted(entry for entry in entries if not base_name(entry).startswith("."))


def file_size(path: str) -> int:
    """Return the size as stored, before any decompression."""
    with _explained(path):
        if not is_url(path):
            return os.path.getsize(path)
        system, inner = _filesystem(path)
        size = system.size(inner)
    if size is None:
        raise ValueError(f"cannot read {path} in parts, as its size is unknown: download it first")
    return int(size)


def base_name(path: str) -> str:
    if is_url(path):
        return path.partition("::")[0].partition("?")[0].rstrip("/").rpartition("/")[2]
    return os.path.basename(os.path.normpath(path))


def plain_name(path: str) -> str:
    """Return the file's name without its folder or compression suffix.

    >>> plain_name("/data/Counts.tsv.gz")
    'Counts.tsv'
    """
    return _COMPRESSION_SUFFIX.sub("", base_name(path))


def open_stored(path: str) -> BinaryIO:
    """Open the bytes as stored, for random access."""
    with _explained(path):
        if not is_url(path):
            return open(path, "rb")
        system, inner = _filesystem(path)
        file = system.open(inner, "rb")
    file.owner = system  # an archive is closed as soon as nothing refers to its filesystem
    return file


def compression(path: str) -> str | None:
    """Return "gzip", "bzip2", "xz" or None, by the file's first bytes whatever its name."""
    with open_stored(path) as file, _explained(path):
        return _compression_of(file)


def _compression_of(file: BinaryIO) -> str | None:
    head = file.read(10)
    file.seek(0)
    return next((name for name, magic in _MAGIC.items() if magic.match(head)), None)


def open_binary(path: str) -> BinaryIO:
    """Open the file's contents, decompressed. Seeking in a compressed file works but is slow."""
    stored = open_stored(path)
    kind = _compression_of(stored)
    return stored if kind is None else io.BufferedReader(_Decompressed(stored, kind, path), 2**16)


def read_head(path: str, size: int = HEAD_BYTES) -> bytes:
    """Return the first bytes of the contents, decompressed."""
    with open_binary(path) as file:
        return file.read(size)


class _Decompressed(io.RawIOBase):
    """A decompressing stream that keeps to the size limit and says what is wrong with the file."""

    def __init__(self, stored: BinaryIO, kind: str, path: str) -> None:
        self._stored, self._kind, self._path = stored, kind, path
        self._stream = _DECOMPRESSORS[kind](stored)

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
        except EOFError as error:
            raise ValueError(
                f"{self._path} is truncated: its {self._kind} data end early"
            ) from error
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"{self._path} is a corrupt {self._kind} file: {error}") from error
        limits.check_expansion(self._stream.tell(), self._stored.tell(), self._path)
        return result

    def close(self) -> None:
        self._stream.close()
        self._stored.close()
        super().close()
