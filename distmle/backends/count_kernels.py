"""The Numba loops that check and count cells.

``table[x, column]`` is the weight of the rows with the count x, and ``table[0, column]`` the sum
of their shares. A column's ``state`` holds the last row that had it, above five bits for the
highest x so far. Indices are unsigned, which spares Numba's test for negative ones.
"""

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.portable import LARGEST_COUNT
from distmle.backends.prefetch import prefetch

TABLE_WIDTH = 16
"""Counts up to this are tallied in the table; the few larger ones are sorted."""
_ONE, _BITS, _LOW = np.uint64(1), np.uint64(5), np.uint64(31)


@register_jitable
def _is_entry(column: int, value: float, n_columns: int, fractional: bool) -> bool:
    whole = not fractional or np.floor(value) == value
    return whole & (value > 0) & (value < LARGEST_COUNT) & (column >= 0) & (column < n_columns)


@kernel
def is_clean(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    last_row: np.ndarray,
    fractional: bool,
) -> bool:
    clean = True
    for k in range(np.uint64(indptr[0]), np.uint64(indptr[-1])):
        clean &= _is_entry(indices[k], data[k], len(last_row), fractional)
    for row in range(1, len(indptr) if clean else 0):
        for k in range(np.uint64(indptr[row - 1]), np.uint64(indptr[row])):
            column = np.uint64(indices[k])
            clean &= last_row[column] != row
            last_row[column] = row
    return clean


@kernel
def fill_table(
    csr: tuple[np.ndarray, np.ndarray, np.ndarray],
    fractional: bool,
    rows: np.ndarray,
    weights: np.ndarray,
    shares: bool,
    listed: np.ndarray,
    state: np.ndarray,
    table: np.ndarray,
    large: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Return each row's total and ``listed`` counts, and how many counts were put in ``large``.

    That is -1 if a row is not clean.
    """
    indptr, indices, data = csr
    by_row, n_large = np.zeros((1 + len(listed), len(rows)), np.int64), 0
    for at in range(len(rows)):
        # A class's rows lie scattered, so waiting for each would take half the time.
        prefetch(indptr, rows[min(at + 6, len(rows) - 1)])
        soon = indptr[rows[min(at + 3, len(rows) - 1)]]
        for ahead in range(0, 128, 8):
            prefetch(data, soon + ahead)
            prefetch(indices, soon + ahead)
        start, stop = np.uint64(indptr[rows[at]]), np.uint64(indptr[rows[at] + 1])
        total, clean = np.int64(0), True
        for k in range(start, stop):
            clean &= _is_entry(indices[k], data[k], table.shape[1], fractional)
            total += np.int64(data[k])
        if not clean:
            return by_row, -1
        by_row[0, at], weight, mark = total, weights[at], np.uint64(at + 1) << _BITS
        per_draw, latest = weight / total, np.uint64(0)
        for k in range(start, stop):
            column, value = np.uint64(indices[k]), np.uint64(np.int64(data[k]))
            if shares:
                table[0, column] += data[k] * per_draw
            if value <= np.uint64(TABLE_WIDTH):
                table[value, column] += weight
            else:
                large[n_large, 0], large[n_large, 1], large[n_large, 2] = column, value, at
                n_large, value = n_large + 1, _ONE
            latest = max(latest, state[column])
            state[column] = mark | max(state[column] & _LOW, value)
        if latest >= mark:
            return by_row, -1
        for i in range(len(listed)):
            if state[listed[i]] >= mark:
                for k in range(start, stop):
                    by_row[1 + i, at] += np.int64(data[k]) * (indices[k] == listed[i])
    return by_row, n_large


@kernel
def read_table(
    state: np.ndarray,
    table: np.ndarray,
    large_columns: np.ndarray,
    large_values: np.ndarray,
    large_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Merge the table with the tallied large counts into ``CellCounts``, and clear it."""
    columns, n_columns = np.empty(len(state) + 1, np.int64), np.uint64(0)
    size = np.int64(len(large_columns) + 1)
    for first in range(np.uint64(0), np.uint64(len(state)), np.uint64(8)):
        used = np.uint64(0)
        for k in range(np.uint64(8)):
            used |= state[first + k]
        if used:
            for k in range(np.uint64(8)):
                columns[n_columns] = first + k
                n_columns += np.uint64(state[first + k] > 0)  # a branch could not be foreseen
                size += np.int64(state[first + k] & _LOW)
    columns = columns[:n_columns].copy()
    offsets, shares = np.zeros(len(columns) + 1, np.int64), np.empty(len(columns))
    values, weights, n, next_large = np.empty(size, np.int64), np.empty(size), np.uint64(0), 0
    for at, column in enumerate(columns.view(np.uint64)):
        for value in range(_ONE, (state[column] & _LOW) + _ONE):
            values[n], weights[n], table[value, column] = value, table[value, column], 0.0
            n += np.uint64(weights[n] > 0)
        while next_large < len(large_columns) and large_columns[next_large] == columns[at]:
            values[n], weights[n] = large_values[next_large], large_weights[next_large]
            n, next_large = n + _ONE, next_large + 1
        offsets[at + 1], shares[at], table[0, column], state[column] = n, table[0, column], 0.0, 0
    return columns, offsets, values[:n], weights[:n], shares
