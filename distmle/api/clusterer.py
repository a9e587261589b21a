"""A mixture's settings and its fitting, without scikit-learn, for the command line too."""

import math
import numbers
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.api.fitting import fit_classes
from distmle.api.mixture_starts import Given
from distmle.api.splitting import Chaining
from distmle.backends.devices import DEVICES
from distmle.core.data.features import resolve_feature
from distmle.core.data.labels import sort_labels
from distmle.core.distributions import model_named
from distmle.core.estimation.fitting import Settings, check_choice
from distmle.core.mixture import passes
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import CRITERIA, best_size
from distmle.core.mixture.fitting import Contest
from distmle.core.mixture.scorer import MixtureScorer
from distmle.core.mixture.search import Plan
from distmle.parallel.batches import Batches

AUTO_ROUNDS = (range(1, 9), range(9, 17), range(18, 33, 2))
"""``"auto"`` goes on to the next round while the best size is one of the two largest so far."""
_N_TOTALS = 100


@dataclass(frozen=True)
class Clusterer:
    """The parameters of ``CountMixture``."""

    n_components: Any = "auto"
    model: str = "dm"
    random_state: Any = 0
    criterion: str = "evidence"
    n_init: int | str = "auto"
    init: Any = None
    prior: float = 0.05
    reference: int | str = "auto"
    depth: int | str = "auto"
    order: Any = "abundance"
    tol: float = 1e-6
    max_iter: int = 500
    device: str | None = None
    tokenizer: str | None = None
    ngrams: int = 1
    layer: str | None = None

    def check(self) -> None:
        """Refuse bad settings before the pass over the data, which may be long."""
        Settings(self.model, "histogram", self.tol, self.max_iter)
        check_choice("criterion", self.criterion, CRITERIA)
        check_choice("device", self.device, [None, *DEVICES])
        if not (_is_auto(self.n_init) or _is_whole(self.n_init, 1)):
            raise ValueError(f"n_init must be 'auto' or a whole number from 1, not {self.n_init!r}")
        if not (isinstance(self.prior, numbers.Real) and 1e-6 <= float(self.prior) < math.inf):
            raise ValueError(f"prior must be a number of rows, at least 1e-06, not {self.prior!r}")
        Chaining(self.depth, self.order)
        self._sizes()

    def fit(
        self,
        batches: Batches,
        tokenizer: str | None = None,
        with_labels: Callable[[np.ndarray], Batches] | None = None,
    ) -> Clustering:
        """Labels are only compared with the clusters. ``with_labels`` gives the rows others."""
        self.check()
        given = (
            None
            if self.init is None
            else Given.of(self.init, batches.n_features, batches.feature_names)
        )
        if given is not None and self._sizes() not in (None, [given.k]):
            raise ValueError(
                f"init has {given.k} clusters, but n_components is {self.n_components}"
            )
        rows = batches.without_labels()
        if given is not None and given.codes is not None and with_labels is not None:
            rows = with_labels(given.codes)
        surveyed = passes.survey(rows)
        _check_rows(surveyed, given.k if given else min(self._sizes() or [1]))
        plan = self._plan(batches.without_labels())
        contest = Contest(batches, surveyed, plan, self.device)
        if given is not None:
            contest.enter_given(given.memberships)
        else:
            self._try_sizes(contest, len(surveyed.sample.hashes))
        k = best_size(contest.candidates.values(), self.criterion)
        mixture = contest.runs[k].mixture
        if given is None:
            mixture = mixture.columns(np.argsort(-mixture.log_weights.round(9), kind="stable"))
        shared = (MixtureScorer(mixture), self.device)
        census = batches.reduce(passes.take_census, operator.add, *shared, title="describing")
        labels, sample = sort_labels(census.by_label), surveyed.sample.rows
        levels = (np.arange(_N_TOTALS) + 0.5) / _N_TOTALS
        return Clustering(
            settings=vars(replace(self, init=None, random_state=plan.seed)),
            mixture=mixture,
            candidates=tuple(contest.candidates.values()),
            objectives=contest.objectives(k),
            n_iter=contest.runs[k].n_iter,
            n_samples=surveyed.n_samples,
            n_filled=surveyed.n_filled,
            n_counts=surveyed.n_counts,
            sizes=census.sizes,
            certainty=census.certainty / np.where(census.sizes > 0, census.sizes, 1.0),
            shares=census.shares / np.where(census.members > 0, census.members, 1.0),
            totals=np.quantile(
                sample.counts.row_totals(), levels, weights=sample.weights, method="inverted_cdf"
            ),
            labels=labels,
            label_table=np.array([census.by_label[label] for label in labels]) if labels else None,
            feature_names=batches.feature_names,
            tokenizer=tokenizer,
            assignments=None if batches.lazy else np.vstack(batches.map(passes.assign, *shared)),
        )

    def _try_sizes(self, contest: Contest, n_distinct: int) -> None:
        sizes = self._sizes()
        validate = sizes is None or len(sizes) > 1 or self.criterion == "held_out"
        for wanted in [sizes] if sizes else AUTO_ROUNDS:
            if possible := [k for k in wanted if k <= max(n_distinct, min(sizes or [1]))]:
                contest.enter(possible, validate)
            best = best_size(contest.candidates.values(), self.criterion)
            if best not in list(contest.candidates)[-2:]:
                break

    def _sizes(self) -> list[int] | None:
        asked = self.n_components
        if _is_auto(asked):
            return None
        sizes = list(asked) if isinstance(asked, Iterable) else [asked]
        if not sizes or not all(_is_whole(k, 1) for k in sizes):
            raise ValueError(
                "n_components must be 'auto', a whole number from 1, or several such as "
                f"range(2, 9), not {asked!r}"
            )
        return sorted({int(k) for k in sizes})

    def _plan(self, batches: Batches) -> Plan:
        model = model_named(self.model)
        splits: tuple[int, ...] | None = ()
        if model.splits and batches.n_features < 2:
            raise ValueError("a BLM needs at least 2 categories, but X has 1 feature(s)")
        if model.splits and _is_auto(self.reference):
            splits = None
        elif model.splits:
            splits = (resolve_feature(self.reference, batches.n_features, batches.feature_names),)
        elif model.chain:
            chaining = {"depth": self.depth, "order": self.order, "device": self.device}
            splits = fit_classes(batches, model=self.model, **chaining)[1][0].product.splits
        n_init = None if _is_auto(self.n_init) else int(self.n_init)
        limits = (float(self.tol), int(self.max_iter), seed_from(self.random_state))
        return Plan(model.dispersed, splits, float(self.prior), n_init, *limits)


def seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if not _is_whole(random_state, 0):
        raise ValueError(
            f"random_state must be a whole number from 0, a generator or None, not {random_state!r}"
        )
    return int(random_state)


def _check_rows(surveyed: passes.Survey, k: int) -> None:
    if not surveyed.n_samples:
        raise ValueError("there are no rows to fit: found 0 sample(s), and at least 1 is needed")
    if not surveyed.n_used:
        raise ValueError("there is nothing to cluster: every row is empty, or its weight is zero")
    if k > max(surveyed.n_used, surveyed.n_filled):
        raise ValueError(
            f"{k:,} clusters need as many rows with counts, but there are {surveyed.n_used:,} "
            f"(n_samples={surveyed.n_samples:,})"
        )


def _is_auto(value: object) -> bool:
    return isinstance(value, str) and value == "auto"


def _is_whole(value: Any, least: int) -> bool:
    return (
        isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= least
    )
