"""The Numba loops that check and count cells.

A column has four neighbouring numbers in ``table``, so that most counts touch one line of the
cache: the last row that had it, the weights of the counts 1 and 2, and its share of the rows.
After all these comes a whole vector for each larger count. Indices are unsigned, which spares
Numba's test for negative ones.
"""

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.portable import LARGEST_COUNT
from distmle.backends.prefetch import prefetch

TABLE_WIDTH = 16
"""Counts up to this are tallied in the table; the few larger ones are sorted."""
_ONE, _TWO, _THREE, _FOUR = map(np.uint64, (1, 2, 3, 4))


@register_jitable
def _are_counts(
    indices: np.ndarray, data: np.ndarray, start: int, stop: int, n_columns: int, fractional: bool
) -> bool:
    clean = True
    for k in range(np.uint64(start), np.uint64(stop)):
        clean &= (data[k] > 0) & (data[k] < LARGEST_COUNT)
        clean &= (indices[k] >= 0) & (indices[k] < n_columns)
    if fractional:
        for k in range(np.uint64(start), np.uint64(stop)):
            clean &= np.floor(data[k]) == data[k]
    return clean


@kernel
def is_clean(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, last_row: np.ndarray
) -> bool:
    clean = _are_counts(indices, data, indptr[0], indptr[-1], len(last_row), True)
    for row in range(1, len(indptr) if clean else 0):
        for k in range(np.uint64(indptr[row - 1]), np.uint64(indptr[row])):
            column = np.uint64(indices[k])
            clean &= last_row[column] != row
            last_row[column] = row
    return clean


@register_jitable
def _cell(column: np.uint64, value: np.uint64, width: np.uint64) -> np.uint64:
    near, far = _FOUR * column + value, (value + _ONE) * width + column
    return far + (near - far) * np.uint64(value <= _TWO)  # a branch could not be foreseen


@kernel
def fill_table(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    n_columns: int,
    fractional: bool,
    rows: np.ndarray,
    weights: np.ndarray,
    highest: np.ndarray,
    table: np.ndarray,
    large: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Return the rows' totals, and how many counts ``large`` lists: -1 if a row is not clean.

    ``highest`` tells up to which count a column has used the table.
    """
    totals, width, n_large = np.empty(len(rows), np.int64), np.uint64(len(highest)), 0
    for at in range(len(rows)):
        # A class's rows lie scattered, so waiting for each would take half the time.
        prefetch(indptr, rows[min(at + 4, len(rows) - 1)])
        soon = rows[min(at + 2, len(rows) - 1)]
        for ahead in range(indptr[soon], min(indptr[soon + 1], indptr[soon] + 256), 8):
            prefetch(data, ahead)
            prefetch(indices, ahead)
        start, stop = indptr[rows[at]], indptr[rows[at] + 1]
        if not _are_counts(indices, data, start, stop, n_columns, fractional):
            return totals, -1
        total = np.int64(0)
        for k in range(np.uint64(start), np.uint64(stop)):
            total += np.int64(data[k])
        totals[at], weight, mark, repeated = total, weights[at], at + 1.0, False
        per_draw = weight / total
        for k in range(np.uint64(start), np.uint64(stop)):
            column, value = np.uint64(indices[k]), np.int64(data[k])
            repeated |= table[_FOUR * column] == mark
            table[_FOUR * column] = mark
            table[_FOUR * column + _THREE] += value * per_draw
            if value <= TABLE_WIDTH:
                highest[column] = max(highest[column], np.uint8(value))
                table[_cell(column, np.uint64(value), width)] += weight
            else:
                highest[column] = max(highest[column], np.uint8(1))
                large[n_large, 0], large[n_large, 1], large[n_large, 2] = indices[k], value, at
                n_large += 1
        if repeated:
            return totals, -1
    return totals, n_large


@kernel
def read_table(
    highest: np.ndarray,
    table: np.ndarray,
    large_columns: np.ndarray,
    large_values: np.ndarray,
    large_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Merge the table with the tallied large counts into ``CellCounts``, and clear it."""
    width, eights = np.uint64(len(highest)), highest.view(np.uint64)
    columns, n_columns, size = np.empty(len(highest), np.int64), np.uint64(0), len(large_columns)
    for eight in range(len(eights)):
        if eights[eight]:
            for column in range(np.uint64(8 * eight), np.uint64(8 * eight + 8)):
                columns[n_columns] = column
                n_columns += np.uint64(highest[column] > 0)
                size += np.int64(highest[column])
    columns, shares = columns[:n_columns].copy(), np.empty(n_columns)
    offsets = np.zeros(n_columns + _ONE, np.int64)
    values, weights, n, next_large = np.empty(size, np.int64), np.empty(size), np.uint64(0), 0
    for at in range(n_columns):
        column = np.uint64(columns[at])
        for value in range(_ONE, np.uint64(highest[column]) + _ONE):
            cell = _cell(column, value, width)
            values[n], weights[n], table[cell] = value, table[cell], 0.0
            n += np.uint64(weights[n] > 0)
        while next_large < len(large_columns) and large_columns[next_large] == columns[at]:
            values[n], weights[n] = large_values[next_large], large_weights[next_large]
            n, next_large = n + _ONE, next_large + 1
        offsets[at + _ONE], shares[at] = n, table[_FOUR * column + _THREE]
        table[_FOUR * column], table[_FOUR * column + _THREE], highest[column] = 0.0, 0.0, 0
    return columns, offsets, values[:n], weights[:n], shares
