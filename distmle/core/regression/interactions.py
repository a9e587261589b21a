"""The score test of a term that is a function of the others, such as an interaction.

Permuting would miss such a term's effects. A feature found at one site only says nothing about an
interaction with the site, yet it says as much as any about a permuted column. So each feature gets
its own efficient score, from the part of the term that the others leave under its weights, and the
signs of the samples' contributions are flipped at random.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import Array, namespace, to_host
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model, outer, packed, unpacked
from distmle.core.regression.blocks import inverse_roots
from distmle.core.regression.pieces import Passes
from distmle.core.regression.residuals import residual_tiles
from distmle.core.regression.term_tests import Plan, fold_width, folded

# A feature counts only if more than this many samples' worth of counts bear on the term.
_FEWEST = 2.0
_HIGHEST_LEVERAGE = 0.9


@dataclass(frozen=True)
class _Projection:
    """For each feature, the term's columns regressed on the null model's, and their leverages.

    ``model`` is the null model in a basis that ends with the term's columns.
    """

    model: Model
    slopes: np.ndarray
    forms: np.ndarray

    def tiles(self, counts: CountBlock, design: np.ndarray) -> Iterator[tuple[Array, ...]]:
        """Yield residuals, weights, 1 - leverage, and the term's columns by rows by features."""
        place = counts.place
        xp, width = place.xp, self.slopes.shape[1]
        slopes, forms = place.put(self.slopes), place.put(self.forms)
        for rows, residuals, weights in _weighted_tiles(counts, design, self.model):
            others = rows[:, :width]
            free = 1 - xp.clip(weights * (outer(others) @ forms), 0.0, _HIGHEST_LEVERAGE)
            yield residuals, weights, free, rows[:, width:].T[:, :, None] - others @ slopes


def flip_test(
    passes: Passes, null: Model, added: np.ndarray, n_rows: int, plan: Plan
) -> tuple[float, float, int]:
    """Return the statistic over its null mean, the p-value, and the number of flips."""
    width, basis = null.basis.shape[1], np.hstack([null.basis, added])
    coefficients = np.pad(null.coefficients, ((0, 0), (0, added.shape[1])))
    faces = null.faces.whole(*coefficients.shape)
    model = replace(null, basis=basis, coefficients=coefficients, faces=faces)
    blocks = unpacked(passes.over_rows(weighted_squares, model)[0])
    roots = inverse_roots(blocks[:, :width, :width])
    inverse = roots @ roots.mT
    slopes = np.ascontiguousarray((inverse @ blocks[:, :width, width:]).T)
    projection = _Projection(model, slopes, packed(inverse * (2 - np.eye(width))).T)

    scores, spread, second, fourth = passes.over_rows(score_moments, projection)
    # With k counts the weights are fitted to the same few, which shrinks the spread by 1 - 1/k.
    counts = np.maximum(second**2 / (fourth + 1e-300), _FEWEST)
    scales = np.sqrt((1 - _FEWEST / counts) / (spread + 1e-300))
    scales *= np.random.default_rng(0).choice([-1.0, 1.0], len(scales))
    groups = fold_width(len(scales), n_rows * added.shape[1])
    observed = np.square(folded(scores * scales, groups)).sum()
    scales /= np.sqrt(1 - 1 / counts)
    parts = np.concatenate(passes.over_rows(contributions, projection, scales, groups)[0])
    expected = np.square(parts).sum()
    flips = (plan.rng.choice([-1.0, 1.0], (size, n_rows)) for size in plan.sizes(n_rows))
    statistics = (np.square(signs @ parts).sum(axis=1) for signs in flips)
    return observed / expected if expected else 1.0, *plan.p_value(
        statistics, observed * (1 - 1e-7)
    )


def _weighted_tiles(
    counts: CountBlock, design: np.ndarray, model: Model
) -> Iterator[tuple[Array, ...]]:
    """The weights approximate the residuals' variances, for rare and for abundant features."""
    for rows, residuals, alpha, s in residual_tiles(counts, design, model):
        rate = alpha * s
        yield rows, residuals, rate * (1 - alpha * namespace(s).expm1(-s)) / (1 + rate)


def weighted_squares(counts: CountBlock, design: np.ndarray, model: Model) -> tuple[np.ndarray]:
    tiles = _weighted_tiles(counts, design, model)
    return (to_host(sum(weights.T @ outer(rows) for rows, _, weights in tiles)),)


def score_moments(
    counts: CountBlock, design: np.ndarray, projection: _Projection
) -> tuple[np.ndarray, ...]:
    """Return the scores, their contributions' squares, and two weighted moments of the term."""
    xp, sums = counts.place.xp, [0.0] * 4
    for residuals, weights, free, left in projection.tiles(counts, design):
        squares = xp.sum(left * left, axis=0)
        terms = (
            left * residuals,
            squares * residuals**2 / free,
            squares * weights,
            squares**2 * weights,
        )
        sums = [so_far + xp.sum(term, axis=-2) for so_far, term in zip(sums, terms, strict=True)]
    return tuple(map(to_host, sums))


def contributions(
    counts: CountBlock, design: np.ndarray, projection: _Projection, scales: np.ndarray, groups: int
) -> tuple[list[np.ndarray]]:
    xp, own, found = counts.place.xp, counts.place.put(scales), []
    for residuals, _, free, left in projection.tiles(counts, design):
        found.append(
            np.hstack(list(to_host(folded(left * (residuals * own / xp.sqrt(free)), groups))))
        )
    return (found,)
