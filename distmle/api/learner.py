"""A classifier's settings, its training and what that leaves, without scikit-learn.

The command line uses these directly, which saves the seconds that scikit-learn takes to import.
"""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from distmle.api.fitting import fit_classes
from distmle.api.splitting import Chaining, summarize_for
from distmle.backends.devices import DEVICES
from distmle.backends.namespace import to_host
from distmle.core.classification.explanation import top_features
from distmle.core.classification.priors import log_priors
from distmle.core.classification.scoring import BaseScorer
from distmle.core.classification.smoothing import build_scorer
from distmle.core.data.features import resolve_feature, unite_features
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, check_choice
from distmle.data.texts import with_words
from distmle.parallel import passes
from distmle.parallel.batches import Batches


@dataclass(frozen=True)
class Learner:
    """The parameters of ``CountClassifier``."""

    model: str = "dm"
    rule: str = "marginal"
    smoothing: str | float = "auto"
    class_prior: Any = "empirical"
    method: str = "histogram"
    reference: int | str = -1
    objective: str = "generative"
    tol: float = 1e-8
    max_iter: int = 200
    device: str | None = None
    tokenizer: str | None = None
    ngrams: int = 1
    layer: str | None = None
    novelty_share: float | None = None
    depth: int | str = "auto"
    order: Any = "abundance"

    def check(self) -> None:
        """Refuse bad settings before the pass over the data, which may be long."""
        Settings(self.model, self.method, self.tol, self.max_iter)
        check_choice("rule", self.rule, ["marginal", "naive_bayes"])
        check_choice("objective", self.objective, ["generative", "discriminative"])
        check_choice("device", self.device, [None, *DEVICES])
        if isinstance(self.class_prior, str):
            check_choice("class_prior", self.class_prior, ["empirical", "uniform"])
        is_weight = isinstance(self.smoothing, numbers.Real) and 0 < float(self.smoothing) <= 1
        if not is_weight and self.smoothing not in ("auto", "laplace"):
            raise ValueError(
                "smoothing must be 'auto', 'laplace' or a weight above 0 and at most 1, "
                f"not {self.smoothing!r}"
            )
        share = self.novelty_share
        if share is not None and not (isinstance(share, numbers.Real) and 0 < float(share) < 1):
            raise ValueError(f"novelty_share must be above 0 and below 1, not {share!r}")

    def train(
        self,
        data: Batches | Summary,
        tokenizer: str | None = None,
        unlabelled: Batches | None = None,
    ) -> "Trained":
        """``tokenizer`` is what made the features of ``data``; ``unlabelled`` has the same."""
        self.check()
        if unlabelled is None:
            trained = self._train(data, tokenizer)
        else:
            from distmle.core.mixture.unlabelled import train_with_unlabelled

            assert isinstance(data, Batches)
            train = partial(self._train, tokenizer=tokenizer)
            trained = train_with_unlabelled(train, data, unlabelled, self.device)
        if self.novelty_share is None:
            return trained
        from distmle.core.classification.novelty_threshold import novelty_threshold

        assert isinstance(data, Batches)
        threshold = novelty_threshold(data, trained.summary, self.novelty_share)
        return replace(trained, novelty_threshold=threshold)

    def summarize(self, batches: Batches, before: Summary | None, new_words: bool) -> Summary:
        """Return the summary of the rows so far. With ``new_words``, the features may differ."""
        model = model_named(self.model)
        reference = self.reference if model.splits else None
        if before is None:
            chaining = Chaining(self.depth, self.order) if model.chain else None
            return summarize_for(batches, reference, self.device, chaining)
        references, order, names = before.references, before.order, None
        if new_words:
            names, moved, _ = unite_features(
                before.feature_names or (), batches.feature_names or ()
            )
            batches, order = with_words(batches, names), tuple(moved[list(order)].tolist())
            references = tuple(moved[list(references)].tolist())
            if reference not in (None, "auto"):  # the last word may be a new one
                own = resolve_feature(reference, len(names), names)
                references = tuple(dict.fromkeys([*references, own]))
        more = passes.summarize_any(batches, references, self.device, order)
        return before if more is None else before + replace(more, feature_names=names)

    def priors_for(self, summary: Summary) -> Any:
        """Return ``class_prior``, in the order of the classes if it is a Series or dict of them."""
        prior, classes = self.class_prior, summary.classes or ()
        by_class = hasattr(prior, "keys") and set(prior.keys()) == set(classes)
        return [prior[label] for label in classes] if by_class else prior

    @property
    def needs_rows(self) -> str | None:
        """Why a summary is not enough, if it is not."""
        if self.objective == "discriminative":
            return "objective='discriminative' reads all the rows at every step"
        return None if self.novelty_share is None else "novelty_share scores each training row"

    def _train(self, data: Batches | Summary, tokenizer: str | None) -> "Trained":
        names = ("model", "method", "reference", "tol", "max_iter", "device", "depth", "order")
        summary, fits = fit_classes(data, **{name: getattr(self, name) for name in names})
        offsets = log_priors(self.priors_for(summary), [part.n_rows for part in summary.parts])
        start = (summary, fits, self.rule, self.smoothing, offsets)
        if isinstance(data, Batches) and self.objective == "discriminative":
            from distmle.core.classification.discriminative.fitting import fit_discriminatively

            scorer = fit_discriminatively(data, *start, self.device)
        else:
            scorer = build_scorer(*start)
        return Trained(self, summary, fits, scorer, tokenizer)


@dataclass(frozen=True, eq=False)
class Trained:
    learner: Learner
    summary: Summary
    fits: Sequence[Estimate]
    scorer: BaseScorer
    tokenizer: str | None = None
    novelty_threshold: float | None = None

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return self.summary.feature_names

    @property
    def n_features(self) -> int:
        return self.summary.n_features

    @cached_property
    def novelty(self) -> Any:
        """The measure, with a spare column for unknown words if those are news.

        They are not if the vocabulary was pruned, which shows in its lack of words seen once.
        """
        from distmle.core.classification.novelty import Novelty

        totals = to_host(self.summary.feature_totals())
        spare = self.tokenizer is not None and bool(((totals > 0) & (totals < 2)).any())
        return Novelty.of(replace(self.summary, n_features=self.n_features + spare))

    @cached_property
    def classes(self) -> np.ndarray:
        return np.array(self.summary.classes, self.summary.label_type)

    def top_features(self, n: int) -> dict[Any, list[tuple[int | str, float]]]:
        check_how_many(n)
        names: Sequence[int | str] = self.summary.feature_names or range(self.summary.n_features)
        ranked = top_features(self.scorer, self.summary, n)
        return {
            label: [(names[feature], score) for feature, score in top]
            for label, top in zip(self.classes.tolist(), ranked, strict=True)
        }


def check_how_many(n: int) -> None:
    if not isinstance(n, numbers.Integral) or n < 1:
        raise ValueError(f"n must be a whole number of features, at least 1, not {n!r}")
