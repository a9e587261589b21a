"""The one EM loop. Every run takes a step for each pass over the rows, whatever its k.

A step is a proposal, which the next pass accepts only if the objective has not fallen. While
proposals are accepted they gather Nesterov's momentum. A refusal drops it, and a second in a row
makes way for a step that is known not to fall.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Sums
from distmle.core.mixture.maximisation import maximise
from distmle.progress import Report

OnePass = Callable[[Sequence[Mixtures]], Sequence[Sums]]

_STACK_CELLS = 2**18
"""Runs are stacked up to this many parameters: more would only leave the cache."""
_LONGEST_PUSH = 0.5
_LEFT_AFTER_A_STEP = 0.85
"""A guess at the share of a run's steps, which only moves the progress bar."""
_PATIENCE = 30
"""A run is given up when so many steps like its last two would not catch the best of its k."""


class Run:
    """One mixture on its way up. ``trace`` has the objective at each accepted step.

    It stands for so many ``copies``: starts that were equal.
    """

    sums: Sums

    def __init__(self, start: Mixtures, copies: int = 1) -> None:
        self.mixture, self.proposal, self.copies = start, start, copies
        self.trace: list[float] = []
        self._target = start
        self.n_iter, self._streak, self._refusals, self._stuck = 0, 0, 0, False

    @property
    def objective(self) -> float:
        return self.trace[-1]

    @property
    def value(self) -> float:
        """The log-likelihood, without the prior and the multinomial coefficients."""
        return float(self.sums.values[0])

    @property
    def pace(self) -> float:
        """What the last two steps gained."""
        return self.trace[-1] - self.trace[-3] if len(self.trace) > 2 else math.inf

    @property
    def needs_caution(self) -> bool:
        return self._refusals == 2

    def has_converged(self, tol: float) -> bool:
        return self._stuck or self.pace <= tol

    def judge(self, sums: Sums, objective: float, target: Mixtures) -> None:
        """Accept or refuse the proposal, from which a plain step would lead to ``target``."""
        self.n_iter += 1
        if self.needs_caution:  # the proposal was the last accepted point again
            self._refusals, self.proposal = 3, target
        elif not self.trace or objective >= self.objective:
            self.mixture, self.sums = replace(self.proposal), sums
            self.trace = [*self.trace, objective]  # a copy of the run may share the list
            self._streak, self._refusals = self._streak + 1, 0
            self.proposal, self._target = self._pushed(target), target
        else:
            pushed, self._streak = self._streak > 1, 0
            # If even the cautious step falls, only rounding is left.
            self._stuck = self._refusals == 3
            self._refusals = 1 if pushed else 2
            self.proposal = replace(self._target if pushed else self.mixture)

    def _pushed(self, target: Mixtures) -> Mixtures:
        def beyond(new: Any, old: Any) -> Any:
            push = np.maximum(np.minimum(new - old, _LONGEST_PUSH), -_LONGEST_PUSH)
            return new + (self._streak - 1) / (self._streak + 2) * push

        effects = None if target.effects is None else beyond(target.effects, self._target.effects)
        return replace(target, logs=beyond(target.logs, self._target.logs), effects=effects)


def unwatched(done: int, total: int) -> None:
    """The ``Report`` of work that nobody follows."""


def climb(
    runs: list[Run], one_pass: OnePass, tol: float, max_iter: int, report: Report = unwatched
) -> list[Run]:
    """Take each run on until two steps gain at most ``tol``."""
    for step in itertools.count():
        best: dict[int, float] = {}
        for run in runs:
            best[run.mixture.k] = max([best.get(run.mixture.k, -math.inf), *run.trace[-1:]])
        active = [
            run
            for run in runs
            if run.n_iter < max_iter
            and not run.has_converged(tol)
            and (not run.trace or run.objective + _PATIENCE * run.pace >= best[run.mixture.k])
        ]
        report(round(1000 * (1 - _LEFT_AFTER_A_STEP**step * len(active) / len(runs))), 1000)
        if not active:
            break
        groups = _stacks(active)
        stacks = [Mixtures.join([run.proposal for run in group]) for group in groups]
        for group, stack, sums in zip(groups, stacks, one_pass(stacks), strict=True):
            objectives = sums.values + stack.log_prior().reshape(-1, stack.k).sum(axis=1)
            targets = maximise(stack, sums, group[0].needs_caution)
            for at, run in enumerate(group):
                run.judge(sums.of_one(at), float(objectives[at]), targets.one(at))
    return runs


def _stacks(runs: Sequence[Run]) -> list[list[Run]]:
    def kind(run: Run) -> tuple[int, bool]:
        return run.proposal.k, run.needs_caution

    groups = []
    for _, found in itertools.groupby(sorted(runs, key=kind), kind):
        alike = list(found)
        size = max(1, _STACK_CELLS // (alike[0].proposal.logs.size * alike[0].proposal.n_batches))
        groups += [alike[start : start + size] for start in range(0, len(alike), size)]
    return groups
