"""The beta-binomials that split categories off, as arrays over the levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, Place, as_integer, namespace
from distmle.core.data.chain import Chain
from distmle.core.distributions.factor import Factor

_TERMS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class Levels:
    """The mean shares of what goes on and of a level's own category, and 1 / precision."""

    onward: Array
    own: Array
    dispersion: Array

    @classmethod
    def of(cls, factors: Sequence[Factor]) -> "Levels":
        """Return them on the host."""
        shares = np.zeros((2, len(factors)))
        for level, factor in enumerate(factor.to(HOST) for factor in factors):
            shares[factor.support, level] = factor.mean
        with np.errstate(divide="ignore"):
            return cls(shares[0], shares[1], 1 / np.array([f.precision for f in factors], float))

    def to(self, place: Place) -> "Levels":
        return Levels(*map(place.put, (self.onward, self.own, self.dispersion)))

    def logpmf(self, chain: Chain) -> Array:
        """Return each row's log-probability of its counts at all levels, on the chain's device."""
        return operations.segment_sum(self.run_terms(chain), chain.offsets)

    def run_terms(self, chain: Chain, coefficients: bool = True) -> Array:
        """Return the share of each run: its empty levels, and the count that ends it."""
        here = self.to(Place.of(chain.last))
        xp = namespace(chain.last)
        final = chain.last == chain.depth
        taken, remainder = xp.where(final, 0, chain.taken), xp.where(final, 0, chain.remainder)
        terms = here._terms(xp.where(final, 0, chain.last), taken, remainder, coefficients)
        return terms + here._passed(chain.first, chain.last, chain.remainder)

    def log_passing(self, level: Array, draws: Array) -> Array:
        """Return the log-probability that a level takes none of the draws that reach it."""
        return self._terms(level, None, draws, False)

    def _terms(self, level: Array, taken: Array | None, draws: Array, coefficient: bool) -> Array:
        """Return log P(taken | draws) at each level. None stands for zeros."""
        xp = namespace(draws)
        dispersion = xp.take(self.dispersion, level)
        # At precision zero the first draw decides for all.
        tied = xp.isinf(dispersion)
        dispersion = xp.where(tied, 0.0, dispersion)

        def rising(mean: Array, counts: Array, step: Array = dispersion) -> Array:
            return operations.log_rising(mean, step, xp.where(tied, as_integer(counts > 0), counts))

        one, onward = xp.ones_like(dispersion), draws if taken is None else draws - taken
        terms = rising(xp.take(self.onward, level), onward) - rising(one, draws)
        if taken is None:
            return terms
        terms = terms + rising(xp.take(self.own, level), taken)
        if coefficient:
            terms = terms + rising(one, draws, one)
            terms = terms - rising(one, taken, one) - rising(one, onward, one)
        return xp.where(tied & (taken > 0) & (onward > 0), -xp.inf, terms)

    def _passed(self, start: Array, stop: Array, draws: Array) -> Array:
        """Return the log-probability that the draws all pass the levels ``start:stop``.

        Runs with equally many draws share one running sum over the levels that they span.
        """
        place = Place.of(draws)
        xp, n_runs = place.xp, draws.shape[0]
        if not n_runs:
            return place.full(0, 0.0)
        values, group = xp.unique_inverse(draws)
        group, span = as_integer(group), self.own.shape[0] + 1
        starts, stops = (xp.sort(group * span + side) for side in (start, stop))
        runs = operations.run_offsets(starts // span)
        lowest, highest = xp.take(starts, runs[:-1]) % span, xp.take(stops, runs[1:] - 1) % span
        offsets = operations.lengths_to_offsets(highest - lowest + 1)
        if int(offsets[-1]) > _TERMS_AT_ONCE and values.shape[0] > 1:
            low = group < values.shape[0] // 2
            halves = [self._passed(start[k], stop[k], draws[k]) for k in (low, ~low)]
            at = xp.where(low, _rank(low), _rank(~low) + halves[0].shape[0])
            return xp.take(xp.concat(halves), at)
        owner = operations.segment_ids(offsets)
        shift = offsets[:-1] - lowest
        level = place.arange(owner.shape[0]) - xp.take(shift, owner)
        spare = level == xp.take(highest, owner)
        counts = xp.where(spare, 0, xp.take(values, owner))
        terms = self.log_passing(xp.where(spare, 0, level), counts)
        blocked = operations.lengths_to_offsets(xp.isinf(terms))
        terms = xp.where(xp.isinf(terms), 0.0, terms)
        # Each group's spare term takes its total back, which keeps the running sum small.
        terms = xp.where(spare, -xp.take(operations.segment_sum(terms, offsets), owner), terms)
        running = xp.concat([place.floats([0.0]), xp.cumulative_sum(terms)])
        start, stop = (side + xp.take(shift, group) for side in (start, stop))
        possible = xp.take(blocked, start) == xp.take(blocked, stop)
        return xp.where(possible, xp.take(running, stop) - xp.take(running, start), -xp.inf)


def _rank(mask: Array) -> Array:
    return operations.lengths_to_offsets(mask)[:-1]
