"""From rows to the best mixture of each size.

The starts race on the survey's sample. Unless that holds every distinct row, the winners of all
sizes then climb on together, one pass over the rows for each step.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from distmle import progress
from distmle.core.data.batch import RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.mixture.criteria import Candidate, n_parameters, occam_factor
from distmle.core.mixture.em import Run, climb
from distmle.core.mixture.passes import Steps, Survey
from distmle.core.mixture.search import Found, Plan, Search

_LEAST_MEMBERS = 0.5
_LOOSER = 100
"""Passes are dear, and after the sample's optimum the last ones only move single rows."""


class Contest:
    """``candidates`` describes each size that has been tried, and ``runs`` has its best run."""

    def __init__(
        self, batches: RowBatches, surveyed: Survey, plan: Plan, device: str | None
    ) -> None:
        self._survey, self._plan, self._rows = surveyed, plan, surveyed.rows
        # The prior would drown weights that average below 1. Whole weights are never changed.
        self._boost = max(1.0, 1 / self._rows.weights.mean())
        self._search = Search(self._rows.counts, self._boost * self._rows.weights, plan)
        self._steps = Steps(batches.without_labels(), plan.dispersed, self._boost, device)
        self.candidates: dict[int, Candidate] = {}
        self.runs: dict[int, Run] = {}

    def enter(self, sizes: Sequence[int], validate: bool) -> None:
        with progress.stage("trying starts") as report:
            found = self._search.best(sizes, report)
        with progress.stage("validating") as report:
            held_out = self._search.held_out(sizes, report) if validate else [None] * len(sizes)
        self._finish(found, held_out)

    def enter_given(self, memberships: Callable[[CountBlock, np.ndarray], np.ndarray]) -> None:
        """Climb from the ``memberships`` of the sample's counts and labels."""
        given = memberships(self._rows.counts, self._rows.codes)
        self._finish([self._search.best_from(given)], [None])

    def objectives(self, k: int) -> np.ndarray:
        """Return the complete log-likelihood plus the log-prior at each accepted step."""
        return np.array(self.runs[k].trace) / self._boost + self._survey.log_coefficient

    def _finish(self, found: Sequence[Found], held_out: Sequence[float | None]) -> None:
        surveyed, plan, runs = self._survey, self._plan, [each.run for each in found]
        if not surveyed.complete:
            space = plan.space(len(surveyed.seen), np.flatnonzero(surveyed.seen))
            starts = [run.mixture.widened(space) for run in runs]
            tol = _LOOSER * plan.tol * self._boost * surveyed.n_cells
            with progress.stage("EM on all the rows") as report:
                runs = climb(starts, self._steps, tol, plan.max_iter, report)
        for each, run, score in zip(found, runs, held_out, strict=True):
            mixture, sums = replace(run.mixture), run.sums
            boosted, size = (
                run.value + self._boost * surveyed.log_coefficient,
                n_parameters(mixture),
            )
            self.runs[mixture.k] = run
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
                converged=run.converged,
            )
