"""Every model's distribution: a product of Dirichlet-multinomial factors."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float
from distmle.core.data.block import CountBlock
from distmle.core.distributions.factor import Factor


@dataclass(frozen=True, eq=False)
class Product:
    """One factor; or that of the categories but ``reference``, then that of (those, reference)."""

    factors: tuple[Factor, ...]
    reference: int | None = None

    @property
    def n_features(self) -> int:
        return self.factors[0].n_features

    @property
    def place(self) -> Place:
        return self.factors[0].place

    @property
    def proportions(self) -> Array:
        return operations.spread(*self.sparse_mean(), self.n_features)

    def sparse_mean(self) -> tuple[Array, Array]:
        """Return the features that can occur, ascending, and their proportions."""
        place, xp, others = self.place, self.place.xp, self.factors[0]
        rest, own = self._shares()
        if own == 0:
            return others.support, others.mean
        support = xp.concat([others.support, place.integers([self.reference])])
        mean = xp.concat([rest * others.mean, place.floats([own])])
        order = xp.argsort(support, stable=True)
        return xp.take(support, order), xp.take(mean, order)

    def logpmf(self, block: CountBlock) -> Array:
        parts = [block] if self.reference is None else block.split_off(self.reference)
        return sum(map(Factor.logpmf, self.factors, parts))

    def sample(self, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.reference is None:
            return self.factors[0].sample(totals, rng)
        split = self.factors[1].sample(totals, rng)
        counts = self.factors[0].sample(split[:, 0], rng)
        counts[:, self.reference] = split[:, 1]
        return counts

    def covariance(self, n: float) -> tuple[Array, list[tuple[float, Array]]]:
        """Return d and pairs (c, v) such that the covariance is diag(d) + sum(c v v')."""
        # By the law of total covariance over m, the count outside the reference.
        others, (rest, own) = self.factors[0], self._shares()
        variance = n * (1 + (n - 1) * self.factors[-1].correlation) * rest * own
        pairs = variance + n * rest * (n * rest - 1)  # E[m (m - 1)]
        scale = n * rest + pairs * others.correlation
        within = others.dense(others.mean)
        moved = within - as_float(self.place.arange(self.n_features) == (self.reference or 0))
        return scale * within, [(-scale, within), (variance, moved)]

    def variance(self, n: float) -> Array:
        diagonal, products = self.covariance(n)
        return diagonal + sum(scale * vector * vector for scale, vector in products)

    def _shares(self) -> tuple[float, float]:
        if self.reference is None:
            return 1.0, 0.0
        shares = self.factors[1].dense(self.factors[1].mean)
        return float(shares[0]), float(shares[1])
