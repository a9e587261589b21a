"""The container of a saved object: a zip archive of one JSON header and two pools of numbers.

The header is ``{"format": "distmle", "version": 3, "kind": ..., "content": ...}``. In the content,
``{"array": [pool, start, shape]}`` stands for an array in the member ``pool``, which holds
little-endian int64 or float64, and ``{"float": "inf"}`` for a number that JSON lacks.
"""

import json
import math
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.io.bytes import limits
from distmle.io.bytes.atomic import atomic_write
from distmle.io.bytes.credentials import concealed
from distmle.io.bytes.files import check_not_output, is_remote
from distmle.parallel.spool import Spool, Spooled, SpoolError, is_spooling

FORMAT_VERSION = 3
_HEADER = "distmle.json"
_POOLS = {"integers": "<i8", "floats": "<f8"}
_PIECE = 2**22
LARGEST_HELD = 2**23
"""The most numbers that are read into memory, where they may stay on disk instead."""
_HEADER_BYTES, _HEADER_VALUES = (2**26, 200), (2**22, 20)
"""The most that a header may hold: in any file, and else for each byte that is stored of it."""


def write_file(path: str | os.PathLike[str], kind: str, content: Any) -> None:
    """Write a tree of dicts, lists, plain values and arrays, atomically.

    An iterator stands for a list. Arrays wait on disk, so the tree need never be whole in memory.
    """
    with atomic_write(path) as file, ExitStack() as stack:
        folder = os.path.dirname(os.path.realpath(path)) if file.seekable() else None
        spool = tempfile.SpooledTemporaryFile
        pools = {pool: stack.enter_context(spool(2**24, dir=folder)) for pool in _POOLS}
        header = {"format": "distmle", "version": FORMAT_VERSION, "kind": kind}
        text = json.dumps({**header, "content": _encode(content, pools)}, allow_nan=False)
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open(_HEADER, "w", force_zip64=True) as member:
                member.write(text.encode("ascii"))
            for pool, numbers in pools.items():
                numbers.seek(0)
                with archive.open(pool, "w", force_zip64=True) as member:
                    shutil.copyfileobj(numbers, member, _PIECE)


def _encode(value: Any, pools: Mapping[str, IO[bytes]]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"float": repr(value)}
    if isinstance(value, dict):
        return {key: _encode(item, pools) for key, item in value.items()}
    if isinstance(value, tuple) and set(map(type, value)) <= {str}:  # a vocabulary, which is long
        return value
    if isinstance(value, Sequence | Iterator):
        return [_encode(item, pools) for item in value]
    if not hasattr(value, "shape"):
        return value
    array = to_host(value)
    pool = "floats" if array.dtype.kind == "f" else "integers"
    start = pools[pool].tell() // 8
    pools[pool].write(array.astype(_POOLS[pool], copy=False).tobytes())
    return {"array": [pool, start, array.shape]}


def read_file(path: str | os.PathLike[str]) -> tuple[str, Any]:
    """Return the kind and the content of a file; its checksums are verified.

    While ``spooling``, the lists of a large file are read item by item, when they are needed.
    """
    if is_remote(name := os.fspath(path)):
        raise ValueError(f"cannot read {concealed(name)}: a model must be local, so download it")
    check_not_output(name)
    try:
        with open(path, "rb") as file:
            start = file.read(30 + len(_HEADER))  # a zip member's name follows 30 fixed bytes
            if not start.startswith(b"PK") or not _HEADER.encode().startswith(start[30:]):
                raise ValueError(
                    f"{name} is not a distmle file" + ("" if start else ": it is empty")
                )
            return _read_archive(file, name)
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror or error}") from error


def damaged(name: str, cause: object) -> ValueError:
    return ValueError(f"{name} is truncated or damaged: {cause}")


def _read_archive(file: Any, name: str) -> tuple[str, Any]:
    try:
        with zipfile.ZipFile(file) as archive:
            header = _read_header(archive, os.fstat(file.fileno()).st_size)
            if header["version"] <= FORMAT_VERSION:
                sizes = dict.fromkeys(_POOLS, 0)
                _measure(header["content"], sizes)
                lazy = is_spooling() and sum(sizes.values()) > LARGEST_HELD
                pools = {pool: _read_pool(archive, pool, n, lazy) for pool, n in sizes.items()}
                return header["kind"], _decode(header["content"], pools, lazy)
    except SpoolError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise damaged(name, error) from error
    raise ValueError(
        f"{name} has format version {header['version']}, from a newer distmle; this one reads "
        f"up to version {FORMAT_VERSION}. Upgrade distmle to open it"
    )


def _read_header(archive: zipfile.ZipFile, file_size: int) -> Any:
    """``zipfile`` reads no further than a member's declared size, so that is what is checked."""
    if any(info.compress_type > zipfile.ZIP_DEFLATED for info in archive.infolist()):
        raise ValueError("it is compressed in another way than distmle's")
    limits.check_expansion(sum(info.file_size for info in archive.infolist()), file_size, "it")
    info = archive.getinfo(_HEADER)
    stored = min(info.compress_size, file_size)
    if info.file_size <= max(_HEADER_BYTES[0], _HEADER_BYTES[1] * stored):
        with archive.open(info) as member:
            text = member.read(info.file_size)
        if text.count(b",") <= max(_HEADER_VALUES[0], _HEADER_VALUES[1] * stored):
            return json.loads(text)
    raise ValueError(f"its header expands to {info.file_size:,} bytes, which is past the limit")


def _measure(value: Any, sizes: dict[str, int]) -> None:
    """Add up the numbers that the header declares, which lie end to end in each pool."""
    if isinstance(value, dict) and value.keys() == {"array"}:
        pool, start, shape = value["array"]
        if start != sizes[pool] or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError(f"an array of its {pool} is out of place")
        sizes[pool] += math.prod(shape)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, dict | list):
                _measure(item, sizes)


def _read_pool(archive: zipfile.ZipFile, pool: str, size: int, lazy: bool) -> np.ndarray | Spool:
    if (stored := archive.getinfo(pool).file_size) != 8 * size:
        raise ValueError(f"its {pool} take {stored:,} bytes, but its header declares {8 * size:,}")
    with archive.open(pool) as member:
        if lazy:
            return Spool(iter(partial(member.read, _PIECE), b""), _POOLS[pool])
        numbers = np.empty(8 * size, np.uint8)
        for start in range(0, stored, _PIECE):
            numbers[start : start + _PIECE] = np.frombuffer(member.read(_PIECE), np.uint8)
    numbers.flags.writeable = False
    return numbers.view(_POOLS[pool])


def _decode(value: Any, pools: Mapping[str, np.ndarray | Spool], lazy: bool = False) -> Any:
    if isinstance(value, list):
        if lazy and value and isinstance(value[0], dict):
            return Spooled(partial(_decode, pools=pools), value)
        names = set(map(type, value)) <= {str}  # a vocabulary, which is long
        return value if names else [_decode(item, pools) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"float"}:
        return float(value["float"])
    if value.keys() == {"array"}:
        pool, start, shape = value["array"]
        return pools[pool][start : start + math.prod(shape)].reshape(shape)
    return {key: _decode(item, pools, lazy) for key, item in value.items()}
