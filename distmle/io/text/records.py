"""Cutting files into blocks of whole records: lines, or more where quoted fields hold line ends.

Whether a piece starts inside a quoted field depends on everything before it. So the workers scan
each piece for both cases, and the answers are then followed from the start of the file.
"""

import functools
import re
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from distmle.io.bytes import files, limits, plan, ranges
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.source import ReadOptions
from distmle.io.text.documents import Corpus
from distmle.parallel import execute

LARGEST_BLOCK = plan.LARGEST_BLOCK // 2
"""Where each record is a few Python objects, a block takes more memory than one of plain lines."""


@dataclass(frozen=True)
class Records:
    """How to read one file, as its first lines show."""

    read: Callable[[Piece], Any]
    labelled: bool
    notes: Sequence[str] = ()
    about: Any = None
    """What else its format has found out."""
    largest_block: int = LARGEST_BLOCK
    start: int = 0
    quoted_by: str | None = None
    """The delimiter, if fields can be quoted."""


Judge = Callable[[TextFile, ReadOptions], Records]


def cut_files(
    paths: Sequence[str], options: ReadOptions, judge: Judge
) -> tuple[Corpus, dict[TextFile, Records]]:
    """Return the blocks of the files that are not blank, and what ``judge`` finds in each."""
    found = _inspect_all(files.expand_paths(paths), options, judge)
    largest = min(records.largest_block for records in found.values())
    size = plan.block_size(sum(file.size for file in found), options, largest)
    pieces = _between_records([(cut(f, it.start, size), it.quoted_by) for f, it in found.items()])
    flat = [piece for own in pieces for piece in own]
    calls = (functools.partial(found[piece.file].read, piece) for piece in flat)
    sizes = (piece.stop - piece.start + min(plan.OPENING_COST, size // 2) for piece in flat)
    notes = [note for file in found for note in file.encoding.notes]
    notes = [f"{notes[0]} (likewise {len(notes) - 1:,} more)"] if notes[1:] else notes
    notes += next((records.notes for records in found.values() if records.notes), ())
    labelled = all_labelled({file.path: records.labelled for file, records in found.items()})
    place = plan.describe([file.path for file in found])
    return Corpus(place, plan.group(calls, sizes, size), labelled, notes=tuple(notes)), found


def all_labelled(labelled: Mapping[str, bool]) -> bool:
    """Tell whether the files have labels. All must, or none."""
    examples = {has: path for path, has in reversed([*labelled.items()])}
    if len(examples) > 1:
        raise ValueError(f"{examples[True]} has labels, but {examples[False]} has no labels")
    return True in examples


def _inspect_all(paths: list[str], options: ReadOptions, judge: Judge) -> dict[TextFile, Records]:
    sizes = [files.file_size(path) + 8 * plan.OPENING_COST for path in paths]
    kept = ranges.fits(sum(sizes)) and execute.active_client() is None
    # A model's vocabulary stays out of the graph, which still shows that there is one.
    lean = options if options.features is None else replace(options, features=())
    inspect = functools.partial(_inspect, judge, lean, kept)
    found = plan.run_each(inspect, paths, sizes, "inspect-files", "Inspecting the files")
    if not any(found):
        raise ValueError(f"{plan.describe(paths)} is empty")
    return dict(filter(None, found))


def _inspect(judge: Judge, options: ReadOptions, kept: bool, path: str) -> Any:
    file = TextFile.inspect(path, options.encoding, kept)
    blank = file.size <= files.HEAD_BYTES and not file.head().strip()
    return None if blank else (file, judge(file, options))


@dataclass(frozen=True)
class _Scan:
    left_open: int | None
    """If the piece starts outside quotes: the line of a quote that it does not close."""
    next_record: int | None
    """If it starts inside: the offset after that record, unless the record goes on."""
    then_left_open: int | None


def _between_records(cuts: Sequence[tuple[list[Piece], str | None]]) -> list[list[Piece]]:
    """Move the cuts of each file, given with its delimiter, or with None if it has no quoting."""
    doubtful = [(piece, mark) for pieces, mark in cuts if mark and pieces[1:] for piece in pieces]
    sizes = (piece.stop - piece.start for piece, _ in doubtful)
    scans = iter(plan.run_each(_scan, doubtful, sizes, "find-records", "Finding the records"))
    return [_moved(pieces, scans) if mark and pieces[1:] else pieces for pieces, mark in cuts]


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
