"""The sums over samples that the tests need, for one block of whole subjects at a time.

Scores are laid out densely a tile at a time, so memory does not grow with the block. They lack
the constant ``Scale.zero``, which no test can see.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, namespace, to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.differential.contrasts import Contrast, Layout, Shuffle
from distmle.core.regression.differential.scores import (
    Cells,
    Depths,
    Scale,
    Scorer,
    power,
)

_TILE_ROWS, _TILE_CELLS, _BAND_ENTRIES = 1024, 2**16, 2**17
Pieces = list[tuple[np.ndarray, np.ndarray]]
"""Rows of the design, with a value for each."""
N_FOLDED = 4
"""``residual_sums`` starts with the variance, the variance by subject, and two more cumulants."""


@dataclass(frozen=True)
class Plan:
    """How to score and compare. ``thinned`` says whether any sample loses counts.

    A subject's mean counts as if it were taken over ``sampled`` of its samples. ``shared`` is a
    vector for the samples and one for the features, whose product is taken off the scores.
    """

    layout: Layout
    scale: Scale
    depths: Depths
    thinned: bool
    sampled: np.ndarray
    shared: tuple[np.ndarray, np.ndarray] | None = None


@dataclass(frozen=True)
class _Tile:
    """``moments`` are the scores and, after thinning, their second to fourth cumulants.

    ``rows`` are rows of the design; those of the k-th of ``subjects`` start at ``offsets[k]``.
    """

    rows: np.ndarray
    subjects: np.ndarray
    offsets: Array
    features: slice
    moments: list[Array]


def bands(
    block: CountBlock, rows: np.ndarray, subjects: np.ndarray
) -> Iterator[tuple[CountBlock, np.ndarray]]:
    """Yield a few whole subjects at a time, the rows of each together."""
    order = np.argsort(subjects[rows], kind="stable")
    lengths = np.diff(to_host(block.indptr))[order]
    starts = np.flatnonzero(np.diff(subjects[rows[order]], prepend=-1))
    load = np.cumsum(np.maximum(lengths, _BAND_ENTRIES // _TILE_ROWS))[starts] // _BAND_ENTRIES
    cuts = starts[np.flatnonzero(np.diff(load, prepend=-1))].tolist()
    for start, stop in itertools.pairwise([*cuts, len(rows)]):
        yield block.take_rows(block.place.put(order[start:stop])), rows[order[start:stop]]


def _tiles(block: CountBlock, all_rows: np.ndarray, plan: Plan) -> Iterator[_Tile]:
    place, n_features = block.place, len(plan.scale.top)
    xp, scale = place.xp, plan.scale.to(place)
    for band, rows in bands(block, all_rows, plan.layout.subjects):
        subjects, starts = np.unique(plan.layout.subjects[rows], return_index=True)
        offsets = place.put(np.append(starts, len(rows)))
        cells, depths = Cells.of(band, scale.numbers), plan.depths.take(rows, place)
        scorer = Scorer(cells, scale, depths)
        moments = scorer.cumulants() if plan.thinned else [scorer.height(cells.counts)]
        keys = cells.features * len(rows) + cells.rows
        order = xp.argsort(keys, stable=False)
        keys, moments = xp.take(keys, order), [xp.take(each, order) for each in moments]
        edges = [*range(0, n_features, max(1, _TILE_CELLS // len(rows))), n_features]
        cuts = to_host(xp.searchsorted(keys, place.integers(edges) * len(rows))).tolist()
        for (first, last), (start, stop) in zip(
            *map(itertools.pairwise, (edges, cuts)), strict=True
        ):
            at, shape = keys[start:stop] - first * len(rows), (last - first, len(rows))
            dense = [
                xp.reshape(operations.spread(at, each[start:stop], shape[0] * shape[1]), shape).T
                for each in moments
            ]
            dense[0] = dense[0] - depths.surprise[:, None] * scale.tilt[first:last]
            if plan.shared is not None:
                noise, slopes = plan.shared[0][rows], plan.shared[1][first:last]
                dense[0] = dense[0] - place.put(noise)[:, None] * place.put(slopes)
            yield _Tile(rows, subjects, offsets, slice(first, last), dense)


def products(block: CountBlock, rows: np.ndarray, plan: Plan, weights: np.ndarray) -> tuple[Array]:
    """Return ``weights.T @ scores``."""
    found = np.zeros((weights.shape[1], len(plan.scale.top)))
    for tile in _tiles(block, rows, plan):
        found[:, tile.features] += to_host(block.place.put(weights[tile.rows]).T @ tile.moments[0])
    return (found,)


def row_products(
    block: CountBlock, all_rows: np.ndarray, plan: Plan, weights: np.ndarray
) -> tuple[Pieces]:
    """Return ``scores @ weights``, with nothing ``shared`` taken off."""
    place, pieces = block.place, []
    scale, placed = plan.scale.to(place), place.put(weights)
    for band, rows in bands(block, all_rows, np.arange(len(plan.depths.size))):
        cells = Cells.of(band, scale.numbers)
        scorer = Scorer(cells, scale, plan.depths.take(rows, place))
        heights = scorer.expected() if plan.thinned else scorer.height(cells.counts)
        heights = heights * place.xp.take(placed, cells.features)
        zeros = -(weights @ plan.scale.tilt) * plan.depths.surprise[rows]
        pieces.append(
            (rows, zeros + to_host(operations.scatter_add(cells.rows, heights, len(rows))))
        )
    return (pieces,)


def in_row_order(pieces: Pieces) -> np.ndarray:
    rows, values = map(np.concatenate, zip(*pieces, strict=True))
    return values[np.argsort(rows)]


def residual_sums(
    block: CountBlock,
    rows: np.ndarray,
    plan: Plan,
    contrasts: Sequence[Contrast],
    fits: Sequence[np.ndarray],
    statistics: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Return, for each contrast and part, the sums that give the statistic's null cumulants.

    ``fits`` are each part's coordinates in its basis. Rows after ``N_FOLDED`` hold the squared
    residuals of strata that may go on in other blocks.
    """
    place, parts = block.place, plan.layout.parts
    found = [
        [
            np.zeros((N_FOLDED + (0 if part.within else len(shuffle.df)), statistics.shape[1]))
            for part, shuffle in zip(parts, contrast.shuffles, strict=True)
        ]
        for contrast in contrasts
    ]
    for tile in _tiles(block, rows, plan):
        for k, (part, fit) in enumerate(zip(parts, fits, strict=True)):
            units = tile.rows if part.within else tile.subjects
            scores, *noise = _deviations(tile) if part.within else _means(tile, plan)
            residuals = scores - place.put(part.basis[units]) @ place.put(fit[:, tile.features])
            for contrast, statistic, sums in zip(contrasts, statistics, found, strict=True):
                shuffle = contrast.shuffles[k]
                direction = place.put(shuffle.direction[units])[:, None]
                under_null = residuals + direction * place.put(statistic[tile.features])
                sums[k][:, tile.features] += _fold(under_null, noise, shuffle, tile, part.within)
    return tuple(itertools.chain(*found))


def _fold(r: Array, noise: list[Array], shuffle: Shuffle, tile: _Tile, within: bool) -> np.ndarray:
    place, units = Place.of(r), tile.rows if within else tile.subjects
    second = r * r
    third, fourth = second * r, second * second
    if noise:  # the powers to expect, had the counts really been thinned at random
        k2, k3, k4 = noise
        third = third + 3 * r * k2 + k3
        fourth = fourth + (6 * second + 3 * k2) * k2 + 4 * r * k3 + k4
        second = second + k2

    def weighted(weights: np.ndarray, values: Array) -> np.ndarray:
        return to_host(place.put(weights) @ values)

    strata = shuffle.strata[units]
    skew, tails = weighted(shuffle.third[strata], third), weighted(shuffle.fourth[strata], fourth)
    if not within:
        members = (np.arange(len(shuffle.df))[:, None] == strata).astype(float)
        squares = weighted(members, second)
        variance = shuffle.variance @ squares
        return np.vstack([variance, variance, skew, tails, squares])
    own, direction = tile.subjects, place.put(shuffle.direction[units])[:, None]
    squares = operations.segment_sum(second, tile.offsets)
    shares = power(operations.segment_sum(direction * r, tile.offsets), 2)
    if noise:
        shares = shares + operations.segment_sum(direction * direction * noise[0], tile.offsets)
    unshrunk = (shuffle.sizes[own] - 1) / np.where(shuffle.df[own] > 0, shuffle.df[own], np.inf)
    tails = tails + weighted(shuffle.square[own], squares * squares)
    return np.vstack(
        [weighted(shuffle.variance[own], squares), weighted(unshrunk, shares), skew, tails]
    )


def _means(tile: _Tile, plan: Plan) -> list[Array]:
    layout, place = plan.layout, Place.of(tile.moments[0])
    sizes, sampled = layout.sizes[tile.subjects], plan.sampled[tile.subjects]
    if not layout.repeated:
        return [each * layout.mean_weight**k for k, each in enumerate(tile.moments, 1)]
    share = place.put(1 / sizes)[:, None]
    found = [
        operations.segment_sum(each, tile.offsets) * share**k
        for k, each in enumerate(tile.moments, 1)
    ]
    if (sampled < sizes).any():  # add the noise of a mean over fewer samples
        deviations = _deviations(tile)[0]
        m2, m3, m4 = (
            operations.segment_sum(power(deviations, k), tile.offsets) * share for k in (2, 3, 4)
        )
        lost = place.put((sizes - sampled) / (sampled * np.maximum(sizes - 1, 1)))[:, None]
        added = [m2 * lost, m3 * lost**2, (m4 - 3 * m2 * m2) * lost**3]
        found[1:] = [a + b for a, b in itertools.zip_longest(added, found[1:], fillvalue=0.0)]
    return [each * layout.mean_weight**k for k, each in enumerate(found, 1)]


def _deviations(tile: _Tile) -> list[Array]:
    xp, owner = namespace(tile.offsets), operations.segment_ids(tile.offsets)
    sizes = xp.astype(tile.offsets[1:] - tile.offsets[:-1], xp.float64)
    other = -1 / xp.take(sizes, owner)[:, None]  # the weight of another sample in a deviation
    return [
        each * (power(1 + other, k) - power(other, k))
        + xp.take(operations.segment_sum(each, tile.offsets), owner, axis=0) * power(other, k)
        for k, each in enumerate(tile.moments, 1)
    ]
