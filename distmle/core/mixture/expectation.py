"""The E-step. Special functions are needed once per distinct (column, count) pair, not per cell.

With A the 0/1 matrix of rows by pairs and T the pairs' rising sums, the rows' scores are A @ T.
With R their memberships, A.T @ R holds each component's weighted histograms, which are summed at
once to the slopes that the M-step needs: those do not grow with the rows, and histograms do.
"""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations, pairs, portable
from distmle.backends.namespace import Array, as_float, as_integer, to_host
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures

_LEAST_LOG_MEMBERSHIP = -200.0
"""Smaller memberships would change no sum, and their products would be slow subnormals."""
_MOST_CHAINS = 64


class Pairs:
    """A block of counts as A and as its transpose. ``columns`` are those that occur."""

    def __init__(self, block: CountBlock, dispersed: bool) -> None:
        self.place = place = block.place
        xp = place.xp
        columns, counts = as_integer(block.indices), as_integer(block.data)
        # A multinomial's terms are linear in the count, so its A holds the counts themselves.
        entries = place.full(counts.shape[0], 1.0) if dispersed else as_float(counts)
        counts = counts if dispersed else xp.ones_like(counts)
        order = portable.pair_order(columns, counts)
        columns, counts = xp.take(columns, order), xp.take(counts, order)
        runs = operations.run_offsets(columns, counts)
        columns, self.counts = xp.take(columns, runs[:-1]), xp.take(counts, runs[:-1])
        self.offsets = operations.run_offsets(columns)
        self.columns = to_host(xp.take(columns, self.offsets[:-1]))
        pair_of = operations.scatter_add(
            order, as_float(operations.segment_ids(runs)), order.shape[0]
        )
        self._by_row = (block.indptr, as_integer(pair_of), entries)
        rows = xp.take(operations.segment_ids(block.indptr), order)
        self._by_pair = (runs, rows, xp.take(entries, order))

    def scores(self, theta: np.ndarray, signs: np.ndarray | None = None) -> Array:
        """Return each row's sum of log-rising terms; ``theta`` is ``columns`` by components."""
        put = self.place.put
        table = pairs.log_table(put(theta), self.offsets, self.counts)
        if signs is not None:
            table = table * put(np.repeat(signs, np.diff(to_host(self.offsets)))[:, None])
        return operations.sparse_product(*self._by_row, table)

    def histograms(self, memberships: Array) -> Array:
        return operations.sparse_product(*self._by_pair, memberships)

    def presence(self, memberships: Array) -> Array:
        """Return the ``histograms``, with one for a cell whatever its count."""
        runs, rows, entries = self._by_pair
        return operations.sparse_product(runs, rows, self.place.xp.ones_like(entries), memberships)

    def slopes(self, theta: np.ndarray, histograms: Array) -> np.ndarray:
        """Return the ``slope_sums`` of ``columns``, on the host."""
        return to_host(
            pairs.slope_sums(self.place.put(theta), self.offsets, self.counts, histograms)
        )


@dataclass(frozen=True, eq=False)
class Sums:
    """All that a step needs of the rows, on the host.

    ``values`` has each mixture's log-likelihood without the multinomial coefficients, ``sizes``
    each component's rows, and the others the ``slope_sums`` at those parameters of ``Mixtures``,
    or of its ``spread`` if it has batches.
    """

    values: np.ndarray
    sizes: np.ndarray
    cells: np.ndarray
    margins: np.ndarray

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*map(np.add, vars(self).values(), vars(other).values()))

    def of_one(self, at: int) -> "Sums":
        """Return those of one of the mixtures."""
        n = len(self.values)
        return Sums(
            *(each.reshape(*each.shape[:-1], n, -1)[..., at, :] for each in vars(self).values())
        )

    def __sizeof__(self) -> int:
        return self.cells.nbytes


class Indexed:
    """Rows made ready for any number of E-steps, on their own device."""

    def __init__(self, block: CountBlock, dispersed: bool) -> None:
        self.block, self.place, self.dispersed = block, block.place, dispersed
        self.cells = Pairs(block, dispersed)
        self._margins: dict[tuple[int, ...], Pairs] = {}
        self._slots: tuple[object, np.ndarray] = (None, self.cells.columns)

    def log_likelihoods(self, mixtures: Mixtures) -> Array:
        """Return rows by components, without the multinomial coefficients."""
        xp, depth = self.place.xp, mixtures.depth
        signs = np.where(np.arange(2 * depth + 1) > depth, 1.0, -1.0)
        parts = []
        for chain, members in mixtures.chains.items():
            margins = self._margins_of(chain)
            theta = mixtures.margins[margins.columns][:, members]
            parts.append(margins.scores(theta, signs[margins.columns]))
        if len(parts) > 1:
            order = np.argsort(np.concatenate(list(mixtures.chains.values())))
            parts = [xp.take(xp.concat(parts, axis=1), self.place.put(order), axis=1)]
        return self.cells.scores(self._theta(mixtures)) + parts[0]

    def posterior(
        self, mixtures: Mixtures, power: float = 1.0, anchors: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the rows' log-likelihoods under each mixture, and their memberships.

        Likelihoods are raised to ``power``, and the result is divided by it. ``anchors`` are rows
        by components: the logarithms of what is believed of each row beforehand.
        """
        xp, k = self.place.xp, mixtures.k
        scores = self.log_likelihoods(mixtures) + self.place.put(mixtures.log_weights)
        scores = power * xp.reshape(scores, (self.block.n_rows, mixtures.width // k, k))
        if anchors is not None:
            scores = scores + anchors[:, None, :]
        top = xp.max(scores, axis=2, keepdims=True)
        odds = xp.exp(xp.maximum(scores - top, self.place.floats(_LEAST_LOG_MEMBERSHIP)))
        sums = xp.sum(odds, axis=2, keepdims=True)
        memberships = xp.reshape(odds / sums, (self.block.n_rows, mixtures.width))
        return (top + xp.log(sums))[:, :, 0] / power, memberships

    def expect(
        self, mixtures: Mixtures, weights: Array, power: float = 1.0, anchors: Array | None = None
    ) -> Sums:
        values, memberships = self.posterior(mixtures, power, anchors)
        summed = to_host(self.place.xp.sum(values * weights[:, None], axis=0))
        return self.sums(mixtures, memberships * weights[:, None], summed)

    def sums(self, mixtures: Mixtures, memberships: Array, values: np.ndarray) -> Sums:
        """Return the sums for these weighted memberships, of rows within the support."""
        xp, shape = self.place.xp, mixtures.cells.shape
        cells = self.cells.slopes(self._theta(mixtures), self.cells.histograms(memberships))
        if cells.shape[1:] != shape:
            cells, found = np.zeros((2, *shape)), cells
            cells[:, self._slots_in(mixtures)] = found
        sums = np.zeros((2, *mixtures.margins.shape))
        for chain, members in mixtures.chains.items():
            margins, own = self._margins_of(chain), memberships
            if len(members) < mixtures.width:
                own = xp.take(memberships, self.place.integers(members), axis=1)
            theta = mixtures.margins[margins.columns][:, members]
            sums[:, margins.columns[:, None], members] = margins.slopes(
                theta, margins.histograms(own)
            )
        return Sums(values, to_host(xp.sum(memberships, axis=0)), cells, sums)

    def _slots_in(self, mixtures: Mixtures) -> np.ndarray:
        space, slots = self._slots
        if space is not mixtures.space:
            slots = mixtures.space.slots(self.cells.columns)
            self._slots = (mixtures.space, slots)
        return slots

    def _theta(self, mixtures: Mixtures) -> np.ndarray:
        return mixtures.space.by_feature(mixtures.cells, self._slots_in(mixtures))

    def _margins_of(self, chain: tuple[int, ...]) -> Pairs:
        """Return the counts that belong to ``Mixtures.margins``: totals, and then rests."""
        if chain not in self._margins:
            if len(self._margins) == _MOST_CHAINS:
                self._margins.clear()
            place, block = self.place, self.block
            left = [block.row_totals()]
            for feature in chain:
                left.append(left[-1] - block.column(feature))
            counts = place.xp.reshape(place.xp.stack(left + left[1:], axis=1), (-1,))
            width, n_rows = 2 * len(chain) + 1, block.n_rows
            columns = place.arange(width * n_rows) % width
            dense = CountBlock(width * place.arange(n_rows + 1), columns, counts, width)
            self._margins[chain] = Pairs(dense.keep_entries(counts > 0), self.dispersed)
        return self._margins[chain]


class IndexedByBatch(Indexed):
    """The same, for mixtures with batches. ``batches`` has the number of each row's."""

    def __init__(self, block: CountBlock, dispersed: bool, batches: np.ndarray) -> None:
        self.block, self.place = block, block.place
        groups = {code: np.flatnonzero(batches == code) for code in np.unique(batches).tolist()}
        self._order = self.place.put(np.argsort(np.concatenate(list(groups.values()))))
        self._parts = [
            (code, rows, Indexed(block.take_rows(rows), dispersed))
            for code, rows in zip(groups, map(self.place.put, groups.values()), strict=True)
        ]

    def log_likelihoods(self, mixtures: Mixtures) -> Array:
        parts = [part.log_likelihoods(mixtures.in_batch(code)) for code, _, part in self._parts]
        return self.place.xp.take(self.place.xp.concat(parts, axis=0), self._order, axis=0)

    def sums(self, mixtures: Mixtures, memberships: Array, values: np.ndarray) -> Sums:
        spread, sizes = mixtures.spread, np.zeros(mixtures.width)
        cells, margins = np.zeros((2, *spread.cells.shape)), np.zeros((2, *spread.margins.shape))
        for code, rows, part in self._parts:
            own = self.place.xp.take(memberships, rows, axis=0)
            found = part.sums(mixtures.in_batch(code), own, values)
            at = slice(code, None, mixtures.n_batches)
            cells[..., at], margins[..., at] = found.cells, found.margins
            sizes = sizes + found.sizes
        return Sums(values, sizes, cells, margins)


def indexed(block: CountBlock, dispersed: bool, batches: np.ndarray | None) -> Indexed:
    return (
        Indexed(block, dispersed) if batches is None else IndexedByBatch(block, dispersed, batches)
    )


def log_coefficients(block: CountBlock) -> Array:
    """Return the logarithm of each row's multinomial coefficient."""
    place, xp = block.place, block.place.xp

    def log_factorials(counts: Array) -> Array:
        largest = int(xp.max(counts)) if counts.shape[0] else 0
        if largest >= counts.shape[0]:
            return operations.rising_sums(place.full(counts.shape[0], 1.0), counts)[0]
        table = operations.rising_sums(place.full(largest + 1, 1.0), place.arange(largest + 1))[0]
        return xp.take(table, as_integer(counts))

    cells = operations.segment_sum(log_factorials(block.data), block.indptr)
    return log_factorials(block.row_totals()) - cells
