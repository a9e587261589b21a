"""From rows to the best mixture of each size.

The starts race on the survey's sample. Unless that holds every distinct row, the winners of all
sizes then climb on together, one pass over the rows for each step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle import progress
from distmle.core.data.batch import RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures, Rivals
from distmle.core.mixture.criteria import Candidate, n_parameters, occam_factor
from distmle.core.mixture.em import Run, climb
from distmle.core.mixture.expectation import indexed
from distmle.core.mixture.maximisation import next_effects
from distmle.core.mixture.passes import Steps
from distmle.core.mixture.search import Found, Search, SearchPlan, Tasks
from distmle.core.mixture.survey import RowSurvey, in_own_order, survey

_LEAST_MEMBERS = 0.5
_STEPS_FOR_A_BATCH, _CLEAR_GAIN = 12, 0.2
_LOOSER = 100
"""Passes are dear, and after the sample's optimum the last ones only move single rows."""


class Contest:
    """``candidates`` describes each size that has been tried, and ``runs`` has its best run."""

    def __init__(
        self, batches: RowBatches, surveyed: RowSurvey, plan: SearchPlan, device: str | None
    ) -> None:
        self._survey, self._plan, rows = surveyed, plan, in_own_order(surveyed.rows)
        self._labels, strata = np.divmod(rows.codes, plan.n_batches)
        self._boost = rows.boost
        weights = self._boost * rows.weights
        self.search = Search(rows.counts, weights, plan, strata if plan.n_batches > 1 else None)
        self._steps = Steps(batches.without_labels(), plan.dispersed, self._boost, device)
        self.candidates: dict[int, Candidate] = {}
        self.runs: dict[int, Run] = {}
        self.rivals: dict[int, Rivals] = {}

    def enter(self, sizes: Sequence[int], validate: bool, tasks: Tasks) -> None:
        found = self.search.best(sizes, tasks)
        self._finish(found, self.search.held_out(sizes, tasks) if validate else [None] * len(sizes))

    def enter_given(self, memberships: Callable[[CountBlock, np.ndarray], np.ndarray]) -> None:
        """Climb from the ``memberships`` of the sample's counts and labels."""
        self._finish([self.search.best_from(memberships(self.search.block, self._labels))], [None])

    def objectives(self, k: int) -> np.ndarray:
        """Return the complete log-likelihood plus the log-prior at each accepted step."""
        return np.array(self.runs[k].trace) / self._boost + self._survey.log_coefficient

    def _finish(self, found: Sequence[Found], held_out: Sequence[float | None]) -> None:
        surveyed, plan, runs = self._survey, self._plan, [each.run for each in found]
        tol = self.search.tol
        if not surveyed.complete:
            space = plan.space(len(surveyed.seen), np.flatnonzero(surveyed.seen))
            starts = [Run(run.mixture.widened(space)) for run in runs]
            tol = _LOOSER * plan.tol * self._boost * surveyed.n_cells
            with progress.stage("EM on all the rows") as report:
                runs = climb(starts, self._steps, tol, plan.max_iter, report)
        for each, run, score in zip(found, runs, held_out, strict=True):
            mixture, sums = replace(run.mixture), run.sums
            boosted = run.value + self._boost * surveyed.log_coefficient
            size = n_parameters(mixture)
            self.runs[mixture.k], self.rivals[mixture.k] = run, each.rivals
            self.candidates[mixture.k] = Candidate(
                k=mixture.k,
                log_likelihood=boosted / self._boost,
                n_parameters=size,
                bic=size * math.log(self._boost * surveyed.n_filled) - 2 * boosted,
                evidence=boosted + occam_factor(mixture, sums),
                held_out=score,
                n_starts=each.n_starts,
                agreement=each.agreement,
                n_empty=int((sums.sizes < _LEAST_MEMBERS).sum()),
                converged=run.has_converged(tol),
            )


def new_effects(mixture: Mixtures, batches: RowBatches) -> np.ndarray:
    """Return the effects of one new batch, from a bounded sample of its rows.

    EM starts from the mean batch, and from the rows' being of every cluster alike. The second must
    win clearly: if the rows are all of one kind, effects can make any cluster fit them.
    """
    surveyed, effects = survey(batches.without_labels()), np.zeros((len(mixture.logs) - 1, 1, 1))
    if not surveyed.n_used:
        return effects
    sample, found = surveyed.rows, list[Any]()
    known = np.isin(sample.counts.indices, mixture.space.support)
    rows = indexed(sample.counts.keep_entries(known), mixture.space.dispersed, sample.codes)
    alike = np.outer(sample.weights, np.exp(mixture.log_weights))
    for n_alike in (0, 4):
        fitted = replace(mixture, effects=effects)
        for step in range(_STEPS_FOR_A_BATCH):
            sums = rows.expect(fitted, sample.weights)
            used = rows.sums(fitted, alike, sums.values) if step < n_alike else sums
            fitted = replace(fitted, effects=next_effects(fitted, used))
        found.append((float(sums.values[0]), fitted.effects))
    margin = sample.weights.sum() * (np.ptp(mixture.log_weights) + _CLEAR_GAIN)
    return found[1][1] if found[1][0] > found[0][0] + margin else found[0][1]
