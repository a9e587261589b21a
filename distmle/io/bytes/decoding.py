"""From bytes to text. A file has one encoding, chosen before the file is split into blocks."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

from distmle.io.bytes import files, limits, ranges
from distmle.notes import Note, chained

SCAN_BYTES = 2**26
"""How much of a file is searched for evidence that it is not UTF-8."""

_PIECE = 2**20
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_GARBLED = re.compile("[\1-\x08\ufffd]")
_ADVICE = Note(
    "encoding",
    "name the file's encoding with {encoding=} (such as cp1252, cp1251, shift_jis or gbk)",
)


@dataclass(frozen=True)
class TextEncoding:
    name: str
    start: int = 0
    """The length of the byte-order mark."""
    notes: tuple[str, ...] = ()
    """Say so if the encoding is a guess."""


def detect_encoding(
    path: str, declared: str | None = None, kept: bool | None = None
) -> TextEncoding:
    """Return the encoding by the byte-order mark, else as declared, else by the contents.

    Of a remote file only the start is searched, unless the download is ``kept`` for its reader.
    """
    step, reach = _PIECE, SCAN_BYTES
    if files.is_remote(path):
        size = files.file_size(path)
        if not (ranges.fits(size) if kept is None else kept):
            step, reach = files.HEAD_BYTES, min(reach, max(files.HEAD_BYTES, size // 16))
    with files.open_binary(path) as file:
        piece = file.read(step)
        if (known := _known_encoding(piece, declared)) is not None:
            return known
        line, utf8_seen = 1, False
        while piece and file.tell() - len(piece) < reach:
            piece += file.readline(_PIECE)
            if not piece.isascii():
                if utf8_seen:  # a very long line may have been cut inside a character
                    piece = piece.lstrip(bytes(range(0x80, 0xC0)))
                if (guess := _legacy_encoding(piece, path, line, utf8_seen)) is not None:
                    return guess
                utf8_seen = True
            line += count_line_ends(piece)
            piece = file.read(step)
    return TextEncoding("utf-8")


def encoding_of(data: bytes, declared: str | None, path: str) -> TextEncoding:
    """Return the encoding of a whole file that is already in memory."""
    known = _known_encoding(data, declared) or _legacy_encoding(data + b"\n", path, 1, False)
    return known or TextEncoding("utf-8")


def _known_encoding(head: bytes, declared: str | None) -> TextEncoding | None:
    name = None if declared is None else _codec_name(declared)
    for mark, marked in _MARKS.items():
        if head.startswith(mark):
            return TextEncoding(marked, len(mark))
    wide = _wide_encoding(head[:4096])
    if name in ("utf-16", "utf-32"):
        name = wide if wide is not None and wide.startswith(name) else f"{name}-le"
    name = name or wide
    return None if name is None else TextEncoding(name)


def _codec_name(declared: str) -> str:
    try:
        "\n".encode(declared)  # refuses codecs that are not for text, such as base64
    except (LookupError, ValueError) as error:
        raise ValueError(chained(f"unknown encoding {declared!r}: ", _ADVICE)) from error
    return codecs.lookup(declared).name.removesuffix("-sig")


def _wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, by the place of their zero bytes."""
    if b"\0" not in head:
        return None
    if 10 * head.count(0) < len(head) and not _GARBLED.search(head.decode(errors="replace")[:-1]):
        return None  # UTF-8 with a stray zero byte
    head = head[: len(head) // 4 * 4]
    zeros = [head[i::4].count(0) for i in range(4)]
    names = ["utf-32-le", "utf-32-be"]
    names.append("utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be")
    for name in names:
        try:
            text = codecs.getincrementaldecoder(name)().decode(head)
        except UnicodeDecodeError:
            continue
        separators = sum(map(text.count, "\t\n\r ,;"))
        if separators > len(text) // 1000 and not re.search("[\0-\x08\x0e-\x19]", text):
            return name
    return None


def _legacy_encoding(
    data: bytes, path: str, first_line: int, utf8_seen: bool
) -> TextEncoding | None:
    """Return None for UTF-8, and a Western code page for text that looks like one."""
    try:
        codecs.utf_8_decode(data, "strict", False)
    except UnicodeDecodeError as error:
        line = first_line + count_line_ends(data[: error.start])
        sample = data[max(0, error.start - _PIECE) : error.start + _PIECE]
    else:
        return None
    if b"\0" in sample:
        raise ValueError(f"{path} is not a text file: it holds binary data")
    text = sample.decode("utf-8", "surrogateescape")
    invalid = len(re.findall("[\udc80-\udcff]", text))
    if utf8_seen or len(re.findall("[^\0-\x7f\udc80-\udcff]", text)) >= invalid:
        fault = f"{path}, line {line}: not valid UTF-8, although other parts of the file are"
        raise ValueError(chained(fault, "; repair the line, or ", _ADVICE))
    # Western languages have accents here and there; other scripts fill whole words with them.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", sample)))
    if 3 * in_runs > invalid:
        fault = f"{path}, line {line}: neither UTF-8 nor Western European; "
        raise ValueError(chained(fault, _ADVICE))
    undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample)
    name, title = ("iso8859-1", "Latin-1") if undefined else ("cp1252", "Windows-1252 (Latin-1)")
    note = "{path} is not UTF-8 (line {line}) and was read as {title}; {encoding=} overrides this"
    return TextEncoding(name, notes=(Note("encoding", note, path=path, line=line, title=title),))


def count_line_ends(data: bytes) -> int:
    """Count LF, CRLF and lone CR."""
    returns = data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0
    return data.count(b"\n") + returns


def undecodable_message(encoding: TextEncoding) -> str:
    return chained(f"is not valid {encoding.name}: ", _ADVICE)


def head_text(path: str, declared: str | None = None, size: int = files.HEAD_BYTES) -> str:
    """Return the start of any file as text with LF line ends, for recognising its format.

    A last line that was cut short is left out, unless it is the only one.
    """
    head = files.read_head(path, size)
    encoding = _known_encoding(head, declared) or TextEncoding("utf-8")
    text = head[encoding.start :].decode(encoding.name, "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text[: text.rfind("\n") + 1 or None] if len(head) == size else text


@contextmanager
def open_text(path: str, encoding: TextEncoding, errors: str) -> Iterator[TextIO]:
    with files.open_binary(path) as file:
        file.read(encoding.start)
        with io.TextIOWrapper(file, encoding.name, errors) as stream:
            yield stream


def read_lines(path: str, encoding: TextEncoding) -> Generator[str]:
    """Yield each line with its end as LF. ``csv.reader`` takes these, quoted newlines too."""
    with open_text(path, encoding, "distmle-mark") as stream:
        for number, line in enumerate(iter(lambda: stream.readline(limits.LINE_BYTES + 1), ""), 1):
            if len(line) > limits.LINE_BYTES and line[-1] != "\n":
                raise ValueError(f"{path}, line {number} {limits.long_line_message()}")
            if _UNDECODABLE in line:
                raise ValueError(chained(f"{path}, line {number} ", undecodable_message(encoding)))
            yield line


def read_text(path: str, declared: str | None) -> tuple[str, list[str]]:
    """Return a whole file that need not come in lines, such as JSON, and notes."""
    encoding = detect_encoding(path, declared)
    with files.open_binary(path) as file:
        return decode(file.read(), encoding, path), [*encoding.notes]


def decode(data: bytes, encoding: TextEncoding, path: str) -> str:
    """Return the text of a whole file that is already in memory, with LF line ends."""
    text = data[encoding.start :].decode(encoding.name, "distmle-mark")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if (bad := text.find(_UNDECODABLE)) >= 0:
        line = text.count("\n", 0, bad) + 1
        raise ValueError(chained(f"{path}, line {line} ", undecodable_message(encoding)))
    return text


# A decoder works ahead of the line being read, so a fault is marked and reported on its own line.
# The mark is a lone surrogate, which no valid text decodes to.
_UNDECODABLE = "\udfff"
codecs.register_error("distmle-mark", lambda error: (_UNDECODABLE, error.end))
