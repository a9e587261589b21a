"""The operations of ``portable`` for which a kernel is faster than plain NumPy."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from distmle.backends import count_kernels, kernels, plain
from distmle.backends.portable import Arrays, CellCounts, Rows
from distmle.backends.threads import thread_count, thread_map

R = TypeVar("R")

_KERNEL_COUNTS = tuple(np.dtype(name) for name in ("int64", "float64", "int32", "float32"))
_WIDEST_TABLE = 2**17
"""Counting takes 144 bytes a column, so beyond this only the columns in use get any."""


def frozen(array: np.ndarray, dtype: type | np.dtype | None = None) -> np.ndarray:
    """Return a contiguous read-only view: Numba compiles anew for each layout and flag."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


def frozen_csr(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return CSR arrays as the kernels take them; those of the common types are not copied."""
    return (
        frozen(indptr, np.int64),
        frozen(indices, np.int32 if indices.dtype == np.int32 else np.int64),
        frozen(data, data.dtype if data.dtype in _KERNEL_COUNTS else np.float64),
    )


def over_rows(function: Callable[[int, int], R], indptr: np.ndarray, work: int) -> list[R]:
    """Call ``function(start, stop)`` on row ranges with equal shares of the entries, in threads."""
    if (threads := thread_count(work)) == 1:
        return [function(0, len(indptr) - 1)]
    shares = np.linspace(0, indptr[-1], threads + 1)[1:-1]
    cuts = [0, *np.searchsorted(indptr, shares).tolist(), len(indptr) - 1]
    return thread_map(lambda rows: function(*rows), list(itertools.pairwise(cuts)), work)


def add_histograms(*parts: Arrays) -> Arrays:
    if len(parts) == 1:
        return parts[0]
    halves = (
        add_histograms(*half) for half in (parts[: len(parts) // 2], parts[len(parts) // 2 :])
    )
    types = (np.int64, np.int64, np.int64, np.float64)
    return kernels.add_histograms(*(tuple(map(frozen, half, types)) for half in halves))


def is_clean(indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, n_columns: int) -> bool:
    indptr, indices, data = frozen_csr(indptr, indices, data)

    def check(start: int, stop: int) -> bool:
        last_row = np.zeros(n_columns, np.uint32)
        return count_kernels.is_clean(
            indptr[start : stop + 1], indices, data, last_row, data.dtype.kind == "f"
        )

    return all(over_rows(check, indptr, len(data)))


def count_cells(
    csr: Rows,
    n_columns: int,
    groups: Sequence[tuple[np.ndarray, np.ndarray]],
    listed: Sequence[int],
    shares: bool,
    trusted: bool,
) -> list[CellCounts] | None:
    (indptr, indices, data), used, chosen = csr, None, np.array(listed, np.int64)
    if n_columns > max(_WIDEST_TABLE, len(data) // 16):
        if not trusted and (indices.min(initial=0) < 0 or indices.max(initial=0) >= n_columns):
            return None
        used, renumbered = plain.used_columns(np.append(indices, chosen), n_columns)
        (indices, chosen), n_columns = np.split(renumbered, [len(data)]), len(used)
    csr, lengths = frozen_csr(indptr, indices, data), np.diff(indptr)
    fractional = csr[2].dtype.kind == "f" and not trusted
    most = max((int(lengths[rows].sum()) for rows, _ in groups), default=0)
    spare: list[tuple[np.ndarray, ...]] = []  # reading a table clears it for the next group

    def count(group: tuple[np.ndarray, np.ndarray]) -> CellCounts | None:
        try:
            state, table, large = spare.pop()
        except IndexError:
            state = np.zeros(-(-n_columns // 8) * 8, np.uint64)  # read eight at a time
            table = np.zeros((1 + count_kernels.TABLE_WIDTH, n_columns))
            large = np.empty((most, 3), np.int64)  # the system backs only what is touched
        rows, weights = frozen(group[0], np.int64), frozen(group[1])
        by_row, n_large = count_kernels.fill_table(
            csr, fractional, rows, weights, shares, chosen, state, table, large
        )
        if n_large < 0:
            return None
        columns, values, at = large[:n_large].T
        columns, offsets, values, weights, sums = count_kernels.read_table(
            state, table, *plain.tally(columns, values, weights[at])
        )
        spare.append((state, table, large))
        columns = columns if used is None else used[columns]
        return CellCounts(columns, offsets, values, weights, sums if shares else None, [*by_row])

    found = [each for each in thread_map(count, groups, 4 * len(data)) if each is not None]
    return found if len(found) == len(groups) else None


def fold_segments(
    offsets: np.ndarray, values: np.ndarray, weights: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    bits = frozen(weights).view(np.int64)
    longest = int(np.diff(families).max(initial=1))
    buckets = np.zeros(2 << longest.bit_length(), np.int32)
    return kernels.fold_segments(frozen(offsets), frozen(values), bits, frozen(families), buckets)


def _sum_segments(
    kernel: Callable[..., None],
    n_sums: int,
    theta: np.ndarray,
    offsets: np.ndarray,
    *entries: np.ndarray,
) -> np.ndarray:
    theta, offsets, counts, weights = map(frozen, (theta, offsets, *entries))
    sums = np.empty((n_sums, len(theta)))

    def add_up(start: int, stop: int) -> None:
        kernel(theta, offsets, counts, weights, start, stop, sums)

    over_rows(add_up, offsets, 20 * len(counts))
    return sums


def segment_rising_sums(
    theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sums = _sum_segments(kernels.segment_rising_sums, 3, theta, offsets, counts, weights)
    return sums[0], sums[1], sums[2]


def segment_rising_slopes(
    theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    sums = _sum_segments(kernels.segment_rising_slopes, 2, theta, offsets, counts, weights)
    return sums[0], sums[1]


def rising_sums(theta: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    log, inverse, square = segment_rising_sums(
        theta.ravel(),
        np.arange(theta.size + 1),
        counts.astype(np.int64).ravel(),
        np.ones(theta.size),
    )
    return log.reshape(theta.shape), inverse.reshape(theta.shape), square.reshape(theta.shape)


def sum_log_rising(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    means: np.ndarray,
    dispersion: np.ndarray,
    least: float = 0.0,
) -> np.ndarray:
    least = min(max(least or means.min(initial=0.1), 1e-300), 0.1)
    largest = 1 + kernels.LONGEST_PRODUCT * dispersion.max()
    safe_factors = max(1, int(300 / max(-math.log10(least), math.log10(largest))))
    parameters = (frozen(means), frozen(dispersion), safe_factors)
    return _score_rows(kernels.sum_log_rising, frozen_csr(indptr, indices, data), *parameters)


def sparse_product(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, table: np.ndarray
) -> np.ndarray:
    return _score_rows(kernels.sparse_product, frozen_csr(indptr, indices, data), frozen(table))


def _score_rows(
    kernel: Callable[..., None], csr: tuple[np.ndarray, ...], table: np.ndarray, *rest: object
) -> np.ndarray:
    indptr, indices, data = csr
    out = np.empty((len(indptr) - 1, table.shape[1]))

    def score(start: int, stop: int) -> None:
        kernel(indptr[start : stop + 1], indices, data, table, *rest, out[start:stop])

    over_rows(score, indptr, len(data) * table.shape[1])
    return out
