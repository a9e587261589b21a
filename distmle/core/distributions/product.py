"""Every model's distribution: a product of Dirichlet-multinomial factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, Place
from distmle.core.data.block import CountBlock
from distmle.core.data.chain import Chain
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.levels import Levels


@dataclass(frozen=True, eq=False)
class Product:
    """The categories ``splits`` are split off one after another, and a DM divides the rest.

    ``factors`` are that DM, then one for each split, of two categories: what goes on, and its own.
    With no split this is a DM, and with one a BLM.
    """

    factors: tuple[Factor, ...]
    splits: tuple[int, ...] = ()

    @property
    def reference(self) -> int | None:
        """A BLM's one split, for code that handles no more."""
        assert len(self.splits) <= 1
        return self.splits[0] if self.splits else None

    @property
    def n_features(self) -> int:
        return self.factors[0].n_features

    @property
    def place(self) -> Place:
        return self.factors[0].place

    @cached_property
    def levels(self) -> Levels:
        return Levels.of(self.factors[1:])

    @property
    def proportions(self) -> Array:
        return operations.spread(*self.sparse_mean(), self.n_features)

    def sparse_mean(self) -> tuple[Array, Array]:
        """Return the features that can occur, ascending, and their proportions."""
        place, xp, rest = self.place, self.place.xp, self.factors[0]
        if not self.splits:
            return rest.support, rest.mean
        reaching = self._reaching()
        own = reaching[:-1] * self.levels.own
        support = xp.concat([rest.support, place.put(np.array(self.splits)[own > 0])])
        mean = xp.concat([float(reaching[-1]) * rest.mean, place.put(own[own > 0])])
        order = xp.argsort(support, stable=True)
        return xp.take(support, order), xp.take(mean, order)

    def logpmf(self, block: CountBlock) -> Array:
        if not self.splits:
            return self.factors[0].logpmf(block)
        chain = Chain.of(block, self.splits)
        return self.factors[0].logpmf(chain.rest) + self.levels.logpmf(chain)

    def sample(self, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        taken = np.empty((len(totals), len(self.splits)), np.int64)
        for level, factor in enumerate(self.factors[1:]):
            totals, taken[:, level] = factor.sample(totals, rng).T
        counts = self.factors[0].sample(totals, rng)
        counts[:, list(self.splits)] = taken
        return counts

    def variance(self, n: float) -> Array:
        """A row is multinomial given its shares P, so var = n m (1 - m) + n (n - 1) var(P)."""
        mean = self.proportions
        return n * mean * (1 - mean) + n * (n - 1) * self.place.put(self.share_moments()[0])

    def covariance(self, n: float) -> Array:
        place, xp, mean = self.place, self.place.xp, self.proportions
        ranks = np.full(self.n_features, len(self.splits))
        ranks[list(self.splits)] = np.arange(len(self.splits))
        rank, slope = place.put(ranks), place.put(self.share_moments()[1])
        onto = (n * (n - 1) * slope - n * mean)[:, None] * mean[None, :]
        pairs = xp.where(rank[:, None] <= rank[None, :], onto, onto.T)
        each = place.arange(self.n_features)
        return xp.where(each[:, None] == each[None, :], self.variance(n)[None, :], pairs)

    def share_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return var(P), and g such that cov(P_j, P_k) = g_j mean_k if k is split off no sooner.

        With R the share that reaches a level and B its own part of that, P = R B and R' = R - P,
        where R and B are independent and var(B) = correlation * own * onward.
        """
        levels, reaching, rest = self.levels, self._reaching(), self.factors[0].to(HOST)
        variances, slopes, varied = np.zeros(self.n_features), np.zeros(self.n_features), 0.0
        for level, (feature, factor) in enumerate(zip(self.splits, self.factors[1:], strict=True)):
            own, onward = levels.own[level], levels.onward[level]
            added = (varied + reaching[level] ** 2) * factor.correlation * own * onward
            variances[feature] = varied * own**2 + added
            slopes[feature] = (varied * own * onward - added) / (reaching[level + 1] or 1.0)
            varied = varied * onward**2 + added
        added = (varied + reaching[-1] ** 2) * rest.correlation
        variances[rest.support] = varied * rest.mean**2 + added * rest.mean * (1 - rest.mean)
        slopes[rest.support] = (varied - added) * rest.mean / (reaching[-1] or 1.0)
        return variances, slopes

    def _reaching(self) -> np.ndarray:
        """Return the mean share that reaches each level, and last that of the rest."""
        return np.cumprod(np.append(1.0, self.levels.onward))
