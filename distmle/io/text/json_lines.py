"""Records that are JSON objects, one a line."""

import functools
import json
import re
from collections.abc import Iterator
from typing import Any

from distmle.io.assembly.names import quote
from distmle.io.bytes import limits
from distmle.io.bytes.pieces import HEAD_BYTES, Piece, TextFile
from distmle.io.source import ReadOptions
from distmle.io.tables.header import HEAD_ROWS, Head
from distmle.io.text.documents import Documents
from distmle.io.text.fields import Columns, choose_columns
from distmle.io.text.records import Records

# Numbers stay as written, so that the id 1.10 is not 1.1.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None)


def looks_like_json_lines(head: str) -> bool:
    first = head.lstrip().partition("\n")[0].strip()
    is_biom = '"matrix_type"' in first or "Biological Observation Matrix" in first
    is_cut = "\n" not in head and '"text"' in first
    return bool(re.match(r'\{\s*"', first)) and not is_biom and (first[-1] == "}" or is_cut)


def judge(file: TextFile, options: ReadOptions) -> Records:
    sample = [record for _, record in _records(Piece(file, 0, HEAD_BYTES))]
    names = list(dict.fromkeys(name for record in sample for name in record))
    if len(names) > 1000:
        raise ValueError(f"{file.path} has {len(names):,} keys: it is not a table of texts")
    rows = [[_as_text(record.get(name)) or "" for name in names] for record in sample[:HEAD_ROWS]]
    columns = choose_columns(Head(names, rows), options, file.path)
    return Records(functools.partial(_read, columns), columns.label is not None, about=columns)


def _read(columns: Columns, piece: Piece) -> Documents:
    keys, lines, cells = [columns.names[j] for j in columns.used], [], list[Any]()
    for line, record in _records(piece):
        if keys[2] not in record and record.keys().isdisjoint(keys[2:]):
            piece.fail(line, f"the record has no {quote(keys[2])}")
        lines.append(line)
        cells += map(record.get, keys)
    for at in (at for at, cell in enumerate(cells) if type(cell) is not str):
        (i, k), value = divmod(at, len(keys)), cells[at]
        if k == 0 and columns.label is not None and isinstance(value, list) and value[1:]:
            piece.fail(lines[i], f"{keys[k]!r} holds several labels, where one is expected")
        if (text := _as_text(value)) is None:
            piece.fail(lines[i], f"{keys[k]!r} is neither a string nor a list of strings")
        cells[at] = text
    return columns.documents(lines, [cells[k :: len(keys)] for k in range(len(keys))], piece.fail)


def _records(piece: Piece) -> Iterator[tuple[int, dict[Any, Any]]]:
    for number, raw in enumerate(piece.lines().split(b"\n")):
        if not (line := raw.decode().lstrip("\ufeff").strip()):
            continue
        if problem := limits.nesting_problem(line):
            piece.fail(number, problem)
        try:
            record, end = _DECODER.raw_decode(line)
        except json.JSONDecodeError as error:
            piece.fail(number, f"not valid JSON ({error.msg}: column {error.colno})")
        if end < len(line) or not isinstance(record, dict):
            piece.fail(number, f"expected one JSON object on the line, but found {quote(line)}")
        yield number, record


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value).lower()
    if isinstance(value, list) and all(isinstance(token, str) for token in value):
        return " ".join(value)
    return value if isinstance(value, str) else None
