"""Generalised least squares of the imputed log shares, and two estimates of its variance."""

from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import Array, Place
from distmle.core.regression.differential.censored import Patterns

_ROUNDING = 1e-6
# With so few degrees of freedom, subjects cannot tell how an effect within them varies: their
# sandwich counts for nothing up to the first, and in full from the second.
_FEW_SUBJECTS = (2, 5)


@dataclass(frozen=True)
class Variances:
    """A contrast's variance for each feature, over what independent unit noise would give it.

    The ``pooled`` estimate takes all samples to vary alike, and the ``sandwich`` does not.
    """

    pooled: Array
    pooled_df: Array
    sandwich: Array
    sandwich_df: Array
    trust: Array
    """How far the subjects could tell whether the effect varies among them, from 0 to 1."""
    unit: Array
    skewness: Array
    unjudged: Array
    """The share of the contrast that lies where there are no residuals."""


class LeastSquares:
    """Samples have the variances ``noise``, and those of one subject share ``ratio`` more.

    Arrays have a row for each feature, or one for all, and a column for each pattern.
    """

    def __init__(self, patterns: Patterns, noise: np.ndarray, ratio: float, place: Place) -> None:
        self.place, self.xp = place, place.xp
        scale = np.sqrt(patterns.n / noise)
        self.n, self.noise, self.scale = map(place.put, (patterns.n, noise, scale))
        self.repeated = patterns.subjects is not None
        if patterns.subjects is not None:
            precision = np.bincount(patterns.subjects, scale**2)
            self.subjects = place.put(patterns.subjects)
            self.ends = place.put(np.cumsum([0, *np.bincount(patterns.subjects)]))
            self.mean = place.put(scale / np.sqrt(precision)[patterns.subjects])
            self.shrinkage = place.put(1 - 1 / np.sqrt(1 + ratio * precision))
        basis, triangle = self.xp.linalg.qr(self.whitened(place.put(patterns.basis.T)).T)
        self.basis, self.solver = basis.T, self.xp.linalg.solve(triangle, basis.T)
        self.df = float(patterns.n.sum()) - patterns.basis.shape[1]
        self.between_df = 0.0
        if self.repeated:
            self.between_df = float(len(precision) - self.xp.sum(self._means(self.basis) ** 2))

    def whitened(self, values: Array) -> Array:
        values = values * self.scale
        if not self.repeated:
            return values
        shared = self._means(values) * self.shrinkage
        return values - self.mean * self.xp.take(shared, self.subjects, axis=1)

    def residuals(self, whitened: Array) -> Array:
        return whitened - (whitened @ self.basis.T) @ self.basis

    def strata(self, residuals: Array, inner: Array) -> tuple[Array, Array]:
        """Return the residual variances between and within subjects.

        ``inner`` is the sum of squares inside each pattern. Without subjects, all is within.
        """
        xp = self.xp
        total = xp.sum(residuals**2, axis=1) + inner @ (1 / self.noise)
        between = xp.sum(self._means(residuals) ** 2, axis=1) if self.repeated else 0 * total
        within = xp.clip(total - between, 0.0, None) / max(self.df - self.between_df, _ROUNDING)
        return between / max(self.between_df, _ROUNDING), within

    def variances(self, weights: Array, residuals: Array, inner: Array) -> Variances:
        """Judge the contrast whose ``weights`` apply to whitened values."""
        xp = self.xp
        unit = xp.sum(weights**2, axis=1, keepdims=True)
        weights = weights / xp.sqrt(unit)
        across = xp.sum(self._means(weights) ** 2, axis=1) if self.repeated else 0 * unit[:, 0]
        inside, dfs = 1 - across, (self.between_df, self.df - self.between_df)
        between, within = self.strata(residuals, inner)
        if min(dfs) < 0.01:  # a stratum without residuals borrows the other's variance
            between = within = within if dfs[0] < 0.01 else between
        pooled = across * between + inside * within
        pooled_df = 1 / (across**2 / max(dfs[0], 0.5) + inside**2 / max(dfs[1], 0.5))

        share, explained, squares = self._by_unit(weights, residuals, inner)
        left = xp.clip(share - explained, 0.0, None)
        factor = xp.where(left > _ROUNDING * share, share / xp.clip(left, 1e-300, None), 0 * left)
        judged = xp.sum(factor * left, axis=1)
        spread = xp.sum(factor * (share**2 if self.repeated else share**2 / self.n), axis=1)
        trust, own_df = xp.ones_like(judged), judged**2 / xp.clip(spread, _ROUNDING, None)
        if self.repeated:
            few, enough = _FEW_SUBJECTS
            trust = across + inside * xp.clip((own_df - few) / (enough - few), 0.0, 1.0)
        sandwich = trust * xp.sum(factor * squares, axis=1) + (1 - trust * judged) * pooled
        sandwich_df = 1 / (trust**2 * spread + (1 - (trust * judged) ** 2) / pooled_df)
        cubes = self._means(weights) ** 3 if self.repeated else weights**3 / xp.sqrt(self.n)
        skewness = xp.sum(cubes, axis=1)
        unjudged = across * float(dfs[0] < 0.01) + inside * float(dfs[1] < 0.01)
        estimates = (pooled, pooled_df, sandwich, xp.clip(sandwich_df, 1.0, None))
        return Variances(*estimates, trust, unit[:, 0], skewness, unjudged)

    def _by_unit(self, weights: Array, residuals: Array, inner: Array) -> tuple[Array, ...]:
        """Return, for each subject or else each pattern, three parts of a contrast's variance.

        They are what unit noise gives it, how much of that the fit absorbs, and what is seen.
        """
        if self.repeated:
            columns = (self.basis[k, :] for k in range(self.basis.shape[0]))
            explained = sum(self._totals(weights * column) ** 2 for column in columns)
            return self._totals(weights**2), explained, self._totals(weights * residuals) ** 2
        share, leverage = weights**2, self.xp.sum(self.basis**2, axis=0) / self.n
        return share, share * leverage, share / self.n * (residuals**2 + inner / self.noise)

    def _means(self, values: Array) -> Array:
        """Return each subject's weighted mean, scaled as whitened values are."""
        return self._totals(values * self.mean)

    def _totals(self, values: Array) -> Array:
        running = [self.xp.zeros_like(values[:, :1]), self.xp.cumulative_sum(values, axis=1)]
        at_ends = self.xp.take(self.xp.concat(running, axis=1), self.ends, axis=1)
        return at_ends[:, 1:] - at_ends[:, :-1]
