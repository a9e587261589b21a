"""How well a mixture does for its size, and how far two partitions agree."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends.series import SERIES_FROM, log_tail
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Sums
from distmle.core.mixture.maximisation import Factors, factors, pooled, precision_curvature

_LEAST_CURVATURE = 0.25
"""In log(precision): about the prior's own, which bounds the posterior's width."""


@dataclass(frozen=True)
class Candidate:
    """The best mixture of one size. The log-likelihood is complete, and ``held_out`` is a row's.

    ``agreement`` is the mean adjusted Rand index of the other starts' results with this one.
    """

    k: int
    log_likelihood: float
    n_parameters: int
    bic: float
    evidence: float
    held_out: float | None
    n_starts: int
    agreement: float | None
    n_empty: int
    converged: bool


def best_size(candidates: Iterable[Candidate], criterion: str) -> int:
    """A mixture with empty components is a smaller one in disguise, so it comes last."""

    def merit(candidate: Candidate) -> tuple[bool, float]:
        value = getattr(candidate, criterion)
        value = -math.inf if value is None else -value if criterion == "bic" else value
        return not candidate.n_empty, value

    return max(candidates, key=merit).k


def n_parameters(mixture: Mixtures) -> int:
    """As for a single fit, features that never occur are not counted."""
    space, depth = mixture.space, mixture.depth
    precisions = space.dispersed * (depth + (len(space.support) - depth > 1))
    each = len(space.support) + precisions - 1
    return (mixture.k + mixture.n_batches - 1) * each + mixture.k - 1


def occam_factor(mixture: Mixtures, sums: Sums) -> float:
    """Return what Laplace's method adds to the log-likelihood to give the log-evidence.

    The Hessian is that of the rows with their memberships. A rare feature's posterior is far from
    normal, so each direction gets the volume of the gamma density with its curvature: for a
    multinomial with certain memberships the result is exact. The weights get a flat prior, under
    which an empty component is not free, and the pseudo-rows the number that suits them best. One
    order of the components counts: the k! orders are no separate peaks if components coincide.
    The effects of batches cost every k the same, and are left out.
    """
    prior = float(mixture.log_prior().sum())
    mixture, sums = pooled(mixture, sums)
    space, k, pseudo = mixture.space, mixture.k, mixture.space.pseudo
    found = factors(mixture, sums)
    value = prior - float(pseudo * mixture.log_weights.sum())
    value += _best_normaliser(mixture, found)
    for alpha, cells, totals in found:
        mean = alpha / alpha.sum(axis=0)
        value += _log_volume(cells[1])[alpha > 0].sum()
        value -= _log_volume(1 / (mean * mean / cells[1]).sum(axis=0)).sum()
        if space.dispersed:
            curvature = np.maximum(precision_curvature(alpha, cells, totals), _LEAST_CURVATURE)
            value += 0.5 * np.log(2 * math.pi / curvature).sum()
    sizes = sums.sizes.tolist()
    value += sum(math.lgamma(size + 1) for size in sizes) - math.lgamma(sum(sizes) + k)
    return value - float(sums.sizes @ mixture.log_weights) + math.lgamma(k)


def _best_normaliser(mixture: Mixtures, found: list[Factors]) -> float:
    """Return the log-constant of the means' prior, plus the gain from the best ``pseudo``.

    Under too few pseudo-rows an even mean is so improbable that cutting it into uneven pieces
    pays, although there is one cluster. The gain is that of a Dirichlet posterior with the draws.
    """
    space, (alpha, cells, _) = mixture.space, found[0]
    reached = mixture.pseudo_totals / space.pseudo
    draws = np.maximum(cells[0] - space.pseudo, 0.0) * (alpha > 0)
    # Each term is draws, their slots, and how often their log-gamma counts.
    values, repeats = np.unique(draws[alpha > 0].round(3), return_counts=True)
    terms: list[Any] = [(values, 1, repeats), (draws.sum(axis=0), reached[-1], -1)]
    for _, cells, _ in found[1:]:
        slots = np.stack([reached[1:], np.ones_like(reached[1:])])
        pair = np.maximum(cells[0] - space.pseudo * slots, 0.0)
        terms += [(pair, slots, 1), (pair.sum(axis=0), reached[:-1], -1)]
    flat = [np.stack(np.broadcast_arrays(*term)).reshape(3, -1) for term in terms]
    counts, slots, times = np.hstack(flat)
    old = counts + space.pseudo * slots

    def normaliser(log_pseudo: float) -> float:
        pseudo, size = math.exp(log_pseudo), space.n_slots
        step = (pseudo - space.pseudo) * slots
        # This is log(Gamma(old + step) / Gamma(old)), less old's volume, which is a constant.
        ratios = (
            _log_volume(old + step) + old * np.log1p(step / old) + step * (np.log(old + step) - 1)
        )
        # The constants of a chain's factors multiply to that of one Dirichlet over all the slots.
        return times @ ratios + mixture.k * (
            math.lgamma(size * pseudo) - size * math.lgamma(pseudo)
        )

    best, stride = math.log(0.3), 3.0
    highest = normaliser(best)
    for _ in range(10):  # which reaches from 0.001 to 100 rows, to within 1%
        highest, best = max(
            (highest, best), *((normaliser(at), at) for at in (best - stride, best + stride))
        )
        stride /= 2
    return float(highest - times @ _log_volume(old))


def _log_volume(h: np.ndarray) -> np.ndarray:
    """Return log(Gamma(h) * e**h / h**h), the integral of exp(h * (u + 1 - e**u)) over u."""
    small = np.minimum(h, SERIES_FROM)
    product = small.copy()
    for i in range(1, SERIES_FROM):
        product *= small + i
    start = np.where(h < SERIES_FROM, h + SERIES_FROM, h)
    shift = start * np.log(start) - SERIES_FROM - small * np.log(small) - np.log(product)
    stirling = 0.5 * np.log(2 * math.pi / start) + log_tail(1 / start)
    return stirling + np.where(h < SERIES_FROM, shift, 0.0)


def cross_table(first: np.ndarray, second: np.ndarray, weights: np.ndarray, k: int) -> np.ndarray:
    """Return the weight of the rows with each pair of numbers, which are below k."""
    return np.bincount(first * k + second, weights, k * k).reshape(k, k)


def matching(table: np.ndarray) -> np.ndarray:
    """Return a row of a square table for each column: the largest cells are paired first."""
    left, rows = table.copy(), np.zeros(len(table), np.int64)
    for _ in table:
        row, column = divmod(int(left.argmax()), len(table))
        rows[column], left[row], left[:, column] = row, -1.0, -1.0
    return rows


def adjusted_rand_index(table: np.ndarray) -> float:
    def pairs(sizes: np.ndarray) -> float:
        return float((sizes / n * (sizes - 1) / n).sum())

    n = table.sum()
    rows, columns = pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    expected = rows * columns / pairs(n) if n > 1 else 0.0
    best = (rows + columns) / 2 - expected
    return (pairs(table) - expected) / best if best > 1e-14 else 1.0


def normalised_mutual_information(table: np.ndarray) -> float:
    """Return the mutual information over the mean of the two entropies."""

    def entropy(sizes: np.ndarray) -> float:
        shares = sizes[sizes > 0] / sizes.sum()
        return float(-shares @ np.log(shares))

    apart = entropy(table.sum(axis=0)) + entropy(table.sum(axis=1))
    return max(0.0, 2 * (1 - entropy(table) / apart)) if apart > 0 else 1.0
