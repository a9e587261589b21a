"""Single cells: Cell Ranger's HDF5 file, or a Matrix Market file with files of names beside it.

Cell Ranger, STARsolo, kallisto, alevin and Parse each name those their own way, and GEO adds a
sample's name before or after.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.samples import Blocks, Samples, Values, columns_of
from distmle.io.bytes import files
from distmle.io.formats import market
from distmle.io.formats.declaration import Format, Glance, stored_labels
from distmle.io.matrices import hdf5, name_files
from distmle.io.matrices.name_files import GENES
from distmle.io.source import ReadOptions
from distmle.notes import Note

_MAIN = ("matrix", "count_matrix", "cells_x_genes", "cells_x_genes.total", "dge")
"""Of several matrices of the same cells, the one that holds the plain counts."""
_VARIANT = re.compile(r"(?i)(?<![a-z])((un)?spliced|ambiguous|raw|(un)?filtered)(?![a-z])")
"""Files that differ only in such a word hold the same cells."""
_BLOCK_BYTES = 2**23
_CELLS_IN_ROWS = re.compile(r"(?i)cells_x_|count_matrix|quants_mat|^dge")
"""The matrices of kallisto, Parse and alevin; this decides only if they are square."""
_FIELDS = {
    2: {"name": "gene_names", "id": "genes"},
    3: {name: f"features/{name}" for name in ("name", "id", "genome", "feature_type")},
}
"""Where each version of Cell Ranger's file describes the features."""
_GENOME_PREFIX = re.compile(r"([A-Za-z][\w.-]*?)_+ENS[A-Z]*\d{6}")
"""As Cell Ranger writes the ids of a reference of several species."""


def _matrices_in(folder: str) -> list[str]:
    return [p for p in files.list_folder(folder) if files.plain_name(p).lower().endswith(".mtx")]


def _read_all(paths: list[str], options: ReadOptions) -> list[Samples]:
    parts = []
    for path in paths:
        if files.is_folder(path):
            parts += _read_folder(path, options)
        else:
            stored = files.read_head(path, 8) == hdf5.MAGIC or files.plain_name(path).endswith(
                ".h5"
            )
            parts.append(_read_hdf5(path, options) if stored else _read_named(path, options))
    return parts


def _read_folder(folder: str, options: ReadOptions) -> list[Samples]:
    """Read one matrix for each file of cells: the others count the same reads another way."""
    groups: dict[object, list[str]] = {}
    for path in _matrices_in(folder):
        if not any(found := name_files.find(path)):
            raise ValueError(
                f"{path} has no barcodes.tsv or features.tsv beside it; name the file itself to "
                "read it without names"
            )
        groups.setdefault(found[0] and _VARIANT.sub("", found[0]), []).append(path)
    if not groups:
        raise ValueError(f"{folder} holds no .mtx file")
    return [_read_one_of(group, folder, options) for group in groups.values()]


def _read_one_of(paths: list[str], folder: str, options: ReadOptions) -> Samples:
    stems = {path: files.plain_name(path)[:-4] for path in paths}
    asked = [path for path in paths if options.layer and _is_layer(stems[path], options.layer)]
    usual = [path for path in paths if any(_is_layer(stems[path], main) for main in _MAIN)]
    if len(chosen := asked or (usual if paths[1:] else paths)) != 1:
        fault = "{path} holds several matrices of the same cells; name one of the files, or choose "
        fault += "with {layer=}: {stems}"
        raise ValueError(Note("layers", fault, path=folder, stems=names.listing(stems.values(), 8)))
    part = _read_named(chosen[0], replace(options, layer=None) if asked else options)
    others = [stem for path, stem in stems.items() if path != part.path]
    return replace(
        part, notes=[*names.chosen(folder, "the matrix", stems[part.path], others), *part.notes]
    )


def _is_layer(stem: str, layer: str) -> bool:
    stem, layer = stem.lower(), layer.lower().removesuffix(".mtx")
    if any(layer == m[0] for m in _VARIANT.finditer(stem)):
        return True
    return stem == layer or stem.endswith(tuple(mark + layer for mark in "._-"))


def _read_named(path: str, options: ReadOptions) -> Samples:
    entries, notes = market.read_header(path, options), list[str]()
    shape, (cells, genes) = entries.shape, name_files.find(path)
    ids, features, metadata, others, kinds, lists = None, None, {}, None, (), []
    if genes:
        table = name_files.read_table(genes, shape, options.encoding, notes)
        features, others, kinds = name_files.features_in(*table)
        lists.append(f"{genes} lists {len(features):,} features")
    if cells:
        header, rows = name_files.read_table(cells, shape, options.encoding, notes)
        ids = [row[0] for row in rows]
        if all(len(row) == len(header) for row in rows):
            metadata = {name: [row[j] for row in rows] for j, name in enumerate(header) if j}
        lists.append(f"{cells} lists {len(ids):,} barcodes")
    fitting, listed = _sides(path, shape, ids, features), " and ".join(lists)
    if not (sides := [side for side in fitting if options.samples_in in (None, side)]):
        fault = f"{path} is {shape[0]:,} x {shape[1]:,}, but {listed}"
        if fitting:
            raise ValueError(f"{fault}, so its samples are not in {options.samples_in}")
        if ids and features:
            raise ValueError(Note("names", "{it}; {format='mtx'} reads it without names", it=fault))
        bare = market.read_market(path, options)
        return replace(bare, notes=[f"{fault}, so it was read without names", *bare.notes])
    values, more = market.read_values(entries, sides[0] == "columns", options)
    if not (ids and features):
        missing = "features" if ids else "barcodes"
        more.append(f"{path}: samples in {sides[0]}, as {listed}; no file of {missing} was found")
    labels = stored_labels(path, [*metadata], metadata.__getitem__, options)
    part = Samples(path, values, features, ids, labels, notes + more, [*metadata])
    return _of_one_kind(
        replace(part, metadata=metadata, other_names=others or {}), kinds, (), options
    )


def _sides(path: str, shape: tuple[int, int], *axes: list[str] | None) -> list[str]:
    """Return the sides on which the cells can lie, the likelier first."""
    fitting = [
        side
        for side, sizes in (("columns", shape[::-1]), ("rows", shape))
        if all(axis is None or len(axis) == n for axis, n in zip(axes, sizes, strict=True))
    ]
    return fitting[::-1] if _CELLS_IN_ROWS.search(files.base_name(path)) else fitting


def _read_hdf5(path: str, options: ReadOptions) -> Samples:
    """Version 2 has a matrix for each genome, and version 3 one for all."""
    stored_labels(path, (), lambda field: [], options)  # which says that it has no such column
    if options.samples_in == "rows":
        fault = "{samples_in='rows'} does not apply to {path}, whose cells are columns"
        raise ValueError(Note("orientation", fault, path=path))
    with hdf5.opened(path, "10x HDF5") as file:
        fields = _FIELDS[3 if file.has("matrix/features") else 2]
        groups, ids = _groups(file, fields["name"], options.layer)
        described, shapes = defaultdict[str, list[str]](list), {}
        for group in groups:
            shapes[group] = len(ids), (width := len(file.node(f"{group}/{fields['name']}")))
            usual = {"id": "", "genome": group * ("genome" not in fields), "feature_type": GENES}
            for field in _FIELDS[3]:
                has = file.has(name := f"{group}/{fields.get(field)}")
                described[field] += file.texts(name, width) if has else [usual[field]] * width
        if groups[1:] or not options.in_blocks(file.node(f"{group}/data").size * hdf5.ENTRY_BYTES):
            parts = [file.csr(*stored) for stored in shapes.items()]
            values: Values | Blocks = Values(scipy.sparse.hstack(parts) if parts[1:] else parts[0])
        else:
            size, locate = options.block_size or _BLOCK_BYTES, counts.locator(path, None, None)
            values = file.blocks(group, "csr", shapes[group], size, locate)
    part = Samples(path, values, described["name"], ids, other_names={"gene_ids": described["id"]})
    return _of_one_kind(part, described["feature_type"], described["genome"], options)


def _groups(file: hdf5.File, genes: str, layer: str | None) -> tuple[list[str], list[str]]:
    """Return the groups whose matrices are to be read, and their barcodes."""
    groups, path = [group for group in file.root if file.has(f"{group}/{genes}")], file.path
    if not groups:
        raise ValueError(f"{path} is not a 10x file: it has no matrix with gene names")
    barcodes = [file.texts(f"{group}/barcodes") for group in groups]
    if barcodes.count(barcodes[0]) == len(groups):
        return groups, barcodes[0]
    if layer is None:
        fault = "{path} has other cells for each genome; choose one with {layer=}: {all}"
        raise ValueError(Note("layers", fault, path=path, all=names.listing(groups)))
    i = names.choose(layer, groups, "genome", path)
    return [groups[i]], barcodes[i]


def _of_one_kind(
    part: Samples, kinds: Sequence[str], genomes: Sequence[str], options: ReadOptions
) -> Samples:
    """Keep the feature type, or the genes of the genome, that ``layer`` names."""
    path, notes, types = part.path, list(part.notes), list(dict.fromkeys(kinds))
    names.check_unique(part.ids or (), "barcode", path)
    prefixes = map(_GENOME_PREFIX.match, part.other_names.get("gene_ids", ()))
    genomes = genomes or [prefix[1] if prefix else "" for prefix in prefixes] or [""] * len(kinds)
    genomes = [g if k == GENES else "" for g, k in zip(genomes, kinds, strict=True)]
    species = list(dict.fromkeys(filter(None, genomes)))
    if options.layer is not None:
        offered = types + species
        kind = offered[names.choose(options.layer, offered, "feature type or genome", path)]
        kept = [kind in own for own in zip(kinds, genomes, strict=True)]
        part = columns_of(part, np.flatnonzero(kept))
    elif types[1:] and GENES in types:
        template = (
            "{path}: read all of {types} as one composition, though their counts are on different "
            "scales; {layer=genes} reads the genes alone"
        )
        facts = {"path": path, "types": names.listing(types), "genes": GENES}
        notes.append(Note("pooled_features", template, warns=True, **facts))
    elif pooled := next((each for each in (types, species) if each[1:]), None):
        template = "{path}: read all of {types}; {layer=} chooses one"
        notes.append(Note("layers", template, path=path, types=names.listing(pooled)))
    features, repeats = names.number_repeats(part.feature_names or (), path)
    return replace(part, feature_names=features or None, notes=notes + repeats)


def _recognises(file: Glance) -> object:
    if file.container == "folder":
        return _matrices_in(file.path)
    if file.named(".h5") or any(name.endswith("/barcodes") for name in file.members):
        return file.container != "zip"
    return market.recognises(file) and any(name_files.find(file.path))


_TAKES = "round encoding layer label_column"
FORMAT = Format("10x", _recognises, takes=_TAKES, samples_in=None, read_all=_read_all)
