"""The Numba loops behind ``compiled``. They check nothing."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from distmle.backends.caching import kernel
from distmle.backends.portable import LARGEST_COUNT
from distmle.backends.prefetch import prefetch
from distmle.backends.series import SERIES_FROM, log_tail, series_slopes, series_sums, slope_tails

for _function in (log_tail, slope_tails, series_slopes, series_sums):
    register_jitable(error_model="numpy")(_function)

TABLE_WIDTH = 16
"""Counts up to this are tallied in a table; the few larger ones are sorted."""

LONGEST_PRODUCT = 32
"""Larger counts are scored by the series, not factor by factor."""


@kernel
def is_clean(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, last_row: np.ndarray
) -> bool:
    # Unsigned indices spare Numba's test for negative ones, which keeps loops from vectorising.
    start, stop = np.uint64(indptr[0]), np.uint64(indptr[-1])
    clean = True
    for k in range(start, stop):
        value = data[k]
        clean &= (value > 0) & (value < LARGEST_COUNT) & (np.floor(value) == value)
        clean &= (indices[k] >= 0) & (indices[k] < len(last_row))
    if not clean:
        return False
    for row in range(1, len(indptr)):
        for k in range(np.uint64(indptr[row - 1]), np.uint64(indptr[row])):
            column = np.uint64(indices[k])
            clean &= last_row[column] != row
            last_row[column] = row
    return clean


@kernel
def fill_table(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    highest: np.ndarray,
    slot_of: np.ndarray,
    table: np.ndarray,
    large: np.ndarray,
) -> tuple[np.ndarray, int]:
    """Add each small count's weight to ``table[count - 1, slot]``; list the others in ``large``.

    Only ``highest``, how many of a column's cells are in use, starts at zero. Slots are handed out
    and cleared as they are needed, so the work follows the data and the cache holds what is hot.
    """
    totals = np.empty(len(rows), np.int64)
    n_slots = n_large = 0
    for at in range(len(rows)):
        # A class's rows lie scattered, so waiting for each would take half the time.
        prefetch(indptr, rows[min(at + 4, len(rows) - 1)])
        soon = rows[min(at + 2, len(rows) - 1)]
        for ahead in range(indptr[soon], min(indptr[soon + 1], indptr[soon] + 256), 8):
            prefetch(data, ahead)
            prefetch(indices, ahead)
        weight, total = weights[at], np.int64(0)
        for k in range(np.uint64(indptr[rows[at]]), np.uint64(indptr[rows[at] + 1])):
            column, value = np.uint64(indices[k]), np.int64(data[k])
            total += value
            if value > highest[column]:
                if highest[column] == 0:
                    slot_of[column] = n_slots
                    n_slots += 1
                needed = value if value <= TABLE_WIDTH else 1
                while highest[column] < needed:
                    table[highest[column], slot_of[column]] = 0.0
                    highest[column] += 1
                if value > TABLE_WIDTH:
                    large[0, n_large], large[1, n_large], large[2, n_large] = indices[k], value, at
                    n_large += 1
                    continue
            table[np.uint64(value - 1), slot_of[column]] += weight
        totals[at] = total
    return totals, n_large


@kernel
def read_table(
    highest: np.ndarray,
    slot_of: np.ndarray,
    table: np.ndarray,
    large_columns: np.ndarray,
    large_values: np.ndarray,
    large_weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the table with the tallied large counts, in order of column and value."""
    size = len(large_columns) + np.int64(highest.sum())
    columns, values, weights = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    n = next_large = 0
    for column in range(len(highest)):
        if highest[column] == 0:
            continue
        for value in range(np.int64(highest[column])):
            columns[n], values[n], weights[n] = column, value + 1, table[value, slot_of[column]]
            n += weights[n] > 0
        while next_large < len(large_columns) and large_columns[next_large] == column:
            columns[n], values[n] = column, large_values[next_large]
            weights[n] = large_weights[next_large]
            n += 1
            next_large += 1
    return columns[:n].copy(), values[:n].copy(), weights[:n].copy()


@kernel
def end_of_order(keys: np.ndarray, values: np.ndarray, start: int) -> int:
    """Return where the (key, value) pairs from ``start`` on stop ascending strictly."""
    for k in range(np.uint64(start + 1), np.uint64(len(keys))):
        j = k - np.uint64(1)
        if (keys[k] < keys[j]) | ((keys[k] == keys[j]) & (values[k] <= values[j])):
            return int(np.int64(k))
    return len(keys)


@kernel
def merge_tallies(
    keys: np.ndarray, values: np.ndarray, weights: np.ndarray, middle: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the strictly ascending pairs before ``middle`` with those from it on."""
    new_keys, new_values = np.empty(len(keys), np.int64), np.empty(len(keys), np.int64)
    new_weights = np.empty(len(keys))
    i, j, n = np.uint64(0), np.uint64(middle), np.uint64(0)
    while i < np.uint64(middle) and j < np.uint64(len(keys)):
        # Without branches, since which side comes next cannot be foreseen.
        left = (keys[i] < keys[j]) | ((keys[i] == keys[j]) & (values[i] <= values[j]))
        right = (keys[j] < keys[i]) | ((keys[i] == keys[j]) & (values[j] <= values[i]))
        k = i if left else j
        new_keys[n], new_values[n] = keys[k], values[k]
        new_weights[n] = left * weights[i] + right * weights[j]
        i, j, n = i + np.uint64(left), j + np.uint64(right), n + np.uint64(1)
    for start, stop in ((i, np.uint64(middle)), (j, np.uint64(len(keys)))):
        for at in range(start, stop):
            new_keys[n], new_values[n], new_weights[n] = keys[at], values[at], weights[at]
            n += np.uint64(1)
    return new_keys[:n], new_values[:n].copy(), new_weights[:n].copy()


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
    """Multiply the factors up, and take one logarithm per ``safe_factors`` of them."""
    n_classes = len(dispersion)
    product = np.empty(n_classes)
    for row in range(len(indptr) - 1):
        score = out[row]
        for c in range(n_classes):
            score[c], product[c] = 0.0, 1.0
        n_factors = 0
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            prefetch(means, indices[min(int(np.int64(k)) + 12, len(indices) - 1)] * n_classes)
            column, count = np.uint64(indices[k]), np.int64(data[k])
            if count > LONGEST_PRODUCT:
                for c in range(n_classes):
                    mean, step = means[column, c], dispersion[c]
                    if step > 0 and mean > 0:
                        score[c] += count * math.log(step) + rising_sums(mean / step, count)[0]
                    else:
                        score[c] += count * math.log(mean)
                continue
            for i in range(count):
                if n_factors == safe_factors:
                    for c in range(n_classes):
                        score[c] += math.log(product[c])
                        product[c] = 1.0
                    n_factors = 0
                for c in range(n_classes):
                    product[c] *= means[column, c] + i * dispersion[c]
                n_factors += 1
        for c in range(n_classes):
            score[c] += math.log(product[c])


@kernel
def sparse_product(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    n_classes = table.shape[1]
    for row in range(len(indptr) - 1):
        for c in range(n_classes):
            out[row, c] = 0.0
        for k in range(np.uint64(indptr[row]), np.uint64(indptr[row + 1])):
            column, count = np.uint64(indices[k]), np.float64(data[k])
            for c in range(n_classes):
                out[row, c] += count * table[column, c]


@kernel
def add_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    for at in range(len(rows)):
        for k in range(np.uint64(indptr[rows[at]]), np.uint64(indptr[rows[at] + 1])):
            sums[np.uint64(indices[k])] += weights[at] * data[k]
