"""Opening any data set: choosing each file's format, and checking the options against it."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples, Stream
from distmle.io.bytes import archives, files
from distmle.io.formats import FORMATS, NAMES, table, unsupported
from distmle.io.formats.declaration import Format, Glance
from distmle.io.formats.per_sample import sample_ids
from distmle.io.source import ReadOptions
from distmle.io.tables.label_file import looks_like_labels
from distmle.io.tables.long_files import read_long
from distmle.notes import Note, message_of

_WITH_TEXT = {"csv": "table", "tsv": "table", "parquet": "sheet", "xlsx": "sheet"}
_BESIDE_PARTS = ("_metadata", "_common_metadata", "_SUCCESS")
_HINTS = {
    "label_column": "; it can also name a column of {labels=} or {metadata=}",
    "text_column": "; a column of text is read from CSV, TSV, JSON Lines, Parquet or xlsx",
}


@contextmanager
def opened(
    paths: Sequence[str], options: ReadOptions
) -> Iterator[tuple[str, list[Samples] | Stream]]:
    """Yield the format's name and what its reader found."""
    found = files.expand_paths(paths)
    found = [p for p in found if files.base_name(p) not in _BESIDE_PARTS] or found
    found = [archives.look_inside(path) for path in found]
    try:
        yield _open(found, replace(options, n_files=len(found)))
    except ValueError as error:
        suspects = found[:5] if options.labels is None and options.format is None else []
        is_long = options.long or getattr(message_of(error), "kind", "") == "long"
        suspects = suspects if type(error) is ValueError and not is_long else []  # nor the network
        for path in (path for path in suspects if looks_like_labels(path, options.encoding)):
            fault = "{path} looks like a file of labels, not of counts or documents; give the "
            fault += "data, and this with {labels=path} (as data: {error})"
            raise ValueError(Note("labels", fault, path=path, error=message_of(error))) from error
        raise


def _open(found: list[str], options: ReadOptions) -> tuple[str, list[Samples] | Stream]:
    kinds = _formats(found, options)
    _check_options(options, kinds)
    path, first = next(iter(kinds.items()))
    for other, kind in kinds.items():
        if kind.stream != first.stream:
            fault = "{both}, which cannot be read together; if they are alike, name their format "
            both = f"{path} is {first.name} and {other} is {kind.name}"
            raise ValueError(Note("formats", fault + "with {format=}", both=both))
    if first.stream is not None:
        return first.name, first.stream(found, options)
    if options.long:
        containers = {path: kind.name == "parquet" for path, kind in kinds.items()}
        return first.name, [read_long(containers, options)]
    groups = itertools.groupby(kinds, kinds.__getitem__)
    parts = [part for kind, paths in groups for part in _read(kind, [*paths], options)]
    return first.name, _named_by_file(parts, options)


def _formats(paths: Sequence[str], options: ReadOptions) -> dict[str, Format]:
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        raise ValueError(f"{twice} is named twice, so its samples would count double")
    if options.format is not None:
        name = options.format.lower()
        name = f"text-{_WITH_TEXT[name]}" if options.text_column and name in _WITH_TEXT else name
        for kind in FORMATS:
            if name in (kind.name, *kind.aliases) and kind.name in NAMES:
                return dict.fromkeys(paths, kind)
        raise ValueError(f"unknown format {names.quote(name)}; choose from {', '.join(NAMES)}")
    kinds = {}
    # A corpus may have empty shards, and too many to look into each from here.
    for path in (path for path in paths if files.is_folder(path) or files.file_size(path)):
        file = Glance(path, options)
        kinds[path] = next((kind for kind in FORMATS if kind.recognises(file)), table.FORMAT)
        if kinds[path] is table.FORMAT:
            unsupported.refuse_container(file)
        if len(kinds) == 20 and all(kind.stream for kind in kinds.values()):
            break
    return kinds


def _read(kind: Format, paths: list[str], options: ReadOptions) -> list[Samples]:
    if kind.read_all is not None:
        return kind.read_all(paths, options)
    for path in paths:
        if files.is_folder(path):
            raise ValueError(f"{path} is a folder; name its {kind.name} files, or a glob of them")
        if kind.name != "mtx":  # whose memory is bounded by the size that it declares
            archives.check_compressed(path)
    return [kind.read(path, options) for path in paths if kind.read]


def _named_by_file(parts: list[Samples], options: ReadOptions) -> list[Samples]:
    """Name the samples of one-column tables that have no heading, or all the same one."""
    single = all(part.counts.n_rows == 1 and part.feature_names for part in parts)
    if not single or len(parts) == 1 or len({tuple(part.ids or ()) for part in parts}) > 1:
        return parts
    ids = sample_ids([part.path for part in parts], options)
    return [replace(part, ids=[name]) for part, name in zip(parts, ids, strict=True)]


def _check_options(options: ReadOptions, kinds: dict[str, Format]) -> None:
    """Refuse an option that no file has a use for: ignoring it would hide a misunderstanding."""
    taken = {name for kind in kinds.values() for name in kind.takes.split()}
    if options.labels is not None:
        taken |= {"label_column", "id_column", "encoding"}
    if options.metadata is not None:
        taken |= {"id_column", "encoding"}
    if options.taxonomy is not None:
        taken |= {"rank", "encoding"}
    if options.features is not None:  # these then come from the model, not from the user
        taken |= {"tokenizer", "ngrams"} | ({"label_column"} if options.predicting else set())
    path, kind = next(iter(kinds.items()))
    for name in sorted({name for kind in FORMATS for name in kind.takes.split()} - taken):
        if getattr(options, name) != getattr(ReadOptions, name):
            template = f"{{{name}=}} does not apply to {{path}}, whose format is {kind.name}"
            raise ValueError(Note("unused", template + _HINTS.get(name, ""), path=path))
    for path, kind in kinds.items():
        if kind.samples_in and options.samples_in not in (None, kind.samples_in):
            template = "{samples_in=side} does not apply to {path}: "
            template += f"the {kind.name} format has its samples in {kind.samples_in}"
            raise ValueError(Note("unused", template, side=options.samples_in, path=path))
