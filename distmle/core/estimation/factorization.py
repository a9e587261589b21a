"""The data of each Dirichlet-multinomial factor of a model."""

from collections.abc import Iterable, Sequence

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, to_host
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import ClassSummary
from distmle.core.estimation.problems import Problems

_Factors = tuple[Histogram, np.ndarray, Histogram]
"""The cells end to end, each factor's number of categories, and the totals keyed by factor."""


def factor_histograms(
    part: ClassSummary, reference: int | None
) -> list[tuple[Histogram, Histogram]]:
    """Return the cells and row totals of the one factor of a DM, or of the two of a BLM."""
    if reference is None:
        return [(part.cells, part.row_totals)]
    rest, own = part.totals_without(reference), part.cells.only(reference)
    assert rest is not None
    split = Histogram.concat([rest, own.rekeyed(own.keys * 0 + 1)])
    return [(part.cells.without(reference), rest), (split, part.row_totals)]


def factor_problems(
    parts: Iterable[ClassSummary], splits: Sequence[int], fold: bool = True
) -> Problems:
    """Return the factors of the first class, in a ``Product``'s order, then of the second, ..."""
    if len(splits) > 1:
        return Problems.of(*_joined([_chain_histograms(part, splits) for part in parts]), fold)
    reference = splits[0] if splits else None
    factors = [factor for part in parts for factor in factor_histograms(part, reference)]
    return Problems.stack(factors, fold)


def split_levels(part: ClassSummary, splits: Sequence[int]) -> np.ndarray:
    """Return the level of each feature that occurs; that of the rest is ``len(splits)``."""
    order = np.argsort(splits)
    found = operations.look_up(np.array(splits, int)[order], order + 1, to_host(part.cells.keys))
    return (found - 1) % (len(splits) + 1)


def _chain_histograms(part: ClassSummary, splits: Sequence[int]) -> _Factors:
    """Level j's two categories are the remainder of level j + 1 and its own feature."""
    place, depth, remainders = part.cells.place, len(splits), part.remainders_for(splits)
    assert remainders is not None
    # Remainders only shrink, so the levels that any draw reaches come first.
    reached, levels = min(remainders.n_keys, depth + 1), split_levels(part, splits)
    problem = np.append((levels + 1) % (depth + 1), np.arange(1, reached))
    category = np.where(levels < depth, 1, to_host(part.cells.keys))
    category = np.append(category, np.zeros(max(0, reached - 1), int))
    position = np.append(np.arange(len(levels)), len(levels) + np.arange(1, reached))
    order = np.lexsort((category, problem))
    cells = Histogram.concat([part.cells, remainders]).take(place.put(position[order]))
    given = np.roll(np.arange(depth + 1), 1)
    filled = np.flatnonzero(given < reached)
    return (
        cells.rekeyed(place.put(category[order])),
        np.bincount(problem, minlength=depth + 1),
        remainders.take(place.put(given[filled])).rekeyed(place.put(filled)),
    )


def _joined(classes: Sequence[_Factors]) -> tuple[Histogram, Array, Histogram]:
    cells, sizes, totals = zip(*classes, strict=True)
    offsets = cells[0].place.put(operations.lengths_to_offsets(np.concatenate(sizes)))
    shifted = [each.rekeyed(each.keys + at * len(sizes[0])) for at, each in enumerate(totals)]
    return Histogram.concat(cells), offsets, Histogram.concat(shifted)
