"""A file of sample metadata, joined to the samples as a label file is."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.io.assembly import names
from distmle.io.assembly.labels import LabelFile
from distmle.io.wording import counted

_MISSING = frozenset({"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
# Any of these could be a level of a factor, so they are missing only among numbers.
_NO_NUMBER = frozenset(
    {"", "na", "none", "unknown", "missing", "notapplicable", "notcollected", "notprovided"}
)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf)", re.ASCII)
_ROW = "row of the metadata"


def read_metadata(
    file: LabelFile, wanted: Sequence[str], n_samples: int, ids: Sequence[str] | None
) -> tuple[Any, list[str]]:
    """Return the file as a frame with a row for each sample, and notes.

    Only the ``wanted`` columns are parsed. A sample that the file lacks has missing values.
    """
    import pandas as pd

    header, *body = file.rows
    # Each row's label is its number. Put first, that keeps a covariate from being taken for ids.
    at = 0 if header[0] in wanted else len(header)
    numbers = [_ROW, *map(str, range(len(body)))]
    rows = [[*row[:at], n, *row[at:]] for row, n in zip(file.rows, numbers, strict=True)]
    numbered = replace(file, rows=rows, options=replace(file.options, label_column=_ROW))
    if ids is None or not numbered.matches(ids):
        if not numbered.fits(n_samples, ids):
            raise ValueError(_mismatch(file.path, body, n_samples, ids))
        notes = [*file.notes, f"{file.path}: joined by position, for want of sample ids in both"]
        found = numbered.join(n_samples, ids)[0]
    else:
        found, notes = numbered.join(n_samples, ids)
    if absent := found.count(""):
        notes.append(f"{file.path} has no row for {counted(absent, 'sample')} of the data")
    cells = [body[int(number)] if number else [""] * len(header) for number in found]
    columns = {
        j: _parsed([row[j] for row in cells]) if name in wanted else None
        for j, name in enumerate(header)
    }
    table = pd.DataFrame(columns, index=range(n_samples) if ids is None else list(ids))
    return table.set_axis(header, axis=1), notes


def _mismatch(
    path: str, body: Sequence[Sequence[str]], n_samples: int, ids: Sequence[str] | None
) -> str:
    if ids is None:
        return (
            f"{path} has {counted(len(body), 'row')} below its header for "
            f"{counted(n_samples, 'sample')}; the data have no ids, so the numbers must agree"
        )
    return (
        f"no id in the {counted(len(body), 'row')} of {path} "
        f"({names.listing((row[0] for row in body), 3)}) matches a sample id of the data "
        f"({names.listing(ids, 3)})"
    )


def _parsed(cells: Sequence[str]) -> np.ndarray:
    """Return numbers if the cells are, and else text; missing values are NaN or None."""
    distinct = set(cells) - _MISSING
    numbers = {cell: float(cell) for cell in distinct if _NUMBER.fullmatch(cell)}
    # Codes such as 1.1 and 1.10, or 7 and 07, would be merged as numbers.
    are_codes = len({re.sub(r"\.0*$", "", cell) for cell in numbers}) > len({*numbers.values()})
    if numbers and not are_codes and {*map(names.fold, distinct - numbers.keys())} <= _NO_NUMBER:
        return np.array([numbers.get(cell, np.nan) for cell in cells])
    return np.array([None if cell in _MISSING else cell for cell in cells], object)
