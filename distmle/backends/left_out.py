"""One sweep that moves each row toward the cluster whose *other* rows predict it best.

Rows are CSR arrays on the host, whose data are small whole numbers. ``tallies`` is columns by
clusters: the smoothing plus each row's counts times its weight and membership. It and
``memberships`` are updated in place, row after row, so this has no version for other devices.
"""

import numpy as np

from distmle.backends.choice import with_kernel
from distmle.backends.portable import Rows

LEAST_CHANGE = 0.01
"""A membership that would move by less stays, which spares most of the updates."""


@with_kernel("pair_kernels", lambda _, weights, *__: 3e-5 * len(weights))
def sweep(
    rows: Rows,
    weights: np.ndarray,
    powers: np.ndarray,
    memberships: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """A row's memberships become its left-out multinomial likelihoods to its power, normalised."""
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
        change[np.abs(change) <= LEAST_CHANGE] = 0.0
        memberships[row] += change
        change *= weight
        tallies[columns] += np.outer(counts, change)
        totals += length * change
