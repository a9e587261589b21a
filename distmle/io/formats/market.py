"""Matrix Market files."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.orientation import Axis, samples_are_columns
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.bytes import archives, decoding, files, limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import entries
from distmle.io.matrices.plain_entries import PlainEntries
from distmle.io.source import ReadOptions

BANNER = "%%matrixmarket"
_WORTH_SCIPY = 2**18


class MarketFile:
    """A file whose header has been read."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path, self._options = path, options
        with closing(self._lines()) as lines:
            self._read_header(lines)

    def _lines(self) -> Generator[tuple[int, str]]:
        # Only comments can be other than ASCII, so the file is not searched for its encoding.
        head = files.read_head(self.path)
        encoding = decoding.encoding_of(head, self._options.encoding, self.path)
        for number, text in enumerate(decoding.read_lines(self.path, encoding), 1):
            self._line = number
            yield number, text

    def _read_header(self, lines: entries.Lines) -> None:
        path = self.path
        banner = next((line for _, line in lines if line.strip()), "").lower().split()
        if banner[:2] != [BANNER, "matrix"] or len(banner) != 5:
            raise ValueError(f"{path} does not begin with a Matrix Market header")
        layout, field, symmetry = banner[2:]
        for word, allowed in (
            (layout, ("coordinate", "array")),
            (field, ("integer", "unsigned-integer", "real", "double", "pattern")),
            (symmetry, ("general", "symmetric")),
        ):
            if word not in allowed:
                raise ValueError(f"{path} is a {names.quote(word)} matrix, which holds no counts")
        height, width, *declared = entries.read_sizes(lines, 2 + (layout == "coordinate"), path)
        limits.check_shape(max(height, width), min(height, width), path)
        if symmetry == "symmetric" and height != width:
            raise ValueError(f"{path} is declared symmetric but is not square")
        self.shape, self._declared = (height, width), declared
        self._field, self._symmetric = field, symmetry == "symmetric"

    def values(self, samples_in_columns: bool) -> tuple[Values | Blocks, list[str]]:
        """Return the matrix with its samples in rows, and notes."""
        path, step, matrix, notes = self.path, -1 if samples_in_columns else 1, None, []
        counts.check_declared(self.shape[::step], path)
        size = files.file_size(path) * (4 if files.compression(path) else 1)
        worthwhile = size > min(_WORTH_SCIPY, self._options.block_size or _WORTH_SCIPY)
        if (
            worthwhile
            and self._declared
            and not self._symmetric
            and self._field in ("integer", "real")
        ):
            plain = PlainEntries(path, self.shape, self._declared[0], self._field, self._line)
            if self._options.in_blocks(size):
                if blocks := plain.blocks(int(samples_in_columns), self._options.block_size):
                    return blocks, []
                notes.append(
                    f"{path} was read into memory, as its entries are not sorted by sample"
                )
            matrix = plain.whole()
        matrix = self._by_lines() if matrix is None else matrix

        def locate(*cell: int) -> str:
            return "{}, row {}, column {}".format(path, *(i + 1 for i in cell[::step]))

        return Values(matrix.T if samples_in_columns else matrix, locate), notes

    def _by_lines(self) -> Any:
        path, (height, width) = self.path, self.shape
        archives.check_compressed(path)
        with closing(self._lines()) as lines:
            self._read_header(lines)
            if self._declared:
                fields = 3 - (self._field == "pattern")
                table = entries.read_entries(lines, fields, self._declared[0], path, self.shape)
                matrix = entries.coordinate_matrix(table, self.shape)
            elif not self._symmetric:
                values = entries.read_entries(lines, 1, height * width, path)
                matrix = scipy.sparse.coo_array(values.reshape(width, height).T)
            else:
                values = entries.read_entries(lines, 1, height * (height + 1) // 2, path)[:, 0]
                matrix = scipy.sparse.coo_array((values, np.triu_indices(height)[::-1]))
        if not self._symmetric:
            return matrix
        mirrored = matrix.row != matrix.col
        rows, columns = np.hstack([matrix.coords, np.array(matrix.coords)[::-1, mirrored]])
        values = np.concatenate([matrix.data, matrix.data[mirrored]])
        return scipy.sparse.coo_array((values, (rows, columns)), matrix.shape)


def read_market(path: str, options: ReadOptions) -> Samples:
    file = MarketFile(path, options)
    rows, columns = map(Axis, file.shape)
    transposed, notes = samples_are_columns(path, rows, columns, options)
    values, more = file.values(transposed)
    return Samples(path, values, notes=notes + more)


def recognises(file: Glance) -> bool:
    return file.named(".mtx") or file.text.lstrip().lower().startswith(BANNER)


FORMAT = Format("mtx", recognises, read_market, samples_in=None)
