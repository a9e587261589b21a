"""Standard input as batches for a model: lines as they come, and any other format at its end."""

import codecs
import io
import itertools
import json
import os
import re
import select
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distmle.cli import terminal
from distmle.cli.classifying.matching import data_for_model
from distmle.data.dataset import Dataset
from distmle.data.texts import counted_texts
from distmle.io.bytes import limits
from distmle.parallel.batches import Batches

NAME = "standard input"
_CHUNK_BYTES = 2**20
# gzip, bzip2, xz, zip, HDF5, Parquet, and the byte-order marks of UTF-16 and UTF-32.
_NOT_LINES = re.compile(
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|PK\x03|\x89HDF|PAR1\x15|\xff\xfe|\xfe\xff|.?\0"
)
_HEADER = re.compile(r'"?[\w.-]*"?([,;|\t]"?[\w.-]+"?)+')
_TABLE_OPTIONS = ("format", "text_column", "id_column", "label_column", "samples_in", "layer")


@contextmanager
def opened(args: Namespace, model: Any) -> Iterator[Dataset | Iterable[Batches]]:
    """Yield all the data, or parts of which each is to be answered before the next is read."""
    if args.workers or args.scheduler:
        raise ValueError(f"{NAME} is read in this process: name files to use a cluster")
    if sys.stdin is None:
        raise ValueError(f"{NAME} is closed")
    if sys.stdin.isatty():
        terminal.note("type one document a line, and Ctrl-D to end")
    arrivals = _arrivals(sys.stdin.buffer)
    head = b""
    for data in arrivals:
        head += data
        if re.search(rb"\S.*[\r\n]", head) or len(head) > _CHUNK_BYTES:
            break
    chunks, kind = itertools.chain([head], arrivals), _kind(head, args, model)
    if kind == "text":
        yield _documents(_lines(chunks, args.encoding), model)
        return
    with tempfile.TemporaryDirectory() as folder:
        try:
            if kind == "jsonl":
                yield _records(_lines(chunks, args.encoding), Path(folder, NAME), args, model)
            else:
                terminal.note(f"{NAME} is not one document a line, so it is read to its end first")
                with open(Path(folder, NAME), "wb") as file:
                    file.writelines(chunks)
                yield data_for_model(args, [file.name], model, hide=folder)
        except ValueError as error:
            raise ValueError(str(error).replace(folder + os.sep, "")) from error


def _arrivals(stream: Any) -> Iterator[bytes]:
    """Wait for something to come, and yield it with whatever else is there already."""
    while data := stream.read1(_CHUNK_BYTES):
        with suppress(OSError):  # where `select` takes sockets only
            while len(data) < _CHUNK_BYTES and select.select([stream], [], [], 0)[0]:
                if not (more := stream.read1(_CHUNK_BYTES)):
                    yield data
                    return
                data += more
        yield data


def _kind(head: bytes, args: Namespace, model: Any) -> str:
    """Tell "text", "jsonl" or "other" from the first line, as the second may be long in coming."""
    from distmle.io.assembly.names import TEXT_HEADINGS, fold

    chosen = (args.format or "").lower()
    if model.feature_names is None or (_NOT_LINES.match(head) and args.encoding is None):
        return "other"
    if chosen:
        return chosen if chosen in ("text", "jsonl") else "other"
    first = re.split("[\r\n]", head.decode("utf-8-sig", "replace").strip(), maxsplit=1)[0]
    with suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(first), dict) and "matrix_type" not in record:
            return "jsonl"
    if model.tokenizer is None or any(getattr(args, name) for name in _TABLE_OPTIONS):
        return "other"
    cells = {fold(cell) for cell in re.split("[,;|\t]", first)}
    named = any(cells & names for names in TEXT_HEADINGS)
    return "other" if named and _HEADER.fullmatch(first) else "text"


def _lines(chunks: Iterable[bytes], encoding: str | None) -> Iterator[list[str]]:
    """Yield the lines that each chunk completes."""
    try:
        plain = codecs.getincrementaldecoder(encoding or "utf-8-sig")()
    except LookupError as error:
        raise ValueError(f"unknown encoding {encoding!r}") from error
    rest, n_lines = "", 0
    decoder = io.IncrementalNewlineDecoder(plain, translate=True)
    for data in itertools.chain(filter(None, chunks), [b""]):
        try:
            *lines, rest = (rest + decoder.decode(data, final=not data)).split("\n")
        except UnicodeDecodeError as error:
            line = n_lines + 1 + error.object.count(b"\n", 0, error.start)
            raise ValueError(
                f"{NAME}, line {line}: it is not {encoding or 'UTF-8'}; pass --encoding"
            ) from error
        lines += [rest] if rest and not data else []
        n_lines += len(lines)
        if len(rest) > limits.LINE_BYTES:
            raise ValueError(f"{NAME}, line {n_lines + 1}: it {limits.long_line_message()}")
        if lines:
            yield lines
    if not n_lines:
        raise ValueError(f"{NAME} is empty")


def _documents(groups: Iterable[list[str]], model: Any) -> Iterator[Batches]:
    """If the first line is label<TAB>text, labels are set aside and blank lines skipped."""
    classes, labelled = {str(label) for label in model.classes}, None
    for lines in groups:
        if labelled is None and (first := next(filter(str.strip, lines), None)):
            field, tab, _ = first.partition("\t")
            labelled = bool(tab) and (field.strip() in classes or len(field.split()) == 1)
            if labelled:
                terminal.note(f"{NAME}: what comes before a line's first tab is set aside")
        texts = [_text_of(line, classes) for line in lines if line.strip()] if labelled else lines
        batch = counted_texts(texts, model.tokenizer or "whitespace", model.feature_names)
        yield Batches([batch], model.n_features)


def _text_of(line: str, classes: set[str]) -> str:
    _, tab, text = line.partition("\t")
    return text if tab or line.strip() in classes else line


def _records(
    groups: Iterable[list[str]], path: Path, args: Namespace, model: Any
) -> Iterator[Batches]:
    """Hand each group of JSON lines to the reader of files."""
    chosen: dict[str, Any] = {"format": "jsonl", "encoding": "utf-8", "hide": str(path.parent)}
    start = 0
    for lines in groups:
        if any(map(str.strip, lines)):
            path.write_text("\n".join(lines), "utf-8")
            try:
                batches = data_for_model(args, [str(path)], model, **chosen).batches
            except ValueError as error:
                after = f" (counting from line {start + 1:,})" if start else ""
                raise ValueError(f"{error}{after}") from error
            chosen["quiet"] = True
            yield batches
        start += len(lines)
    if "quiet" not in chosen:
        raise ValueError(f"{NAME} is empty")
