"""Matrix Market files."""

from contextlib import closing

import numpy as np
import scipy.sparse

from distmle.io.assembly import counts, names
from distmle.io.assembly.orientation import Axis, samples_are_columns
from distmle.io.assembly.samples import Blocks, Samples, Values
from distmle.io.bytes import decoding, files, limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices.entries import MatrixEntries, numbered, read_sizes
from distmle.io.source import ReadOptions

BANNER = "%%matrixmarket"
_ALLOWED = (
    ("coordinate", "array"),
    ("integer", "unsigned-integer", "real", "double", "pattern"),
    ("general", "symmetric"),
)


def read_header(path: str, options: ReadOptions) -> MatrixEntries:
    # Only comments can be other than ASCII, so the file is not searched for its encoding.
    encoding = decoding.encoding_of(files.read_head(path), options.encoding, path)
    with closing(decoding.read_lines(path, encoding)) as lines:
        banner = next(filter(str.strip, lines), "").lower().split()
    if banner[:2] != [BANNER, "matrix"] or len(banner) != 5:
        raise ValueError(f"{path} does not begin with a Matrix Market header")
    for word, allowed in zip(banner[2:], _ALLOWED, strict=True):
        if word not in allowed:
            raise ValueError(f"{path} is a {names.quote(word)} matrix, which holds no counts")
    dense, symmetric = "array" in banner, "symmetric" in banner
    (height, width, *declared), n_lines = read_sizes(path, encoding, 3 - dense)
    limits.check_shape(max(height, width), min(height, width), path)
    if symmetric and height != width:
        raise ValueError(f"{path} is declared symmetric but is not square")
    cells = height * (height + 1) // 2 if symmetric else height * width
    body = (cells, 1) if dense else (declared[0], 3 - ("pattern" in banner))
    return MatrixEntries(path, encoding, n_lines, (height, width), *body, banner[3], symmetric)


def read_values(
    entries: MatrixEntries, transposed: bool, options: ReadOptions
) -> tuple[Values | Blocks, list[str]]:
    """Return the matrix with its samples in rows, and notes."""
    path, (height, width), notes = entries.path, entries.shape, []
    counts.check_declared(entries.shape[:: -1 if transposed else 1], path)
    if entries.width == 3 and not entries.symmetric and options.in_blocks(files.likely_size(path)):
        if blocks := entries.blocks(int(transposed), options.block_size):
            return blocks, []
        notes.append(f"{path} was read into memory, as its entries are not sorted by sample")
    if entries.width > 1:
        matrix = entries.matrix()
    elif entries.symmetric:
        matrix = scipy.sparse.coo_array((entries.columns()[0], np.triu_indices(height)[::-1]))
    else:
        matrix = scipy.sparse.coo_array(entries.columns()[0].reshape(width, height).T)
    if entries.symmetric:
        matrix = matrix + (scipy.sparse.tril(matrix, -1) + scipy.sparse.triu(matrix, 1)).T
    return numbered(path, matrix, transposed), notes


def read_market(path: str, options: ReadOptions) -> Samples:
    entries = read_header(path, options)
    rows, columns = map(Axis, entries.shape)
    transposed, notes = samples_are_columns(path, rows, columns, options)
    values, more = read_values(entries, transposed, options)
    return Samples(path, values, notes=notes + more)


def recognises(file: Glance) -> bool:
    return file.named(".mtx") or file.text.lstrip().lower().startswith(BANNER)


FORMAT = Format("mtx", recognises, read_market, samples_in=None)
