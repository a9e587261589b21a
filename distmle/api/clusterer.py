"""A mixture's settings and its fitting, without scikit-learn, for the command line too."""

import operator
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.api.mixture_batches import batch_numbers, most_clusters
from distmle.api.mixture_starts import Given
from distmle.core.data.features import resolve_feature
from distmle.core.data.labels import sort_labels
from distmle.core.distributions import model_named
from distmle.core.inference.associations import association, varying_columns
from distmle.core.mixture import passes
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import best_size
from distmle.core.mixture.embedding import shallow_limit
from distmle.core.mixture.fitting import Contest
from distmle.core.mixture.search import SearchPlan, in_threads
from distmle.core.mixture.survey import RowSurvey, column_keys, survey
from distmle.data.dataset import Dataset
from distmle.parallel import execute
from distmle.parallel.batches import Batches
from distmle.settings.common import SEED
from distmle.settings.declaration import check
from distmle.settings.mixture import MIXTURE

_FIRST_SIZES = range(1, 9)
_N_TOTALS, _MOST_POINTS = 100, 5000
_LEAST_ASSOCIATION = 0.2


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

    def fit(
        self, data: Dataset, tokenizer: str | None = None, batch: Any = None
    ) -> tuple[Clustering, Dataset]:
        """Return the clusters, and the rows with their batches. Labels are only compared."""
        check(MIXTURE, vars(self))
        names, levels = data.batches.feature_names, tuple[str, ...]()
        if batch is not None:
            levels, numbers = batch_numbers(data := data.counted(), batch)
            if len(levels) > max(1, len(numbers) // 2):
                raise ValueError(
                    f"batch has {len(levels):,} values for {len(numbers):,} samples, which leaves "
                    "nothing to cluster: a batch is a run or protocol that many samples share"
                )
            data = data.with_rows("strata", numbers) if len(levels) > 1 else data
        given = None if self.init is None else Given.of(self.init, data.batches.n_features, names)
        if given is not None and self._sizes() not in (None, [given.k]):
            raise ValueError(
                f"init has {given.k} clusters, but n_components is {self.n_components}"
            )
        batches = data.batches
        rows = batches.without_labels()
        if given is not None and given.codes is not None:
            try:
                rows = data.with_labels(given.codes).batches
            except ValueError as error:
                raise ValueError(f"init needs a label for each row: {error}") from error
        surveyed = survey(rows, len(levels) or 1, column_keys(rows))
        sizes = [given.k] if given else self._sizes()
        _check_rows(surveyed, min(sizes or [1]))
        most = most_clusters(int(surveyed.seen.sum()), len(levels), max(sizes or _FIRST_SIZES))
        plan = self._plan(batches.without_labels(), len(levels) or 1)
        contest = Contest(batches, surveyed, plan, self.device)
        if given is not None:
            contest.enter_given(given.memberships)
        else:
            self._try_sizes(contest, batches, min(most, contest.search.block.n_rows))
        found = self._described(contest, surveyed, batches, in_order=given is not None)
        found = replace(found, tokenizer=tokenizer, ids=data.sample_ids, batches=levels)
        column = batch if isinstance(batch, str) else None
        return replace(found, batch_column=column, followed=self._followed(found, data)), data

    def _followed(self, found: Clustering, data: Dataset) -> dict[str, float] | None:
        if not (columns := varying_columns(data.sheet)[0]):
            return None
        if (labels := found.assignments) is None:
            shared = (found.mixture, (), self.device)
            labels = np.asarray(data.map_rows(passes.assign, *shared, width=4 + found.k)[:, :4])
        clusters = np.where(labels[:, 3] > 0, labels[:, 0], -1).astype(np.int64)
        strengths = {str(each.name): association(clusters, each.values) for each in columns}
        ranked = sorted(strengths.items(), key=lambda pair: -pair[1])
        return {name: strength for name, strength in ranked if strength >= _LEAST_ASSOCIATION}

    def _described(
        self, contest: Contest, surveyed: RowSurvey, batches: Batches, in_order: bool
    ) -> Clustering:
        k, search = best_size(contest.candidates.values(), self.criterion), contest.search
        mixture = contest.runs[k].mixture
        by_weight = np.argsort(-mixture.log_weights.round(9), kind="stable")
        order = np.arange(k) if in_order else by_weight
        mixture = mixture.columns(order)
        rivals = [(rival.columns(order), copies) for rival, copies in contest.rivals[k]]
        depths = search.block.row_totals()
        shared = (mixture, rivals, self.device, shallow_limit(depths), not batches.lazy)
        census = batches.reduce(passes.take_census, operator.add, *shared, title="describing")
        labels, sizes = sort_labels(census.by_label), np.where(census.sizes > 0, census.sizes, 1.0)
        levels = (np.arange(_N_TOTALS) + 0.5) / _N_TOTALS
        weights = np.where(census.members > 0, census.members, 1.0)
        members, (mapped, *uncentred) = search.rows.posterior(mixture)[1], search.starts.embeddings
        own = [each.explained(np.eye(mixture.n_batches)[search.batches]) for each in uncentred]
        points = np.column_stack([mapped.points[:, :2], members.argmax(axis=1), depths])
        return Clustering(
            settings=vars(replace(self, init=None, random_state=search.plan.seed)),
            mixture=replace(mixture),
            candidates=tuple(each for _, each in sorted(contest.candidates.items())),
            objectives=contest.objectives(k),
            n_iter=contest.runs[k].n_iter,
            n_samples=surveyed.n_samples,
            n_filled=surveyed.n_filled,
            n_counts=surveyed.n_counts,
            sizes=census.sizes,
            certainty=census.certainty / sizes,
            stability=census.stability / sizes,
            n_unstable=census.unstable,
            shallow=tuple(census.shallow),
            shares=census.shares / weights,
            presence=census.presence / weights,
            totals=np.quantile(depths, levels, weights=search.weights, method="inverted_cdf"),
            labels=labels,
            label_table=np.array([census.by_label[label] for label in labels]) if labels else None,
            feature_names=batches.feature_names,
            lineages=batches.lineages,
            assignments=np.vstack(census.assigned) if census.assigned else None,
            rivals=rivals,
            batch_table=census.by_batch if mixture.n_batches > 1 else None,
            points=points[:_MOST_POINTS],
            over_batches=mapped.explained(members) / own[0] if own else None,
        )

    def _try_sizes(self, contest: Contest, batches: Batches, most: float) -> None:
        tasks = in_threads if execute.active_client() is None else batches.tasks
        if sizes := self._sizes():
            validate = len(sizes) > 1 or self.criterion == "held_out"
            contest.enter([k for k in sizes if k <= max(most, sizes[0])], validate, tasks)
            return
        sizes = [k for k in _FIRST_SIZES if k <= most]
        while sizes:
            contest.enter(sizes, True, tasks)
            best = best_size(contest.candidates.values(), self.criterion)
            sizes = _next_sizes(sorted(contest.candidates), best, most)

    def _sizes(self) -> list[int] | None:
        asked = self.n_components
        if _is_auto(asked):
            return None
        return sorted(set(map(int, asked if isinstance(asked, Iterable) else [asked])))

    def _plan(self, batches: Batches, n_batches: int) -> SearchPlan:
        model = model_named(self.model)
        splits: tuple[int, ...] | None = ()
        if model.splits and batches.n_features < 2:
            raise ValueError("a BLM needs at least 2 categories, but X has 1 feature(s)")
        if model.splits and not _is_auto(self.reference):
            splits = (resolve_feature(self.reference, batches.n_features, batches.feature_names),)
        elif model.splits and n_batches == 1:
            splits = None
        elif model.splits or model.chain:
            from distmle.api.class_fits import fit_classes

            names = ("model", "device", *(("depth", "order") if model.chain else ("reference",)))
            _, (fit,) = fit_classes(batches, **{name: getattr(self, name) for name in names})
            splits = fit.product.splits
        n_init = None if _is_auto(self.n_init) else int(self.n_init)
        limits = (float(self.tol), int(self.max_iter), seed_from(self.random_state))
        return SearchPlan(model.dispersed, splits, float(self.prior), n_init, *limits, n_batches)


def _next_sizes(tried: list[int], best: int, most: float) -> list[int]:
    """Double, in two steps, while the best is among the two largest; then close in on it.

    Sizes within a tenth of each other differ by little more than the starts of one size do.
    """
    if best in tried[-2:] and tried[-1] < most:
        return sorted({int(min(most, tried[-1] * factor)) for factor in (1.5, 2)})
    at = tried.index(best)
    beside = tried[max(0, at - 1) : at + 2]
    return [(best + k) // 2 for k in beside if abs(k - best) > max(1, best // 10)]


def seed_from(random_state: Any) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    SEED.check(random_state)
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(np.random.default_rng(random_state).integers(2**31))


def _check_rows(surveyed: RowSurvey, k: int) -> None:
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
