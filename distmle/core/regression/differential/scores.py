"""Two scores of a count, each a smooth step in its abundance among the samples of its feature.

The *rank* puts a zero well below every other count, and the lower the deeper its sample. The
*peak* tells only high counts from the rest, which finds a rare feature that grows where it is.
Both are bounded, so no one sample can decide a test.
"""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.core.data.block import CountBlock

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
    """A score for each tested feature. ``numbers`` maps all features to these, or to -1.

    A count scores ``top / (1 + exp(-steepness * (log(count / size) - middle)))``, and a zero
    ``zero - tilt * surprise``.
    """

    numbers: Array
    top: Array
    middle: Array
    steepness: Array
    zero: Array
    tilt: Array

    def to(self, place: Place) -> "Scale":
        return Scale(*map(place.put, vars(self).values()))

    def where(self, kept: np.ndarray, other: "Scale") -> "Scale":
        pairs = list(zip(vars(self).values(), vars(other).values(), strict=True))[1:]
        return Scale(self.numbers, *(np.where(kept, *pair) for pair in pairs))


def rank_and_peak(
    tested: np.ndarray, prevalence: np.ndarray, centre: np.ndarray, spread: np.ndarray
) -> tuple[Scale, Scale]:
    """Return both scores, given the mean and sd of log(count / size) where a feature is seen.

    The constants balance power against changes in presence and in abundance; any would be valid.
    """
    numbers, unseen = np.where(tested, np.cumsum(tested) - 1, -1), 1 - prevalence
    zero, tilt, flat = -0.45 * unseen - 0.14, 0.75 * prevalence * unseen, np.zeros(len(centre))
    return (
        Scale(numbers, prevalence, centre + 0.2 * spread, 1.7 / spread, zero, tilt),
        Scale(numbers, flat + 1, centre + 0.5 * spread, 2.5 / spread, flat, flat),
    )


@dataclass(frozen=True)
class Depths:
    """For each sample: the share of its counts that is ``kept``, and its ``size`` after that.

    ``surprise`` says how telling a zero is in it, from -1 to 1.
    """

    kept: Array
    size: Array
    surprise: Array

    @classmethod
    def of(cls, size: np.ndarray, kept: np.ndarray) -> "Depths":
        size = size * kept
        return cls(kept, size, 2 * size / (size + np.median(size)) - 1)

    def take(self, rows: np.ndarray, place: Place) -> "Depths":
        return Depths(*(place.put(each[rows]) for each in (self.kept, self.size, self.surprise)))


class Scorer:
    """Scores some cells, as their height above the score that a zero would have there."""

    def __init__(self, cells: Cells, scale: Scale, depths: Depths) -> None:
        xp = self.xp = namespace(cells.counts)
        self.counts, self.kept = cells.counts, xp.take(depths.kept, cells.rows)
        self.half, middle, self.slope, zero, tilt = (
            xp.take(each, cells.features)
            for each in (scale.top / 2, scale.middle, scale.steepness / 2, scale.zero, scale.tilt)
        )
        self.middle = middle + xp.take(xp.log(depths.size), cells.rows)
        self.base = self.half - zero + tilt * xp.take(depths.surprise, cells.rows)

    def height(self, counts: Array, log_factor: Array | float = 0.0) -> Array:
        apart = self.xp.log(counts) + log_factor - self.middle
        return self.base + self.half * self.xp.tanh(self.slope * apart)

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
