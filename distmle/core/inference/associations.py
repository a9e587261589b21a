"""How strongly two columns go together, whether they are numbers or factors.

A factor is an array of whole numbers, with -1 where it is missing; a number is of floats, with NaN.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_COLUMNS = 100


def is_known(values: np.ndarray) -> np.ndarray:
    return np.isfinite(values) if values.dtype.kind == "f" else values >= 0


def association(first: np.ndarray, second: np.ndarray) -> float:
    """Return a strength from 0 to 1, less what chance gives; 0 if chance could give it all.

    It is Cramér's V of two factors, and the correlation, or correlation ratio, of numbers' ranks.
    """
    known = is_known(first) & is_known(second)
    if (n := int(known.sum())) < 4:
        return 0.0
    (a, a_values, a_free), (b, b_values, b_free) = _basis(first[known]), _basis(second[known])
    cells = np.unique(a * n + b, return_inverse=True)[1]
    # The sum of the squared canonical correlations. Two factors also share the constant.
    found = (np.bincount(cells, a_values * b_values) ** 2).sum()
    found -= first.dtype.kind != "f" and second.dtype.kind != "f"
    freedom, most = a_free * b_free, min(a_free, b_free)
    chance = freedom / (n - 1)
    # This bound on chi-squared has a tail of about one in a thousand.
    is_clear = (n - 1) * found > freedom + 3 * math.sqrt(2 * freedom) + 5 or found > most - 1e-9
    if not is_clear or most - chance < 0.2 * most or not most:
        return 0.0
    return math.sqrt(min(1.0, (found - chance) / (most - chance)))


def _basis(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Return orthonormal columns, as the column and value of each row, and how many vary."""
    _, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    if values.dtype.kind != "f":
        return codes, sizes[codes] ** -0.5, len(sizes) - 1
    ranks = (np.cumsum(sizes) - sizes / 2)[codes] - len(codes) / 2
    return 0 * codes, ranks / (np.linalg.norm(ranks) or 1.0), int(len(sizes) > 1)


def varying_columns(table: Any, subjects: Sequence[str] = ()) -> tuple[list[Any], dict[str, str]]:
    """Return a frame's ``TypedColumn``s that can tell samples apart, and why the others cannot."""
    if table is None:
        return [], {}
    from distmle.core.data.column_roles import id_columns
    from distmle.core.data.columns import read_column

    columns: list[Any] = []
    unused = dict.fromkeys(map(str, id_columns(table)), "looks like ids")
    for name, cells in table.items():
        if str(name) in unused:
            continue
        try:
            column = read_column(cells, as_factor=name in subjects)
        except ValueError as error:
            unused[str(name)] = f"cannot be read: {error}"
            continue
        if len(np.unique(column.values[~column.missing])) < 2:
            unused[str(name)] = "does not vary"
        elif len(columns) == MOST_COLUMNS:
            unused[str(name)] = f"is beyond the first {MOST_COLUMNS} that vary"
        else:
            columns.append(column)
    return columns, unused


def factor_of(values: np.ndarray, name: str) -> Any:
    import pandas

    from distmle.core.data.columns import read_column

    return read_column(pandas.Series(values, name=name), as_factor=True)
