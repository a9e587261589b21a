"""Sparse matrices saved by ``scipy.sparse.save_npz``. Nothing is unpickled."""

import math
import zipfile
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.orientation import Axis, samples_are_columns
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import archives, limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices.entries import numbered
from distmle.io.source import ReadOptions


def read_npz(path: str, options: ReadOptions) -> Samples:
    with archives.open_seekable(path) as file, archives.explained(path, "npz"):
        matrix = _matrix(archives.checked_zip(file, path), path)
    rows, columns = map(Axis, matrix.shape)
    transposed, notes = samples_are_columns(path, rows, columns, options)
    counts.check_declared(matrix.shape[:: -1 if transposed else 1], path)
    return Samples(path, numbered(path, matrix, transposed), notes=notes)


def _array(archive: zipfile.ZipFile, name: str, path: str) -> np.ndarray:
    """Read one member, first checking its header: NumPy allocates whatever that declares."""
    member, npy = archive.getinfo(f"{name}.npy"), np.lib.format
    with archive.open(member) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
        if dtype.hasobject:
            raise ValueError(f"{path}: {name!r} holds pickled objects, which are never loaded")
        if math.prod(shape) * dtype.itemsize > member.file_size:
            raise ValueError(f"{path} is damaged: {name!r} declares more data than it holds")
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def _matrix(archive: zipfile.ZipFile, path: str) -> Any:
    members = [name.removesuffix(".npy") for name in archive.namelist()]
    if not {"format", "shape", "data"} <= set(members):
        if len(members) == 1 and (dense := _array(archive, members[0], path)).ndim == 2:
            return scipy.sparse.coo_array(counts.native(dense))
        raise ValueError(
            f"{path} was not written by scipy.sparse.save_npz; it holds {names.listing(members)}"
        )
    layout = _array(archive, "format", path).astype(str).item()
    shape = tuple(_array(archive, "shape", path).tolist())
    if len(shape) != 2:
        raise ValueError(f"{path} holds an array of {len(shape)} dimensions, not a matrix")
    limits.check_shape(max(shape), min(shape), path)
    data = counts.native(_array(archive, "data", path))
    if layout in ("csr", "csc"):
        indices, indptr = (_array(archive, name, path) for name in ("indices", "indptr"))
        stored = counts.stored_csr(
            data, indices, indptr, shape[:: 1 if layout == "csr" else -1], path
        )
        return stored if layout == "csr" else stored.T
    if layout != "coo":
        raise ValueError(f"{path} holds a {names.quote(layout)} matrix; save it after .tocsr()")
    cells = (_array(archive, name, path) for name in ("row", "col"))
    coords = _array(archive, "coords", path) if "coords" in members else cells
    return scipy.sparse.coo_array((data, tuple(coords)), shape)


def _recognises(file: Glance) -> bool:
    return file.named(".npz") or {name[-4:] for name in file.members} == {".npy"}


FORMAT = Format("npz", _recognises, read_npz, takes="round", samples_in=None)
