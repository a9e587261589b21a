"""Binary containers, which other libraries parse with random access."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from distmle.io.bytes import files, limits

ZIP_MAGIC = b"PK\x03\x04"


def open_seekable(path: str) -> BinaryIO:
    """Open the contents for random access; a compressed file is unpacked into memory."""
    if files.compression(path) is None:
        return files.open_stored(path)
    contents = io.BytesIO()
    with files.open_binary(path) as file:
        contents.writelines(iter(lambda: file.read(2**22), b""))
    contents.seek(0)
    return contents


def check_compressed(path: str) -> None:
    """Run through a compressed file, so that a bomb is refused before its rows fill the memory."""
    if not files.is_folder(path) and files.compression(path) is not None:
        with files.open_binary(path) as file:
            file.seek(0, io.SEEK_END)


def check_zip(archive: zipfile.ZipFile, path: str) -> None:
    """Refuse a bomb by its declared sizes, past which ``zipfile`` does not read."""
    size = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    limits.check_expansion(size, min(packed, files.file_size(path)), path)


def look_inside(path: str) -> str:
    """Return the URL of the one file in a zip archive, or of the table in a QIIME 2 artifact."""
    if not path.lower().endswith((".zip", ".qza")) or files.is_folder(path):
        return path
    with files.open_stored(path) as file, explained(path, "zip"):
        archive = zipfile.ZipFile(file)
        check_zip(archive, path)
    members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__)", name)]
    tables = [name for name in members if name.endswith(".biom")] or members
    return f"zip://{tables[0]}::{path}" if len(tables) == 1 else path


@contextmanager
def explained(path: str, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises on it; damage shows as almost any exception."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and path in str(error):
            raise
        raise ValueError(f"{path} is damaged or is not a valid {kind} file: {error}") from error
