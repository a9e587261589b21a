"""Opening any data set: choosing each file's reader, and checking the options against it."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace

from distmle.io import recognising
from distmle.io.assembly import names, stacking
from distmle.io.assembly.labels import LabelFile, read_label_file
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import archives, files
from distmle.io.formats.biom import read_biom
from distmle.io.formats.h5ad import read_h5ad
from distmle.io.formats.market import read_market
from distmle.io.formats.mothur import read_mothur
from distmle.io.formats.npz import read_npz
from distmle.io.formats.parquet import read_parquet
from distmle.io.formats.table import read_table, read_workbook
from distmle.io.formats.tenx import read_tenx
from distmle.io.formats.uci import read_uci
from distmle.io.source import FORMATS, TEXT_FORMATS, ReadOptions, Source

PathName = str | os.PathLike[str]

_READERS: dict[str, Callable[[str, ReadOptions, LabelFile | None], Samples]] = {
    "table": read_table,
    "xlsx": read_workbook,
    "parquet": read_parquet,
    "qiime": read_table,
    "mothur": read_mothur,
    "biom": read_biom,
    "mtx": read_market,
    "10x": read_tenx,
    "h5ad": read_h5ad,
    "npz": read_npz,
    "uci": read_uci,
}
_ALIASES = {"csv": "table", "tsv": "table", "excel": "xlsx", "jsonl": "text-table"}
_TABLES = ("table", "xlsx", "parquet", "qiime")
_APPLIES_TO = {
    "text_column": ("text-table",),
    "tokenizer": TEXT_FORMATS,
    "layer": ("h5ad", "xlsx", "mothur", "10x"),
    "round": (*_READERS, "svmlight"),
}
_APPLIES_WITHOUT_LABEL_FILE = {
    "label_column": (*_TABLES, "text-table", "biom", "h5ad"),
    "id_column": (*_TABLES, "text-table", "h5ad"),
    "encoding": tuple(set(FORMATS) - {"xlsx", "parquet", "h5ad", "npz"}),
}
_HINTS = {
    "label_column": "; it can also name a column of --labels FILE",
    "text_column": "; a column of text is read from CSV, TSV or JSON Lines",
}
_EITHER_WAY = (*_TABLES, "mtx", "npz")
_SAMPLES_IN_COLUMNS = ("biom", "10x")


def open_source(paths: PathName | Sequence[PathName], options: ReadOptions) -> Source:
    """Open files, folders, globs or URLs as one data set."""
    _check_values(options)
    found = files.expand_paths([paths] if isinstance(paths, str | os.PathLike) else paths)
    found = [archives.look_inside(path) for path in found]
    kinds = _formats(found, options)
    _check_options(options, kinds)
    if (options.format or "").lower() == "qiime":
        options = replace(options, samples_in=options.samples_in or "columns")
    distinct = list(dict.fromkeys(kinds.values()))
    label_file = read_label_file(options, len(found))
    if set(distinct) <= set(_READERS):
        for path in kinds:
            archives.check_compressed(path)
        parts = [
            _READERS[kind](part, options, label_file)
            for path, kind in kinds.items()
            for part in _parts(path, kind)
        ]
        return stacking.stack(parts, distinct[0], options, label_file)
    if len(distinct) > 1:
        first, other = (next(p for p in kinds if kinds[p] == kind) for kind in distinct[:2])
        raise ValueError(
            f"{first} is {distinct[0]} and {other} is {distinct[1]}, which cannot be read "
            "together; if they are alike, name their format with --format"
        )
    source = _open_streamed(found, distinct[0], options)
    return source if label_file is None else stacking.label_source(source, label_file, options)


def _formats(paths: Sequence[str], options: ReadOptions) -> dict[str, str]:
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        raise ValueError(f"{twice} is named twice, so its samples would count double")
    if options.format is not None:
        kind = _ALIASES.get(options.format.lower(), options.format.lower())
        if kind not in FORMATS:
            raise ValueError(
                f"unknown format {names.quote(options.format)}; choose from {', '.join(FORMATS)}"
            )
        delimited = options.format.lower() in ("csv", "tsv") and options.text_column is not None
        return dict.fromkeys(paths, "text-table" if delimited else kind)
    # A corpus may have empty shards, and too many to look into each from here.
    filled = (path for path in paths if files.is_folder(path) or files.file_size(path))
    kinds = {}
    for path in filled:
        kinds[path] = recognising.recognise(path, options)
        if len(kinds) == 20 and set(kinds.values()).isdisjoint(_READERS):
            break
    return kinds


def _parts(path: str, kind: str) -> list[str]:
    if kind == "10x" or not files.is_folder(path):
        return [path]
    parts = recognising.parquet_parts(path) if kind == "parquet" else []
    if not parts:
        raise ValueError(f"{path} is a folder; name its {kind} files, or a glob such as '*'")
    return parts


def _open_streamed(paths: list[str], kind: str, options: ReadOptions) -> Source:
    if options.labels is not None:
        options = replace(options, label_column=None)
    if kind == "svmlight":
        from distmle.io.formats.svmlight import open_svmlight

        return open_svmlight(paths, options)
    from distmle.io import text

    openers = (text.open_text, text.open_text_table, text.open_text_folder)
    return openers[TEXT_FORMATS.index(kind)](paths, options)


def _check_values(options: ReadOptions) -> None:
    if options.samples_in not in (None, "rows", "columns"):
        raise ValueError(f"samples_in must be 'rows' or 'columns', not {options.samples_in!r}")
    for name in ("ngrams", "min_count", "max_features", "block_size"):
        value = getattr(options, name)
        if value is not None and not (hasattr(value, "__index__") and value >= 1):
            raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
    for name in ("format", "label_column", "text_column", "id_column", "layer", "encoding"):
        if not isinstance(value := getattr(options, name), str | None):
            raise ValueError(f"{name} must be a name, as text, not {value!r}")


def _check_options(options: ReadOptions, kinds: dict[str, str]) -> None:
    """Refuse an option that no file has a use for: ignoring it would hide a misunderstanding."""
    scopes: dict[str, Sequence[str]] = dict(_APPLIES_TO)
    if options.labels is None:
        scopes |= _APPLIES_WITHOUT_LABEL_FILE
    if options.features is not None:  # it then comes from the model, not from the user
        del scopes["tokenizer"]
    if options.predicting:
        scopes.pop("label_column", None)
    path, kind = next(iter(kinds.items()))
    for name, formats in scopes.items():
        if getattr(options, name) not in (None, False) and set(formats).isdisjoint(kinds.values()):
            raise ValueError(
                f"--{name.replace('_', '-')} does not apply to {path}, whose format is {kind}"
                + _HINTS.get(name, "")
            )
    for path, kind in kinds.items():
        fixed = "columns" if kind in _SAMPLES_IN_COLUMNS else "rows"
        if kind not in _EITHER_WAY and options.samples_in not in (None, fixed):
            raise ValueError(
                f"--samples-in {options.samples_in} does not apply to {path}: the {kind} format "
                f"has its samples in {fixed}"
            )
