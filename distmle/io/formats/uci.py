"""The UCI bag-of-words layout: ``docword.NAME.txt``, with its words in ``vocab.NAME.txt``."""

import re
from contextlib import closing
from typing import Any

from distmle.io.assembly import counts, names
from distmle.io.assembly.samples import Samples, Values
from distmle.io.bytes import decoding, files
from distmle.io.formats.declaration import Format
from distmle.io.matrices import companions, entries
from distmle.io.source import ReadOptions

_START = re.compile(r"\s*\d+ *\n\s*\d+ *\n\s*\d+ *\n\s*\d+[ \t]+\d+[ \t]+[\d.]+\s")


def read_uci(path: str, options: ReadOptions) -> Samples:
    stream: Any = decoding.read_lines(path, decoding.detect_encoding(path, options.encoding))
    with closing(stream):
        lines = enumerate(stream, 1)
        n_documents, n_words, n_entries = entries.read_sizes(lines, 3, path)
        shape = (n_documents, n_words)
        counts.check_declared(shape, path)
        table = entries.read_entries(lines, 3, n_entries, path, shape)
    name = files.plain_name(path)
    vocabulary = files.beside(path, [re.sub("(?i)docword", "vocab", name), f"{name}.vocab"])
    words = None
    notes: list[str] = []
    if vocabulary is not None:
        rows, notes = companions.read_names(vocabulary, n_words, "words", options.encoding)
        words, repeats = names.number_repeats([row[0] for row in rows], vocabulary)
        notes += [f"{path}: the words are in {vocabulary}", *repeats]
    return Samples(path, Values(entries.coordinate_matrix(table, shape)), words, notes=notes)


FORMAT = Format("uci", lambda it: _START.match(it.text) or it.name[:8] == "docword.", read_uci)
