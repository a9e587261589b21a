"""The passes of a mixture: one to survey the rows, one per EM step, one to describe the result."""

import functools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, Array, to_host
from distmle.backends.threads import thread_map
from distmle.core.classification.discriminative.objective import Rows
from distmle.core.classification.discriminative.sample import Sample
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.block import CountBlock
from distmle.core.data.labels import group_rows
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Indexed, Sums, log_coefficients
from distmle.core.mixture.scorer import MixtureScorer, pieces

_Piece = tuple[Indexed, Array, Array | None]
"""Rows, their weights, and any anchors."""
_PIECES_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """``n_samples`` is every row; all else is of the rows with counts, ``n_used`` unweighted."""

    sample: Sample
    seen: np.ndarray
    n_samples: int
    n_used: int
    n_filled: float
    n_cells: float
    n_counts: float
    log_coefficient: float

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sizeof__(self) -> int:
        return 16 * len(self.sample.rows.counts.data) + len(self.seen)

    @property
    def rows(self) -> Rows:
        """The sample, in a form that owes nothing to the container that it came in."""
        rows = self.sample.rows
        block, lengths = rows.counts, np.diff(rows.counts.indptr)
        order = np.argsort(
            np.repeat(np.arange(len(lengths)), lengths) * block.n_features + block.indices,
            kind="stable",
        )
        arrays = (block.indptr, block.indices[order], block.data[order])
        counts = CountBlock(*(array.astype(np.int64) for array in arrays), block.n_features)  # type: ignore[call-arg]
        return Rows(counts, rows.codes, rows.weights)

    @property
    def complete(self) -> bool:
        """Whether the sample holds every distinct row, but for the rounding of the weights."""
        return bool(self.sample.rows.weights.sum() >= (1 - 1e-9) * self.n_filled)


def survey(batches: RowBatches) -> Survey:
    """Read the rows once. Any labels are the numbers of their components."""
    return batches.reduce(survey_rows, operator.add, title="sampling")


def survey_rows(batch: Batch) -> Survey:
    filled = _filled(replace(batch, counts=batch.counts.to(HOST)))
    block, weights = filled.counts, _weights(filled)
    codes = np.zeros(block.n_rows, np.int64) if filled.labels is None else filled.labels
    seen = np.zeros(block.n_features, bool)
    seen[block.indices] = True
    sums = (
        np.ones(block.n_rows),
        np.diff(block.indptr),
        block.row_totals(),
        log_coefficients(block),
    )
    sample = Sample.of(Rows(block, codes, weights))
    return Survey(
        sample, seen, batch.counts.n_rows, block.n_rows, *(float(weights @ each) for each in sums)
    )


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
        groups = [
            self._held[at : at + _PIECES_AT_ONCE]
            for at in range(0, len(self._held), _PIECES_AT_ONCE)
        ]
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
    batch = _filled(replace(batch, counts=counts_on(batch, device)))
    block, weights, put = batch.counts, boost * _weights(batch), batch.counts.place.put
    for rows in pieces(block):
        anchors = None if batch.labels is None else put(batch.labels[rows])
        yield (
            Indexed(block.slice_rows(rows.start, rows.stop), dispersed),
            put(weights[rows]),
            anchors,
        )


def _weights(batch: Batch) -> np.ndarray:
    return np.ones(batch.counts.n_rows) if batch.weights is None else batch.weights


def _filled(batch: Batch) -> Batch:
    """Leave out the rows that say nothing: those without counts, or without weight."""
    kept = (np.diff(to_host(batch.counts.indptr)) > 0) & (_weights(batch) > 0)
    return batch if kept.all() else batch.take_rows(np.flatnonzero(kept))


@dataclass(frozen=True, eq=False)
class Census:
    """Weighted sums, for each cluster, over the rows with counts.

    ``sizes``, ``certainty`` and ``by_label`` put a row in its likeliest cluster; ``members`` and
    ``shares`` (slots by clusters, of the rows' proportions) divide it by its memberships.
    """

    sizes: np.ndarray
    certainty: np.ndarray
    members: np.ndarray
    shares: np.ndarray
    by_label: dict[Any, np.ndarray]

    def __add__(self, other: "Census") -> "Census":
        *mine, by_label = vars(self).values()
        joined = {label: by_label.get(label, 0) + row for label, row in other.by_label.items()}
        return Census(*map(np.add, mine, vars(other).values()), by_label | joined)  # type: ignore[call-arg]


def take_census(batch: Batch, scorer: MixtureScorer, device: str | None) -> Census:
    import scipy.sparse

    batch, space, k = _filled(batch), scorer.mixture.space, scorer.n_classes
    memberships = np.exp(to_host(scorer.log_proba(counts_on(batch, device))))
    best, weights, block = memberships.argmax(axis=1), _weights(batch), batch.counts.to(HOST)
    shape = (block.n_rows, block.n_features)
    counts = scipy.sparse.csr_array((block.data.astype(float), block.indices, block.indptr), shape)
    scaled = memberships * (weights / block.row_totals())[:, None]
    labels, groups = group_rows(batch.labels, block.n_rows)
    return Census(
        np.bincount(best, weights, k),
        np.bincount(best, weights * memberships.max(axis=1), k),
        weights @ memberships,
        counts[:, space.support].T @ scaled,
        {
            label: np.bincount(best[rows], weights[rows], k)
            for label, rows in zip(labels or (), groups, strict=False)
            if label != ""
        },
    )


def assign(batch: Batch, scorer: MixtureScorer, device: str | None) -> np.ndarray:
    """Return each row's cluster and its probability, as two columns on the host."""
    log_proba = to_host(scorer.log_proba(counts_on(batch, device)))
    return np.column_stack([log_proba.argmax(axis=1), np.exp(log_proba.max(axis=1))])


def score_rows(batch: Batch, scorer: MixtureScorer, device: str | None) -> Array:
    return batch.counts.place.put(scorer.logpmf(counts_on(batch, device)))


def sum_scores(batch: Batch, scorer: MixtureScorer, device: str | None) -> np.ndarray:
    """Return the log-likelihood, the weight of the rows, and that of those with counts."""
    weights, filled = _weights(batch), np.diff(to_host(batch.counts.indptr)) > 0
    scores = to_host(score_rows(batch, scorer, device))
    return np.array([weights @ scores, weights.sum(), weights @ filled])
