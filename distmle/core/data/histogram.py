"""A ragged histogram: for each key, how many rows had each positive value."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, namespace, total


@dataclass(frozen=True, eq=False)
class Histogram:
    """Key ``keys[k]`` owns the entries ``offsets[k]:offsets[k + 1]`` of values and weights.

    Keys ascend, and so do each key's values. A weight is a (weighted) number of rows. The form is
    canonical: the same rows give the same arrays in whatever order they were added.
    """

    keys: Array
    offsets: Array
    values: Array
    weights: Array

    @classmethod
    def from_tally(cls, keys: Array, values: Array, weights: Array) -> "Histogram":
        """Build from (key, value) pairs that are sorted and distinct."""
        offsets = operations.run_offsets(keys)
        return cls(namespace(keys).take(keys, offsets[:-1]), offsets, values, weights)

    @classmethod
    def of_values(cls, values: Array, weights: Array) -> "Histogram":
        """Count the positive values of one column, under the key 0."""
        kept = values > 0
        values, weights = values[kept], weights[kept]
        return cls.from_tally(*operations.tally(values * 0, values, weights))

    @classmethod
    def merge(cls, parts: Sequence["Histogram"]) -> "Histogram":
        arrays = ((part.keys, part.offsets, part.values, part.weights) for part in parts)
        return cls(*operations.add_histograms(*arrays))

    @classmethod
    def concat(cls, parts: Sequence["Histogram"]) -> "Histogram":
        """Lay histograms end to end. The keys stay as they are, so may repeat or descend."""
        if len(parts) == 1:
            return parts[0]
        xp = parts[0].place.xp
        starts = itertools.accumulate((part.values.shape[0] for part in parts), initial=0)
        offsets = [part.offsets[:-1] + next(starts) for part in parts]
        offsets.append(parts[0].place.integers([next(starts)]))
        columns = zip(*((part.keys, part.values, part.weights) for part in parts), strict=True)
        keys, values, weights = map(xp.concat, columns)
        return cls(keys, xp.concat(offsets), values, weights)

    @property
    def place(self) -> Place:
        return Place.of(self.values)

    @property
    def n_keys(self) -> int:
        return int(self.keys.shape[0])

    def to(self, place: Place) -> "Histogram":
        return Histogram(*map(place.put, (self.keys, self.offsets, self.values, self.weights)))

    def entry_keys(self) -> Array:
        return self.place.xp.take(self.keys, operations.segment_ids(self.offsets))

    def rekeyed(self, keys: Array) -> "Histogram":
        return Histogram(keys, self.offsets, self.values, self.weights)

    def take(self, positions: Array) -> "Histogram":
        """Return the histograms of the keys at these positions."""
        xp = self.place.xp
        offsets, entries = operations.take_segments(self.offsets, positions)
        values, weights = xp.take(self.values, entries), xp.take(self.weights, entries)
        return Histogram(xp.take(self.keys, positions), offsets, values, weights)

    def has(self, key: int) -> bool:
        return bool(self.place.xp.any(self.keys == key))

    def only(self, key: int) -> "Histogram":
        return self.take(self.place.xp.nonzero(self.keys == key)[0])

    def without(self, key: int) -> "Histogram":
        return self.take(self.place.xp.nonzero(self.keys != key)[0]) if self.has(key) else self

    def occurrences(self) -> Array:
        """Return, for each key, the number of rows in which it occurs."""
        return operations.segment_sum(self.weights, self.offsets)

    def sums(self) -> Array:
        """Return, for each key, the sum of its values over all rows."""
        return operations.segment_sum(self.weights * as_float(self.values), self.offsets)

    def grand_total(self) -> float:
        return total(self.weights * as_float(self.values))
