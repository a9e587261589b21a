"""What a format declares, and the look at a file by which it is recognised."""

import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples, Stream
from distmle.io.bytes import archives, decoding, files
from distmle.io.matrices import hdf5
from distmle.io.source import ReadOptions
from distmle.io.tables import arrow_columns, delimiters

_MAGIC = {"hdf5": hdf5.MAGIC, "zip": archives.ZIP_MAGIC, "parquet": arrow_columns.MAGIC}


def files_in(folder: str, most: int | None = None) -> Iterator[str]:
    """Yield the files in a folder and one level below it, from at most so many entries of each."""
    for entry in files.list_folder(folder)[:most]:
        found = files.list_folder(entry)[:most] if files.is_folder(entry) else [entry]
        yield from (path for path in found if not files.is_folder(path))


class Glance:
    """The start of a file, or the listing of a folder. Each view is made when first asked for."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.path, self.options, self.name = path, options, files.plain_name(path).lower()
        self.suffix, folder = os.path.splitext(self.name)[1], files.is_folder(path)
        self.head = b"" if folder else files.read_head(path, 512)
        found = (kind for kind, magic in _MAGIC.items() if self.head.startswith(magic))
        self.container = "folder" if folder else next(found, None)

    def named(self, *suffixes: str) -> bool:
        """Tell whether the name claims a format. Its reader then says what else is wrong."""
        return self.container is None and self.suffix in suffixes

    @cached_property
    def members(self) -> list[str]:
        """The names in an HDF5 file or a zip archive."""
        if self.container == "hdf5":
            with hdf5.opened(self.path) as file:
                return [*file.root, *(f"{g}/{n}" for g in file.root for n in file.members(g))]
        if self.container != "zip":
            return []
        with archives.open_seekable(self.path) as file, archives.explained(self.path, "zip"):
            return zipfile.ZipFile(file).namelist()

    @cached_property
    def inside(self) -> list[str]:
        """The first files of a folder, and of its first subfolders."""
        return list(files_in(self.path, most=20))

    @cached_property
    def text(self) -> str:
        if self.container:
            return ""
        text = decoding.head_text(self.path, self.options.encoding)
        if text.count("\n") < 5:  # a wide table's header may fill the head
            return decoding.head_text(self.path, self.options.encoding, 2**22)
        return text

    @cached_property
    def rows(self) -> list[list[str]]:
        """The first lines, split as those of a count table."""
        lines = delimiters.sample_lines(self.text.splitlines(keepends=True))
        return delimiters.split_sample(lines, delimiters.find_delimiter(lines, counts=True))


@dataclass(frozen=True)
class Format:
    """A format has one of ``read``, ``read_all`` and ``stream``."""

    name: str
    recognises: Callable[[Glance], object]
    read: Callable[[str, ReadOptions], Samples] | None = None
    """Reads the samples of one file."""
    stream: Callable[[list[str], ReadOptions], Stream] | None = None
    """Opens a whole corpus."""
    takes: str = "round encoding"
    """Those fields of ``ReadOptions`` that apply to it, of the ones that do not apply to all."""
    samples_in: str | None = "rows"
    """None if they can lie either way."""
    aliases: tuple[str, ...] = ()
    read_all: Callable[[list[str], ReadOptions], list[Samples]] | None = None
    """Reads files that belong together, and folders."""


def stored_labels(
    path: str, fields: Sequence[str], values: Callable[[str], list[str]], options: ReadOptions
) -> list[str] | None:
    """Return the labels from a file's own sample metadata, if the user named a field there."""
    if options.label_column is None or options.labels is not None:
        return None
    if options.predicting and names.find(options.label_column, fields) is None:
        return None
    return values(fields[names.choose(options.label_column, fields, "sample annotation", path)])
