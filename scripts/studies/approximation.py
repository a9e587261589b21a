"""The error of the "approximate" method: of its formulas, and of the fits that they give."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.core.estimation import approximate
from distmle.parallel.batches import Batches
from studies.gold_standard import fit_quietly, is_poor

THETA_EDGES = (1e-4, 1e-2, 1e-1, 1.0, 10.0, 100.0, 1e4)
LARGEST_N = 10_000
F2_FROM = 201
"""The paper uses f2 for N above 200 only."""
POINTS_PER_DECADE = 40


@dataclass(frozen=True)
class FormulaError:
    """Relative errors of f1 and f2, over log-spaced grids of N and of theta in a range."""

    f1_median: float
    f1_worst: float
    f2_median: float
    f2_worst: float


@dataclass(frozen=True, eq=False)
class FitError:
    """How the approximate fit of each class differs from the exact one."""

    loss: np.ndarray
    """Log-likelihood below the maximum, in nats."""
    exact_precision: np.ndarray
    precision: np.ndarray
    mean_distance: np.ndarray
    """Half the sum of the absolute differences between the two fits' proportions."""
    converged: np.ndarray
    warned: np.ndarray


def formula_error(lowest_theta: float, highest_theta: float) -> FormulaError:
    theta, n = (
        grid.ravel()
        for grid in np.meshgrid(
            _log_grid(lowest_theta, highest_theta), np.unique(np.rint(_log_grid(1, LARGEST_N)))
        )
    )
    _, inverse, square = operations.rising_sums(theta, n.astype(np.int64) + 1)
    first = np.abs(approximate.f1(theta, n) / inverse - 1)
    second = np.abs(approximate.f2(theta) / square - 1)[n >= F2_FROM]
    return FormulaError(
        *(float(of(each)) for each in (first, second) for of in (np.median, np.max))
    )


def _log_grid(low: float, high: float) -> np.ndarray:
    return np.geomspace(low, high, 1 + round(POINTS_PER_DECADE * np.log10(high / low)))


def fit_error(data: Batches, model: str) -> FitError:
    exact, rough = (fit_quietly(data, model, method)[1] for method in ("histogram", "approximate"))
    pairs = list(zip(exact, rough, strict=True))
    gaps = [a.product.proportions - b.product.proportions for a, b in pairs]
    return FitError(
        loss=np.array([a.log_likelihood - b.log_likelihood for a, b in pairs]),
        exact_precision=np.array([fit.product.factors[0].precision for fit in exact]),
        precision=np.array([fit.product.factors[0].precision for fit in rough]),
        mean_distance=np.abs(gaps).sum(axis=1) / 2,
        converged=np.array([fit.converged for fit in rough]),
        warned=np.array([is_poor(fit) for fit in rough]),
    )
