"""Opening any data set: choosing each file's format, and checking the options against it."""

import os
from collections.abc import Sequence

from distmle.io.assembly import names, stacking
from distmle.io.bytes import archives, files
from distmle.io.formats import FORMATS, NAMES, table
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions, Source
from distmle.io.tables.label_file import read_label_file

PathName = str | os.PathLike[str]

_HINTS = {
    "label_column": "; it can also name a column of --labels FILE",
    "text_column": "; a column of text is read from CSV, TSV or JSON Lines",
}


def open_source(paths: PathName | Sequence[PathName], options: ReadOptions) -> Source:
    """Open files, folders, globs or URLs as one data set."""
    found = files.expand_paths([paths] if isinstance(paths, str | os.PathLike) else paths)
    found = [archives.look_inside(path) for path in found]
    kinds = _formats(found, options)
    _check_options(options, kinds)
    label_file = read_label_file(options, len(found))
    path, first = next(iter(kinds.items()))
    for other, kind in kinds.items():
        if kind.stream != first.stream:
            raise ValueError(
                f"{path} is {first.name} and {other} is {kind.name}, which cannot be read "
                "together; if they are alike, name their format with --format"
            )
    if first.stream is not None:
        source = first.stream(found, options)
        return source if label_file is None else stacking.label_source(source, label_file, options)
    parts = [
        kind.read(part, options, label_file)
        for path, kind in kinds.items()
        for part in _files(path, kind)
        if kind.read
    ]
    return stacking.stack(parts, first.name, options, label_file)


def _formats(paths: Sequence[str], options: ReadOptions) -> dict[str, Format]:
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        raise ValueError(f"{twice} is named twice, so its samples would count double")
    if options.format is not None:
        name = options.format.lower()
        name = "text-table" if name in ("csv", "tsv") and options.text_column else name
        for kind in FORMATS:
            if name in (kind.name, *kind.aliases) and kind.name in NAMES:
                return dict.fromkeys(paths, kind)
        raise ValueError(f"unknown format {names.quote(name)}; choose from {', '.join(NAMES)}")
    kinds = {}
    # A corpus may have empty shards, and too many to look into each from here.
    for path in (path for path in paths if files.is_folder(path) or files.file_size(path)):
        file = Glance(path, options)
        kinds[path] = next((kind for kind in FORMATS if kind.recognises(file)), table.FORMAT)
        if len(kinds) == 20 and all(kind.stream for kind in kinds.values()):
            break
    return kinds


def _files(path: str, kind: Format) -> list[str]:
    found = kind.in_folder(path) if files.is_folder(path) else [path]
    if not found:
        raise ValueError(f"{path} is a folder; name its {kind.name} files, or a glob such as '*'")
    for file in found:
        archives.check_compressed(file)
    return found


def _check_options(options: ReadOptions, kinds: dict[str, Format]) -> None:
    """Refuse an option that no file has a use for: ignoring it would hide a misunderstanding."""
    taken = {name for kind in kinds.values() for name in kind.takes.split()}
    if options.labels is not None:
        taken |= {"label_column", "id_column", "encoding"}
    if options.features is not None:  # these then come from the model, not from the user
        taken |= {"tokenizer", "ngrams"} | ({"label_column"} if options.predicting else set())
    path, kind = next(iter(kinds.items()))
    for name in sorted({name for kind in FORMATS for name in kind.takes.split()} - taken):
        if getattr(options, name) != getattr(ReadOptions, name):
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to {path}, whose format is {kind.name}"
                + _HINTS.get(name, "")
            )
    for path, kind in kinds.items():
        if kind.samples_in and options.samples_in not in (None, kind.samples_in):
            raise ValueError(
                f"--samples-in {options.samples_in} does not apply to {path}: the {kind.name} "
                f"format has its samples in {kind.samples_in}"
            )
