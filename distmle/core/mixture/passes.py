"""The passes of a mixture: one for each EM step, one to describe the result, and predictions."""

import functools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, Array, to_host
from distmle.backends.threads import thread_map
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.labels import group_rows
from distmle.core.mixture.components import Mixtures, Rivals
from distmle.core.mixture.expectation import Indexed, Pairs, Sums
from distmle.core.mixture.scorer import MixtureScorer, indexed_pieces

_Piece = tuple[Indexed, Array, Array | None]
"""Rows, their weights, and any anchors."""
_PIECES_AT_ONCE = 8


class Steps:
    """The E-step of any number of mixtures in one pass. Any labels are the rows' anchors.

    Rows in memory are indexed once; a worker indexes each batch as it comes and keeps nothing.
    """

    def __init__(
        self,
        batches: RowBatches,
        dispersed: bool,
        boost: float,
        device: str | None,
        power: float = 1.0,
    ) -> None:
        self._batches, self._power = batches, power
        self._how = (dispersed, boost, device)

    @functools.cached_property
    def _held(self) -> list[_Piece]:
        return [piece for batch in self._batches.parts for piece in _indexed(batch, *self._how)]

    def __call__(self, stacks: Sequence[Mixtures]) -> list[Sums]:
        if self._batches.lazy:
            shared = (tuple(stacks), self._power, self._how)
            return self._batches.reduce(expect, add_sums, *shared, title="EM step")
        step = functools.partial(_expect, stacks=stacks, power=self._power)
        starts = range(0, len(self._held), _PIECES_AT_ONCE)
        groups = [self._held[at : at + _PIECES_AT_ONCE] for at in starts]
        first = self._held[0][0]
        work = _PIECES_AT_ONCE * first.block.data.shape[0] if first.place == HOST else 0
        return functools.reduce(
            add_sums, (sums for group in groups for sums in thread_map(step, group, work))
        )


def expect(batch: Batch, stacks: Sequence[Mixtures], power: float, how: Any) -> list[Sums]:
    step = functools.partial(_expect, stacks=stacks, power=power)
    return functools.reduce(add_sums, map(step, _indexed(batch, *how)))


def add_sums(first: list[Sums], second: list[Sums]) -> list[Sums]:
    return list(map(operator.add, first, second))


def _expect(piece: _Piece, stacks: Sequence[Mixtures], power: float) -> list[Sums]:
    rows, weights, anchors = piece
    return [rows.expect(stack, weights, power, anchors) for stack in stacks]


def _indexed(batch: Batch, dispersed: bool, boost: float, device: str | None) -> Iterator[_Piece]:
    batch = filled_rows(replace(batch, counts=counts_on(batch, device)))
    block, weights, put = batch.counts, boost * weights_of(batch), batch.counts.place.put
    for at, rows in indexed_pieces(block, dispersed, batch.strata):
        yield rows, put(weights[at]), None if batch.labels is None else put(batch.labels[at])


def weights_of(batch: Batch) -> np.ndarray:
    return np.ones(batch.counts.n_rows) if batch.weights is None else batch.weights


def filled_rows(batch: Batch) -> Batch:
    """Leave out the rows that say nothing: those without counts, or without weight."""
    kept = (np.diff(to_host(batch.counts.indptr)) > 0) & (weights_of(batch) > 0)
    return batch if kept.all() else batch.take_rows(np.flatnonzero(kept))


@dataclass(frozen=True, eq=False)
class Census:
    """Weighted sums, for each cluster, over the rows with counts.

    ``members``, ``shares`` and ``presence`` divide a row by its memberships; the last two are the
    support by clusters, of the rows' proportions and of the rows that have a feature. The others
    put a row in its likeliest cluster. ``shallow`` has the id, or "", of each row that is too
    shallow, and ``assigned`` what ``assign`` gave each batch, if that is kept.
    """

    sizes: np.ndarray
    certainty: np.ndarray
    stability: np.ndarray
    unstable: float
    members: np.ndarray
    shares: np.ndarray
    presence: np.ndarray
    by_batch: np.ndarray
    shallow: list[str]
    assigned: list[np.ndarray]
    by_label: dict[Any, np.ndarray]

    def __add__(self, other: "Census") -> "Census":
        *mine, by_label = vars(self).values()
        joined = {label: by_label.get(label, 0) + row for label, row in other.by_label.items()}
        return Census(*map(operator.add, mine, vars(other).values()), by_label | joined)  # type: ignore[call-arg]


def take_census(
    batch: Batch, mixture: Mixtures, rivals: Rivals, device: str | None, shallow: float, keep: bool
) -> Census:
    assigned, block, k = assign(batch, mixture, rivals, device), counts_on(batch, device), mixture.k
    (best, certainty, stability, depths), put = assigned[:, :4].T, block.place.put
    best, weights = best.astype(np.int64), weights_of(batch) * (depths > 0)
    weighted, cells = assigned[:, 4:] * weights[:, None], Pairs(block, dispersed=False)
    sums = np.zeros((2, len(mixture.space.support) + 1, k))  # rows without weight may have others
    at = mixture.space.slots(cells.columns)
    sums[0, at] = to_host(cells.histograms(put(weighted / np.maximum(depths, 1)[:, None])))
    sums[1, at] = to_host(cells.presence(put(weighted)))
    pairs = best if batch.strata is None else batch.strata * k + best
    low = np.flatnonzero((weights > 0) & (depths < shallow))
    labels, groups = group_rows(batch.labels, block.n_rows)
    sizes = (np.bincount(best[rows], weights[rows], k) for rows in groups)
    by_label = zip(labels or (), sizes, strict=False)
    return Census(
        sizes=np.bincount(best, weights, k),
        certainty=np.bincount(best, weights * certainty, k),
        stability=np.bincount(best, weights * stability, k),
        unstable=float(weights @ (stability <= 0.5)),
        members=weighted.sum(axis=0),
        shares=sums[0, :-1],
        presence=sums[1, :-1],
        by_batch=np.bincount(pairs, weights, mixture.n_batches * k).reshape(-1, k),
        shallow=[""] * len(low) if batch.ids is None else list(map(str, batch.ids[low])),
        assigned=[assigned[:, :4].copy()] if keep else [],
        by_label={label: row for label, row in by_label if label != "" and row.any()},
    )


def assign(batch: Batch, mixture: Mixtures, rivals: Rivals, device: str | None) -> np.ndarray:
    """Return each row's cluster, probability, stability and depth, then all its probabilities.

    The stability is the share of the ``rivals`` that give the row the same cluster.
    """
    block, parts = counts_on(batch, device), []
    votes = sum(copies for _, copies in rivals)
    for _, rows in indexed_pieces(block, mixture.space.dispersed, batch.strata):
        own = to_host(rows.posterior(mixture)[1])
        best = own.argmax(axis=1)
        stability = np.full(len(best), 1.0 if mixture.k == 1 else 0.0 if votes else np.nan)
        for rival, copies in rivals:
            stability += copies * (to_host(rows.posterior(rival)[1]).argmax(axis=1) == best)
        depths = to_host(rows.block.row_totals())
        parts.append(
            np.column_stack([best, own.max(axis=1), stability / (votes or 1), depths, own])
        )
    return np.vstack(parts)


def score_rows(batch: Batch, scorer: MixtureScorer, device: str | None) -> Array:
    return batch.counts.place.put(scorer.logpmf(counts_on(batch, device), batch.strata))


def sum_scores(batch: Batch, scorer: MixtureScorer, device: str | None) -> np.ndarray:
    """Return the log-likelihood, the weight of the rows, and that of those with counts."""
    weights, filled = weights_of(batch), np.diff(to_host(batch.counts.indptr)) > 0
    scores = to_host(score_rows(batch, scorer, device))
    return np.array([weights @ scores, weights.sum(), weights @ filled])
