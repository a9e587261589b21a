"""Finding and opening files: local, remote or in a zip archive, compressed or not."""

import fnmatch
import functools
import glob
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, BinaryIO
from urllib.parse import quote, unquote

from distmle.io.bytes import retrying, streams
from distmle.io.bytes.credentials import concealed
from distmle.notes import warn
from distmle.parallel import readings

HEAD_BYTES = 2**16
_URL = re.compile(r"[A-Za-z][\w+.-]+(://|::.*://)")
_COMPRESSION_SUFFIX = re.compile(r"\.(gz|gzip|bgz|bz2|xz)$", re.IGNORECASE)
# The folder where a glob begins, the pattern below it, and any archive or query after that.
_GLOB = re.compile(r"((?:[^*?[]*/)?)([^/*?[]*[*?[].*?)((?:::.*)?)", re.DOTALL)
_WEB_GLOB = re.compile(r"(\w+://[^/]*/(?:[^*?[]*/)?)([^/*?[]*[*[][^?]*)(.*)", re.DOTALL)
_LOCAL_URL = re.compile(r"^(.*::)?((file|local)://(localhost(?=/))?)?")
_outputs: ContextVar[Sequence[str]] = ContextVar("outputs", default=())


@contextmanager
def protected(outputs: Sequence[str]) -> Iterator[None]:
    """Inside the block, refuse to read any of these files, which are about to be replaced."""
    token = _outputs.set([path for path in outputs if os.path.isfile(path)])
    try:
        yield
    finally:
        _outputs.reset(token)


def check_not_output(path: str) -> None:
    for output in _outputs.get():
        if os.path.exists(source := local_path(path)) and os.path.samefile(source, output):
            raise ValueError(f"cannot write {output}: that would overwrite the input {path}")


def local_path(path: str) -> str:
    """Return the file on this machine that ``path`` names, if it is one, however it is spelled."""
    return on_disk(os.path.expanduser(_LOCAL_URL.sub("", path) if is_url(path) else path))


def is_url(path: str) -> bool:
    return _URL.match(path) is not None


def is_web(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def is_remote(path: str) -> bool:
    """Tell whether reading ``path`` may be a download."""
    if path.startswith("zip://"):
        return is_remote(path.partition("::")[2])
    return is_url(path) and not path.startswith(("file://", "memory://"))


def on_disk(path: str) -> str:
    """Return a local path as any process must open it; a worker may run in another folder."""
    reading = readings.current()
    return os.path.join(reading.folder if reading else "", path)


def _located(url: str) -> Any:
    """Return the ``WebFile``, ``Member`` or ``Stored``, which have the same methods."""
    from distmle.io.bytes import stores, web, zips

    reading = (readings.current() or readings.Reading()).name
    if is_web(url):
        return web.WebFile(url, reading)
    name, _, archive = url.partition("::")
    if not name.startswith("zip://") or not archive:
        return stores.Stored(url, reading)
    opener = functools.partial(open_stored, os.path.expanduser(archive))
    return zips.Member(name.removeprefix("zip://").strip("/"), archive, opener, reading)


def expand_paths(patterns: Iterable[str | os.PathLike[str]]) -> list[str]:
    """Return the files and folders named, in the order given, each glob's matches sorted.

    Within a reading, a local path keeps its first spelling. Outside, it becomes absolute.
    """
    paths = [path for pattern in patterns for path in _matches(os.fspath(pattern))]
    if not paths:
        raise ValueError("no input file was given")
    if not any(is_folder(path) or file_size(path) for path in paths):
        raise ValueError(f"{paths[0]} is empty" + (", as are the others" if paths[1:] else ""))
    full = [path if is_url(path) else os.path.abspath(on_disk(path)) for path in paths]
    spelled = dict(zip(reversed(full), reversed(paths), strict=True))
    return [spelled[path] for path in full] if readings.current() else full


def _matches(pattern: str) -> list[str]:
    pattern = concealed(pattern) if is_url(pattern) and readings.current() else pattern
    magic = (_WEB_GLOB if is_web(pattern) else _GLOB).fullmatch(pattern)
    with _explained(pattern):
        if is_url(pattern):
            found = [pattern] if _exists(pattern, bool(magic)) else []
            if magic and not found and _exists(top := magic[1] + magic[3], True):
                found = [*{*_walk(top, magic[2].rstrip("/").split("/"))}]
        elif (local := os.path.expanduser(pattern)) and os.path.exists(on_disk(local)):
            found = [local]
        else:
            found = glob.glob(local, root_dir=on_disk("") or None, recursive=True)
    if not found:
        raise ValueError(f"no file matches {pattern}" if magic else f"{pattern} does not exist")
    for path in found:
        if not is_url(path) and _is_stream(on_disk(path)):
            raise ValueError(
                f"{path} is a pipe or device, and the data are read more than once: "
                "save them to a file first"
            )
    return sorted(found)


def _exists(url: str, is_glob: bool) -> bool:
    try:
        return bool(_located(url).exists())
    except retrying.Forbidden:
        if is_glob:  # a server may refuse a name that it lacks; its listing will tell
            return not glob.has_magic(url.partition("?")[0])
        raise


def _walk(folder: str, pattern: list[str]) -> Iterator[str]:
    """Match as a glob does on disk. Unlike in fsspec's, a listing that fails is an error."""
    first, *rest = pattern
    if first == "**":
        yield from _walk(folder, rest or ["*"])
    with _explained(folder):
        entries = _located(folder).entries()
    for entry in entries:
        name = base_name(entry)
        if name.startswith(".") and not first.startswith("."):
            continue
        if not fnmatch.fnmatchcase(name, unquote(first) if is_web(folder) else first):
            continue
        if first != "**" and not rest:
            yield entry
        elif entry.endswith("/") or (not (is_web(entry) and "." in name) and is_folder(entry)):
            yield from _walk(entry, pattern if first == "**" else rest)


def _is_stream(path: str) -> bool:
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def _explained(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise ValueError(f"{path} does not exist") from error
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from error


def is_folder(path: str) -> bool:
    return _located(path).is_folder() if is_url(path) else os.path.isdir(on_disk(path))


def list_folder(path: str) -> list[str]:
    """Return the full paths of a folder's entries, sorted, without the hidden ones."""
    with _explained(path):
        if is_url(path):
            entries = _located(path).entries()
        else:
            entries = [os.path.join(path, name) for name in os.listdir(on_disk(path) or ".")]
    return sorted(entry for entry in entries if not base_name(entry).startswith("."))


def _around_name(path: str) -> tuple[str, str, str]:
    """Split a path into what comes before its last name, the name, and what comes after."""
    pattern = r"(.*?)([^/?#]*)(/*([?#].*)?)" if is_web(path) else r"(.*?)([^/]*?)(/*(::.*)?)"
    if is_url(path) and (match := re.fullmatch(pattern, path, re.DOTALL)):
        return match[1], match[2], match[3].lstrip("/")
    folder, name = os.path.split(os.path.normpath(path))
    return os.path.join(folder, ""), name, ""


def folder_of(path: str) -> str:
    """Return the folder that holds ``path``, such that ``base_name`` gives its name."""
    before, _, after = _around_name(path)
    return before + after or os.curdir


def beside(path: str, names: Sequence[str]) -> str | None:
    """Return the first of the named files that lies in the folder of ``path``, compressed or not.

    Case is ignored if the folder can be listed. A web server is asked for each name as given.
    """
    before, own, after = _around_name(path)
    names = [name for name in names if name.lower() != plain_name(path).lower()]
    if not is_web(path):
        try:
            found = {plain_name(p).lower(): p for p in list_folder(before + after)}
            return next((found[name.lower()] for name in names if name.lower() in found), None)
        except retrying.Forbidden:  # a bucket may allow reading, but not listing
            pass
    spell: Any = quote if is_web(path) else str
    suffixes = dict.fromkeys([own.removeprefix(_COMPRESSION_SUFFIX.sub("", own)), "", ".gz"])
    refused = False
    for url in (before + spell(name) + suffix + after for name in names for suffix in suffixes):
        try:
            place = _located(url)
            # Some servers answer for any name, with a page or with the file that was shared.
            is_data = place.exists() and not (is_web(url) and place.is_page())
            if is_data and (place.size(), _start(url)) != (file_size(path), _start(path)):
                return url
        except retrying.Forbidden:
            refused = True
    if refused:
        warn(f"{path} is read without any file of names beside it: the server denies access there")
    return None


def _start(path: str) -> bytes:
    with open_stored(path) as file:
        return file.read(2**12)


def file_size(path: str) -> int:
    """Return the size as stored, before any decompression."""
    check_not_output(path)
    with _explained(path):
        return _located(path).size() if is_url(path) else os.path.getsize(on_disk(path))


def likely_size(path: str) -> int:
    """Return about how large the contents are, without decompressing them."""
    return file_size(path) * (4 if compression(path) else 1)


def base_name(path: str) -> str:
    """Return the last name in a path.

    >>> base_name("https://example.org/my%20data.zip?dl=1"), base_name("zip://a/b.csv::c.zip")
    ('my data.zip', 'b.csv')
    """
    if not is_url(path):
        return os.path.basename(os.path.abspath(on_disk(path)))
    name = _around_name(path)[1]
    return unquote(name) if is_web(path) else name.partition("?versionId=")[0]


def plain_name(path: str) -> str:
    """Return the file's name without its folder or compression suffix.

    >>> plain_name("/data/Counts.tsv.gz")
    'Counts.tsv'
    """
    return _COMPRESSION_SUFFIX.sub("", base_name(path))


def open_stored(path: str) -> BinaryIO:
    """Open the bytes as stored, for random access."""
    check_not_output(path)
    with _explained(path):
        return _located(path).open() if is_url(path) else open(on_disk(path), "rb")


def compression(path: str) -> str | None:
    """Return "gzip", "bzip2", "xz" or None, by the file's first bytes whatever its name."""
    with open_stored(path) as file, _explained(path):
        return streams.compression_of(file)


def open_binary(path: str) -> BinaryIO:
    """Open the file's contents, decompressed. Seeking in a compressed file works but is slow."""
    stored = open_stored(path)
    try:
        kind = streams.compression_of(stored)
    except BaseException:
        stored.close()
        raise
    return io.BufferedReader(streams.Decompressed(stored, kind, path), 2**16) if kind else stored


def read_head(path: str, size: int = HEAD_BYTES) -> bytes:
    """Return the first bytes of the contents, decompressed."""
    with open_binary(path) as file:
        return file.read(size)
