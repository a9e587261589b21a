"""Files cut into byte ranges that workers read as whole lines."""

import itertools
import os
import uuid
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from distmle.io.bytes import decoding, files, inflating, limits
from distmle.io.bytes.decoding import TextEncoding
from distmle.io.bytes.ranges import changed
from distmle.notes import chained

HEAD_BYTES = 2**18
_STEP = 2**22
_LOOK_AHEAD = 2**14


@dataclass(frozen=True)
class TextFile:
    """A file of lines, each ended by LF, CRLF or CR. Offsets count decompressed bytes."""

    path: str
    size: int
    encoding: TextEncoding
    version: str | None
    """Set for a compressed file: tells this reading of it from an earlier one."""

    @classmethod
    def inspect(cls, path: str, encoding: str | None, kept: bool | None = None) -> "TextFile":
        if files.is_folder(path):
            raise ValueError(f"{path} is a folder, where a file is expected")
        detected = decoding.detect_encoding(path, encoding, kept)
        if files.compression(path) is None:
            return cls(path, files.file_size(path), detected, None)
        with files.open_binary(path) as file:
            return cls(path, file.seek(0, os.SEEK_END), detected, uuid.uuid4().hex[:12])

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if self.version is not None:
            data = inflating.read_range(self.path, self.size, self.version, start, stop)
        else:
            with files.open_stored(self.path) as file:
                file.seek(start)
                data = file.read(stop - start + (stop == self.size))  # a byte more if it grew
        if len(data) != stop - start:
            raise changed(self.path)
        return data

    def head(self) -> str:
        """Return the first lines, from which the layout is judged whatever the block size."""
        return Piece(self, self.encoding.start, HEAD_BYTES).lines().decode()

    def line_start(self, offset: int) -> int:
        """Return where the first line starts that does not start before ``offset``."""
        if offset <= self.encoding.start:
            return self.encoding.start
        feed = "\n".encode(self.encoding.name)
        width, ahead = len(feed), _LOOK_AHEAD
        first = offset + (self.encoding.start - offset) % width - width
        while first + width < self.size:
            data = self.read(first, first + ahead)
            ends = self._line_ends(data)
            at_end = first + ahead >= self.size
            if len(ends) and (ends[0] < len(data) or at_end):  # a last CR may be half a CRLF
                return first + int(ends[0])
            if at_end:
                break
            if ahead > limits.LINE_BYTES:
                line = self.line_number(first)
                raise ValueError(f"{self.path}, line {line} {limits.long_line_message()}")
            ahead = min(8 * ahead, limits.LINE_BYTES + _LOOK_AHEAD)
        return self.size

    def after_first(self, count: int) -> int:
        """Return the offset after so many lines."""
        return self.after_lines(self.encoding.start, count)

    def after_lines(self, start: int, count: int) -> int:
        """Return the offset ``count`` lines after the line that starts at ``start``."""
        ahead = _LOOK_AHEAD
        while count:
            stop = self.line_start(start + ahead)
            ends = self._line_ends(self.read(start, stop))
            if len(ends) >= count:
                return start + int(ends[count - 1])
            if stop == self.size:
                return stop
            start, count, ahead = stop, count - len(ends), _STEP
        return start

    def _line_ends(self, data: bytes) -> np.ndarray:
        """Return the offset after each line end."""
        marks = "\n\r".encode(self.encoding.name)
        width = len(marks) // 2
        feed, carriage_return = np.frombuffer(marks, f"u{width}")
        units = np.frombuffer(data, f"u{width}", len(data) // width)
        feeds, returns = units == feed, units == carriage_return
        returns[:-1] &= ~feeds[1:]
        return (np.flatnonzero(feeds | returns) + 1) * width

    def line_number(self, offset: int) -> int:
        """Count the lines up to ``offset``, which only a file with a fault has to pay for."""
        line = 1
        for start in range(self.encoding.start, offset, _STEP):
            length = min(_STEP, offset - start)
            ends = self._line_ends(self.read(start, start + length + 4))
            line += int(np.count_nonzero(ends <= length))
        return line


@dataclass(frozen=True)
class Piece:
    """The lines of a file that start at or after ``start`` and before ``stop``."""

    file: TextFile
    start: int
    stop: int

    def lines(self) -> bytes:
        """Return the lines as valid UTF-8, each ended by one LF."""
        start = self.file.line_start(self.start)
        if start >= min(self.stop, self.file.size):
            return b""
        data = self._as_utf8(self.file.read(start, self.file.line_start(self.stop)))
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not data.endswith(b"\n"):
            data += b"\n"
        if b"\0" in data:
            self.fail(data.count(b"\n", 0, data.index(b"\0")), "binary data (a zero byte) in text")
        at = 0
        while len(data) - at > limits.LINE_BYTES:
            if (end := data.rfind(b"\n", at, at + limits.LINE_BYTES + 1)) < 0:
                self.fail(data.count(b"\n", 0, at), f"it {limits.long_line_message()}")
            at = end + 1
        return data

    def _as_utf8(self, data: bytes) -> bytes:
        encoding = self.file.encoding
        if encoding.name == "utf-8" and data.isascii():
            return data
        try:
            text = data.decode(encoding.name)
        except UnicodeDecodeError as error:
            before = data[: error.start].decode(encoding.name, "replace").encode()
            problem = chained("it ", decoding.undecodable_message(encoding))
            self.fail(decoding.count_line_ends(before), problem)
        return data if encoding.name == "utf-8" else text.encode(errors="replace")

    def fail(self, line: int, problem: str) -> NoReturn:
        """Raise an error about one of these lines, counted from 0, by its number in the file."""
        raise ValueError(chained(f"{self.file.path}, line {self.line_number() + line}: ", problem))

    def line_number(self) -> int:
        return self.file.line_number(self.file.line_start(self.start))


def cut(file: TextFile, start: int, block_size: int) -> list[Piece]:
    """Return pieces of about equal size that cover the file from ``start`` on."""
    length = file.size - start
    count = max(1, -(-length // block_size))
    edges = (start + length * i // count for i in range(count + 1))
    return [Piece(file, *span) for span in itertools.pairwise(edges)]
