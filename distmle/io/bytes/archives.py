"""Binary containers, which other libraries parse with random access."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from distmle.io.bytes import files, limits, ranges

ZIP_MAGIC = b"PK\x03\x04"
FREQUENCIES, TAXONOMY = "FeatureTable[Frequency]", "FeatureData[Taxonomy]"
_ARTIFACT_DATA = re.compile(r"\.biom$|^[^/]+/data/taxonomy\.tsv$")


def open_seekable(path: str) -> BinaryIO:
    """Open the contents for random access; a compressed file is unpacked into memory."""
    if files.compression(path) is None:
        if not path.startswith("zip://"):
            return files.open_stored(path)
        if files.file_size(path) > ranges.KEPT_BYTES // 2:
            member = files.open_stored(path)
            member.seek(-1, io.SEEK_END)
            member.read()  # only the last byte brings the check of its sum
            member.seek(0)
            return member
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


def checked_zip(file: BinaryIO, path: str) -> zipfile.ZipFile:
    """Refuse a bomb by its declared sizes, past which ``zipfile`` does not read."""
    archive = zipfile.ZipFile(file)
    size = sum(member.file_size for member in archive.infolist())
    packed = sum(member.compress_size for member in archive.infolist())
    limits.check_expansion(size, min(packed, files.file_size(path)), path)
    return archive


def look_inside(path: str, wanted: str = FREQUENCIES) -> str:
    """Return the URL of the one file in a zip archive, or of the table in a QIIME 2 artifact."""
    name = files.base_name(path).lower()
    nameless = files.is_remote(path) and "." not in name  # as repositories' download links are
    if not (name.endswith((".zip", ".qza")) or nameless) or files.is_folder(path):
        return path
    if nameless and files.read_head(path, len(ZIP_MAGIC)) != ZIP_MAGIC:
        return path
    with files.open_stored(path) as file, explained(path, "zip"):
        declared = _artifact_type(archive := checked_zip(file, path))
    if declared is not None and not declared.startswith(wanted):
        raise ValueError(f"{path} is a QIIME 2 artifact of the type {declared}, not {wanted}")
    members = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__)", name)]
    tables = [name for name in members if _ARTIFACT_DATA.search(name)] or members
    alone = len(tables) == 1 and not tables[0].endswith(".npy")
    return f"zip://{tables[0]}::{path}" if alone else path


def _artifact_type(archive: zipfile.ZipFile) -> str | None:
    for name in archive.namelist():
        if re.fullmatch(r"[^/]+/metadata\.yaml", name):
            with archive.open(name) as file:
                found = re.search(rb"^type: *['\"]?([^'\"\r\n]+)", file.read(2**12), re.MULTILINE)
            return found[1].decode(errors="replace") if found else None
    return None


@contextmanager
def explained(path: str, kind: str) -> Iterator[None]:
    """Name the file in whatever a library raises on it; damage shows as almost any exception."""
    try:
        yield
    except (MemoryError, ranges.Unreadable):
        raise
    except Exception as error:
        if isinstance(error, ValueError) and path in str(error):
            raise
        raise ValueError(f"{path} is damaged or is not a valid {kind} file: {error}") from error
