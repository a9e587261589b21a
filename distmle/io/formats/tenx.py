"""Cell Ranger's output, versions 2 and 3: a folder of three files, or one HDF5 file."""

from collections.abc import Sequence
from typing import Any

import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.samples import Samples, Values
from distmle.io.bytes import files
from distmle.io.formats import market
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import companions, hdf5
from distmle.io.source import ReadOptions


def _matrices_in(folder: str) -> list[str]:
    return [p for p in files.list_folder(folder) if files.plain_name(p).lower().endswith(".mtx")]


def name_files(matrix: str) -> tuple[str | None, str | None]:
    """Return the barcodes and features of a matrix file. GEO gives all three one prefix."""
    prefix = files.plain_name(matrix).lower().removesuffix(".mtx").removesuffix("matrix")
    return (
        companions.beside(matrix, [f"{prefix}barcodes.tsv"]),
        companions.beside(matrix, [f"{prefix}features.tsv", f"{prefix}genes.tsv"]),
    )


def read_tenx(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    if files.read_head(path, len(hdf5.MAGIC)) == hdf5.MAGIC:
        return _read_hdf5(path, options)
    return _read_folder(path, options)


def _read_folder(path: str, options: ReadOptions) -> Samples:
    barcodes, features = name_files(path)
    if barcodes is None or features is None:
        missing = "barcodes.tsv" if barcodes is None else "features.tsv (or genes.tsv)"
        raise ValueError(f"{path} has no {missing} beside it; --format mtx reads it without names")
    matrix = market.read_matrix(path, options.encoding)
    cells, notes = companions.read_names(barcodes, None, "barcodes", options.encoding)
    genes, more = companions.read_names(features, None, "features", options.encoding)
    if matrix.shape == (len(genes), len(cells)):
        matrix = matrix.T
    elif matrix.shape != (len(cells), len(genes)):
        raise ValueError(
            f"{path} is {matrix.shape[0]:,} x {matrix.shape[1]:,}, but {features} lists "
            f"{len(genes):,} features and {barcodes} {len(cells):,} barcodes"
        )
    symbols = [row[1] if len(row) > 1 and row[1] else row[0] for row in genes]
    kinds = [row[2] if len(row) > 2 else "Gene Expression" for row in genes]
    return _samples(path, matrix, [row[0] for row in cells], symbols, kinds, options, notes + more)


def _read_hdf5(path: str, options: ReadOptions) -> Samples:
    with hdf5.opened(path, "10x HDF5") as file:
        if file.has("matrix/features"):
            ids, symbols = file.texts("matrix/barcodes"), file.texts("matrix/features/name")
            kinds = file.texts("matrix/features/feature_type", len(symbols))
            matrix = file.csr("matrix", (len(ids), len(symbols)))
            return _samples(path, matrix, ids, symbols, kinds, options, [])
        genomes = [group for group in file.root if file.has(f"{group}/gene_names")]
        if not genomes:
            raise ValueError(f"{path} is not a 10x file: it has no matrix with gene names")
        barcodes = {genome: file.texts(f"{genome}/barcodes") for genome in genomes}
        if any(ids != barcodes[genomes[0]] for ids in barcodes.values()):
            if options.layer is None:
                raise ValueError(
                    f"{path} has other cells for each genome; choose one with --layer: "
                    f"{names.listing(genomes)}"
                )
            genomes = [genomes[names.choose(options.layer, genomes, "genome", path)]]
        ids, symbols, kinds, parts = barcodes[genomes[0]], [], [], []
        for genome in genomes:
            genes = file.texts(f"{genome}/gene_names")
            parts.append(file.csr(genome, (len(ids), len(genes))))
            symbols += genes
            kinds += [genome] * len(genes)
    return _samples(path, scipy.sparse.hstack(parts), ids, symbols, kinds, options, [])


def _samples(
    path: str,
    matrix: Any,
    ids: Sequence[str],
    symbols: Sequence[str],
    kinds: Sequence[str],
    options: ReadOptions,
    notes: list[str],
) -> Samples:
    names.check_unique(ids, "barcode", path)
    offered = list(dict.fromkeys(kinds))
    if options.layer is not None:
        kind = offered[names.choose(options.layer, offered, "feature type", path)]
        kept = [j for j, other in enumerate(kinds) if other == kind]
        matrix, symbols = matrix.tocsr()[:, kept], [symbols[j] for j in kept]
    elif len(offered) > 1:
        notes.append(f"{path}: read all of {names.listing(offered)}; --layer chooses one")
    features, repeats = names.number_repeats(symbols, path)
    return Samples(path, Values(matrix), features, ids, notes=notes + repeats)


def _recognises(file: Glance) -> object:
    if file.container == "folder":
        return _matrices_in(file.path)
    if file.named(".h5") or any(name.endswith("/barcodes") for name in file.members):
        return file.container != "zip"
    return market.recognises(file) and all(name_files(file.path))


FORMAT = Format(
    "10x",
    _recognises,
    read_tenx,
    takes="round encoding layer",
    samples_in="columns",
    in_folder=_matrices_in,
)
