"""Reading some rows of a matrix in an HDF5 file: dense, CSR or CSC."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts
from distmle.io.assembly.samples import Values
from distmle.io.matrices import hdf5

ENTRY_BYTES = 12
_ENTRIES_AT_ONCE = 2**22


@dataclass(frozen=True)
class RowLoader:
    path: str
    matrix: str
    layout: str
    shape: tuple[int, int]
    locate: counts.Locate

    def __call__(self, start: int, stop: int) -> Values:
        with hdf5.opened(self.path) as file:
            if self.layout == "dense":
                matrix = counts.native(file.node(self.matrix)[start:stop])
            else:
                indptr = file.node(f"{self.matrix}/indptr")
                if self.layout == "csr":
                    matrix = self._stored(file, indptr[start : stop + 1], self.shape[1])
                else:
                    matrix = self._from_columns(file, indptr[()], start, stop)
        return Values(matrix, lambda row, column: self.locate(start + row, column))

    def _stored(self, file: hdf5.File, indptr: np.ndarray, width: int) -> Any:
        entries = slice(int(indptr[0]), int(indptr[-1]))
        data, indices = (file.node(f"{self.matrix}/{n}")[entries] for n in ("data", "indices"))
        shape = (len(indptr) - 1, width)
        return counts.stored_csr(data, indices, indptr - indptr[0], shape, self.path)

    def _from_columns(self, file: hdf5.File, indptr: np.ndarray, start: int, stop: int) -> Any:
        """Stored by column, the rows are spread over the whole matrix, which is scanned."""
        pieces = [
            self._stored(file, indptr[a : b + 1], self.shape[0])[:, start:stop]
            for a, b in itertools.pairwise(row_bounds(indptr, _ENTRIES_AT_ONCE))
        ]
        return scipy.sparse.vstack(pieces).T


def row_bounds(indptr: np.ndarray, entries: int) -> list[int]:
    """Cut rows into runs of about so many entries."""
    cuts = np.flatnonzero(np.diff(indptr.astype(np.int64) // max(1, entries))) + 1
    return sorted({0, *cuts.tolist(), len(indptr) - 1})
