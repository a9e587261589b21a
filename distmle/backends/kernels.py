"""The Numba loops behind ``compiled``. They check nothing."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.prefetch import prefetch
from distmle.backends.series import SERIES_FROM, log_tail, series_slopes, series_sums, slope_tails

for _function in (log_tail, slope_tails, series_slopes, series_sums):
    register_jitable(error_model="numpy")(_function)

LONGEST_PRODUCT = 32
"""Larger counts are scored by the series, not factor by factor."""


@kernel
def add_histograms(
    first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Merge two histograms whose keys ascend: each is its keys, offsets, values and weights."""
    (keys_a, ends_a, values_a, weights_a), (keys_b, ends_b, values_b, weights_b) = first, second
    n_keys, size = len(keys_a) + len(keys_b), len(values_a) + len(values_b)
    keys, offsets = np.empty(n_keys, np.int64), np.zeros(n_keys + 1, np.int64)
    values, weights = np.empty(size, np.int64), np.empty(size)
    a = b = i = j = k = n = np.uint64(0)
    one, none = np.uint64(1), 2**62
    while a + b < n_keys:
        key_a, key_b = (
            keys_a[a] if a < len(keys_a) else none,
            keys_b[b] if b < len(keys_b) else none,
        )
        keys[k] = min(key_a, key_b)
        a, b = a + np.uint64(key_a <= key_b), b + np.uint64(key_b <= key_a)
        stop_a, stop_b = np.uint64(ends_a[a]), np.uint64(ends_b[b])
        while i < stop_a or j < stop_b:
            value_a, value_b = (
                values_a[i] if i < stop_a else none,
                values_b[j] if j < stop_b else none,
            )
            values[n], weights[n] = min(value_a, value_b), 0.0
            if value_a <= value_b:
                weights[n], i = weights_a[i], i + one
            if value_b <= value_a:
                weights[n], j = weights[n] + weights_b[j], j + one
            n += one
        k += one
        offsets[k] = n
    return keys[:k].copy(), offsets[: k + one].copy(), values[:n].copy(), weights[:n].copy()


@kernel
def fold_segments(
    offsets: np.ndarray,
    values: np.ndarray,
    weight_bits: np.ndarray,
    families: np.ndarray,
    buckets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A bucket holds a group's number plus one. Those of earlier families count as empty."""
    n_segments = len(offsets) - 1
    group_of, examples = np.empty(n_segments, np.int64), np.empty(n_segments, np.int64)
    n_groups = 0
    for family in range(len(families) - 1):
        earlier = n_groups
        for segment in range(families[family], families[family + 1]):
            start, length = offsets[segment], offsets[segment + 1] - offsets[segment]
            digest = 0
            for k in range(start, start + length):
                digest = (digest + values[k] + (weight_bits[k] >> 24)) * 0x5851F42D4C957F2D
                digest = (digest ^ (digest >> 29)) * 0x2545F4914F6CDD1D
            bucket = (digest >> 32) & (len(buckets) - 1)
            while buckets[bucket] > earlier:
                example = examples[buckets[bucket] - 1]
                other = offsets[example]
                same = offsets[example + 1] - other == length
                for k in range(length if same else 0):
                    same &= values[start + k] == values[other + k]
                    same &= weight_bits[start + k] == weight_bits[other + k]
                if same:
                    break
                bucket = (bucket + 1) & (len(buckets) - 1)
            if buckets[bucket] <= earlier:
                examples[n_groups] = segment
                n_groups += 1
                buckets[bucket] = n_groups
            group_of[segment] = buckets[bucket] - 1
    return group_of, examples[:n_groups]


@register_jitable(error_model="numpy")
def rising_sums(theta: float, count: Any) -> tuple[float, float, float]:
    if count == 1:
        return math.log(theta), 1.0 / theta, (1.0 / theta) ** 2
    # A few terms are quicker one by one, as long as their product cannot overflow.
    short = count <= SERIES_FROM and theta < 1e25
    direct = min(count, SERIES_FROM) if short or theta < SERIES_FROM else 0
    product, inverse, square = 1.0, 0.0, 0.0
    for i in range(direct):
        reciprocal = 1.0 / (theta + i)
        product *= theta + i
        inverse += reciprocal
        square += reciprocal * reciprocal
    if direct == count:
        return math.log(product), inverse, square
    start, rest = theta + direct, float(count - direct)
    tails = series_sums(start, rest, math.log1p(rest / start), math.log(start + rest))
    return math.log(product) + tails[0], inverse + tails[1], square + tails[2]


@kernel
def segment_rising_sums(
    theta: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    for segment in range(np.uint64(first), np.uint64(stop)):
        done, log, inverse, square = 0, 0.0, 0.0, 0.0
        all_log, all_inverse, all_square = 0.0, 0.0, 0.0
        for k in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + np.uint64(1)])):
            # Counts ascend, so each only adds the terms since the one before.
            more = rising_sums(theta[segment] + done, counts[k] - done)
            done, log, inverse, square = (
                counts[k],
                log + more[0],
                inverse + more[1],
                square + more[2],
            )
            all_log += weights[k] * log
            all_inverse += weights[k] * inverse
            all_square += weights[k] * square
        sums[0, segment], sums[1, segment], sums[2, segment] = all_log, all_inverse, all_square


@kernel
def segment_rising_slopes(
    theta: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    first: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    for segment in range(np.uint64(first), np.uint64(stop)):
        done, inverse, square, all_inverse, all_square = 0, 0.0, 0.0, 0.0, 0.0
        for k in range(np.uint64(offsets[segment]), np.uint64(offsets[segment + np.uint64(1)])):
            while done < counts[k]:
                start, rest = theta[segment] + done, counts[k] - done
                if rest > SERIES_FROM and start >= SERIES_FROM:
                    more = series_slopes(start, float(rest), math.log1p(rest / start))
                    done, inverse, square = counts[k], inverse + more[0], square + more[1]
                else:
                    term = 1.0 / start
                    done, inverse, square = done + 1, inverse + term, square + term * term
            all_inverse += weights[k] * inverse
            all_square += weights[k] * square
        sums[0, segment], sums[1, segment] = all_inverse, all_square


@kernel
def sum_log_rising(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    means: np.ndarray,
    dispersion: np.ndarray,
    safe_factors: int,
    out: np.ndarray,
) -> None:
    """List a row's factors, and multiply them up four at a time, the classes side by side.

    Before ``safe_factors`` of them could leave the range of floats, the exponents are taken out.
    """
    n_classes, room = np.uint64(len(dispersion)), 1024
    product, exponents = np.empty(n_classes), np.empty(n_classes)
    bits = product.view(np.int64)
    columns, steps = np.empty(room + LONGEST_PRODUCT, np.uint64), np.empty(room + LONGEST_PRODUCT)
    for row in range(len(indptr) - 1):
        for c in range(n_classes):
            out[row, c], product[c], exponents[c] = 0.0, 1.0, 0.0
        k, stop, held = indptr[row], indptr[row + 1], 0
        while k < stop:
            n = 0
            while k < stop and n < room:
                column, count = np.uint64(indices[np.uint64(k)]), int(np.int64(data[np.uint64(k)]))
                k += 1
                for ahead in range(0, min(len(dispersion), 32), 8):
                    prefetch(means, np.int64(column * n_classes) + ahead)
                if count > LONGEST_PRODUCT:
                    for c in range(n_classes):
                        out[row, c] += _log_rising(means[column, c], dispersion[c], count)
                    continue
                for i in range(4):  # whatever the count, as a branch on it could not be foreseen
                    columns[np.uint64(n + i)], steps[np.uint64(n + i)] = column, i
                for i in range(4, count):
                    columns[np.uint64(n + i)], steps[np.uint64(n + i)] = column, i
                n += count
            while n:
                if held + 4 > safe_factors:
                    for c in range(n_classes):
                        exponents[c] += (bits[c] >> 52) - 1023 if bits[c] else -math.inf
                        bits[c] = bits[c] & (2**52 - 1) | 1023 << 52
                    held = 0
                if n < 4 or safe_factors < 4:
                    n, held = n - 1, held + 1
                    column, step = columns[n], steps[n]
                    for c in range(n_classes):
                        product[c] *= means[column, c] + step * dispersion[c]
                    continue
                n, held = n - 4, held + 4
                c0, c1, c2, c3 = columns[n], columns[n + 1], columns[n + 2], columns[n + 3]
                s0, s1, s2, s3 = steps[n], steps[n + 1], steps[n + 2], steps[n + 3]
                for c in range(n_classes):
                    d = dispersion[c]
                    first = (means[c0, c] + s0 * d) * (means[c1, c] + s1 * d)
                    product[c] *= first * ((means[c2, c] + s2 * d) * (means[c3, c] + s3 * d))
        for c in range(n_classes):
            out[row, c] += math.log(product[c]) + exponents[c] * math.log(2.0)


@register_jitable(error_model="numpy")
def _log_rising(mean: float, dispersion: float, count: Any) -> float:
    if dispersion > 0 and mean > 0:
        return count * math.log(dispersion) + rising_sums(mean / dispersion, count)[0]
    return count * math.log(mean)


@kernel
def sparse_product(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    n_classes = np.uint64(table.shape[1])
    for row in range(len(indptr) - 1):
        for c in range(n_classes):
            out[row, c] = 0.0
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column, count = np.uint64(indices[k]), np.float64(data[k])
            for c in range(n_classes):
                out[row, c] += count * table[column, c]
