"""The data of any number of Dirichlet-multinomial factors, as one ragged batch."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_integer
from distmle.backends.segments import Segments
from distmle.core.data.histogram import Histogram
from distmle.core.estimation.likelihood import Likelihoods


@dataclass(frozen=True, eq=False)
class Problems:
    """Problem k has the categories ``support[offsets[k]:offsets[k + 1]]``: those that it saw.

    ``group_of`` tells, for each entry of ``support``, its group in ``likelihoods``.
    """

    support: Array
    offsets: Array
    group_of: Array
    likelihoods: Likelihoods

    @classmethod
    def of(
        cls, cells: Histogram, offsets: Array, totals: Histogram, fold: bool = True
    ) -> "Problems":
        """Build from all problems' categories end to end, and row totals keyed by problem.

        With ``fold``, categories of one problem that have the same histogram are solved as one.
        """
        place, support = cells.place, cells.keys
        xp, n = place.xp, offsets.shape[0] - 1
        group_of, bounds = place.arange(cells.n_keys), offsets
        if fold:
            group_of, examples = operations.fold_segments(
                cells.offsets, cells.values, cells.weights, offsets
            )
            if examples.shape[0] < cells.n_keys:
                cells, bounds = cells.take(examples), as_integer(xp.searchsorted(examples, offsets))
        sizes = operations.scatter_add(group_of, place.full(support.shape[0], 1.0), cells.n_keys)
        ends = xp.take(totals.offsets, xp.searchsorted(totals.keys, place.arange(1, n + 1)))
        terms = Histogram(
            place.arange(cells.n_keys + n),
            xp.concat([cells.offsets, ends + cells.values.shape[0]]),
            xp.concat([cells.values, totals.values]),
            xp.concat([cells.weights, totals.weights]),
        )
        return cls(support, offsets, group_of, Likelihoods(terms, Segments(bounds), sizes))

    @classmethod
    def stack(cls, factors: Sequence[tuple[Histogram, Histogram]], fold: bool = True) -> "Problems":
        """Build from each problem's histograms of cells and of row totals."""
        cells, totals = zip(*factors, strict=True)
        place = cells[0].place
        offsets = operations.lengths_to_offsets(place.integers([each.n_keys for each in cells]))
        filled = place.integers([k for k, each in enumerate(totals) if each.n_keys])
        return cls.of(
            Histogram.concat(cells), offsets, Histogram.concat(totals).rekeyed(filled), fold
        )

    @classmethod
    def keyed(cls, n: int, width: int, cells: Histogram, totals: Histogram) -> "Problems":
        """Build from cells keyed by ``problem * width + category``, and totals keyed by problem."""
        place = cells.place
        offsets = as_integer(place.xp.searchsorted(cells.keys, place.arange(n + 1) * width))
        return cls.of(cells.rekeyed(cells.keys % width), offsets, totals, fold=width > 2)

    @classmethod
    def concat(cls, batches: Sequence["Problems"]) -> "Problems":
        """Return the problems of all the batches, in order."""
        if len(batches) == 1:
            return batches[0]
        place, parts = batches[0].place, [batch.likelihoods for batch in batches]
        xp = place.xp

        def joined(offsets: Sequence[Array]) -> Array:
            return operations.lengths_to_offsets(xp.concat([a[1:] - a[:-1] for a in offsets]))

        cells = [part.terms.take(place.arange(part.n_groups)) for part in parts]
        totals = [part.terms.take(place.arange(part.n_groups, part.terms.n_keys)) for part in parts]
        terms = Histogram.concat(cells + totals)
        before = itertools.accumulate((part.n_groups for part in parts), initial=0)
        return cls(
            xp.concat([batch.support for batch in batches]),
            joined([batch.offsets for batch in batches]),
            xp.concat([batch.group_of + next(before) for batch in batches]),
            Likelihoods(
                terms.rekeyed(place.arange(terms.n_keys)),
                Segments(joined([part.groups.offsets for part in parts])),
                xp.concat([part.sizes for part in parts]),
            ),
        )

    def __len__(self) -> int:
        return len(self.likelihoods)

    @property
    def place(self) -> Place:
        return self.likelihoods.place

    def unfolded(self, per_group: Array) -> Array:
        """Return the value of each category of ``support``."""
        return self.place.xp.take(per_group, self.group_of)

    def folded(self, per_category: Array) -> Array:
        """Return the mean over each group's categories."""
        sizes = self.likelihoods.sizes
        return operations.scatter_add(self.group_of, per_category, sizes.shape[0]) / sizes
