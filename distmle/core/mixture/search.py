"""The best mixture of each size for rows that fit in memory: all of them, or a sample."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures, Space
from distmle.core.mixture.criteria import adjusted_rand_index, cross_table
from distmle.core.mixture.em import Report, Run, climb, unwatched
from distmle.core.mixture.expectation import Indexed, Sums, log_coefficients
from distmle.core.mixture.maximisation import maximise
from distmle.core.mixture.starts import Starts

N_FOLDS = 5
_N_REFERENCES = 20
_SAME_HEIGHT = 0.01
_MOST_STARTS, _FEWEST_STARTS = 10, 2
_WORK_FOR_STARTS = 4e7
"""In cells times components. A start takes about 0.1 microseconds for each."""


@dataclass(frozen=True)
class Plan:
    """How to search. ``splits`` is None if each component is to choose one reference."""

    dispersed: bool
    splits: tuple[int, ...] | None
    pseudo: float
    n_init: int | None
    tol: float
    max_iter: int
    seed: int

    def space(self, n_features: int, seen: np.ndarray) -> Space:
        support = np.union1d(seen, self.splits or seen[:1]).astype(np.int64)
        return Space(n_features, support, self.dispersed, self.pseudo)


@dataclass(frozen=True)
class Found:
    run: Run
    n_starts: int
    agreement: float | None


class Search:
    """Rows on the host, none of them empty."""

    def __init__(
        self,
        block: CountBlock,
        weights: np.ndarray,
        plan: Plan,
        space: Space | None = None,
    ) -> None:
        self.block, self.weights, self.plan = block, weights, plan
        self.rows = Indexed(block, plan.dispersed)
        self.space = space or plan.space(block.n_features, self.rows.cells.columns)
        self._tol = plan.tol * float(weights @ np.diff(block.indptr))

    def one_pass(self, stacks: Sequence[Mixtures]) -> list[Sums]:
        work = sum(self._work(stack.width) for stack in stacks)
        return thread_map(lambda stack: self.rows.expect(stack, self.weights), stacks, work)

    def best(self, sizes: Sequence[int], report: Report = unwatched) -> list[Found]:
        """Race the starts of every size. Those of one size do not depend on the other sizes."""
        starts, copies = [], []
        for k in sizes:
            for labels, count in Counter(map(np.ndarray.tobytes, self._partitions(k))).items():
                starts.append(self.start(np.eye(k)[np.frombuffer(labels, np.intp)]))
                copies.append(count)
        races: dict[int, list[tuple[Run, int]]] = {k: [] for k in sizes}
        for run, count in zip(self._climb(starts, report), copies, strict=True):
            races[run.mixture.k].append((run, count))
        if again := [k for k in sizes if k > 1 and not self._starts.of_documents]:
            leaders = (self._labels(_leader(races[k])[0]) for k in again)
            seeded = map(self._starts.reseeded, leaders, again)
            starts = [
                self.start(np.eye(k)[labels]) for labels, k in zip(seeded, again, strict=True)
            ]
            for run in self._climb(starts):
                races[run.mixture.k].append((run, 0))
        return [self._winner(race) for race in races.values()]

    def best_from(self, memberships: np.ndarray) -> Found:
        return self._winner([(self._climb([self.start(memberships)])[0], 1)])

    def start(self, memberships: np.ndarray) -> Mixtures:
        """Return the mixture that these memberships, rows by components, lead to."""
        plain = self._unsplit(memberships)
        if self.plan.splits is None:
            return plain.split_at(self._abundant(plain)[:1])
        return plain.split_at(np.tile(np.array(self.plan.splits, int)[:, None], plain.k))

    def held_out(self, sizes: Sequence[int], report: Report = unwatched) -> list[float | None]:
        """Return a row's mean log-likelihood under mixtures that were found without it."""
        rng = np.random.default_rng([self.plan.seed, 0])
        # A row of weight 5 is five rows, which may fall in five folds.
        whole = np.floor(np.minimum(self.weights, 2.0**53))
        folds = rng.multinomial(whole.astype(np.int64), [1 / N_FOLDS] * N_FOLDS).astype(float)
        folds[np.arange(len(whole)), rng.integers(N_FOLDS, size=len(whole))] += self.weights - whole
        small = self._n_starts(sum(sizes)) == _MOST_STARTS
        plan = replace(self.plan, n_init=_FEWEST_STARTS if small else 1, tol=10 * self.plan.tol)
        coefficients = log_coefficients(self.block)
        sums, tested = np.zeros(len(sizes)), 0.0
        for fold in range(n_folds := N_FOLDS if small else 1):
            report(fold, n_folds)
            left = np.delete(folds, fold, axis=1).sum(axis=1)
            kept, out = np.flatnonzero(left), folds[:, fold]
            possible = [k for k in sizes if k <= len(kept)]
            sums[len(possible) :], tested = math.nan, tested + out.sum()
            if possible:
                rest = Search(self.block.take_rows(kept), left[kept], plan, self.space)
                for at, found in enumerate(rest.best(possible)):
                    values = self.rows.posterior(found.run.mixture)[0][:, 0]
                    sums[at] += out @ (values + coefficients)
        return [float(each / tested) if tested and math.isfinite(each) else None for each in sums]

    def _work(self, width: int) -> int:
        return width * (len(self.block.data) + 8 * (self.space.n_slots + self.block.n_rows))

    def _n_starts(self, k: int) -> int:
        return int(np.clip(_WORK_FOR_STARTS // self._work(k), _FEWEST_STARTS, _MOST_STARTS))

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self.block, self.weights)

    def _partitions(self, k: int) -> list[np.ndarray]:
        """Clusters are numbered by their first rows, so that equal partitions are equal arrays."""
        if k == 1:
            return [np.zeros(self.block.n_rows, np.intp)]
        rng = np.random.default_rng([self.plan.seed, k])
        numbered = []
        for labels in self._starts.partitions(k, self.plan.n_init or self._n_starts(k), rng):
            _, firsts, codes = np.unique(labels, return_index=True, return_inverse=True)
            numbered.append(np.argsort(np.argsort(firsts))[codes])
        return numbered

    def _climb(self, starts: Sequence[Mixtures], report: Report = unwatched) -> list[Run]:
        return climb(starts, self.one_pass, self._tol, self.plan.max_iter, report)

    @cached_property
    def _pooled(self) -> Mixtures:
        """One component without splits, for all the rows."""
        weights = np.repeat(self.weights, np.diff(self.block.indptr))
        rows = np.bincount(self.space.slots(self.block.indices), weights, self.space.n_slots)
        logs = np.log(np.append(1.0, (rows + self.space.pseudo) / self.weights.sum()))
        start = Mixtures(self.space, 1, np.zeros((0, 1), np.int64), logs[:, None])
        return climb([start], self.one_pass, 100 * self._tol, 30)[0].mixture

    def _unsplit(self, memberships: np.ndarray) -> Mixtures:
        k = memberships.shape[1]
        return self._fitted(self._pooled.columns([0] * k, k), memberships, 2)

    def _fitted(self, mixture: Mixtures, memberships: np.ndarray, steps: int) -> Mixtures:
        weighted = memberships * self.weights[:, None]
        for _ in range(steps):
            sums = self.rows.sums(mixture, weighted, np.zeros(1))
            mixture = replace(mixture, logs=maximise(mixture, sums))
        return mixture

    def _abundant(self, plain: Mixtures) -> np.ndarray:
        """Return each component's most abundant features, in a column."""
        support = self.space.support
        return support[
            np.argsort(-plain.cells[: len(support)], axis=0, kind="stable")[:_N_REFERENCES]
        ]

    def _memberships(self, run: Run) -> np.ndarray:
        return self.rows.posterior(run.mixture)[1]

    def _labels(self, run: Run) -> np.ndarray:
        return self._memberships(run).argmax(axis=1)

    def _winner(self, runs: Sequence[tuple[Run, int]]) -> Found:
        """Choose among runs, each of which stands for some number of equal starts."""
        best, own_copies = _leader(runs)
        n_starts, agreement = sum(copies for _, copies in runs), None
        if n_starts > 1:
            own, k, itself = self._labels(best), best.mixture.k, own_copies > 0
            tables = ((cross_table(self._labels(run), own, self.weights, k), n) for run, n in runs)
            summed = sum(n * adjusted_rand_index(table) for table, n in tables)
            agreement = (summed - itself) / (n_starts - itself)
        if self.plan.splits is None:
            best = self._with_best_references(best)
        return Found(best, n_starts, agreement)

    def _with_best_references(self, run: Run) -> Run:
        """Give each component the reference that suits its rows best, and climb on from there."""
        memberships = self._memberships(run)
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
        more = self._climb([best])[0]
        if more.trace[0] < run.objective:
            return run
        more.trace, more.n_iter = run.trace + more.trace, run.n_iter + more.n_iter
        return more


def _leader(runs: Sequence[tuple[Run, int]]) -> tuple[Run, int]:
    """Among runs that reach one height, the first wins, whatever the rounding."""
    highest = max(run.objective for run, _ in runs)
    return next(pair for pair in runs if pair[0].objective >= highest - _SAME_HEIGHT)
