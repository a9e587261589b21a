"""The fitted formulas f1 and f2 of Lakin and Abdo (2020), with the amplitude of f1 corrected."""

import math

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, namespace
from distmle.core.data.histogram import Histogram

_EULER_GAMMA = 0.5772156649015329
_F2_ABOVE = 200

TRUSTED_ERROR = 0.05
"""The largest relative error of f1 for theta up to 1, where the authors found it accurate."""
TRUSTED_THETA = 100.0
TRUSTED_STEP = 0.3
"""In log(alpha). On a flat likelihood, a small error in f1 moves the maximum further than this."""


def f1(theta: Array, n: Array) -> Array:
    """Approximate the sum of 1/(theta + i) for i = 0..n, clipped at zero as the authors do."""
    xp = namespace(theta)
    positive = xp.where(n > 0, n, 1.0)
    log_n = xp.log(positive)
    harmonic = log_n + _EULER_GAMMA + 1 / (2 * positive) - 1 / (12 * positive**2)
    width = 0.072 * log_n**1.27 + 0.1677 / (1 + log_n) + 0.835
    position = (xp.log(theta) - log_n / 2 + math.e / 10) / width
    amplitude = 0.1068 * log_n**0.8224 + 4.986 / (log_n + 6.408) - 0.7751
    stretch = 3.764 * xp.exp(-math.pi / 6 * (log_n + 1) ** 1.06) + 1.59
    wave = amplitude * xp.cos(1.5 * math.pi - 4 * math.pi / (1 + xp.exp(position / stretch)))
    result = 1 / theta + xp.where(n > 0, harmonic / (1 + xp.exp(position)) + wave, 0.0)
    return xp.where(result > 0, result, 0.0)


def f2(theta: Array) -> Array:
    """Approximate the sum of 1/(theta + i)**2 for i = 0..n, for any n above 200."""
    decay = namespace(theta).exp(-theta)
    return 1 / theta**2 + math.pi**2 / 6 * decay / (decay + math.pi / 2)


class ApproximateSums:
    """The sums of each key of a histogram by f1 and f2. The paper has none for the logarithms."""

    def __init__(self, histogram: Histogram) -> None:
        xp = histogram.place.xp
        self._histogram = histogram
        self._owner = operations.segment_ids(histogram.offsets)
        self._n = as_float(histogram.values) - 1
        self._exact_counts = xp.where(self._n > _F2_ABOVE, 0, histogram.values)

    def __call__(self, theta: Array) -> tuple[None, Array, Array]:
        xp = namespace(theta)
        each = xp.take(theta, self._owner)
        exact = operations.rising_sums(each, self._exact_counts)[2]
        square = xp.where(self._n > _F2_ABOVE, f2(each), exact)
        weights, offsets = self._histogram.weights, self._histogram.offsets
        return (
            None,
            operations.segment_sum(weights * f1(each, self._n), offsets),
            operations.segment_sum(weights * square, offsets),
        )
