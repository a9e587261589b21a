"""A fitted mixture with what was learnt about its clusters: all that the reports show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distmle.core.distributions import model_named
from distmle.core.distributions.base import Distribution
from distmle.core.mixture.components import Mixtures, Rivals
from distmle.core.mixture.criteria import Candidate
from distmle.core.mixture.scorer import MixtureScorer

_STRAYS, _STRAY_SHARE = 5, 0.1
"""A batch holds a cluster if it has more than the lesser of these in it."""


@dataclass(frozen=True, eq=False)
class Clustering:
    """``settings`` are the parameters of ``CountMixture``; ``candidates`` ascend in size.

    ``sizes`` has the rows for which each cluster is the likeliest, and ``certainty`` and
    ``stability`` their means. ``shares`` is the support by clusters: the observed mean share of a
    row; ``presence`` is the share of the rows with the feature. ``label_table`` is ``labels`` by
    clusters, and ``batch_table`` likewise. ``totals`` are quantiles of the rows' totals.
    ``assignments`` has four columns of ``passes.assign``, if the rows were in memory; the
    ``rivals`` that it needs are not saved. ``points`` has some distinct rows' two coordinates on
    the map, cluster and depth. ``followed`` has the clusters' ``association`` with the columns of
    the metadata that they go with.
    """

    settings: dict[str, Any]
    mixture: Mixtures
    candidates: tuple[Candidate, ...]
    objectives: np.ndarray
    n_iter: int
    n_samples: int
    n_filled: float
    n_counts: float
    sizes: np.ndarray
    certainty: np.ndarray
    shares: np.ndarray
    totals: np.ndarray
    labels: tuple[Any, ...] = ()
    label_table: np.ndarray | None = None
    feature_names: tuple[str, ...] | None = None
    tokenizer: str | None = None
    assignments: np.ndarray | None = None
    ids: np.ndarray | None = None
    rivals: Rivals = ()
    stability: np.ndarray | None = None
    n_unstable: float = 0.0
    shallow: tuple[str, ...] = ()
    presence: np.ndarray | None = None
    lineages: tuple[str, ...] | None = None
    batches: tuple[str, ...] = ()
    batch_column: str | None = None
    batch_table: np.ndarray | None = None
    over_batches: float | None = None
    """The variation between the clusters, over that between the batches."""
    points: np.ndarray | None = None
    followed: dict[str, float] | None = None

    @property
    def k(self) -> int:
        return self.mixture.k

    @property
    def n_features(self) -> int:
        return self.mixture.space.n_features

    @property
    def classes(self) -> np.ndarray:
        return np.arange(self.k)

    @cached_property
    def scorer(self) -> MixtureScorer:
        return MixtureScorer(self.mixture)

    @cached_property
    def distributions(self) -> list[Distribution]:
        model = model_named(self.settings["model"])
        return [model.distribution(self.mixture.product(column)) for column in range(self.k)]

    @property
    def weights(self) -> np.ndarray:
        return np.exp(self.mixture.log_weights)

    @property
    def chosen(self) -> Candidate:
        return next(candidate for candidate in self.candidates if candidate.k == self.k)

    @property
    def names(self) -> Sequence[int | str]:
        return self.feature_names or range(self.n_features)

    @cached_property
    def elsewhere(self) -> np.ndarray:
        """Like ``shares``, for the rows of all the other clusters."""
        others = self.weights[:, None] * (1 - np.eye(self.k))
        return self.shares @ (others / others.sum(axis=0)) if self.k > 1 else self.shares

    def marks(self, n: int) -> list[list[tuple[int, float]]]:
        """Return each cluster's best places in the support, with their scores.

        A score is the share of the cluster's rows that have the feature, times log(share / share
        elsewhere). Both shares get half of the least that a feature could have, which keeps it
        finite. A lone cluster's score is the share.
        """
        scores = self.shares
        if self.k > 1:
            least = 0.5 / max(self.n_counts, self.n_samples)
            ratios = (self.shares + least) / (self.elsewhere + least)
            scores = (self.shares if self.presence is None else self.presence) * np.log(ratios)
        scores = np.where(self.sizes > 0, scores.round(12), 0.0)
        best = np.argsort(-scores, axis=0, kind="stable")[:n].T.tolist()
        return [
            [(at, float(scores[at, cluster])) for at in places if scores[at, cluster] > 0]
            for cluster, places in enumerate(best)
        ]

    def top_features(self, n: int) -> dict[int, list[tuple[int | str, float]]]:
        support = self.mixture.space.support.tolist()
        return {
            cluster: [(self.names[support[at]], score) for at, score in marks]
            for cluster, marks in enumerate(self.marks(n))
        }

    def untied_batches(self) -> list[str]:
        """Return the batches whose effects could as well be differences between clusters.

        Any one cluster of a batch can be made to fit any other, so it takes two shared clusters to
        tie a batch to the largest one, or to those that are tied to that.
        """
        if self.batch_table is None:
            return []
        sizes = self.batch_table.sum(axis=1)
        holds = self.batch_table > np.minimum(_STRAYS, _STRAY_SHARE * sizes)[:, None]
        tied = np.arange(len(sizes)) == np.lexsort((sizes, holds.sum(axis=1)))[-1]
        while (more := ~tied & (holds[:, holds[tied].any(axis=0)].sum(axis=1) > 1)).any():
            tied |= more
        return [name for name, is_tied in zip(self.batches, tied, strict=True) if not is_tied]
