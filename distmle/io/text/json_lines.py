"""Records that are JSON objects, one a line."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from distmle.io.assembly.names import quote
from distmle.io.bytes import limits
from distmle.io.bytes.pieces import HEAD_BYTES, Piece, TextFile
from distmle.io.source import ReadOptions
from distmle.io.text.fields import Columns, choose_columns

# Numbers stay as written, so that the id 1.10 is not 1.1.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=lambda _: None)


def looks_like_json_lines(head: str) -> bool:
    first = head.lstrip().partition("\n")[0].strip()
    is_biom = '"matrix_type"' in first or "Biological Observation Matrix" in first
    is_cut = "\n" not in head and '"text"' in first
    return (
        first[1:].lstrip().startswith('"')
        and first[0] == "{"
        and not is_biom
        and (first[-1] == "}" or is_cut)
    )


@dataclass(frozen=True)
class JsonLines:
    columns: Columns
    start: int

    @classmethod
    def judge(cls, file: TextFile, options: ReadOptions) -> "JsonLines":
        sample = [record for _, record in _records(Piece(file, 0, HEAD_BYTES))]
        names = list(dict.fromkeys(name for record in sample for name in record))
        if len(names) > 1000:
            raise ValueError(f"{file.path} has {len(names):,} keys: it is not a table of texts")
        rows = [[_as_text(record.get(name)) or "" for name in names] for record in sample[:200]]
        return cls(choose_columns(names, rows, options, file.path), file.encoding.start)

    def rows(self, piece: Piece) -> Iterator[tuple[int, str, str, str]]:
        """Yield each record's line in the piece, text, label and id."""
        names, columns = self.columns.names, self.columns
        text_key = names[columns.text]
        label_key, id_key = (None if i is None else names[i] for i in (columns.label, columns.id))
        for line, record in _records(piece):
            if text_key not in record:
                piece.fail(line, f"the record has no {quote(text_key)}")
            text, label, name = record[text_key], record.get(label_key, ""), record.get(id_key, "")
            if not (type(text) is type(label) is type(name) is str):
                if isinstance(label, list) and len(label) > 1:
                    piece.fail(line, f"{label_key!r} holds several labels, where one is expected")
                text, label, name = cells = [_as_text(value) for value in (text, label, name)]
                if None in cells:
                    key = (text_key, label_key, id_key)[cells.index(None)]
                    piece.fail(line, f"{key!r} is neither a string nor a list of strings")
            yield line, text, label, name


def _records(piece: Piece) -> Iterator[tuple[int, dict[Any, Any]]]:
    for number, raw in enumerate(piece.lines().split(b"\n")):
        if not (line := raw.decode().lstrip("\ufeff").strip()):
            continue
        if limits.nested_too_deeply(line):
            piece.fail(number, limits.deep_nesting_message())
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
