"""Rising sums of distinct (slot, count) pairs, for many components at once.

Slot s owns the ascending ``counts[offsets[s]:offsets[s + 1]]`` and row s of ``theta``, which is
positive and has a column for each component.
"""

from distmle.backends import operations
from distmle.backends.choice import with_kernel
from distmle.backends.namespace import Array, namespace


def _seconds(theta: Array, _offsets: Array, counts: Array, *_: Array) -> float:
    return 2e-7 * counts.shape[0] * theta.shape[1]


@with_kernel("pair_kernels", _seconds)
def log_table(theta: Array, offsets: Array, counts: Array) -> Array:
    """Return the sum over i < count of log(theta + i), pairs by components."""
    return _rising_sums(theta, offsets, counts)[0]


@with_kernel("pair_kernels", _seconds)
def slope_sums(theta: Array, offsets: Array, counts: Array, weights: Array) -> Array:
    """Return the weighted sums over i < count of theta / (theta + i), and of its square.

    ``weights`` is pairs by components, and the result is 2 by slots by components.
    """
    _, inverse, square = _rising_sums(theta, offsets, counts)
    first, second = (operations.segment_sum(weights * each, offsets) for each in (inverse, square))
    return namespace(theta).stack([theta * first, theta * theta * second])


def _rising_sums(theta: Array, offsets: Array, counts: Array) -> tuple[Array, Array, Array]:
    xp = namespace(theta)
    spread = xp.take(theta, operations.segment_ids(offsets), axis=0)
    return operations.rising_sums(spread, xp.broadcast_to(counts[:, None], spread.shape))
