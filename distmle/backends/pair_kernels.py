"""The Numba loops behind ``pairs`` and ``left_out``.

The innermost loops run over the components, whose counts are the same, so they vectorise. A slot's
counts ascend, so each adds only the terms since the one before.
"""

import math

import numpy as np
from numba.extending import register_jitable

from distmle.backends.kernels import kernel  # that module makes the series compilable
from distmle.backends.left_out import LEAST_CHANGE
from distmle.backends.prefetch import prefetch
from distmle.backends.series import SERIES_FROM, series_slopes, series_sums

_LONGEST_GAP = 16
"""So many factors, each below 1e19, cannot overflow."""
_MOST_SHARES = 24
"""So many shares, each above 1e-12, cannot underflow."""


@register_jitable(error_model="numpy")
def _direct_terms(done: int, count: int) -> int:
    """Return up to where terms are taken one by one; the series takes the rest."""
    return count if count - done <= _LONGEST_GAP else max(done, SERIES_FROM)


@kernel
def log_table(theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray) -> np.ndarray:
    width = theta.shape[1]
    table, product, running = np.empty((len(counts), width)), np.empty(width), np.empty(width)
    for slot in range(len(theta)):
        done = 0
        running[:] = 0.0
        for pair in range(offsets[slot], offsets[slot + 1]):
            count = counts[pair]
            direct = _direct_terms(done, count)
            if direct > done:
                for c in range(width):
                    product[c] = theta[slot, c] + done
                for i in range(done + 1, direct):
                    for c in range(width):
                        product[c] *= theta[slot, c] + i
                for c in range(width):
                    running[c] += math.log(product[c])
            if count > direct:
                rest = float(count - direct)
                for c in range(width):
                    a = theta[slot, c] + direct
                    running[c] += series_sums(a, rest, math.log1p(rest / a), math.log(a + rest))[0]
            for c in range(width):
                table[pair, c] = running[c]
            done = count
    return table


@kernel
def slope_sums(
    theta: np.ndarray, offsets: np.ndarray, counts: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    width = theta.shape[1]
    sums, first, second = np.zeros((2, len(theta), width)), np.empty(width), np.empty(width)
    for slot in range(len(theta)):
        done = 1
        first[:], second[:] = 1.0, 1.0
        for pair in range(offsets[slot], offsets[slot + 1]):
            count = counts[pair]
            direct = _direct_terms(done, count)
            for i in range(done, direct):
                for c in range(width):
                    share = theta[slot, c] / (theta[slot, c] + i)
                    first[c] += share
                    second[c] += share * share
            if count > direct:
                rest = float(count - direct)
                for c in range(width):
                    alpha = theta[slot, c]
                    tails = series_slopes(alpha + direct, rest, math.log1p(rest / (alpha + direct)))
                    first[c] += alpha * tails[0]
                    second[c] += alpha * alpha * tails[1]
            for c in range(width):
                sums[0, slot, c] += weights[pair, c] * first[c]
                sums[1, slot, c] += weights[pair, c] * second[c]
            done = count
    return sums


@kernel
def sweep(
    rows: tuple[np.ndarray, np.ndarray, np.ndarray],
    weights: np.ndarray,
    powers: np.ndarray,
    memberships: np.ndarray,
    tallies: np.ndarray,
) -> None:
    indptr, indices, data = rows
    totals, k = tallies.sum(axis=0), tallies.shape[1]
    own, scale, product, scores = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    for row in range(len(weights)):
        start, stop = indptr[row], indptr[row + 1]
        length = data[start:stop].sum()
        for c in range(k):
            own[c] = min(weights[row], 1.0) * memberships[row, c]
            scale[c] = 1.0 / (totals[c] - length * own[c] + length / 2)
            product[c], scores[c] = 1.0, 0.0
        n_shares = 0
        for entry in range(start, stop):
            soon = indices[min(entry + 6, len(indices) - 1)] * k
            for ahead in range(soon, soon + k, 8):
                prefetch(tallies, ahead)
            tally, count = tallies[indices[entry]], float(data[entry])
            for _ in range(data[entry]):
                for c in range(k):
                    product[c] *= (tally[c] - count * own[c]) * scale[c]
                n_shares += 1
                if n_shares == _MOST_SHARES:
                    n_shares = 0
                    for c in range(k):
                        scores[c] += math.log(product[c])
                        product[c] = 1.0
        for c in range(k):
            scores[c] += math.log(product[c])
        top, odds = scores.max(), 0.0
        for c in range(k):
            scores[c] = math.exp(max(powers[row] * (scores[c] - top), -50.0))
            odds += scores[c]
        for c in range(k):
            change = scores[c] / odds - memberships[row, c]
            if abs(change) > LEAST_CHANGE:
                memberships[row, c] += change
                change *= weights[row]
                totals[c] += length * change
                for entry in range(np.uint64(start), np.uint64(stop)):
                    tallies[np.uint64(indices[entry]), c] += data[entry] * change
