"""One sweep that moves each row toward the cluster whose *other* rows predict it best.

Rows are CSR arrays on the host, whose data are small whole numbers. ``tallies`` is columns by
clusters: the smoothing plus each row's counts times its weight and membership. It and
``memberships`` are updated in place, row after row, so this has no version for other devices.
"""

import numpy as np

from distmle.backends.choice import use_compiled
from distmle.backends.portable import Rows

_SECONDS_A_ROW = 3e-5
_LEAST_CHANGE = 0.01
"""A membership that would move by less stays, which spares most of the updates."""


def sweep(
    rows: Rows,
    weights: np.ndarray,
    powers: np.ndarray,
    memberships: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """A row's memberships become its left-out multinomial likelihoods to its power, normalised."""
    if use_compiled(_SECONDS_A_ROW * len(weights)):
        from distmle.backends import pair_kernels

        pair_kernels.sweep(
            *rows, weights, powers, memberships, tallies, tallies.sum(axis=0), _LEAST_CHANGE
        )
    else:
        plain_sweep(rows, weights, powers, memberships, tallies)


def plain_sweep(
    rows: Rows,
    weights: np.ndarray,
    powers: np.ndarray,
    memberships: np.ndarray,
    tallies: np.ndarray,
) -> None:
    indptr, indices, data = rows
    totals = tallies.sum(axis=0)
    for row, weight in enumerate(weights):
        entries = slice(indptr[row], indptr[row + 1])
        columns, counts = indices[entries], data[entries]
        own, length = min(weight, 1.0) * memberships[row], counts.sum()
        scores = counts @ np.log(tallies[columns] - np.outer(counts, own))
        scores -= length * np.log(totals - length * own + length / 2)
        odds = np.exp(np.maximum(powers[row] * (scores - scores.max()), -50.0))
        change = odds / odds.sum() - memberships[row]
        change[np.abs(change) <= _LEAST_CHANGE] = 0.0
        memberships[row] += change
        change *= weight
        tallies[columns] += np.outer(counts, change)
        totals += length * change
