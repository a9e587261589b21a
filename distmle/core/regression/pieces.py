"""Counts tallied by distinct row of the design: rows with the same covariates share their sums."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_integer, namespace, to_host
from distmle.core.data.block import CountBlock

Entries = tuple[Array, Array, Array]
"""Keys, counts and how often each pair occurs, as ``operations.tally`` gives them."""


class Passes(Protocol):
    """The two ways to go over the data. Each adds up the tuples that ``function`` returns."""

    def over_pieces(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Call ``function(piece, *shared)``."""

    def over_rows(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Call ``function(counts, their rows of the design, *shared)``, in the rows' order."""


@dataclass(frozen=True)
class Tally:
    """A cell's key is ``feature * n_groups + group``, and a total's key is its group."""

    cells: Entries
    totals: Entries

    @classmethod
    def of(cls, counts: CountBlock, groups: np.ndarray, n_groups: int) -> "Tally":
        place = counts.place
        own = place.put(groups)
        keys = as_integer(counts.indices) * n_groups
        keys = keys + place.xp.take(own, operations.segment_ids(counts.indptr))
        return cls(
            operations.tally(keys, as_integer(counts.data), place.full(keys.shape[0], 1)),
            operations.tally(own, counts.row_totals(), place.full(counts.n_rows, 1)),
        )

    def __add__(self, other: "Tally") -> "Tally":
        xp = namespace(self.cells[0])
        cells, totals = (
            operations.tally(*(xp.concat(pair) for pair in zip(mine, theirs, strict=True)))
            for mine, theirs in ((self.cells, other.cells), (self.totals, other.totals))
        )
        return Tally(cells, totals)


@dataclass(frozen=True)
class Runs:
    """Ascending counts with weights, in runs that each belong to one alpha or precision."""

    offsets: Array
    counts: Array
    weights: Array

    def rising_sums(self, theta: Array, start: int = 0) -> tuple[Array, Array, Array]:
        """Return the weighted rising sums of as many runs, from ``start``, as there are thetas."""
        offsets = self.offsets[start : start + theta.shape[0] + 1]
        own = slice(int(offsets[0]), int(offsets[-1]))
        return operations.segment_rising_sums(
            theta, offsets - offsets[0], self.counts[own], self.weights[own]
        )


@dataclass(frozen=True)
class Piece:
    """Distinct rows of the design, on the host, with their counts.

    ``totals`` has a run for each row. ``cells`` has one for each feature that a row has counts of:
    those of a feature are ``starts[feature]:starts[feature + 1]``, in the rows ``rows``.
    """

    design: np.ndarray
    totals: Runs
    cells: Runs
    starts: Array
    rows: Array

    @classmethod
    def of(cls, tally: Tally, distinct: np.ndarray, n_features: int) -> "Piece":
        place = Place.of(tally.cells[0])
        xp = place.xp
        totals = Runs(operations.run_offsets(tally.totals[0]), *tally.totals[1:])
        cells = Runs(operations.run_offsets(tally.cells[0]), *tally.cells[1:])
        groups = xp.take(tally.totals[0], totals.offsets[:-1])
        keys = xp.take(tally.cells[0], cells.offsets[:-1])
        starts = xp.searchsorted(keys, place.arange(n_features + 1) * len(distinct))
        rows = xp.searchsorted(groups, keys % len(distinct))
        return cls(distinct[to_host(groups)], totals, cells, as_integer(starts), as_integer(rows))

    @property
    def place(self) -> Place:
        return Place.of(self.rows)

    def __sizeof__(self) -> int:
        return 32 * self.cells.counts.shape[0] + self.design.nbytes

    def by_feature(self, values: Array, table: Array) -> Array:
        """Return for each feature the sum, over its runs, of the value times the row's table."""
        return operations.sparse_product(self.starts, self.rows, values, table)
