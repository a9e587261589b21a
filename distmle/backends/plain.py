"""The operations of ``portable`` in plain NumPy, which has more to offer than the standard."""

import sys
from functools import partial

import numpy as np

from distmle.backends import portable
from distmle.backends.series import SERIES_FROM, series_slopes, series_sums

_TERMS_ONE_BY_ONE = 2**15
"""So few take less time than the calls that the series needs: one document, typically."""
_CELLS_AT_ONCE = 2**20
_MIXERS = np.array([0x5851F42D4C957F2D, 0x2545F4914F6CDD1D], np.uint64)


def segment_ids(offsets: np.ndarray) -> np.ndarray:
    return np.arange(len(offsets) - 1).repeat(offsets[1:] - offsets[:-1])


def segment_sum(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    filled = offsets[1:] > offsets[:-1]
    if filled.all():
        return np.add.reduceat(values, offsets[:-1], axis=0)
    sums = np.zeros((len(filled), *values.shape[1:]), values.dtype)
    sums[filled] = np.add.reduceat(values, offsets[:-1][filled], axis=0)
    return sums


def take_segments(offsets: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = offsets[chosen]
    lengths = offsets[chosen + 1] - starts
    packed = np.zeros(len(chosen) + 1, np.int64)
    np.cumsum(lengths, out=packed[1:])
    return packed, np.arange(packed[-1]) + (starts - packed[:-1]).repeat(lengths)


def spread(positions: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    dense = np.zeros(size, values.dtype)
    dense[positions] = values
    return dense


def overwrite(base: np.ndarray, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Here the positions may come in any order."""
    result = base.copy()
    result[positions] = values
    return result


def scatter_add(positions: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(positions, values, size).astype(np.float64, copy=False)


def run_offsets(*columns: np.ndarray) -> np.ndarray:
    changes = np.ones(len(columns[0]) + 1, bool)
    inner = np.not_equal(columns[0][1:], columns[0][:-1], out=changes[1:-1])
    for column in columns[1:]:
        inner |= column[1:] != column[:-1]
    return changes.nonzero()[0]


def pair_order(keys: np.ndarray, values: np.ndarray) -> np.ndarray:
    """With its position in the low bits, a pair is sorted several times as fast as by argsort."""
    span, bits = int(values.max(initial=0)) + 1, len(keys).bit_length()
    if len(keys) < 1000 or (int(keys.max()) + 1) * span << bits >= 2**63:
        return portable.pair_order(keys, values)
    packed = (keys * span + values) << bits | np.arange(len(keys))
    packed.sort()
    return packed & (2**bits - 1)


def tally(
    keys: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    order = pair_order(keys, values)
    keys, values = keys[order], values[order]
    starts = run_offsets(keys, values)[:-1]
    return keys[starts], values[starts], np.add.reduceat(weights[order], starts)


add_histograms = partial(portable.add_histograms, use=sys.modules[__name__])
is_clean = partial(portable.is_clean, use=sys.modules[__name__])
count_cells = partial(portable.count_cells, use=sys.modules[__name__])


def used_columns(indices: np.ndarray, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    if 50 * len(indices) < n_columns:
        return portable.used_columns(indices, n_columns)
    used, positions = np.zeros(n_columns, bool), np.empty(n_columns, indices.dtype)
    used[indices] = True
    columns = np.flatnonzero(used)
    positions[columns] = np.arange(len(columns))
    return columns, positions.take(indices)


def fold_segments(
    offsets: np.ndarray, values: np.ndarray, weights: np.ndarray, families: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    mixed = values.astype(np.uint64) * _MIXERS[0] + (weights.view(np.uint64) >> np.uint64(24))
    for mixer in _MIXERS:
        mixed = (mixed ^ (mixed >> np.uint64(29))) * mixer
    family, lengths = segment_ids(families), np.diff(offsets)
    digests = segment_sum(mixed, offsets) + family.astype(np.uint64)
    _, firsts, which = np.unique(digests, return_index=True, return_inverse=True)
    # Equal digests only suggest equal segments. One that differs after all stays on its own.
    own, like = np.arange(len(lengths)), firsts[which]
    like = np.where((lengths[like] == lengths) & (family[like] == family), like, own)
    theirs = take_segments(offsets, like)[1]
    differ = segment_ids(offsets)[(values[theirs] != values) | (weights[theirs] != weights)]
    like[differ] = differ
    return (np.cumsum(like == own) - 1)[like], np.flatnonzero(like == own)


def _rising_sums(
    theta: np.ndarray, owner: np.ndarray, counts: np.ndarray, logs: bool
) -> list[np.ndarray]:
    """Take each theta's first terms from a table, and the rest from the series."""
    width = min(SERIES_FROM, int(counts.max(initial=0)))
    shifted = theta + np.arange(width)[:, None]
    table = np.zeros((2 + logs, width + 1, len(theta)))
    np.square(np.divide(1.0, shifted, out=table[-2, 1:]), out=table[-1, 1:])
    if logs:
        np.log(shifted, out=table[0, 1:])
    for i in range(1, width):
        table[:, i + 1] += table[:, i]
    cell = np.minimum(counts, width) * len(theta) + owner
    sums = [each.take(cell) for each in table]
    if len(large := np.flatnonzero(counts > SERIES_FROM)):
        start, rest = theta[owner[large]] + SERIES_FROM, counts[large] - float(SERIES_FROM)
        given = (start, rest, np.log1p(rest / start))
        tails = series_sums(*given, np.log(start + rest)) if logs else series_slopes(*given)
        for each, tail in zip(sums, tails, strict=True):
            each[large] += tail
    return sums


def rising_sums(theta: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sums = _rising_sums(theta.ravel(), np.arange(theta.size), counts.astype(np.int64).ravel(), True)
    log, inverse, square = (each.reshape(theta.shape) for each in sums)
    return log, inverse, square


def segment_rising_sums(
    theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sums = _rising_sums(theta, segment_ids(offsets), counts, True)
    log, inverse, square = (segment_sum(weights * each, offsets) for each in sums)
    return log, inverse, square


def segment_rising_slopes(
    theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    inverse, square = _rising_sums(theta, segment_ids(offsets), counts, False)
    return segment_sum(weights * inverse, offsets), segment_sum(weights * square, offsets)


def _class_slices(n_entries: int, n_classes: int) -> list[slice]:
    step = max(1, _CELLS_AT_ONCE // max(1, n_entries))
    return [slice(start, start + step) for start in range(0, n_classes, step)]


def sum_log_rising(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    means: np.ndarray,
    dispersion: np.ndarray,
    least: float = 0.0,
) -> np.ndarray:
    if data.sum(dtype=np.float64) * means.shape[1] <= _TERMS_ONE_BY_ONE:
        counts = data.astype(np.int64)
        starts = np.concatenate([[0], counts.cumsum()])
        repeats = np.arange(starts[-1]) - starts[:-1].repeat(counts)
        with np.errstate(divide="ignore"):
            terms = np.log(means[indices.repeat(counts)] + repeats[:, None] * dispersion)
        return segment_sum(terms, starts[indptr])
    out = np.empty((len(indptr) - 1, means.shape[1]))
    large = np.flatnonzero(data > SERIES_FROM)
    for classes in _class_slices(len(data), means.shape[1]):
        picked, step = means[indices, classes], dispersion[classes]
        with np.errstate(divide="ignore"):
            terms = np.log(picked)
            more = np.flatnonzero(data <= SERIES_FROM)
            for i in range(1, SERIES_FROM):
                more = more[data[more] > i]
                terms[more] += np.log(picked[more] + i * step)
        terms[data == 0] = 0.0
        if len(large):
            terms[large] = portable.log_rising(picked[large], step, data[large, None])
        out[:, classes] = segment_sum(terms, indptr)
    return out


def sparse_product(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, table: np.ndarray
) -> np.ndarray:
    # SciPy is ten times as fast, but slow to import, and takes 50 microseconds to make a matrix.
    if len(data) * table.shape[1] > 20_000 and "scipy.sparse" in sys.modules:
        from scipy.sparse import csr_array

        return csr_array((data, indices, indptr), (len(indptr) - 1, len(table))) @ table
    out = np.empty((len(indptr) - 1, table.shape[1]))
    counts = data.astype(np.float64)[:, None]
    for classes in _class_slices(len(data), table.shape[1]):
        out[:, classes] = segment_sum(table[indices, classes] * counts, indptr)
    return out
