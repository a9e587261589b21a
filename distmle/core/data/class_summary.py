"""The histograms of one class: all that its likelihoods depend on."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, to_host
from distmle.core.data.chain import check_chain_size
from distmle.core.data.histogram import Histogram


@dataclass(frozen=True, eq=False)
class ClassSummary:
    """The histograms of one class's rows.

    ``rest_totals`` maps a BLM reference to the histogram of row totals without that feature. It
    lists only references that occur in these rows: for any other, ``row_totals`` is the answer.
    For a GDM, key j of ``remainders`` is the histogram of row totals without ``order[:j]``.
    ``shares``, if kept, sums each occurring feature's share of a row over the rows.
    """

    n_rows: float
    cells: Histogram
    row_totals: Histogram
    rest_totals: Mapping[int, Histogram]
    order: tuple[int, ...] = ()
    remainders: Histogram | None = None
    shares: Array | None = None

    def __sizeof__(self) -> int:
        """Dask places and spills results by their size, and does not look inside objects."""
        histograms = (self.cells, self.row_totals, self.remainders, *self.rest_totals.values())
        return sum(16 * (each.n_keys + each.values.shape[0]) for each in histograms if each)

    def totals_without(self, reference: int) -> Histogram | None:
        """Return the histogram of row totals without ``reference``, or None if it was not kept."""
        if not self.cells.has(reference):
            return self.row_totals
        if self.remainders is not None and self.order[0] == reference:
            rest = self.remainders.only(1)
            return rest.rekeyed(rest.keys * 0)
        return self.rest_totals.get(reference)

    def remainders_for(self, splits: Sequence[int]) -> Histogram | None:
        """Return the histograms of the draws that reach each level, or None if they were not kept.

        They are under the keys 0 to ``len(splits)``, and may go on beyond.
        """
        if self.remainders is not None and self.order[: len(splits)] == tuple(splits):
            return self.remainders
        if not splits or not self.cells.n_keys:
            return self.row_totals
        if len(splits) > 1 or (rest := self.totals_without(splits[0])) is None:
            return None
        return Histogram.merge([self.row_totals, rest.rekeyed(rest.keys + 1)])

    def to(self, place: Place) -> "ClassSummary":
        rests = {reference: rest.to(place) for reference, rest in self.rest_totals.items()}
        return ClassSummary(
            self.n_rows,
            self.cells.to(place),
            self.row_totals.to(place),
            rests,
            self.order,
            self.remainders and self.remainders.to(place),
            None if self.shares is None else place.put(self.shares),
        )

    def renumbered(self, new_index: np.ndarray) -> "ClassSummary":
        """Return the summary with feature d renamed ``new_index[d]``."""
        place = self.cells.place
        keys = place.put(new_index[to_host(self.cells.keys)])
        ascending = place.xp.argsort(keys)
        rests = {int(new_index[old]): rest for old, rest in self.rest_totals.items()}
        return replace(
            self,
            cells=self.cells.rekeyed(keys).take(ascending),
            rest_totals=rests,
            order=tuple(new_index[list(self.order)].tolist()),
            shares=None if self.shares is None else place.xp.take(self.shares, ascending),
        )

    @staticmethod
    def merge(parts: Sequence["ClassSummary"]) -> "ClassSummary":
        if len(parts) == 1:
            return parts[0]
        rests = {}
        for reference in sorted({reference for part in parts for reference in part.rest_totals}):
            found = [part.totals_without(reference) for part in parts]
            if None not in found:
                rests[reference] = Histogram.merge([rest for rest in found if rest is not None])
        cells = Histogram.merge([part.cells for part in parts])
        filled = [part for part in parts if part.cells.n_keys] or parts[:1]
        return ClassSummary(
            sum(part.n_rows for part in parts),
            cells,
            Histogram.merge([part.row_totals for part in parts]),
            rests,
            *_merged_chain(filled),
            _merged_shares(filled, cells.keys),
        )


def shared_order(orders: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    levels = zip(*orders, strict=False)
    return tuple(level[0] for level in itertools.takewhile(lambda f: len(set(f)) == 1, levels))


def _merged_chain(parts: Sequence[ClassSummary]) -> tuple[tuple[int, ...], Histogram | None]:
    """Keep the levels on whose order all parts agree."""
    if not (order := shared_order([part.order for part in parts])):
        return (), None
    merged = Histogram.merge([part.remainders for part in parts if part.remainders])
    check_chain_size(merged.values.shape[0])
    return order, merged.take(merged.place.xp.nonzero(merged.keys <= len(order))[0])


def _merged_shares(parts: Sequence[ClassSummary], keys: Array) -> Array | None:
    if any(part.shares is None for part in parts):
        return None
    return sum(operations.look_up(part.cells.keys, part.shares, keys) for part in parts)
