"""CSV, TSV and JSON Lines files with a column of text."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NoReturn

from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.bytes import files, plan
from distmle.io.bytes.pieces import Piece, TextFile, cut
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions, Source
from distmle.io.text.delimited import Delimited, find_header
from distmle.io.text.documents import Corpus, Documents, open_corpus
from distmle.io.text.json_lines import JsonLines, looks_like_json_lines
from distmle.io.text.quoting import cut_between_records
from distmle.io.text.tokenizers import spans_of

_Layout = Delimited | JsonLines
# Every row is a few Python objects, so a block takes more memory than one of plain lines.
_LARGEST_BLOCK = plan.LARGEST_BLOCK // 2


def looks_like_text_table(head: str, options: ReadOptions) -> bool:
    """Tell whether these are the first lines of a table with a column of text."""
    if options.text_column is not None or looks_like_json_lines(head):
        return True
    header = None if head.lstrip().startswith(("{", "[")) else find_header(head, None)
    return header is not None and header.looks_like_documents()


def open_text_table(paths: list[str], options: ReadOptions) -> Source:
    """Open tables with one document a row. Each file has its own header."""
    found = plan.inspect_files(paths, options, _judge)
    has_labels = {layout.columns.label is not None: file.path for file, layout in found}
    if len(has_labels) > 1:
        raise ValueError(f"{has_labels[True]} has a column of labels, but not {has_labels[False]}")
    labelled = True in has_labels
    size = plan.block_size(sum(file.size for file, _ in found), options, _LARGEST_BLOCK)
    pieces = cut_between_records(
        [(cut(file, layout.start, size), _quoted_delimiter(layout)) for file, layout in found]
    )
    with_ids = all(layout.columns.id is not None for _, layout in found)
    readers = [functools.partial(_read, it, options.need_labels, with_ids) for _, it in found]
    notes = (
        *plan.encoding_notes(file for file, _ in found),
        *dict.fromkeys(layout.columns.describe() for _, layout in found),
        *(
            f"{file.path}: ignored the columns that have no heading"
            for file, layout in found[:1]
            if isinstance(layout, Delimited) and layout.fields > len(layout.columns.names)
        ),
    )
    place = plan.describe([file.path for file, _ in found])
    blocks = plan.blocks(list(zip(pieces, readers, strict=True)), size)
    may_remark = labelled or with_ids
    corpus = Corpus("text-table", place, blocks, labelled, "unicode", notes, may_remark)
    return open_corpus(corpus, options)


def _judge(file: TextFile, options: ReadOptions) -> _Layout:
    start = file.head().lstrip()
    if re.match(r"\[\s*\{", start):
        raise ValueError(
            f"{file.path} is one JSON array; write one object a line instead (jq -c '.[]' does)"
        )
    is_json = start.startswith("{") or files.plain_name(file.path).endswith((".jsonl", ".ndjson"))
    return JsonLines.judge(file, options) if is_json else Delimited.judge(file, options)


def _quoted_delimiter(layout: _Layout) -> str | None:
    return layout.delimiter if isinstance(layout, Delimited) and layout.quoting else None


def _read(layout: _Layout, need_labels: bool, with_ids: bool, piece: Piece) -> Documents:
    labelled = layout.columns.label is not None
    return as_documents(layout.rows(piece), labelled, need_labels, with_ids, piece.fail)


def as_documents(
    rows: Iterable[tuple[int, str, str, str]],
    labelled: bool,
    need_labels: bool,
    with_ids: bool,
    fail: Callable[[int, str], NoReturn],
) -> Documents:
    """Gather rows that each have a place, a text, a label and an id."""
    texts, labels, ids, unlabelled = [], [], [], 0
    for line, text, label, name in rows:
        if labelled and not (label := clean_label(label)):
            unlabelled += 1
            if need_labels:
                continue
        if with_ids and not (name := name.strip()):
            fail(line, "the id is empty")
        texts.append(text.encode(errors="replace"))
        labels.append(label)
        ids.append(name)
    remark = "rows without a label" + (", left out" if need_labels else "")
    return Documents(
        spans_of(texts),
        string_array(labels) if labelled else None,
        string_array(ids) if with_ids else None,
        Counter({remark: unlabelled}),
    )


def _recognises(file: Glance) -> bool:
    named = file.named(".jsonl", ".ndjson")
    return not file.container and (named or looks_like_text_table(file.text, file.options))


_TAKES = "encoding tokenizer ngrams text_column label_column id_column"
FORMAT = Format("text-table", _recognises, None, open_text_table, _TAKES, aliases=("jsonl",))
