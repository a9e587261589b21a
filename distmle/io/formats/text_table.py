"""CSV, TSV and JSON Lines files with a column of text."""

import contextlib
import re

from distmle.io.assembly.numerals import is_number
from distmle.io.assembly.samples import Stream
from distmle.io.bytes import files
from distmle.io.bytes.pieces import TextFile
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.tables import contents
from distmle.io.text import delimited, fields, json_lines
from distmle.io.text.records import Records, cut_files


def looks_like_text_table(text: str, options: ReadOptions, suffix: str = "") -> bool:
    """Tell whether these are the first lines of a table with a column of text."""
    if text.lstrip().startswith(("{", "[")):
        return json_lines.looks_like_json_lines(text)
    with contextlib.suppress(ValueError):  # no rows
        head, mark, _ = delimited.read_head(text, (), "")
        return contents.has_fields(head, mark, suffix) and contents.holds_documents(head, options)
    return False


def open_text_table(paths: list[str], options: ReadOptions) -> Stream:
    """Open tables with one document a row. Each file has its own header."""
    corpus, found = cut_files(paths, options, _judge)
    return fields.open_columns(corpus, [records.about for records in found.values()], options)


def _judge(file: TextFile, options: ReadOptions) -> Records:
    start = file.head().lstrip()
    if re.match(r"\[\s*\{", start):
        raise ValueError(
            f"{file.path} is one JSON array; write one object a line instead (jq -c '.[]' does)"
        )
    is_json = start.startswith("{") or files.plain_name(file.path).endswith((".jsonl", ".ndjson"))
    return (json_lines if is_json else delimited).judge(file, options)


def _recognises(file: Glance) -> bool:
    declared = file.named(".jsonl", ".ndjson") or contents.declared(file.options)
    if file.container or declared is not None:
        return bool(declared) and not file.container
    last = [row[:200] for row in file.rows[-3:]]  # a wide table is slow to search for headings
    wide = all(2 * sum(map(is_number, row)) > len(row) > 2 * contents.MOST_NUMBERS for row in last)
    wide = wide and not file.text.startswith("{")
    return not wide and looks_like_text_table(file.text, file.options, file.suffix)


_TAKES = "encoding tokenizer ngrams text_column label_column id_column"
FORMAT = Format("text-table", _recognises, None, open_text_table, _TAKES, aliases=("jsonl",))
