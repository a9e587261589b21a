"""Matrix Market files."""

from contextlib import closing
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.orientation import orient
from distmle.io.assembly.samples import Samples
from distmle.io.bytes import decoding, limits
from distmle.io.formats.declaration import Format, Glance
from distmle.io.matrices import entries
from distmle.io.source import ReadOptions

BANNER = "%%matrixmarket"


def read_matrix(path: str, declared_encoding: str | None) -> Any:
    """Return the file as a COO matrix of floats."""
    stream: Any = decoding.read_lines(path, decoding.detect_encoding(path, declared_encoding))
    with closing(stream):
        lines = enumerate(stream, 1)
        banner = next((line for _, line in lines if line.strip()), "").lower().split()
        if banner[:2] != [BANNER, "matrix"] or len(banner) != 5:
            raise ValueError(f"{path} does not begin with a Matrix Market header")
        layout, field, symmetry = banner[2:]
        for word, allowed in (
            (layout, ("coordinate", "array")),
            (field, ("integer", "unsigned-integer", "real", "double", "pattern")),
            (symmetry, ("general", "symmetric")),
        ):
            if word not in allowed:
                raise ValueError(f"{path} is a {names.quote(word)} matrix, which holds no counts")
        height, width, *declared = entries.read_sizes(lines, 2 + (layout == "coordinate"), path)
        limits.check_shape(max(height, width), min(height, width), path)
        if symmetry == "symmetric" and height != width:
            raise ValueError(f"{path} is declared symmetric but is not square")
        if declared:
            shape = (height, width)
            table = entries.read_entries(lines, 3 - (field == "pattern"), declared[0], path, shape)
            matrix = entries.coordinate_matrix(table, shape)
        elif symmetry == "general":
            values = entries.read_entries(lines, 1, height * width, path)
            matrix = scipy.sparse.coo_array(values.reshape(width, height).T)
        else:
            values = entries.read_entries(lines, 1, height * (height + 1) // 2, path)[:, 0]
            matrix = scipy.sparse.coo_array((values, np.triu_indices(height)[::-1]))
    if symmetry == "symmetric":
        mirrored = matrix.row != matrix.col
        rows, columns = np.hstack([matrix.coords, np.array(matrix.coords)[::-1, mirrored]])
        values = np.concatenate([matrix.data, matrix.data[mirrored]])
        return scipy.sparse.coo_array((values, (rows, columns)), matrix.shape)
    return matrix


def read_market(path: str, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    return orient(path, read_matrix(path, options.encoding), options, label_file)


def recognises(file: Glance) -> bool:
    return file.named(".mtx") or file.text.lstrip().lower().startswith(BANNER)


FORMAT = Format("mtx", recognises, read_market, samples_in=None)
