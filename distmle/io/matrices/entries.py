"""The lines of numbers in a Matrix Market or UCI file, read whole or in blocks of samples.

SciPy's parser is quick, but skips whatever follows a number (it reads the integer 1e3 as 1), so it
is given only lines of three plain numbers. NumPy's reads all others, and finds the faults.
"""

import bisect
import functools
import inspect
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.samples import Blocks, Values
from distmle.io.bytes import decoding, files, limits, plan
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.bytes.ranges import changed
from distmle.io.wording import counted

_WORTH_SCIPY = 2**18


def read_sizes(path: str, encoding: decoding.TextEncoding, wanted: int) -> tuple[list[int], int]:
    """Return the whole numbers of a header, from one line or several, and its number of lines."""
    sizes: list[int] = []
    with closing(decoding.read_lines(path, encoding)) as lines:
        for number, line in enumerate(lines, 1):
            fields = [] if line.lstrip().startswith("%") else line.split(None, wanted)
            whole = all(field.isdecimal() and len(field) < 30 for field in fields)
            if not whole or len(sizes) + len(fields) > wanted:
                _fail(path, number, "expected the size of the matrix, not {}", line)
            sizes += map(int, fields)
            if len(sizes) == wanted:
                return sizes, number
    raise ValueError(f"{path} is truncated: it ends before giving the size of its matrix")


def _fail(path: str, number: int, problem: str, line: str) -> NoReturn:
    raise ValueError(f"{path}, line {number}: {problem.format(names.quote(line.strip()))}")


def numbered(path: str, matrix: Any, transposed: bool, start: int = 0) -> Values:
    """Return a matrix as its file has it, from the sample ``start`` on, with samples in rows."""

    def locate(sample: int, feature: int) -> str:
        cell = (start + sample + 1, feature + 1)
        return "{}, row {}, column {}".format(path, *cell[:: -1 if transposed else 1])

    return Values(matrix.T if transposed else matrix, locate)


@dataclass(frozen=True)
class MatrixEntries:
    path: str
    encoding: decoding.TextEncoding
    header_lines: int
    shape: tuple[int, int]
    declared: int
    width: int = 3
    """A line is a row, a column and a value; or only the first two; or only the last."""
    field: str | None = None
    """The type of the values, in a Matrix Market file."""
    symmetric: bool = False

    def columns(self) -> list[np.ndarray]:
        """Return all the lines' numbers, with rows and columns counted from 0.

        Memory follows what the file holds, not what it declares.
        """
        parts, line, found = list[Any](), self.header_lines + 1, 0
        for data in self._chunks(2**22):
            plain = (parts or len(data) > _WORTH_SCIPY) and self._by_scipy(data)
            parts.append(plain or self._by_numpy(data.decode(errors="replace"), line))
            line += len(plain[0]) if plain else data.count(b"\n")
            if (found := found + len(parts[-1][0])) > self.declared:
                raise ValueError(
                    f"{self.path} has more entries than the {self.declared:,} that it declares"
                )
        if found < self.declared:
            raise ValueError(
                f"{self.path} is truncated: it declares {self.declared:,} entries and has {found:,}"
            )
        return [*map(np.concatenate, zip(*parts or [self._by_numpy("", line)], strict=True))]

    def matrix(self) -> Any:
        if (found := self._directly()) is not None:
            return found
        rows, columns, *values = self.columns()
        data = values[0] if values else np.ones(len(rows))
        return scipy.sparse.coo_array((data, (rows, columns)), self.shape)

    def _directly(self) -> Any:
        """Return the matrix, uncopied, if SciPy can be trusted with the file itself; else None."""
        local = self.path.endswith(".mtx") and not (files.is_url(self.path) or self.symmetric)
        if not local or files.compression(self.path) or files.file_size(self.path) < _WORTH_SCIPY:
            return None
        found = [*map(_plain_lines, self._chunks(2**18))]
        plain = self.field in ("integer", "real") and all(
            it in ("integer", self.field) for it, _ in found
        )
        sound = plain and sum(n_lines for _, n_lines in found) == self.declared
        return _mmread(files.on_disk(self.path)) if sound else None

    def _chunks(self, size: int) -> Iterator[bytes]:
        as_is = not re.search(b"[\0\r]", files.read_head(self.path, 2**10))
        with decoding.open_text(self.path, self.encoding, "replace") as text:
            file: Any = text.buffer if as_is else text
            for _ in range(self.header_lines):
                file.readline()
            while data := file.read(size) + file.readline(limits.LINE_BYTES):
                data = data if as_is else data.encode()
                yield data if data.endswith(b"\n") else data + b"\n"

    def _by_scipy(self, data: bytes) -> Sequence[np.ndarray] | None:
        field, n_lines = _plain_lines(data)
        if field is None or self.width < 3:
            return None
        header = "%%MatrixMarket matrix coordinate {} general\n{} {} {}\n"
        found = _mmread(io.BytesIO(header.format(field, *self.shape, n_lines).encode() + data))
        return None if found is None else (found.row, found.col, found.data)

    def _by_numpy(self, text: str, first: int) -> Sequence[np.ndarray]:
        rows = enumerate(text.split("\n"), first)
        lines = [row for row in rows if row[1].lstrip()[:1] not in ("", "%", "\x1a")]
        table = self._parsed(lines) if lines else np.empty((0, self.width))
        if self.width == 1:
            return [table[:, 0]]
        at = table[:, :2]
        inside = ((at >= 1) & (at <= np.array(self.shape, float)) & (at == at.round())).all(axis=1)
        if not inside.all():
            number, line = lines[inside.argmin()]
            size = "{:,} x {:,} matrix, whose indices start at 1".format(*self.shape)
            _fail(self.path, number, "the entry {} lies outside the declared " + size, line)
        return [*(at.T.astype(np.int32) - 1), *table[:, 2:].T]

    def _parsed(self, lines: Sequence[tuple[int, str]]) -> np.ndarray:
        with suppress(ValueError):
            values = np.loadtxt([line for _, line in lines], comments=None, ndmin=2)
            return values.reshape(len(lines), self.width)
        if not (half := len(lines) // 2):  # halving finds the faulty line
            problem = f"expected {counted(self.width, 'number')}, not {{}}"
            _fail(self.path, lines[0][0], problem, lines[0][1])
        return np.concatenate([self._parsed(lines[:half]), self._parsed(lines[half:])])

    def blocks(self, axis: int, block_size: int | None) -> Blocks | None:
        """Return blocks of the samples along an axis, or None unless the file is in their order."""
        file = TextFile.inspect(self.path, self.encoding.name)
        start = file.after_first(self.header_lines)
        pieces = cut(file, start, block_size or plan.LARGEST_BLOCK // 2)
        survey, sizes = functools.partial(self._survey, axis), (p.stop - p.start for p in pieces)
        surveys = plan.run_each(survey, pieces, sizes, "survey-matrix", "Finding the samples")
        found = [survey for survey in surveys if survey]
        if None in surveys or not found or sum(survey[0] for survey in found) != self.declared:
            return None
        if any(a[2] > b[1] for a, b in itertools.pairwise(found)):
            return None
        cuts = [(0, start), *(new for *_, new in found[1:] if new), (self.shape[axis], file.size)]
        bounds, offsets = zip(*cuts, strict=True)
        load = functools.partial(self._load, file, axis, bounds, offsets)
        return Blocks(load, bounds, self.shape[1 - axis])

    def _survey(self, axis: int, piece: Piece) -> tuple[Any, ...] | None:
        """Return a piece's entries, its first and last sample, and where a new one starts."""
        if not (data := piece.lines()):
            return ()
        if not (found := self._by_scipy(data)) or not counts.is_sorted(at := found[axis]):
            return None
        line, start = int(np.searchsorted(at, at[0], "right")), piece.file.line_start(piece.start)
        new = (int(at[line]), piece.file.after_lines(start, line)) if line < len(at) else None
        return len(at), int(at[0]), int(at[-1]), new

    def _load(
        self, file: TextFile, axis: int, bounds: Any, offsets: Any, start: int, stop: int
    ) -> Values:
        i = bisect.bisect_right(bounds, start) - 1
        if not (found := self._by_scipy(Piece(file, *offsets[i : i + 2]).lines())):
            raise changed(self.path)
        cells = (found[axis] - start, found[1 - axis])
        shape = (bounds[i + 1] - start, self.shape[1 - axis])
        matrix = scipy.sparse.coo_array((found[2], cells), shape)
        return numbered(self.path, matrix.T if axis else matrix, bool(axis), start)


def _plain_lines(data: bytes) -> tuple[str | None, int]:
    """Return "integer" or "real" if the lines are three plain numbers each, and their number."""
    codes = np.frombuffer(data, np.uint8)
    lines, spaces = (int(np.count_nonzero(codes == mark)) for mark in b"\n ")
    if np.count_nonzero(codes < ord("0")) == lines + spaces and codes.max() <= ord("9"):
        return "integer" if spaces == 2 * lines else None, lines
    # Only the value may have a point, an exponent or a sign, each once and in that order.
    shapes = set(data.translate(None, b"0123456789").split(b"\n")[:-1])
    ends = (bytes([mark]) + b"\n" for mark in set(b"".join(shapes)) & set(b"eE+-"))
    plain = all(re.fullmatch(rb"  \.?([eE][+-]?)?", shape) for shape in shapes)
    return "real" if plain and not any(end in data for end in ends) else None, lines


def _mmread(source: Any) -> Any:
    from scipy.io import mmread

    newer = "spmatrix" in inspect.signature(mmread).parameters
    with suppress(ValueError, OverflowError):
        return mmread(source, spmatrix=False) if newer else scipy.sparse.coo_array(mmread(source))
    return None
