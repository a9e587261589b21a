"""How well a mixture does for its size, and how far two partitions agree."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distmle.backends.series import SERIES_FROM, log_tail
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Sums
from distmle.core.mixture.maximisation import factors, precision_curvature

CRITERIA = ("evidence", "bic", "held_out")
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
    return mixture.k * (len(space.support) + precisions) - 1


def occam_factor(mixture: Mixtures, sums: Sums) -> float:
    """Return what Laplace's method adds to the log-likelihood to give the log-evidence.

    The Hessian is that of the rows with their memberships. A rare feature's posterior is far from
    normal, so each direction gets the volume of the gamma density with its curvature: for a
    multinomial with certain memberships the result is exact. The weights get a flat prior, under
    which an empty component is not free, and the k! orders of the components all count.
    """
    space, k, pseudo = mixture.space, mixture.k, mixture.space.pseudo
    value = float(mixture.log_prior().sum() - pseudo * mixture.log_weights.sum())
    for alpha, cells, totals in factors(mixture, sums):
        mean = alpha / alpha.sum(axis=0)
        value += _log_volume(cells[1])[alpha > 0].sum()
        value -= _log_volume(1 / (mean * mean / cells[1]).sum(axis=0)).sum()
        if space.dispersed:
            curvature = np.maximum(precision_curvature(alpha, cells, totals), _LEAST_CURVATURE)
            value += 0.5 * np.log(2 * math.pi / curvature).sum()
    # The Dirichlet constants of a chain's factors multiply to that of one over all the slots.
    value += k * (math.lgamma(space.n_slots * pseudo) - space.n_slots * math.lgamma(pseudo))
    sizes = sums.sizes.tolist()
    value += sum(math.lgamma(size + 1) for size in sizes) - math.lgamma(sum(sizes) + k)
    return value - float(sums.sizes @ mixture.log_weights) + math.lgamma(k) + math.lgamma(k + 1)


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
    """Return the weight of the rows with each pair of numbers; the second are below k."""
    size = (int(first.max(initial=0)) + 1) * k
    return np.bincount(first * k + second, weights, size).reshape(-1, k)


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
