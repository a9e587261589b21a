"""Tools that write a file for each sample. Each declares its layout, and this reads them all."""

import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import archives, files
from distmle.io.formats.declaration import Format, Glance, files_in
from distmle.io.source import ReadOptions
from distmle.io.tables import header, sheets
from distmle.io.tables.counts import turned, without_totals
from distmle.io.tables.grid import CellGrid
from distmle.io.tables.sheets import Row, trim
from distmle.notes import Note

_FILES_TRIED = 8
"""Beside a sample's counts lie the tool's other outputs, which may be named alike."""


@dataclass(frozen=True)
class SampleFiles:
    tool: str
    file_name: str
    """A pattern in the names of the tool's files, by which they are found in a folder."""
    counts: Mapping[str, str | int]
    """The heading or position of the counts, by its name for ``layer``; the first is usual."""
    headings: str = ""
    """Those that show a file to be the tool's. The first column names the features."""
    shows: Callable[[Glance], object] | None = None
    """Recognises a file that has no header."""
    feature_names: Callable[[Sequence[Row]], tuple[list[str], list[str] | None]] | None = None
    """Returns the names and lineages, where the first column does not give them."""
    alone: str | None = None
    """Why a single file is refused, other than to be classified."""

    def format(self) -> Format:
        name, takes = self.tool.lower(), "round rank encoding layer"
        return Format(name, self._recognises, None, None, takes, "columns", read_all=self._read_all)

    def _is_header(self, cells: Sequence[str]) -> bool:
        return set(self.headings.split()) <= {trim(cell).lstrip("#") for cell in cells[:20]}

    def _recognises(self, file: Glance) -> object:
        if file.container == "folder":
            named = itertools.islice(filter(self._is_named, file.inside), _FILES_TRIED)
            regular = (path for path in named if files.is_url(path) or os.path.isfile(path))
            return any(self._recognises(Glance(path, file.options)) for path in regular)
        if file.options.text_column or (file.options.label_column and not file.options.labels):
            return False
        return self.shows(file) if self.shows else any(map(self._is_header, file.rows[:10]))

    def _is_named(self, path: str) -> bool:
        return re.search(self.file_name, files.plain_name(path)) is not None

    def _read_all(self, paths: list[str], options: ReadOptions) -> list[Samples]:
        found = [file for path in paths for file in self._files_of(path, options)]
        if self.alone and len(found) == options.n_files == 1 and options.features is None:
            raise ValueError(Note("one sample", "{path} is {what}", path=found[0], what=self.alone))
        ids = sample_ids(found, options)
        parts = [self._read(path, name, options) for path, name in zip(found, ids, strict=True)]
        beside = {it for path in filter(files.is_folder, paths) for it in files.list_folder(path)}
        if passed := sorted(itertools.filterfalse(files.is_folder, beside - {*found})):
            note = f"left out, as not the counts of {self.tool}: {names.listing(passed, 5)}"
            parts[0] = replace(parts[0], notes=[*parts[0].notes, note])
        return parts

    def _files_of(self, path: str, options: ReadOptions) -> list[str]:
        """In a folder, the labels or logs may lie beside them."""
        if not files.is_folder(path):
            return [path]
        named = filter(self._is_named, files_in(path))
        found = [it for it in named if options.format or self._recognises(Glance(it, options))]
        if not found:
            raise ValueError(f"{path} holds no files of {self.tool}")
        _check_once(found)
        return found

    def _rows(self, sheet: sheets.Sheet, layer: str) -> tuple[list[Row], int, str]:
        """Return the rows of data, and the position and heading of the counts."""
        path, column = sheet.path, self.counts[layer]
        headers = (row for row in sheet.rows if self._is_header(row.cells))
        top = next(headers, None) if self.headings else None
        if self.headings and top is None:
            raise ValueError(f"{path} lacks the headings of {self.tool}: {self.headings}")
        rows = [row for row in sheet.rows if not row.cells[0].startswith("#")]
        while top is None and rows and sheets.filled_width(rows[0].cells) < 3 < len(rows[-1].cells):
            del rows[0]  # a title
        if not rows:
            raise ValueError(f"{path} has no rows of data")
        width = sheets.filled_width(rows[0].cells)
        if isinstance(column, str):
            # Tools leave off the empty cells that end a row, so only the counts must be there.
            headings = sheets.trimmed(top.cells if top else ())
            layer, width = column, 1 + names.choose(column, headings, "column", path)
            rows, column = [Row(number, cells[:width]) for number, cells in rows], -1
        if column >= width:
            raise ValueError(f"{path} has too few columns for a file of {self.tool}")
        return [*header.regular(rows, width, (top or rows[0]).number, sheet)], column, layer

    def _read(self, path: str, name: str, options: ReadOptions) -> Samples:
        archives.check_compressed(path)
        layers = list(self.counts)
        layer = layers.pop(names.choose(options.layer or layers[0], layers, "layer", path))
        padded = self.feature_names is not None
        with sheets.open_delimited(path, options.encoding, padded=padded) as sheet:
            rows, column, heading = self._rows(sheet, layer)
        grid = CellGrid.collect(sheet, [heading], (Row(n, [cells[column]]) for n, cells in rows))
        features, lineages = [trim(row.cells[0]) for row in rows], None
        if self.feature_names is not None:
            features, lineages = self.feature_names(rows)
        values, notes = grid.values([0], features, options)
        features, repeats = names.number_repeats(features, path)
        names.check_unique(features, "feature name", path, grid.place)
        note = "{path}: one sample a file, as {tool} writes them; read {read!r}"
        note += ", not {others}; {layer=} chooses another" * bool(layers)
        said = {"tool": self.tool, "read": heading, "others": names.listing(layers)}
        notes += [*sheet.notes, Note("layers", note, path=path, **said), *repeats]
        part = Samples(path, turned(values, True), features, [name], None, notes, lineages=lineages)
        return without_totals(part, transposed=True)


def _check_once(paths: Sequence[str]) -> None:
    """Bracken writes its own report beside Kraken's, with the same reads."""
    stems = {os.path.splitext(path)[0]: path for path in paths}
    for stem, path in stems.items():
        if (original := stems.get(stem.rpartition("_bracken")[0])) is not None:
            raise ValueError(
                f"{original} and {path} hold the same sample: name the files of one kind, by a glob"
            )


def sample_ids(paths: Sequence[str], options: ReadOptions) -> list[str]:
    """Name each file's sample after the file, or its folder; of several ways, as the labels do."""
    places = [p.partition("::")[0] if files.is_url(p) else files.on_disk(p) for p in paths]
    folders = [re.split(r"[/\\]+", place)[-2::-1] for place in places]
    plain = [files.plain_name(path) for path in paths]
    outwards = ([name, *above] for name, above in zip(plain, folders, strict=True))
    ways = [
        [next(filter(None, map(names.sample_of_file, it)), it[0]) for it in outwards],
        *([above[min(up, len(above) - 1)] for above in folders] for up in range(3)),
        [os.path.splitext(name)[0] for name in plain],
        plain,
        *([re.split(mark, name)[0] for name in plain] for mark in (r"\.", "[._]", r"_S\d+[._]")),
        list(paths),
    ]
    distinct = [ids for ids in ways if len(set(ids)) == len(ids)]
    return max(distinct, key=options.sheet.matches) if options.sheet else distinct[0]
