"""Matrix Market entries as programs write them, parsed by SciPy: whole, or in blocks of samples.

SciPy's parser skips whatever follows a number (it reads the integer 1e3 as 1), so it is given only
lines of three plain numbers. All else, faults included, is left to `entries`.
"""

import bisect
import inspect
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts
from distmle.io.assembly.samples import Blocks, Values
from distmle.io.bytes import files, plan
from distmle.io.bytes.pieces import Piece, TextFile, cut


@dataclass(frozen=True)
class PlainEntries:
    path: str
    shape: tuple[int, int]
    declared: int
    field: str
    header_lines: int

    def _count_lines(self, data: bytes) -> int | None:
        """Return the number of lines, if they are plain."""
        codes = np.frombuffer(data, np.uint8)
        lines, spaces = (int(np.count_nonzero(codes == ord(mark))) for mark in "\n ")
        others = np.count_nonzero(codes < ord("0")) > lines + spaces or codes.max(initial=0) > ord(
            "9"
        )
        if others and data.translate(None, b"0123456789 \n\r" + b".eE+-" * (self.field == "real")):
            return None
        if others and self.field == "real" and not _marks_are_in_place(data):
            return None
        return lines if spaces == 2 * lines else None

    def parse(self, data: bytes) -> Any:
        if (lines := self._count_lines(data)) is None:
            return None
        header = "%%MatrixMarket matrix coordinate {} general\n{} {} {}\n"
        return _by_scipy(io.BytesIO(header.format(self.field, *self.shape, lines).encode() + data))

    def _chunks(self, file: BinaryIO, size: int) -> Iterator[bytes]:
        for _ in range(self.header_lines):
            file.readline(2**20)
        while data := file.read(size) + file.readline(2**10):
            yield data if data.endswith(b"\n") else data + b"\n"

    def whole(self) -> Any:
        """Return a COO matrix, or None."""
        direct = self.path.endswith(".mtx") and not (
            files.is_url(self.path) or files.compression(self.path)
        )
        with files.open_binary(self.path) as file:
            if direct:
                sizes = [self._count_lines(data) for data in self._chunks(file, 2**18)]
                sound = None not in sizes and sum(filter(None, sizes)) == self.declared
                return _by_scipy(files.on_disk(self.path)) if sound else None
            parts, found = [], 0
            for data in self._chunks(file, 2**24):
                parts.append(part := self.parse(data))
                if part is None or (found := found + part.nnz) > self.declared:
                    return None
        if not parts or found < self.declared:
            return None
        values, *cells = (
            np.concatenate([getattr(p, it) for p in parts]) for it in ("data", "row", "col")
        )
        return scipy.sparse.coo_array((values, tuple(cells)), self.shape)

    def _survey(
        self, item: tuple[Piece, int]
    ) -> tuple[int, int, int, tuple[int, int] | None] | None:
        """Return a piece's entries, its first and last sample, and where a new one starts."""
        piece, axis = item
        if not (data := piece.lines()):
            return 0, 0, 0, None
        if (matrix := self.parse(data)) is None or not counts.is_sorted(at := matrix.coords[axis]):
            return None
        line, start = int(np.searchsorted(at, at[0], "right")), piece.file.line_start(piece.start)
        new = (int(at[line]), piece.file.after_lines(start, line)) if line < len(at) else None
        return len(at), int(at[0]), int(at[-1]), new

    def blocks(self, axis: int, block_size: int | None) -> Blocks | None:
        """Return blocks of the samples along an axis, or None unless the file is in their order."""
        file = TextFile.inspect(self.path, "utf-8")
        start = file.after_lines(file.encoding.start, self.header_lines)
        pieces = cut(file, start, block_size or plan.LARGEST_BLOCK // 2)
        sizes, items = (p.stop - p.start for p in pieces), [(piece, axis) for piece in pieces]
        surveys = plan.run_each(self._survey, items, sizes, "survey-matrix", "Finding the samples")
        found = [survey for survey in surveys if survey and survey[0]]
        if None in surveys or sum(survey[0] for survey in found) != self.declared or not found:
            return None
        if any(a[2] > b[1] for a, b in itertools.pairwise(found)):
            return None
        cuts = [(0, start), *(new for *_, new in found[1:] if new), (self.shape[axis], file.size)]
        bounds, offsets = zip(*cuts, strict=True)
        return Blocks(_Loader(self, file, axis, bounds, offsets), bounds, self.shape[1 - axis])


def _marks_are_in_place(data: bytes) -> bool:
    """Only the value may have a point, an exponent or a sign, each once and in that order."""
    shapes = set(data.translate(None, b"0123456789\r").split(b"\n"))
    if not all(re.fullmatch(rb"(  \.?([eE][+-]?)?)?", shape) for shape in shapes):
        return False
    marks = set(b"".join(shapes)) & set(b"eE+-")
    ends = (bytes([mark, end]) for mark in marks for end in b"\r\n")
    return not any(end in data for end in ends)


def _by_scipy(source: Any) -> Any:
    from scipy.io import mmread

    try:
        newer = "spmatrix" in inspect.signature(mmread).parameters
        return mmread(source, spmatrix=False) if newer else scipy.sparse.coo_array(mmread(source))
    except (ValueError, OverflowError):
        return None


@dataclass(frozen=True)
class _Loader:
    entries: PlainEntries
    file: TextFile
    axis: int
    bounds: Sequence[int]
    offsets: Sequence[int]

    def __call__(self, start: int, stop: int) -> Values:
        i = bisect.bisect_right(self.bounds, start) - 1
        found = self.entries.parse(Piece(self.file, *self.offsets[i : i + 2]).lines())
        if found is None:
            raise ValueError(f"{self.file.path} changed while it was being read")
        step = -1 if self.axis else 1
        samples, features = found.coords[::step]
        shape = (self.bounds[i + 1] - start, found.shape[1 - self.axis])
        matrix = scipy.sparse.coo_array((found.data, (samples - start, features)), shape)
        place = "{}, row {}, column {}".format
        return Values(matrix, lambda r, c: place(self.file.path, *(start + r + 1, c + 1)[::step]))
