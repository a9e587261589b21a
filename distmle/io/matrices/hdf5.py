"""Reading HDF5 files, whose declared sizes and links cannot be trusted."""

import functools
import importlib
import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts
from distmle.io.assembly.samples import Blocks, Values
from distmle.io.bytes import archives, limits
from distmle.io.bytes.extras import require

MAGIC = b"\x89HDF\r\n\x1a\n"
ENTRY_BYTES = 12
_ENTRIES_AT_ONCE = 2**22
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}


class File:
    def __init__(self, path: str, root: Any) -> None:
        self.path, self.root = path, root

    def has(self, name: str) -> bool:
        return self._find(name) is not None

    def node(self, name: str) -> Any:
        node = self._find(name)
        if node is None:
            raise ValueError(f"{self.path} lacks {name!r}, which its format requires")
        return node

    def _find(self, name: str) -> Any:
        import h5py

        node, elsewhere = self.root, f"{self.path}: {name!r} is a link; only stored data are read"
        for part in name.split("/"):
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                return None
            if not isinstance(link, h5py.HardLink):
                raise ValueError(elsewhere)
            node = node[part]
        if isinstance(node, h5py.Dataset):
            if node.is_virtual or node.external:
                raise ValueError(elsewhere)
            self._check_filters(node)
            # Chunks that were never written take no room, so a tiny file can declare any size.
            cell = node.dtype.itemsize + 56 * (node.dtype.kind in "OSV")
            size = max(node.size or 0, np.prod(node.chunks or 0, dtype=float)) * cell
            limits.check_expansion(int(size), node.id.get_storage_size(), f"{self.path}: {name!r}")
        return node

    def _check_filters(self, dataset: Any) -> None:
        from h5py import h5z

        properties = dataset.id.get_create_plist()
        for code, *_, name in map(properties.get_filter, range(properties.get_nfilters())):
            if not h5z.filter_avail(code):
                with suppress(ImportError):
                    importlib.import_module("hdf5plugin")  # which registers its filters
            if not h5z.filter_avail(code):
                title = _FILTERS.get(code) or as_text(name) or "unnamed"
                raise ValueError(
                    f"{self.path} is compressed with the HDF5 filter {code} ({title}), which is "
                    "missing here: pip install hdf5plugin, or save it again with gzip compression"
                )

    def members(self, name: str) -> list[str]:
        node = self._find(name)
        return list(node) if hasattr(node, "keys") else []

    def texts(self, name: str, length: int | None = None) -> list[str]:
        node = self.node(name)
        if node.ndim != 1 or length not in (None, len(node)):
            raise ValueError(f"{self.path} is damaged: {name!r} does not fit its matrix")
        return as_texts(node[()])

    def pointers(self, group: str, length: int) -> np.ndarray:
        indptr = self.node(f"{group}/indptr")[()]
        counts.check_pointers(indptr, length, self.node(f"{group}/data").size, self.path)
        return indptr

    def csr(self, group: str, shape: tuple[int, int]) -> Any:
        limits.check_shape(*shape, self.path)
        return self._rows(group, self.pointers(group, shape[0]), shape[1])

    def _rows(self, group: str, indptr: np.ndarray, width: int) -> Any:
        entries = slice(int(indptr[0]), int(indptr[-1]))
        data, indices = (self.node(f"{group}/{name}")[entries] for name in ("data", "indices"))
        shape = (len(indptr) - 1, width)
        return counts.stored_csr(data, indices, indptr - indptr[0], shape, self.path)

    def blocks(
        self, name: str, layout: str, shape: tuple[int, int], size: int, locate: counts.Locate
    ) -> Blocks:
        """Return a "dense", "csr" or "csc" matrix as blocks of rows of about ``size`` bytes."""
        limits.check_shape(*shape, self.path)
        entries = max(1, size // ENTRY_BYTES)
        if layout == "csr":
            bounds = _bounds(self.pointers(name, shape[0]), entries)
        else:
            total = shape[0] * shape[1] if layout == "dense" else self.pointers(name, shape[1])[-1]
            step = max(1, entries * shape[0] // max(1, int(total)))
            bounds = [*range(0, shape[0], step), shape[0]]
        load = functools.partial(_load, self.path, name, layout, shape, locate)
        return Blocks(load, bounds, shape[1])


def _load(
    path: str, name: str, layout: str, shape: Any, locate: counts.Locate, start: int, stop: int
) -> Values:
    with opened(path) as file:
        if layout == "dense":
            matrix = counts.native(file.node(name)[start:stop])
        elif layout == "csr":
            matrix = file._rows(name, file.node(f"{name}/indptr")[start : stop + 1], shape[1])
        else:  # the rows are spread over the whole matrix, which is scanned
            indptr = file.pointers(name, shape[1])
            runs = itertools.pairwise(_bounds(indptr, _ENTRIES_AT_ONCE))
            parts = [file._rows(name, indptr[a : b + 1], shape[0])[:, start:stop] for a, b in runs]
            matrix = scipy.sparse.vstack(parts).T
    return Values(matrix, lambda row, column: locate(start + row, column))


def _bounds(indptr: np.ndarray, entries: int) -> list[int]:
    """Cut rows into runs of about so many entries."""
    cuts = np.flatnonzero(np.diff(indptr.astype(np.int64) // entries)) + 1
    return sorted({0, *cuts.tolist(), len(indptr) - 1})


@contextmanager
def opened(path: str, kind: str = "HDF5") -> Iterator[File]:
    h5py = require("h5py", path)
    with (
        archives.open_seekable(path) as stream,
        archives.explained(path, kind),
        h5py.File(stream, "r") as root,
    ):
        yield File(path, root)


def as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, float):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, list):
        return "; ".join(map(as_text, value)).rstrip("; ")
    return "" if value is None else str(value)


def as_texts(values: np.ndarray) -> list[str]:
    return [as_text(value) for value in values.tolist()]
