"""The best mixture of each size for rows that fit in memory: all of them, or a sample."""

import copy
import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distmle import progress
from distmle.backends.choice import foresee
from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures, Rivals, Space
from distmle.core.mixture.criteria import adjusted_rand_index, cross_table, matching
from distmle.core.mixture.em import Run, climb, unwatched
from distmle.core.mixture.expectation import Indexed, Sums, indexed, log_coefficients
from distmle.core.mixture.maximisation import maximise
from distmle.core.mixture.starts import Starts
from distmle.progress import Report

Tasks = Callable[..., list[Any]]
"""Takes what ``RowBatches.tasks`` does."""

N_FOLDS = 5
_N_REFERENCES = 20
_SAME_HEIGHT = 0.01
_MOST_STARTS, _FEWEST_FOR_TABLES, _FEWEST_FOR_DOCUMENTS = 10, 4, 2
_WORK_FOR_STARTS = 4e7
"""In cells times components. A start takes about 0.1 microseconds for each."""
_WORK_OF_A_TASK = 1e7
_NUMPY_SECONDS = 5e-6
"""For each unit of work, for all the starts and steps of a size."""
_HEAT = 100
"""Every start first climbs to so many times the tolerance; those still in the race then go on."""


@dataclass(frozen=True)
class SearchPlan:
    """How to search. ``splits`` is None if each component is to choose one reference."""

    dispersed: bool
    splits: tuple[int, ...] | None
    pseudo: float
    n_init: int | None
    tol: float
    max_iter: int
    seed: int
    n_batches: int = 1

    def space(self, n_features: int, seen: np.ndarray) -> Space:
        support = np.union1d(seen, self.splits or seen[:1]).astype(np.int64)
        return Space(n_features, support, self.dispersed, self.pseudo)


@dataclass(frozen=True)
class Found:
    run: Run
    n_starts: int
    agreement: float | None
    rivals: Rivals


def perform(task: tuple[Any, ...], search: "Search", report: Report = unwatched) -> Any:
    """A task is the name of a method of the search, and its arguments."""
    return getattr(search, task[0])(*task[1:], report)


def in_threads(function: Any, items: Sequence[Any], search: "Search", title: str) -> list[Any]:
    """Run the tasks of a search in this process, and show how far they are."""
    done = [0] * len(items)
    with progress.stage(title) as report:

        def task(at: int) -> Any:
            def tick(thousandths: int, _: int) -> None:
                done[at] = max(done[at], thousandths)
                report(sum(done), 1000 * len(done))

            return function(items[at], search, tick)

        return thread_map(task, range(len(items)), search.work(len(items)))


class Search:
    """Rows on the host, none of them empty, and the numbers of any ``batches`` that they are in."""

    def __init__(
        self,
        block: CountBlock,
        weights: np.ndarray,
        plan: SearchPlan,
        batches: np.ndarray | None = None,
        space: Space | None = None,
    ) -> None:
        self.block, self.weights, self.plan, self.batches = block, weights, plan, batches
        self.space = space or plan.space(
            block.n_features, np.flatnonzero(np.bincount(block.indices))
        )
        self.tol = plan.tol * float(weights @ np.diff(block.indptr))
        self._without: dict[int, Search] = {}
        self._n_folds = 0

    @cached_property
    def rows(self) -> Indexed:
        return indexed(self.block, self.plan.dispersed, self.batches)

    def __getstate__(self) -> dict[str, Any]:
        """A worker indexes the rows itself."""
        return {key: value for key, value in vars(self).items() if key != "rows"} | {"_without": {}}

    def __sizeof__(self) -> int:
        return 64 * len(self.block.data)

    def one_pass(self, stacks: Sequence[Mixtures]) -> list[Sums]:
        work = sum(self.work(stack.width) for stack in stacks)
        return thread_map(lambda stack: self.rows.expect(stack, self.weights), stacks, work)

    def best(self, sizes: Sequence[int], tasks: Tasks = in_threads) -> list[Found]:
        """Race the starts of every size. Those of one size do not depend on the other sizes."""
        foresee(_NUMPY_SECONDS * self.work(sum(sizes)))
        heats = []
        for k in sizes:
            count, step = self._n_starts(k), max(1, int(_WORK_OF_A_TASK // self.work(k)))
            heats += [("heat", k, range(count)[at : at + step]) for at in range(0, count, step)]
        named = f"k = {sizes[0]}" + f" to {sizes[-1]}" * (len(sizes) > 1)
        _ = self.pooled  # every task needs it
        runs = [*itertools.chain(*tasks(perform, heats, self, title=f"starts, {named}"))]
        finals = [("final", [run for run in runs if run.mixture.k == k]) for k in sizes]
        return tasks(perform, finals, self, title=f"EM, {named}")

    def heat(self, k: int, wanted: range, report: Report) -> list[Run]:
        """Clusters are numbered by their first rows, so that equal partitions climb as one."""
        found = [np.zeros(self.block.n_rows, np.intp)]
        if k > 1:
            found = self.starts.partitions(k, self._n_starts(k), wanted, self.plan.seed)
        numbered: Counter[bytes] = Counter()
        for labels in found:
            _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
            numbered[np.argsort(np.argsort(firsts))[codes].tobytes()] += 1
        runs = [
            Run(self.start(np.eye(k)[np.frombuffer(labels, np.intp)]), copies)
            for labels, copies in numbered.items()
        ]
        for run in climb(runs, self.one_pass, _HEAT * self.tol, self.plan.max_iter, report):
            del run.sums  # they are large, and only the winner's are needed
        return runs

    def final(self, runs: list[Run], report: Report = unwatched) -> Found:
        k, runs = runs[0].mixture.k, list(map(copy.copy, runs))
        if k > 1 and not self.starts.of_documents:
            tries = self.starts.second_tries(self.labels(_leader(runs).mixture), k, self.plan.seed)
            runs += [Run(self.start(np.eye(k)[labels]), copies=0) for labels in tries]
        return self._winner(self._climb(runs, report))

    def best_from(self, memberships: np.ndarray) -> Found:
        return self._winner(self._climb([Run(self.start(memberships))]))

    def start(self, memberships: np.ndarray) -> Mixtures:
        """Return the mixture that these memberships, rows by components, lead to."""
        plain = self._unsplit(memberships)
        if self.plan.splits is None:
            return plain.split_at(self._abundant(plain)[:1])
        return plain.split_at(np.tile(np.array(self.plan.splits, int)[:, None], plain.k))

    def held_out(self, sizes: Sequence[int], tasks: Tasks = in_threads) -> list[float | None]:
        """Return a row's mean log-likelihood under mixtures that were found without it."""
        n_folds = N_FOLDS if _MOST_STARTS * self.work(sum(sizes)) <= _WORK_FOR_STARTS else 1
        n_folds = self._n_folds = self._n_folds or n_folds  # later sizes must meet the same rows
        items = [("fold_score", fold, k) for k in sizes for fold in range(n_folds)]
        sums = np.reshape(tasks(perform, items, self, title="validating"), (-1, n_folds)).sum(1)
        tested = self._folds[:, :n_folds].sum()
        return [float(each / tested) if tested and math.isfinite(each) else None for each in sums]

    def fold_score(self, fold: int, k: int, report: Report) -> float:
        left = np.delete(self._folds, fold, axis=1).sum(axis=1)
        if k > len(kept := np.flatnonzero(left)):
            return math.nan
        if fold not in self._without:
            batches = None if self.batches is None else self.batches[kept]
            plan = replace(self.plan, n_init=1)
            self._without[fold] = Search(
                self.block.take_rows(kept), left[kept], plan, batches, self.space
            )
        rest = self._without[fold]
        (run,) = rest.heat(k, range(1), report)
        if self.plan.splits is None:
            run = rest.with_best_references(run)
        values = self.rows.posterior(run.mixture)[0][:, 0] + self._coefficients
        return float(self._folds[:, fold] @ values)

    @cached_property
    def _coefficients(self) -> np.ndarray:
        return log_coefficients(self.block)

    @cached_property
    def _folds(self) -> np.ndarray:
        """Rows by folds. A row of weight 5 is five rows, which may fall in five folds."""
        rng = np.random.default_rng([self.plan.seed, 0])
        whole = np.floor(np.minimum(self.weights, 2.0**53))
        folds = rng.multinomial(whole.astype(np.int64), [1 / N_FOLDS] * N_FOLDS).astype(float)
        folds[np.arange(len(whole)), rng.integers(N_FOLDS, size=len(whole))] += self.weights - whole
        return folds

    def work(self, width: int) -> int:
        slots = self.space.n_slots * self.plan.n_batches
        return width * (len(self.block.data) + 8 * (slots + self.block.n_rows))

    def _n_starts(self, k: int) -> int:
        if k == 1:
            return 1
        fewest = _FEWEST_FOR_DOCUMENTS if self.starts.of_documents else _FEWEST_FOR_TABLES
        return self.plan.n_init or int(
            np.clip(_WORK_FOR_STARTS // self.work(k), fewest, _MOST_STARTS)
        )

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.block, self.weights, self.batches)

    def _climb(self, runs: list[Run], report: Report = unwatched) -> list[Run]:
        return climb(runs, self.one_pass, self.tol, self.plan.max_iter, report)

    @cached_property
    def pooled(self) -> Mixtures:
        """One component without splits, for all the rows."""
        weights, size = np.repeat(self.weights, np.diff(self.block.indptr)), self.space.n_slots
        rows = np.bincount(self.space.slots(self.block.indices), weights, size)
        logs = np.log(np.append(1.0, (rows + self.space.pseudo) / self.weights.sum()))
        effects = None if self.batches is None else np.zeros((size, 1, self.plan.n_batches))
        start = Mixtures(self.space, 1, np.zeros((0, 1), np.int64), logs[:, None], effects)
        return climb([Run(start)], self.one_pass, _HEAT * self.tol, 30)[0].mixture

    def _unsplit(self, memberships: np.ndarray) -> Mixtures:
        k, steps = memberships.shape[1], 2 if self.batches is None else 4
        return self._fitted(self.pooled.columns([0] * k, k), memberships, steps)

    def _fitted(self, mixture: Mixtures, memberships: np.ndarray, steps: int) -> Mixtures:
        weighted = memberships * self.weights[:, None]
        for _ in range(steps):
            mixture = maximise(mixture, self.rows.sums(mixture, weighted, np.zeros(1)))
        return mixture

    def _abundant(self, plain: Mixtures) -> np.ndarray:
        """Return each component's most abundant features, in a column."""
        support = self.space.support
        return support[
            np.argsort(-plain.cells[: len(support)], axis=0, kind="stable")[:_N_REFERENCES]
        ]

    def labels(self, mixture: Mixtures) -> np.ndarray:
        return self.rows.posterior(mixture)[1].argmax(axis=1)

    def _winner(self, runs: list[Run]) -> Found:
        best, rivals, agreement = _leader(runs), [], 0.0
        own, k = self.labels(best.mixture), best.mixture.k
        for run in runs:
            if (copies := run.copies - (run is best)) > 0:
                table = cross_table(self.labels(run.mixture), own, self.weights, k)
                rivals.append((run.mixture.columns(matching(table)), copies))
                agreement += copies * adjusted_rand_index(table)
        if self.plan.splits is None:
            best = self.with_best_references(best)
        if not hasattr(best, "sums"):
            best.sums = self.one_pass([best.mixture])[0]
        n_starts, n_rivals = sum(run.copies for run in runs), sum(copies for _, copies in rivals)
        return Found(best, n_starts, agreement / n_rivals if rivals else None, rivals)

    def with_best_references(self, run: Run) -> Run:
        """Give each component the reference that suits its rows best, and climb on from there."""
        memberships = self.rows.posterior(run.mixture)[1]
        weighted = memberships * self.weights[:, None]

        def merits(mixture: Mixtures) -> np.ndarray:
            values = self.rows.log_likelihoods(mixture)
            return (weighted * values).sum(axis=0) + mixture.log_prior()

        best, highest = run.mixture, merits(run.mixture)
        plain = self._fitted(self._unsplit(memberships), memberships, 3)
        for references in self._abundant(plain):
            trial = self._fitted(plain.split_at(references[None]), memberships, 4)
            values = merits(trial)
            better, highest = values > highest, np.maximum(values, highest)
            logs = np.where(better, trial.logs, best.logs)
            logs[0] = best.logs[0]
            best = replace(best, splits=np.where(better, trial.splits, best.splits), logs=logs)
        if np.array_equal(best.splits, run.mixture.splits):
            return run
        more = self._climb([Run(best)])[0]
        if more.trace[0] < run.objective:
            return run
        more.trace, more.n_iter = run.trace + more.trace, run.n_iter + more.n_iter
        return more


def _leader(runs: Sequence[Run]) -> Run:
    """Among runs that reach one height, the first wins, whatever the rounding."""
    highest = max(run.objective for run in runs)
    return next(run for run in runs if run.objective >= highest - _SAME_HEIGHT)
