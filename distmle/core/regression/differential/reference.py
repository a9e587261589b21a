"""What abundance is relative to: a sample's size, which is a weighted total of its counts.

Being linear in the counts, it is in proportion to the depth however sparse the sample is.
"""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, as_integer, to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.differential.sums import Pieces, in_row_order
from distmle.core.regression.differential.testing import Total

LARGEST_SHARE = 0.05
_FEWEST_COUNTS = 10
_CAPPING_PASSES = 4
_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Measured:
    """Each sample's ``size``; and for each feature, sums over the samples that have it.

    ``share`` is its mean share of a size. ``logs`` and ``squares`` add up log(count / size).
    """

    size: np.ndarray
    seen: np.ndarray
    counts: np.ndarray
    share: np.ndarray
    logs: np.ndarray
    squares: np.ndarray


def measure(
    total: Total,
    weights: np.ndarray,
    plain: Measured | None = None,
    shift: np.ndarray | None = None,
) -> Measured:
    """``plain`` is what equal weights gave. Each size is multiplied by ``exp(shift)``."""
    # A sample without any of the weighted features is granted half of an average count.
    smallest = 0.5 if plain is None else float(weights @ plain.counts / plain.counts.sum() / 2)
    pieces, (seen, counts, ratios, logs, squares) = total(measure_sizes, weights, smallest, shift)
    size = in_row_order(pieces)
    return Measured(size, seen, counts, weights * ratios / len(size), logs, squares)


def measure_sizes(
    block: CountBlock,
    rows: np.ndarray,
    weights: np.ndarray,
    smallest: float,
    shift: np.ndarray | None,
) -> tuple[Pieces, np.ndarray]:
    place, pieces, found = block.place, [], np.zeros((5, block.n_features))
    xp, placed = place.xp, place.put(weights)
    step = max(1, _ENTRIES_AT_ONCE * len(rows) // max(1, block.data.shape[0]))
    for start in range(0, len(rows), step):
        part = block.slice_rows(start, start + step)
        features, counts = as_integer(part.indices), as_float(part.data)
        size: Array = operations.segment_sum(xp.take(placed, features) * counts, part.indptr)
        size = xp.where(size > smallest, size, smallest)
        if shift is not None:
            size = size * place.put(np.exp(shift[rows[start : start + step]]))
        ratios = counts / xp.take(size, operations.segment_ids(part.indptr))
        logs = xp.log(ratios)
        for k, values in enumerate((xp.ones_like(logs), counts, ratios, logs, logs * logs)):
            found[k] += to_host(operations.scatter_add(features, values, block.n_features))
        pieces.append((rows[start : start + step], to_host(size)))
    return pieces, found


def capped_weights(total: Total, plain: Measured, n_common: int) -> tuple[np.ndarray, Measured]:
    """Weigh dominant features down, blind to the design, until none has a large share.

    A feature keeps some counts a sample, so that a few stray counts never make up the size.
    """
    largest = min(0.75, max(LARGEST_SHARE, 1.5 / n_common))
    lightest = np.minimum(1, _FEWEST_COUNTS * len(plain.size) / np.maximum(plain.counts, 1))
    weights, measured = np.ones(len(plain.counts)), plain
    for _ in range(_CAPPING_PASSES):
        share = np.clip(measured.share, 1e-12, 1 - 1e-12)
        capped = np.clip(weights * largest / (1 - largest) * (1 - share) / share, lightest, 1)
        if (capped > 0.8 * weights).all():
            break
        weights, measured = capped, measure(total, capped, plain)
    return weights, measured


def differing(discovered: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the features to leave out of the reference: the discoveries, unless they are most.

    Leaving out some of a majority would make an arbitrary side of it the standard.
    """
    few = share[discovered].sum() <= 0.5 and np.count_nonzero(~discovered) >= 2
    return discovered & few
