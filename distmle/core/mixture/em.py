"""The one EM loop. Every run takes a step for each pass over the rows, whatever its k.

A step is a proposal, which the next pass accepts only if the objective has not fallen. While
proposals are accepted they gather Nesterov's momentum. A refusal drops it, and a second in a row
makes way for a step that is known not to fall.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Sums
from distmle.core.mixture.maximisation import maximise

OnePass = Callable[[Sequence[Mixtures]], Sequence[Sums]]
Report = Callable[[int, int], None]

_STACK_CELLS = 2**18
"""Runs are stacked up to this many parameters: more would only leave the cache."""
_LONGEST_PUSH = 0.5
_PATIENCE = 30
"""A run is given up when so many steps like its last two would not catch the best of its k."""


@dataclass(eq=False)
class Run:
    """One mixture on its way up. ``trace`` has the objective at each accepted step."""

    mixture: Mixtures
    trace: list[float] = field(default_factory=list)
    sums: Sums = field(init=False)
    n_iter: int = 0
    converged: bool = False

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


class _Climber:
    def __init__(self, start: Mixtures) -> None:
        self.run, self.proposal = Run(start), start
        self._target: np.ndarray | None = None
        self._streak, self._refusals = 0, 0

    @property
    def needs_caution(self) -> bool:
        return self._refusals == 2

    def judge(self, sums: Sums, objective: float, target: np.ndarray, tol: float) -> None:
        """Accept or refuse the proposal, from which a plain step would lead to ``target``."""
        run = self.run
        run.n_iter += 1
        if self.needs_caution:  # the proposal was the last accepted point again
            self._refusals, logs = 3, target
        elif not run.trace or objective >= run.objective:
            run.mixture, run.sums = replace(self.proposal), sums
            run.trace.append(objective)
            run.converged = run.pace <= tol
            self._streak, self._refusals, logs = self._streak + 1, 0, target
            if self._target is not None and self._streak > 1:
                push = np.clip(target - self._target, -_LONGEST_PUSH, _LONGEST_PUSH)
                logs = target + (self._streak - 1) / (self._streak + 2) * push
            self._target = target
        else:
            assert self._target is not None
            pushed, self._streak = self._streak > 1, 0
            # If even the cautious step falls, only rounding is left.
            run.converged = self._refusals == 3
            self._refusals = 1 if pushed else 2
            logs = self._target if pushed else run.mixture.logs
        self.proposal = replace(self.proposal, logs=logs)


def unwatched(done: int, total: int) -> None:
    """The ``Report`` of work that nobody follows."""


def climb(
    starts: Sequence[Mixtures],
    one_pass: OnePass,
    tol: float,
    max_iter: int,
    report: Report = unwatched,
) -> list[Run]:
    """Climb from each start until two steps gain at most ``tol``."""
    everyone = [_Climber(start) for start in starts]
    active = everyone
    for _ in range(max_iter):
        groups = _stacks(active)
        stacks = [Mixtures.join([climber.proposal for climber in group]) for group in groups]
        for group, stack, sums in zip(groups, stacks, one_pass(stacks), strict=True):
            k = stack.k
            objectives = sums.values + stack.log_prior().reshape(-1, k).sum(axis=1)
            targets = maximise(stack, sums, group[0].needs_caution)
            for at, climber in enumerate(group):
                target = targets[:, at * k : (at + 1) * k]
                climber.judge(sums.of_one(at, k), float(objectives[at]), target, tol)
        best: dict[int, float] = {}
        for climber in everyone:
            k = climber.proposal.k
            best[k] = max(best.get(k, -math.inf), climber.run.objective)
        active = [
            climber
            for climber in active
            if not (run := climber.run).converged
            and run.objective + _PATIENCE * run.pace >= best[run.mixture.k]
        ]
        report(len(everyone) - len(active), len(everyone))
        if not active:
            break
    return [climber.run for climber in everyone]


def _stacks(climbers: Sequence[_Climber]) -> list[list[_Climber]]:
    def kind(climber: _Climber) -> tuple[int, bool]:
        return climber.proposal.k, climber.needs_caution

    groups = []
    for _, found in itertools.groupby(sorted(climbers, key=kind), kind):
        alike = list(found)
        size = max(1, _STACK_CELLS // alike[0].proposal.logs.size)
        groups += [alike[start : start + size] for start in range(0, len(alike), size)]
    return groups
