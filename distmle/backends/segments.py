"""Repeated reductions over the same segments, with what they share worked out once."""

from functools import cached_property

import numpy as np

from distmle.backends import portable
from distmle.backends.namespace import Array, namespace


class Segments:
    """Segment k of a vector is ``vector[offsets[k]:offsets[k + 1]]``. An empty one gives zero."""

    def __init__(self, offsets: Array) -> None:
        self.offsets = offsets
        self.lengths = offsets[1:] - offsets[:-1]
        self._starts = offsets[:-1]
        self._numpy = isinstance(offsets, np.ndarray)
        self._filled = None if not self._numpy or self.lengths.all() else self.lengths > 0

    def sum(self, values: Array) -> Array:
        return self._reduce("add", values)

    def max(self, values: Array) -> Array:
        """Return each segment's largest value. None may be negative."""
        return self._reduce("maximum", values)

    def repeat(self, per_segment: Array) -> Array:
        """Return, for each entry, the value of its segment."""
        if self._numpy:
            return per_segment.repeat(self.lengths)
        return namespace(per_segment).take(per_segment, self._owner)

    def _reduce(self, name: str, values: Array) -> Array:
        if not self._numpy:
            return portable.reduce_pairs(getattr(namespace(values), name), values, self._pairings)
        if self._filled is None:
            return getattr(np, name).reduceat(values, self._starts)
        result = np.zeros(len(self._filled), values.dtype)
        result[self._filled] = getattr(np, name).reduceat(values, self._starts[self._filled])
        return result

    @cached_property
    def _owner(self) -> Array:
        return portable.segment_ids(self.offsets)

    @cached_property
    def _pairings(self) -> list[tuple[Array, Array | None]]:
        return list(portable.pairings(self.offsets))
