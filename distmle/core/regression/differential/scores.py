"""The score of a count: a smooth rank of its abundance among the samples of its feature.

A zero ranks below every other count, and the lower the deeper its sample. Scores are bounded, so
no one sample can decide a test.
"""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.core.data.block import CountBlock

# These four balance the power against changes in abundance and in presence; any would be valid.
_STEEPNESS, _MIDPOINT = 1.7, 0.2
_TIED_ZEROS, _ANY_ZERO = 0.45, 0.085
_NEARLY_ALL = 1 - 1e-12


@dataclass(frozen=True)
class Cells:
    """The counts of some features that are not zero, each with its row and its feature."""

    rows: Array
    features: Array
    counts: Array

    @classmethod
    def of(cls, block: CountBlock, numbers: Array) -> "Cells":
        """Give each feature its new number, and drop those whose number is negative."""
        features = namespace(numbers).take(numbers, as_integer(block.indices))
        rows = operations.segment_ids(block.indptr)
        return cls(rows, features, as_float(block.data)).where(features >= 0)

    def where(self, kept: Array) -> "Cells":
        return Cells(self.rows[kept], self.features[kept], self.counts[kept])


@dataclass(frozen=True)
class Scale:
    """For each tested feature: the share of samples that have it, and how it is spread in them.

    ``centre`` and ``spread`` are those of the logarithm of count over size. ``numbers`` maps all
    features to the tested ones, or to -1.
    """

    numbers: Array
    prevalence: Array
    centre: Array
    spread: Array

    def to(self, place: Place) -> "Scale":
        return Scale(*map(place.put, (self.numbers, self.prevalence, self.centre, self.spread)))


@dataclass(frozen=True)
class Depths:
    """For each sample: the share of its counts that is ``kept``, and its ``size`` after that.

    ``surprise`` says how telling a zero is in it, from 0 to 2.
    """

    kept: Array
    size: Array
    surprise: Array

    @classmethod
    def of(cls, size: np.ndarray, kept: np.ndarray) -> "Depths":
        size = size * kept
        return cls(kept, size, 2 * size / (size + np.median(size)))

    def take(self, rows: np.ndarray, place: Place) -> "Depths":
        return Depths(*(place.put(each[rows]) for each in (self.kept, self.size, self.surprise)))


def zero_score(surprise: Array, prevalence: Array) -> Array:
    return -_TIED_ZEROS * surprise * (1 - prevalence) - _ANY_ZERO


class Scorer:
    """Scores some cells, as their height above the score that a zero would have there."""

    def __init__(self, cells: Cells, scale: Scale, depths: Depths) -> None:
        xp = self.xp = namespace(cells.counts)
        self.counts = cells.counts
        self.kept = xp.take(depths.kept, cells.rows)
        self.prevalence = xp.take(scale.prevalence, cells.features)
        self.zero = zero_score(xp.take(depths.surprise, cells.rows), self.prevalence)
        self.slope = xp.take(_STEEPNESS / 2 / scale.spread, cells.features)
        middle = xp.take(scale.centre + _MIDPOINT * scale.spread, cells.features)
        self.middle = middle + xp.take(xp.log(depths.size), cells.rows)

    def height(self, counts: Array, log_factor: Array | float = 0.0) -> Array:
        rank = self.xp.tanh(self.slope * (self.xp.log(counts) + log_factor - self.middle))
        return self.prevalence * (1 + rank) / 2 - self.zero

    def outcomes(self, log_factor: Array | None = None) -> list[tuple[Array, Array]]:
        """Return the (probability, height) of what thinning may leave, other than a zero.

        Each count is kept with its sample's probability, and two points with the mean and the
        variance of that binomial stand for its positive values. ``log_factor`` changes the
        abundance too: downwards by more thinning, upwards by scaling.
        """
        xp, kept, raised = self.xp, self.kept, 0.0
        if log_factor is not None:
            raised = xp.where(log_factor > 0, log_factor, 0.0)
            kept = kept * xp.exp(log_factor - raised)
        kept = kept * _NEARLY_ALL + 1e-100
        seen, expected = -xp.expm1(self.counts * xp.log1p(-kept)), self.counts * kept
        mean = expected / seen
        variance = xp.abs(mean * (1 - kept + (expected - mean)))
        below = xp.minimum(xp.sqrt(variance), xp.abs(mean - 1)) + 1e-9
        upper = seen * below**2 / (below**2 + variance)
        return [
            (seen - upper, self.height(mean - below, raised)),
            (upper, self.height(mean + variance / below, raised)),
        ]

    def expected(self, log_factor: Array | None = None) -> Array:
        (low, lower), (high, higher) = self.outcomes(log_factor)
        return low * lower + high * higher

    def cumulants(self) -> list[Array]:
        """Return the first four cumulants of the height, over all the ways of thinning."""
        (low, lower), (high, higher) = self.outcomes()
        mean = low * lower + high * higher
        points = ((1 - low - high, -mean), (low, lower - mean), (high, higher - mean))
        second, third, fourth = (sum(p * power(x, k) for p, x in points) for k in (2, 3, 4))
        return [mean, second, third, fourth - 3 * second * second]


def power(values: Array, k: int) -> Array:
    """Multiply out, which is many times faster than ``**`` on negative numbers."""
    return values if k == 1 else power(values, k - 1) * values
