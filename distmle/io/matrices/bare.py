"""Matrices that name neither their rows nor their columns."""

from typing import Any

from distmle.io.assembly import counts
from distmle.io.assembly.labels import LabelFile
from distmle.io.assembly.orientation import Axis, samples_are_columns
from distmle.io.assembly.samples import Samples
from distmle.io.source import ReadOptions


def orient(path: str, matrix: Any, options: ReadOptions, label_file: LabelFile | None) -> Samples:
    rows, columns = map(Axis, matrix.shape)
    transposed, notes = samples_are_columns(path, rows, columns, options, label_file)
    matrix = matrix.T if transposed else matrix
    counts.check_declared(matrix.shape, path)

    def locate(sample: int, feature: int) -> str:
        row, column = (feature, sample) if transposed else (sample, feature)
        return f"{path}, row {row + 1}, column {column + 1}"

    return Samples(path, counts.checked_block(matrix, options.round, locate), notes=notes)
