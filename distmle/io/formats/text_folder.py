"""One document a file, in a subfolder for each class or all in one folder."""

import functools
import os
import re
from collections import Counter
from collections.abc import Iterator

from distmle.io.assembly.names import quote
from distmle.io.assembly.samples import Stream
from distmle.io.assembly.strings import clean_label, string_array
from distmle.io.bytes import decoding, files, limits, plan
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.io.text.documents import Corpus, Documents, open_corpus
from distmle.io.text.tokenizers import spans_of
from distmle.notes import Note

_SYSTEM_FILES = {"thumbs.db", "desktop.ini", "__macosx"}
_COUNT_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".biom", ".shared", ".mtx", ".h5", ".h5ad")
_GUESSED = "files that are not UTF-8 and were read as Windows-1252 or Latin-1"

_Entry = tuple[str, str]
"""A document's path, and its id: the path below the folder that the user named."""


def open_text_folder(paths: list[str], options: ReadOptions) -> Stream:
    """Open folders of documents. The name of a subfolder is the label of all that is in it."""
    paths = files.expand_paths(paths)
    entries = [entry for path in paths for entry in _documents_in(path)]
    place, notes = plan.describe(paths), []
    if not entries:
        raise ValueError(f"{place} holds no files")
    filed = [entry for entry in entries if "/" in entry[1]]
    wanted = options.labels is None and not options.predicting
    if wanted and options.need_labels and not filed:
        fault = "{path} has no labels: make a subfolder for each class, or pass {labels=}"
        raise ValueError(Note("labels", fault, path=place))
    labelled = wanted and bool(filed)
    if labelled and len(filed) < len(entries):
        first = quote(next(name for _, name in entries if "/" not in name))
        loose, entries = len(entries) - len(filed), filed
        notes.append(f"files outside the class folders, left out: {loose:,} (such as {first})")
    sizes = [files.file_size(path) + plan.OPENING_COST for path, _ in entries]
    calls = (functools.partial(_read, *entry, labelled, options.encoding) for entry in entries)
    blocks = plan.group(calls, sizes, plan.block_size(sum(sizes), options))
    guessing = options.encoding is None
    corpus = Corpus(place, blocks, labelled, "unicode", tuple(notes), guessing)
    return open_corpus(corpus, options)


def _documents_in(path: str) -> Iterator[_Entry]:
    if not files.is_folder(path):
        yield path, _printable_name(path)
        return
    pending: list[tuple[str, str, tuple[str, ...]]] = [(path, "", ())]
    while pending:
        path, name, above = pending.pop()
        if not files.is_folder(path):
            if not files.is_url(path) and not os.path.isfile(path):
                raise ValueError(f"{path} is a broken link, a pipe or a device, not a document")
            yield path, name
            continue
        real = path if files.is_url(path) else os.path.realpath(path)
        if real in above:
            raise ValueError(f"{path} links back to a folder that contains it")
        for entry in reversed(files.list_folder(path)):
            if (own := _printable_name(entry)).lower() not in _SYSTEM_FILES:
                pending.append((entry, f"{name}/{own}" if name else own, (*above, real)))


def _printable_name(path: str) -> str:
    return os.fsencode(files.base_name(path)).decode(errors="backslashreplace")


def _read(path: str, name: str, labelled: bool, declared: str | None) -> Documents:
    data = _contents(path)
    encoding = decoding.encoding_of(data, declared, path)
    text = decoding.decode(data, encoding, path).encode()
    if b"\0" in text:
        raise ValueError(f"{path} is not a text file: it holds binary data")
    label = string_array([clean_label(name.partition("/")[0])]) if labelled else None
    remarks = Counter({_GUESSED: len(encoding.notes)})
    return Documents(spans_of([text]), label, string_array([name]), remarks)


def _contents(path: str) -> bytes:
    with files.open_binary(path) as file:
        data = file.read(files.HEAD_BYTES)
        if len(data) == files.HEAD_BYTES:
            data += file.read(limits.LINE_BYTES)
    if len(data) > limits.LINE_BYTES:
        raise ValueError(f"the document {path} {limits.long_line_message()}")
    return data


def _holds_counts(path: str) -> bool:
    if files.plain_name(path).lower().endswith(_COUNT_SUFFIXES):
        return True
    head = files.read_head(path, 512) if files.is_url(path) or os.path.isfile(path) else b""
    return re.search(rb"#OTU ID\t|Program:featureCounts|(\n.+\t[\d.]+\r?){2}\n", head) is not None


def _recognises(folder: Glance) -> bool:
    """Any file can be read as a document, so a folder of count files must not slip through."""
    if folder.container != "folder":
        return False
    found = folder.inside[:: len(folder.inside) // 20 + 1]
    tables = [path for path in found if _holds_counts(path)]
    if tables and 3 * len(tables) >= len(found):
        fault = "{path} is a folder that holds count files, such as {table}: name the files or 10x "
        fault += "folders to read; if they are documents, pass {format='text-folder'}"
        raise ValueError(Note("format", fault, path=folder.path, table=tables[0]))
    return True


FORMAT = Format("text-folder", _recognises, None, open_text_folder, "encoding tokenizer ngrams")
