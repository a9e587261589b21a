"""The M-step: one step of Newton's method for every factor of every component.

At a factor's maximum, each category's *draws* G(alpha) = sum of alpha / (alpha + i) equal
alpha * B, where B depends on the precision alone. Newton's method is applied to the logarithm of
that equation. A rare category's draws hardly depend on its alpha, so one step takes it all the
way however many rows it has gained or lost, where a step on the likelihood would need many.
"""

from dataclasses import replace

import numpy as np

from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Sums

Factors = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Alphas with the categories on the first axis, and the two slope sums of cells and of totals."""

_LONGEST_STRETCH = 8.0
"""G is nearly linear in an alpha that is far too small, which would make its step far too long."""
_LONGEST_PRECISION_STEP = 1.0
_LOG_RANGE = (-100.0, 40.0)


def factors(mixtures: Mixtures, sums: Sums) -> list[Factors]:
    """Return the last factors, then any splits. The sums include the prior's rows."""
    depth, reached = mixtures.depth, mixtures.pseudo_totals
    cells, totals = sums.cells + mixtures.space.pseudo, sums.margins[:, : depth + 1] + reached
    found = [(mixtures.last, cells, totals[:, depth])]
    if depth:
        alpha = np.stack([mixtures.margins[depth + 1 :], mixtures.cells[mixtures.own]])
        both = [sums.margins[:, depth + 1 :] + reached[1:], cells[:, *mixtures.own]]
        found.append((alpha, np.stack(both, axis=1), totals[:, :depth]))
    return found


def maximise(mixtures: Mixtures, sums: Sums, cautious: bool = False) -> Mixtures:
    """Take a step. A ``cautious`` one is Minka's, which is slow but cannot fall."""
    if mixtures.effects is None:
        return replace(mixtures, logs=_next_logs(mixtures, sums, cautious))
    both = pooled(mixtures, sums)
    step = _next_logs(*both, cautious) - both[0].logs
    moved = replace(mixtures, logs=mixtures.logs + step)
    effects = next_effects(
        moved, _foreseen(sums, mixtures.spread, moved.spread, cautious), cautious
    )
    # The components are kept at the mean of the batches.
    centre, logs = np.log(np.exp(effects).mean(axis=2)), moved.logs.copy()
    logs[1:] += centre.repeat(moved.k, axis=1)
    return replace(moved, logs=logs, effects=effects - centre[:, :, None])


def next_effects(mixtures: Mixtures, sums: Sums, cautious: bool = False) -> np.ndarray:
    assert mixtures.effects is not None
    both = pooled(mixtures, sums, over_components=True)
    step = _next_logs(*both, cautious) - both[0].logs
    return mixtures.effects + step[1:].reshape(mixtures.effects.shape)


def pooled(mixtures: Mixtures, sums: Sums, over_components: bool = False) -> tuple[Mixtures, Sums]:
    """Return a problem without batches that has the same slopes: for the components, or effects.

    Its sums are added over the batches, or the components. Its alphas are theirs, averaged with
    the weights B.
    """
    if mixtures.effects is None:
        return mixtures, sums
    spread, space = mixtures.spread, mixtures.space
    depth, n_batches = mixtures.depth, mixtures.n_batches

    def added(values: np.ndarray) -> np.ndarray:
        values = values.reshape(*values.shape[:-1], -1, mixtures.k, n_batches)
        return values.sum(axis=-2 if over_components else -1).reshape(*values.shape[:-3], -1)

    totals = sums.margins[0, : depth + 1] + spread.pseudo_totals / n_batches
    rates = totals / spread.margins[: depth + 1]
    weights = np.vstack([np.tile(rates[-1], (space.n_slots, 1)), rates[:-1]])
    weights[spread.own] = rates[:-1]
    logs = np.log(added(np.exp(spread.logs[1:]) * weights) / added(weights))
    width, sizes, first = logs.shape[1], sums.sizes, mixtures.logs[0]
    if over_components:
        sizes, first = np.ones(width), np.zeros(width)
        space = replace(space, pseudo=space.pseudo * mixtures.k / n_batches)
    splits = mixtures.splits[:, :1].repeat(width, axis=1)  # with batches, all have the same
    plain = Mixtures(space, mixtures.k, splits, np.vstack([first, logs]))
    return plain, Sums(sums.values, sizes, added(sums.cells), added(sums.margins))


def _foreseen(sums: Sums, old: Mixtures, new: Mixtures, cautious: bool) -> Sums:
    """Return the sums expected at ``new``. Minka's bound holds the draws and B as they were."""

    def moved(slopes: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        return slopes * ratios ** (1 - slopes[1] / np.maximum(slopes[0], 1e-300))

    ratios = new.margins / old.margins
    if cautious:
        ratios[old.depth + 1 :] = 1.0
        return replace(sums, margins=sums.margins * ratios)
    cells = moved(sums.cells, new.cells / old.cells)
    return replace(sums, cells=cells, margins=moved(sums.margins, ratios))


def _next_logs(mixtures: Mixtures, sums: Sums, cautious: bool) -> np.ndarray:
    space, (last, *splits) = mixtures.space, factors(mixtures, sums)
    logs, slots = np.empty_like(mixtures.logs), slice(1, 1 + space.n_slots)
    logs[0] = np.log(sums.sizes + space.pseudo)
    if not space.dispersed:
        logs[slots] = np.log(last[1][0] / last[1][0].sum(axis=0))
        return logs
    logs[slots] = _step(mixtures.logs[slots], *last, cautious, masked=bool(splits))
    for pair in splits:
        logs[slots.stop :], logs[slots][mixtures.own] = _step(np.log(pair[0]), *pair, cautious)
    np.clip(logs[1:], *_LOG_RANGE, out=logs[1:])
    return logs


def precision_curvature(alpha: np.ndarray, cells: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Return minus the second derivative by log(precision), as the mean follows its optimum."""
    stretch, precision = cells[0] / cells[1], alpha.sum(axis=0)
    response = np.where(alpha > 0, cells[0] - cells[1], 0.0)
    following = _dot(response, stretch) * precision / _dot(alpha, stretch)
    return _own_curvature(precision, totals) - following


def _own_curvature(precision: np.ndarray, totals: np.ndarray) -> np.ndarray:
    return totals[0] - totals[1] + 2 * precision / (1 + precision) ** 2


def _step(
    logs: np.ndarray,
    alpha: np.ndarray,
    cells: np.ndarray,
    totals: np.ndarray,
    cautious: bool,
    masked: bool = False,
) -> np.ndarray:
    """Return the next log(alpha). If ``masked``, an alpha of zero marks another factor's slot."""
    (draws, curvature), precision = cells, alpha.sum(axis=0)
    share = precision / (1 + precision)  # the prior's slope in log(precision) is 1 - 2 * share
    if cautious:
        return np.log((draws + alpha / precision) * precision / (totals[0] + 2 * share))
    # The step of the mean at this precision. Alpha follows one of the precision by its stretch.
    stretch = draws / curvature
    np.minimum(stretch, _LONGEST_STRETCH, out=stretch)
    step = np.log(draws)
    step -= logs
    step *= stretch
    scale = precision / _dot(alpha, stretch)
    centre = _dot(alpha, step) / precision * scale

    response = draws - curvature  # the derivative of the draws by log(alpha)
    if masked:
        draws, response = draws * (alpha > 0), response * (alpha > 0)
    following = _dot(response, stretch)
    slope = (
        draws.sum(axis=0) - totals[0] + 1 - 2 * share + _dot(response, step) - centre * following
    )
    bend = _own_curvature(precision, totals) - scale * following
    move = slope / np.maximum(bend, np.abs(slope) / _LONGEST_PRECISION_STEP + 1e-300)
    stretch *= move * scale - centre
    step += stretch
    np.exp(np.minimum(step, 300.0, out=step), out=stretch)
    step += move - np.log(_dot(alpha, stretch) / precision)
    step += logs
    return step


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", first, second)
