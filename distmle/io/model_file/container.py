"""The container of a saved object: a zip archive of one JSON header and two pools of numbers.

The header is ``{"format": "distmle", "version": 2, "kind": ..., "content": ...}``. In the content,
``{"array": [pool, start, shape]}`` stands for an array in the member ``pool``, which holds
little-endian int64 or float64, and ``{"float": "inf"}`` for a number that JSON lacks.
"""

import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.io.bytes.atomic import atomic_write
from distmle.io.bytes.files import check_not_output

FORMAT_VERSION = 2
_HEADER = "distmle.json"
_POOLS = {"integers": "<i8", "floats": "<f8"}


def write_file(path: str | os.PathLike[str], kind: str, content: Any) -> None:
    """Write a tree of dicts, lists, plain values and arrays, atomically."""
    pools: dict[str, list[np.ndarray]] = {name: [] for name in _POOLS}
    sizes = dict.fromkeys(_POOLS, 0)

    def encode(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: encode(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [encode(item) for item in value]
        if isinstance(value, np.generic):
            return encode(value.item())
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if not hasattr(value, "shape"):
            return value
        array = to_host(value)
        pool = "floats" if array.dtype.kind == "f" else "integers"
        pools[pool].append(array)
        sizes[pool] += array.size
        return {"array": [pool, sizes[pool] - array.size, array.shape]}

    header = {"format": "distmle", "version": FORMAT_VERSION, "kind": kind}
    text = json.dumps({**header, "content": encode(content)}, allow_nan=False)
    with (
        atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_HEADER, "w", force_zip64=True) as member:
            member.write(text.encode("ascii"))
        for pool, dtype in _POOLS.items():
            with archive.open(pool, "w", force_zip64=True) as member:
                for array in pools[pool]:
                    member.write(array.astype(dtype, copy=False).tobytes())


def read_file(path: str | os.PathLike[str]) -> tuple[str, Any]:
    """Return the kind and the content of a file; its checksums are verified."""
    check_not_output(name := os.fspath(path))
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
            header = json.loads(archive.read(_HEADER))
            if header["version"] <= FORMAT_VERSION:
                pools = {p: np.frombuffer(archive.read(p), dtype) for p, dtype in _POOLS.items()}
                return header["kind"], _decode(header["content"], pools)
    except (
        zipfile.BadZipFile,
        zlib.error,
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


def _decode(value: Any, pools: dict[str, np.ndarray]) -> Any:
    if isinstance(value, list):
        names = set(map(type, value)) <= {str}  # a vocabulary, which is long
        return value if names else [_decode(item, pools) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"float"}:
        return float(value["float"])
    if value.keys() == {"array"}:
        pool, start, shape = value["array"]
        return pools[pool][start : start + math.prod(shape)].reshape(shape)
    return {key: _decode(item, pools) for key, item in value.items()}
