"""Single cells: Cell Ranger's HDF5 file, or a Matrix Market file with files of names beside it.

Cell Ranger, STARsolo, kallisto, alevin and Parse each name those their own way, and GEO adds a
sample's name before or after.
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.labels import stored_labels
from distmle.io.assembly.samples import Blocks, Samples, Values, columns_of
from distmle.io.bytes import files, limits
from distmle.io.formats import market
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import hdf5, name_files
from distmle.io.matrices.hdf5_rows import ENTRY_BYTES, RowLoader, row_bounds
from distmle.io.source import ReadOptions
from distmle.notes import Note

_MAIN = ("matrix", "count_matrix", "cells_x_genes", "cells_x_genes.total", "dge")
"""Of several matrices of the same cells, the one that holds the plain counts."""
_VARIANT = re.compile(r"(?i)(?<![a-z])((un)?spliced|ambiguous|raw|(un)?filtered)(?![a-z])")
"""Files that differ only in such a word hold the same cells."""
_BLOCK_BYTES = 2**23
_GENES = "Gene Expression"
_GENOME_PREFIX = re.compile(r"([A-Za-z][\w.-]*?)_+ENS[A-Z]*\d{6}")
"""As Cell Ranger writes the ids of a reference of several species."""


def _matrices_in(folder: str) -> list[str]:
    return [p for p in files.list_folder(folder) if files.plain_name(p).lower().endswith(".mtx")]


def _read_all(paths: list[str], options: ReadOptions) -> list[Samples]:
    parts = []
    for path in paths:
        if files.is_folder(path):
            parts += _read_folder(path, options)
        elif files.read_head(path, len(hdf5.MAGIC)) == hdf5.MAGIC or files.plain_name(
            path
        ).endswith(".h5"):
            parts.append(_read_hdf5(path, options))
        else:
            parts.append(_read_named(path, options))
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
    parts = []
    for group in groups.values():
        stems = [files.plain_name(path)[:-4] for path in group]
        asked = [
            i for i, stem in enumerate(stems) if options.layer and _is_layer(stem, options.layer)
        ]
        usual = [i for i, stem in enumerate(stems) if any(_is_layer(stem, main) for main in _MAIN)]
        chosen = asked or (usual if group[1:] else [0])
        if len(chosen) != 1:
            template = (
                "{path} holds several matrices of the same cells; name one of the files, or "
                "choose with {layer=}: {stems}"
            )
            raise ValueError(Note("layers", template, path=folder, stems=names.listing(stems, 8)))
        part = _read_named(group[chosen[0]], replace(options, layer=None) if asked else options)
        others = names.listing(stem for i, stem in enumerate(stems) if i != chosen[0])
        template = "{path} was read, not {others}; {layer=} chooses another"
        note = [Note("layers", template, path=part.path, others=others)] * bool(others)
        parts.append(replace(part, notes=[*note, *part.notes]))
    return parts


def _is_layer(stem: str, layer: str) -> bool:
    stem, layer = stem.lower(), layer.lower().removesuffix(".mtx")
    if any(layer == m[0] for m in _VARIANT.finditer(stem)):
        return True
    return stem == layer or stem.endswith(tuple(mark + layer for mark in "._-"))


def _read_named(path: str, options: ReadOptions) -> Samples:
    file = market.MarketFile(path, options)
    found = name_files.read(path, file.shape, options.encoding)
    sides = [side for side in found.sides(file.shape) if options.samples_in in (None, side)]
    if not sides:
        fault = f"{path} is {file.shape[0]:,} x {file.shape[1]:,}, but {found.describe()}"
        if options.samples_in and found.sides(file.shape):
            raise ValueError(f"{fault}, so its samples are not in {options.samples_in}")
        if found.ids and found.features:
            raise ValueError(Note("names", "{it}; {format='mtx'} reads it without names", it=fault))
        bare = market.read_market(path, options)
        return replace(bare, notes=[f"{fault}, so it was read without names", *bare.notes])
    values, notes = file.values(sides[0] == "columns")
    if not (found.ids and found.features):
        missing = "features" if found.ids else "barcodes"
        notes.append(
            f"{path}: samples in {sides[0]}, as {found.describe()}; no file of {missing} was found"
        )
    fields = list(found.metadata)
    labels = stored_labels(path, fields, found.metadata.__getitem__, options)
    part = Samples(path, values, found.features, found.ids, labels, found.notes + notes, fields)
    others = {"gene_ids": found.gene_ids} if found.gene_ids else {}
    part = replace(part, metadata=found.metadata, other_names=others)
    return _of_one_kind(part, found.kinds, (), options)


def _stored(
    file: hdf5.File, group: str, shape: tuple[int, int], options: ReadOptions
) -> Values | Blocks:
    size = file.node(f"{group}/data").size
    if not options.in_blocks(size * ENTRY_BYTES):
        return Values(file.csr(group, shape))
    limits.check_shape(*shape, file.path)
    counts.check_pointers(indptr := file.node(f"{group}/indptr")[()], shape[0], size, file.path)
    load = RowLoader(file.path, group, "csr", shape, functools.partial(_place, file.path))
    return Blocks(
        load, row_bounds(indptr, (options.block_size or _BLOCK_BYTES) // ENTRY_BYTES), shape[1]
    )


def _place(path: str, row: int, column: int) -> str:
    return counts.locator(path, None, None)(row, column)


def _read_hdf5(path: str, options: ReadOptions) -> Samples:
    stored_labels(path, (), lambda field: [], options)  # which says that it has no such column
    if options.samples_in == "rows":
        template = "{samples_in='rows'} does not apply to {path}, whose cells are columns"
        raise ValueError(Note("orientation", template, path=path))
    with hdf5.opened(path, "10x HDF5") as file:
        if file.has("matrix/features"):
            ids, symbols = file.texts("matrix/barcodes"), file.texts("matrix/features/name")
            kinds = file.texts("matrix/features/feature_type", len(symbols))
            values = _stored(file, "matrix", (len(ids), len(symbols)), options)
            genomes = _described(file, ["matrix/features"], "genome", len(symbols))
            others = {"gene_ids": _described(file, ["matrix/features"], "id", len(symbols))}
            part = Samples(path, values, symbols, ids, other_names=others)
            return _of_one_kind(part, kinds, genomes, options)
        genomes = [group for group in file.root if file.has(f"{group}/gene_names")]
        if not genomes:
            raise ValueError(f"{path} is not a 10x file: it has no matrix with gene names")
        barcodes = {genome: file.texts(f"{genome}/barcodes") for genome in genomes}
        if any(ids != barcodes[genomes[0]] for ids in barcodes.values()):
            if options.layer is None:
                template = "{path} has other cells for each genome; choose one with {layer=}: {all}"
                raise ValueError(Note("layers", template, path=path, all=names.listing(genomes)))
            genomes = [genomes[names.choose(options.layer, genomes, "genome", path)]]
        ids, symbols, kinds, parts = barcodes[genomes[0]], [], [], []
        whole = replace(options, in_memory=True) if genomes[1:] else options
        for genome in genomes:
            genes = file.texts(f"{genome}/gene_names")
            parts.append(_stored(file, genome, (len(ids), len(genes)), whole))
            symbols += genes
            kinds += [genome] * len(genes)
        others = {"gene_ids": _described(file, genomes, "genes", len(symbols))}
    matrices = [part.matrix for part in parts if isinstance(part, Values)]
    values = Values(scipy.sparse.hstack(matrices)) if parts[1:] else parts[0]
    part = Samples(path, values, symbols, ids, other_names=others)
    return _of_one_kind(part, [_GENES] * len(kinds), kinds, options)


def _described(file: hdf5.File, groups: Sequence[str], field: str, length: int) -> list[str]:
    """Return what the groups say of each feature, or blanks if they do not."""
    found = [t for g in groups if file.has(f"{g}/{field}") for t in file.texts(f"{g}/{field}")]
    return found if len(found) == length else [""] * length


def _of_one_kind(
    part: Samples, kinds: Sequence[str], genomes: Sequence[str], options: ReadOptions
) -> Samples:
    """Keep the feature type, or the genes of the genome, that ``layer`` names."""
    path, notes, types = part.path, list(part.notes), list(dict.fromkeys(kinds))
    names.check_unique(part.ids or (), "barcode", path)
    prefixes = map(_GENOME_PREFIX.match, part.other_names.get("gene_ids", ()))
    genomes = genomes or [prefix[1] if prefix else "" for prefix in prefixes] or [""] * len(kinds)
    genomes = [g if k == _GENES else "" for g, k in zip(genomes, kinds, strict=True)]
    species = list(dict.fromkeys(filter(None, genomes)))
    if options.layer is not None:
        offered = types + species
        kind = offered[names.choose(options.layer, offered, "feature type or genome", path)]
        part = columns_of(
            part, np.flatnonzero([kind in own for own in zip(kinds, genomes, strict=True)])
        )
    elif types[1:] and _GENES in types:
        template = (
            "{path}: read all of {types} as one composition, though their counts are on different "
            "scales; {layer=genes} reads the genes alone"
        )
        facts = {"path": path, "types": names.listing(types), "genes": _GENES}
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
