"""fastText's lines, on which a word that starts with ``__label__`` is the label."""

import functools
import re

from distmle.io.assembly.names import heads_text
from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.bytes import files
from distmle.io.bytes.pieces import Piece, TextFile
from distmle.io.formats.declaration import Format, Glance
from distmle.io.formats.text_lines import open_text
from distmle.io.source import ReadOptions
from distmle.io.text.documents import Documents
from distmle.io.text.records import Records
from distmle.io.text.tokenizers import spans_of

_LABEL = re.compile(rb"__label__(\S+?),?(?=\s|\xc2\xa0|$)")
_LABEL_IN_CSV = re.compile(rb"__label__([^\s,]+?)(?:,|(?=\s|\xc2\xa0|$))")


def _judge(file: TextFile, options: ReadOptions) -> Records:
    labelled = options.labels is None and not options.predicting
    return Records(functools.partial(_read, labelled), labelled)


def _read(labelled: bool, piece: Piece) -> Documents:
    texts, labels = [], []
    mark = _LABEL_IN_CSV if files.plain_name(piece.file.path).endswith(".csv") else _LABEL
    for number, line in enumerate(piece.lines().split(b"\n")):
        if line.strip():
            parts = mark.split(line)
            if labelled and len(found := set(parts[1::2])) != 1:
                fault = "several labels, where one is expected" if found else "no __label__"
                piece.fail(number, f"the line has {fault}")
            texts.append(b" ".join(parts[::2]))
            labels += parts[1:2]
    column = string_array([clean_label(label.decode()) for label in labels]) if labelled else None
    return Documents(spans_of(texts), column)


def _recognises(file: Glance) -> bool:
    lines = [line for line in file.text.split("\n", 100)[:100] if line.strip()]
    marked = [re.search(r"(^|\s)__label__\S+(\s|$)", line) is not None for line in lines]
    headed = marked[:1] == [False] and any(heads_text(it) for row in file.rows[:1] for it in row)
    return 2 * sum(marked) > len(lines) and not headed and file.options.text_column is None


_open = functools.partial(open_text, judge=_judge)
FORMAT = Format("fasttext", _recognises, stream=_open, takes="encoding tokenizer ngrams")
