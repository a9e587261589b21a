"""Cutting a delimited file between its records, although quoted fields may hold line ends.

Whether a piece starts inside a quoted field depends on everything before it. So the workers scan
each piece for both cases, and the answers are then followed from the start of the file.
"""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from distmle.io.bytes import limits, plan
from distmle.io.bytes.pieces import Piece


@dataclass(frozen=True)
class _Scan:
    left_open: int | None
    """If the piece starts outside quotes: the line of a quote that it does not close."""
    next_record: int | None
    """If it starts inside: the offset after that record, unless the record goes on."""
    then_left_open: int | None


def cut_between_records(files: Sequence[tuple[list[Piece], str | None]]) -> list[list[Piece]]:
    """Move the cuts of each file, given with its delimiter, or with None if it has no quoting."""
    doubtful = [
        (piece, delimiter)
        for pieces, delimiter in files
        if delimiter is not None and len(pieces) > 1
        for piece in pieces
    ]
    sizes = (piece.stop - piece.start for piece, _ in doubtful)
    scans = iter(plan.run_each(_scan, doubtful, sizes, "find-records", "Finding the records"))
    return [
        pieces if delimiter is None or len(pieces) == 1 else _moved(pieces, scans)
        for pieces, delimiter in files
    ]


def _moved(pieces: list[Piece], scans: Iterator[_Scan]) -> list[Piece]:
    moved: list[Piece] = []
    opener, open_line = pieces[0], None
    for piece, scan in zip(pieces, scans, strict=False):
        if open_line is None:
            moved.append(piece)
            opener, open_line = piece, scan.left_open
        elif scan.next_record is not None:
            moved[-1] = replace(moved[-1], stop=scan.next_record)
            moved.append(replace(piece, start=scan.next_record))
            opener, open_line = piece, scan.then_left_open
        elif piece.stop - opener.stop > limits.LINE_BYTES:
            problem = f"a quote is never closed, or its record {limits.long_line_message()}"
            opener.fail(open_line, problem)
        else:
            moved[-1] = replace(moved[-1], stop=piece.stop)
    return moved


def _scan(item: tuple[Piece, str]) -> _Scan:
    piece, delimiter = item
    # A quoted field as the csv module sees it; group 1 is empty if the quote is not closed.
    field = re.compile(rf'[{delimiter}\n] *"[^"]*(?:""[^"]*)*("?)'.encode())
    outside = b"\n" + piece.lines()
    inside = b'\n"' + outside[1:]

    def left_open(text: bytes) -> int | None:
        last = deque(field.finditer(text), maxlen=1)
        return text.count(b"\n", 1, last[0].start() + 1) if last and not last[0][1] else None

    after = 1
    for match in field.finditer(inside):
        if inside.find(b"\n", after, match.start() + 1) >= 0:
            break
        after = match.end()
    if (end := inside.find(b"\n", after)) < 0:
        return _Scan(left_open(outside), None, None)
    start = piece.file.line_start(piece.start)
    next_record = piece.file.after_lines(start, inside.count(b"\n", 1, end + 1))
    return _Scan(left_open(outside), next_record, left_open(inside))
