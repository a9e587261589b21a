"""Choosing the penalty and the temperature on held-out training rows."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.classification.calibration import Calibration
from distmle.core.classification.discriminative.objective import (
    MARGIN,
    Objective,
    loss_sums,
    slabs_of,
)
from distmle.core.data.sample import Rows

_N_FOLDS = 5
_ENOUGH_HELD_OUT = 1500
"""Further folds are fitted only while fewer rows than this are held out."""
_FIRST_PENALTY = 0.18
_PENALTY_STEP = 4.0
_MOST_STEPS = 5
_PASSES_PER_PENALTY, _HASTY_PASSES = 9, 5
_HASTY_FROM = 5_000_000
"""Counts times classes from which each penalty but the first gets fewer passes."""
_WORTHWHILE = 0.99
"""A step is taken only if it brings the held-out loss below this share of the last."""
_USUAL = Calibration(3 / MARGIN, 0.0)
_BAYES = Calibration(1.0, 1.0)


@dataclass(frozen=True, eq=False)
class Tuning:
    """What validation found. An infinite penalty stands for the generative fit itself."""

    loss: float
    calibration: Calibration
    penalty: float
    moves: np.ndarray | None = None
    """A first guess for the fit to all the rows."""


def tune(
    objective: Objective,
    sample: Rows,
    log_shares: np.ndarray,
    objective_for: Callable[[Rows], Objective],
) -> Tuning:
    """Weaken the penalty, or else strengthen it, for as long as the held-out loss falls.

    That loss is Brier's. Log-loss heeds the few rows that are far wrong, and so prefers a
    stronger penalty than gets the most rows right.
    """
    held_out = sample.folds(_N_FOLDS, _ENOUGH_HELD_OUT, fewest=2)
    if not held_out:
        return Tuning(math.inf, _USUAL, _FIRST_PENALTY)
    folds = [_Fold(sample, rows, objective_for) for rows in held_out]
    rows = np.concatenate(held_out)
    truth = (sample.codes[rows], sample.weights[rows], log_shares)

    def trial(penalty: float) -> Tuning:
        scores = np.concatenate([fold.scores_at(penalty) for fold in folds])
        moves = np.mean([fold.moves_for(objective, penalty) for fold in folds], axis=0)
        return Tuning(*_USUAL.fitted(scores, *truth), penalty, moves)

    best = tried = trial(_FIRST_PENALTY)
    for factor in (1 / _PENALTY_STEP, _PENALTY_STEP):
        for _ in range(_MOST_STEPS):
            tried = trial(best.penalty * factor)
            if tried.loss >= _WORTHWHILE * best.loss:
                break
            best = tried
        if best.penalty != _FIRST_PENALTY or tried.loss < best.loss:
            break
    # Where the model is true, nothing beats its maximum-likelihood fit.
    scores = np.concatenate([fold.generative_scores() for fold in folds])
    return min(best, Tuning(*_BAYES.fitted(scores, *truth), math.inf), key=lambda each: each.loss)


class _Fold:
    """A fit without some rows, carried from one penalty to the next."""

    def __init__(
        self, sample: Rows, held_out: np.ndarray, objective_for: Callable[[Rows], Objective]
    ) -> None:
        training = sample.take(np.delete(np.arange(len(sample.codes)), held_out))
        self._objective = objective_for(training)
        self._pass = functools.partial(loss_sums, slabs_of(training, self._objective.start))
        self._large = training.counts.data.shape[0] * self._objective.start.n_classes > _HASTY_FROM
        self._held_out = sample.take(held_out).counts
        self._moves: dict[float, np.ndarray] = {}

    def generative_scores(self) -> np.ndarray:
        return to_host(self._objective.generative.joint_log_likelihood(self._held_out))

    def moves_for(self, objective: Objective, penalty: float) -> np.ndarray:
        return objective.carried_over(self._objective, self._moves[penalty])

    def scores_at(self, penalty: float) -> np.ndarray:
        nearest = min(self._moves, key=lambda other: abs(math.log(other / penalty)), default=0.0)
        n_passes = _HASTY_PASSES if self._moves and self._large else _PASSES_PER_PENALTY
        moves = self._objective.minimise(penalty, self._pass, n_passes, self._moves.get(nearest))
        self._moves[penalty] = moves
        return to_host(self._objective.scorer(moves).joint_log_likelihood(self._held_out))
