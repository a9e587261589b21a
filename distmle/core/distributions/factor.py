"""The parameters of one Dirichlet-multinomial factor, or of one of its limits."""

import math
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, to_host, total
from distmle.core.data.block import CountBlock


@dataclass(frozen=True, eq=False)
class Factor:
    """Stored over the ascending ``support`` alone: every other category has probability zero.

    ``weights`` are the alphas if the precision is positive and finite, else the proportions.
    """

    n_features: int
    support: Array
    weights: Array
    precision: float

    @classmethod
    def from_dense(cls, weights: Array, precision: float) -> "Factor":
        support = Place.of(weights).xp.nonzero(weights)[0]
        return cls(weights.shape[0], support, weights[weights != 0], precision)

    @property
    def place(self) -> Place:
        return Place.of(self.weights)

    @property
    def interior(self) -> bool:
        return 0 < self.precision < math.inf

    @property
    def mean(self) -> Array:
        """The proportions of the categories in ``support``."""
        return self.weights / self.precision if self.interior else self.weights

    @property
    def correlation(self) -> float:
        """The correlation between two draws of one row: 1 / (1 + precision)."""
        return 1 / (1 + self.precision)

    def to(self, place: Place) -> "Factor":
        support, weights = place.put(self.support), place.put(self.weights)
        return Factor(self.n_features, support, weights, self.precision)

    def dense(self, values: Array) -> Array:
        return operations.spread(self.support, values, self.n_features)

    def dense_alpha(self) -> Array:
        return self.dense(self.weights if self.interior else self.weights * self.precision)

    def logpmf(self, block: CountBlock) -> Array:
        """Return each row's log-probability given its total, on the block's device."""
        place = block.place
        xp = place.xp
        here = self.to(place)
        means = operations.look_up(here.support, here.mean, block.indices)
        if self.precision == 0:  # all of a row's draws fall in one category
            log_means = operations.log_rising(means, place.floats(0.0), xp.ones_like(means))
            single = block.indptr[1:] - block.indptr[:-1] <= 1
            return xp.where(single, operations.segment_sum(log_means, block.indptr), -xp.inf)

        def log_terms(mean: Array, counts: Array) -> Array:
            factorials = operations.rising_sums(place.full(counts.shape[0], 1.0), counts)[0]
            dispersion = place.floats(1 / self.precision)
            return operations.log_rising(mean, dispersion, as_float(counts)) - factorials

        cells = operations.segment_sum(log_terms(means, block.data), block.indptr)
        return cells - log_terms(place.floats(1.0), block.row_totals())

    def sample(self, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one dense row of counts for each of the totals, on the host."""
        mean, size = to_host(self.mean), (len(totals), self.support.shape[0])
        if self.precision == 0:
            drawn = rng.multinomial(1, mean / total(mean), len(totals)) * totals[:, None]
        elif self.precision == math.inf:
            drawn = rng.multinomial(totals, mean / total(mean))
        else:
            # Gamma(a) = Gamma(a + 1) * U**(1/a), in logarithms, since small alphas underflow.
            alpha = to_host(self.weights)
            logs = np.log(rng.gamma(alpha + 1, size=size)) - rng.exponential(size=size) / alpha
            shares = np.exp(logs - logs.max(axis=1, keepdims=True))
            drawn = rng.multinomial(totals, shares / shares.sum(axis=1, keepdims=True))
        counts = np.zeros((len(totals), self.n_features), np.int64)
        counts[:, to_host(self.support)] = drawn
        return counts
