"""The lines of numbers that make up the body of a Matrix Market or UCI file."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.wording import counted

Lines = Iterator[tuple[int, str]]
_CHARACTERS_AT_ONCE = 2**20


def read_sizes(lines: Lines, wanted: int, path: str) -> list[int]:
    """Read the whole numbers of a header, from one line or several."""
    sizes: list[int] = []
    for number, line in lines:
        fields = [] if line.lstrip().startswith("%") else line.split(None, wanted)
        if len(sizes) + len(fields) > wanted or not all(
            field.isdecimal() and len(field) < 30 for field in fields
        ):
            raise ValueError(
                f"{path}, line {number}: expected the size of the matrix, not "
                f"{names.quote(line.strip())}"
            )
        sizes += map(int, fields)
        if len(sizes) == wanted:
            return sizes
    raise ValueError(f"{path} is truncated: it ends before giving the size of its matrix")


def read_entries(
    lines: Lines, width: int, declared: int, path: str, shape: Sequence[int] = ()
) -> np.ndarray:
    """Return the lines as an array; its first columns must be 1-based indices into ``shape``.

    Memory follows what the file holds, not what it declares.
    """
    pieces, found = [np.empty((0, width))], 0
    while chunk := _next_chunk(lines):
        pieces.append(_parse(chunk, width, path))
        at = pieces[-1][:, : len(shape)]
        inside = ((at >= 1) & (at <= np.array(shape, float)) & (at == np.floor(at))).all(axis=1)
        if not inside.all():
            number, line = chunk[inside.argmin()]
            raise ValueError(
                f"{path}, line {number}: the entry {names.quote(line.strip())} lies outside the "
                f"declared {shape[0]:,} x {shape[1]:,} matrix, whose indices start at 1"
            )
        found += len(chunk)
        if found > declared:
            raise ValueError(f"{path} has more entries than the {declared:,} that it declares")
    if found < declared:
        raise ValueError(f"{path} is truncated: it declares {declared:,} entries and has {found:,}")
    return np.concatenate(pieces)


def _next_chunk(lines: Lines) -> list[tuple[int, str]]:
    chunk, size = [], 0
    for entry in lines:
        if entry[1].lstrip()[:1] not in ("", "%", "\x1a"):
            chunk.append(entry)
            size += len(entry[1])
            if size > _CHARACTERS_AT_ONCE:
                break
    return chunk


def _parse(chunk: Sequence[tuple[int, str]], width: int, path: str) -> np.ndarray:
    try:
        values = np.loadtxt([line for _, line in chunk], comments=None, ndmin=2)
    except ValueError:
        values = np.empty(0)
    if values.shape == (len(chunk), width):
        return values
    if len(chunk) == 1:
        number, line = chunk[0]
        expected = counted(width, "number")
        raise ValueError(
            f"{path}, line {number}: expected {expected}, not {names.quote(line.strip())}"
        )
    halves = itertools.pairwise((0, len(chunk) // 2, len(chunk)))  # to find the faulty line
    return np.concatenate([_parse(chunk[a:b], width, path) for a, b in halves])


def coordinate_matrix(entries: np.ndarray, shape: Sequence[int]) -> Any:
    """Return rows of (row, column, value), or of (row, column) for ones, as a COO matrix."""
    values = entries[:, 2] if entries.shape[1] == 3 else np.ones(len(entries))
    rows, columns = (entries[:, k].astype(np.int32) - 1 for k in (0, 1))
    return scipy.sparse.coo_array((values, (rows, columns)), shape=tuple(shape))
