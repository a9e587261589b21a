"""The UCI bag-of-words layout: ``docword.NAME.txt``, with its words in ``vocab.NAME.txt``."""

import re

from distmle.io.assembly import counts, names
from distmle.io.assembly.samples import Samples, Values
from distmle.io.bytes import decoding, files
from distmle.io.formats.declaration import Format
from distmle.io.matrices import entries, name_files
from distmle.io.source import ReadOptions

_START = re.compile(r"\s*\d+ *\n\s*\d+ *\n\s*\d+ *\n\s*\d+[ \t]+\d+[ \t]+[\d.]+\s")


def read_uci(path: str, options: ReadOptions) -> Samples:
    encoding = decoding.detect_encoding(path, options.encoding)
    (n_documents, n_words, n_entries), n_lines = entries.read_sizes(path, encoding, 3)
    counts.check_declared(shape := (n_documents, n_words), path)
    values = Values(entries.MatrixEntries(path, encoding, n_lines, shape, n_entries).matrix())
    name = files.plain_name(path)
    vocabulary = files.beside(path, [re.sub("(?i)docword", "vocab", name), f"{name}.vocab"])
    if vocabulary is None:
        return Samples(path, values)
    rows, notes = name_files.read_rows(vocabulary, options.encoding)
    if len(rows) != n_words:
        raise ValueError(f"{vocabulary} lists {len(rows):,} words, but the matrix has {n_words:,}")
    words, repeats = names.number_repeats([row[0] for row in rows], vocabulary)
    notes += [f"{path}: the words are in {vocabulary}", *repeats]
    return Samples(path, values, words, notes=notes)


FORMAT = Format("uci", lambda it: _START.match(it.text) or it.name[:8] == "docword.", read_uci)
