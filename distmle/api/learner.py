"""A classifier's settings, its training and what that leaves, without scikit-learn.

The command line uses these directly, which saves the seconds that scikit-learn takes to import.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from distmle.api.class_fits import fit_classes
from distmle.api.splitting import Chaining, summarize_for
from distmle.backends.namespace import to_host
from distmle.core.classification.calibration import calibrated, with_trust
from distmle.core.classification.explanation import giveaways, top_features
from distmle.core.classification.prediction import labelled_like
from distmle.core.classification.priors import log_priors
from distmle.core.classification.scoring import BaseScorer, Scorer
from distmle.core.classification.smoothing import build_scorer
from distmle.core.data.features import resolve_feature, unite_features
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, fit_parts
from distmle.data import selecting
from distmle.data.dataset import Dataset
from distmle.data.texts import with_all_words
from distmle.io.assembly.features import with_names
from distmle.notes import Note, warn
from distmle.parallel import passes
from distmle.parallel.batches import Batches
from distmle.settings.classifier import ABSENT, HOW_MANY, LEARNING
from distmle.settings.declaration import check
from distmle.settings.reading import MAX_FEATURES, MIN_COUNT

_NOTABLE_SHARE = 0.01
"""Of the counts. Absent features that hold less are taken as zeros without a warning."""
_ABSENT_NOTES = {
    ("zero", False): "They count as zero",
    ("zero", True): "They count as zero ({absent='zero'}), since these samples could well "
    "have none. If they were filtered out, pass {absent='unmeasured'}",
    ("unmeasured", False): "They are taken as unmeasured, and the others decide",
    ("unmeasured", True): "Every class would have shown some, so they are taken as "
    "unmeasured ({absent='unmeasured'}), and the others decide",
}
"""By what they are taken as, and by whether that was decided from the data."""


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
    calibrate: bool = False
    absent: str = "auto"
    min_count: int = 1
    max_features: int | None = None

    def checked(self) -> Self:
        """Refuse bad settings before the pass over the data, which may be long."""
        check((*LEARNING, MIN_COUNT, MAX_FEATURES), vars(self))
        Settings(self.model, self.method, self.tol, self.max_iter)
        return self

    def alike(self, data: Dataset, unlabelled: Batches) -> tuple[Dataset, Batches]:
        """Give labelled and unlabelled rows the features of either, within the bounds on both."""
        batches, more = data.batches, unlabelled
        if batches.feature_names and more.feature_names:
            batches, more = with_all_words(batches, more)
        if (bounds := (self.min_count, self.max_features)) != (1, None):
            totals = selecting.feature_totals(batches) + selecting.feature_totals(more)
            if not (kept := _within(bounds, batches.feature_names or (), totals)):
                template = "no named feature is within {min_count=} and {max_features=}"
                raise ValueError(Note("no_features", template))
            batches, more = with_names(batches, kept), with_names(more, kept)
            data = replace(data, bounds=bounds)
        return data.with_batches(batches), more

    def train(
        self,
        data: Batches | Summary,
        tokenizer: str | None = None,
        unlabelled: Batches | None = None,
    ) -> "Trained":
        """``tokenizer`` is what made the features of ``data``; ``unlabelled`` has the same."""
        self.checked()
        if unlabelled is None:
            trained = self._train(data, tokenizer)
        else:
            from distmle.core.mixture.unlabelled import train_with_unlabelled

            assert isinstance(data, Batches)
            train = partial(self._train, tokenizer=tokenizer)
            trained = train_with_unlabelled(train, data, unlabelled, self.device)
        if isinstance(data, Batches) and self.calibrate and self.objective == "generative":
            trained = self._calibrated(trained, data)
        if tokenizer and self.novelty_share is None:
            return trained
        from distmle.core.classification.novelty import excess_weight, novelty_threshold

        weight, threshold = 0.0 if tokenizer else excess_weight(trained.summary), None
        if isinstance(data, Batches) and self.novelty_share is not None:
            threshold = novelty_threshold(data, trained.summary, self.novelty_share, weight)
        return replace(trained, novelty_threshold=threshold, excess_weight=weight)

    def summarize(self, batches: Batches, before: Summary | None) -> Summary:
        """Return the summary of the rows so far. Named features may be others than ``before``'s."""
        model = model_named(self.model)
        reference = self.reference if model.splits else None
        if before is None:
            chaining = Chaining(self.depth, self.order) if model.chain else None
            return summarize_for(batches, reference, self.device, chaining)
        references, order, names = before.references, before.order, before.feature_names
        if names and batches.feature_names not in (None, names):
            names, moved, _ = unite_features(names, batches.feature_names or ())
            batches, order = with_names(batches, names), tuple(moved[list(order)].tolist())
            references = tuple(moved[list(references)].tolist())
            if reference not in (None, "auto"):  # the last feature may be a new one
                own = resolve_feature(reference, len(names), names)
                references = tuple(dict.fromkeys([*references, own]))
        more = passes.summarize_any(batches, references, self.device, order)
        if more is None:
            return before
        return before + replace(more, feature_names=names, lineages=batches.lineages)

    def priors_for(self, summary: Summary) -> Any:
        """Return ``class_prior``, in the order of the classes if it is a Series or dict of them."""
        prior, classes = self.class_prior, summary.classes or ()
        by_class = hasattr(prior, "keys") and set(prior.keys()) == set(classes)
        return [prior[label] for label in classes] if by_class else prior

    @property
    def needs_rows(self) -> str | None:
        """Why a summary is not enough, if it is not."""
        if self.objective == "discriminative":
            return Note(
                "needs_rows", "{objective='discriminative'} reads all the rows at every step"
            )
        if self.calibrate:
            return Note("needs_rows", "{calibrate=True} holds training rows out")
        if self.novelty_share is not None:
            return Note("needs_rows", "{novelty_share=} scores each training row")
        return None

    def generative(self, summary: Summary, fits: Sequence[Estimate], prior: Any) -> Scorer:
        offsets = log_priors(prior, [part.n_rows for part in summary.parts])
        scorer = build_scorer(summary, fits, self.rule, self.smoothing, offsets)
        dispersed = self.rule == "marginal" and model_named(self.model).dispersed
        return with_trust(scorer, summary) if dispersed and self.smoothing == "auto" else scorer

    def _train(self, data: Batches | Summary, tokenizer: str | None) -> "Trained":
        names = ("model", "method", "reference", "tol", "max_iter", "device", "depth", "order")
        summary, fits = fit_classes(data, **{name: getattr(self, name) for name in names})
        prior, scorer = self.priors_for(summary), None
        if isinstance(data, Batches) and self.objective == "discriminative":
            from distmle.core.classification.discriminative.fitting import fit_discriminatively

            offsets = log_priors(prior, [part.n_rows for part in summary.parts])
            start = (summary, fits, self.rule, self.smoothing, offsets)
            scorer = fit_discriminatively(data, *start, self.device)
        scorer = scorer or self.generative(summary, fits, prior)
        return Trained(self, summary, fits, scorer, tokenizer)

    def _calibrated(self, trained: "Trained", batches: Batches) -> "Trained":
        settings = Settings(self.model, order=trained.fits[0].product.splits)

        def train(summary: Summary) -> Scorer:
            fits = fit_parts(summary.parts, summary.n_features, settings)
            return self.generative(summary, fits, "uniform")

        assert isinstance(trained.scorer, Scorer)
        if (scorer := calibrated(trained.scorer, batches, trained.summary, train)) is None:
            warn("nothing was calibrated: that needs two classes, and ten rows to hold out")
        return replace(trained, scorer=scorer or trained.scorer)


@dataclass(frozen=True, eq=False)
class Trained:
    learner: Learner
    summary: Summary
    fits: Sequence[Estimate]
    scorer: BaseScorer
    tokenizer: str | None = None
    novelty_threshold: float | None = None
    excess_weight: float = 0.0
    """In the novelty. Models of releases before 1.2 have none, and their thresholds hold so."""
    text_columns: tuple[str, ...] = ()
    bounds: tuple[int, int | None] | None = None
    """The ``min_count`` and ``max_features`` that chose the features; None if not recorded."""
    measured: np.ndarray | None = None
    """The features that the scorer is restricted to, if it is."""
    title = "CountClassifier"

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return self.summary.feature_names

    @property
    def n_features(self) -> int:
        return self.summary.n_features

    @cached_property
    def classes(self) -> np.ndarray:
        return np.array(self.summary.classes, self.summary.label_type)

    @cached_property
    def feature_totals(self) -> np.ndarray:
        return to_host(self.summary.feature_totals())

    @property
    def has_rare_words(self) -> bool:
        """Whether some word was seen just once, as in any vocabulary that was not pruned."""
        totals = self.feature_totals if self.tokenizer else np.zeros(0)
        return bool(((totals > 0) & (totals < 2)).any())

    @cached_property
    def novelty(self) -> Any:
        """The measure, with a spare column for unknown words if those are news."""
        from distmle.core.classification.novelty import Moments, Novelty
        from distmle.core.classification.smoothing import weight_boost

        spare = self.has_rare_words and self.measured is None
        summary = replace(self.summary, n_features=self.n_features + spare)
        moments = Moments.of(summary, weight_boost(summary.parts))
        kept = moments if self.measured is None else moments.only(self.measured)
        return Novelty.of(kept, self.excess_weight)

    def top_features(self, n: int) -> dict[Any, list[tuple[int | str, float]]]:
        HOW_MANY.check(n)
        names: Sequence[int | str] = self.summary.feature_names or range(self.summary.n_features)
        ranked = top_features(self.scorer, self.summary, n)
        return {
            label: [(names[feature], score) for feature, score in top]
            for label, top in zip(self.classes.tolist(), ranked, strict=True)
        }

    def made_from(self, data: Dataset) -> "Trained":
        """Remember how the data came by their features, and warn if they held the labels."""
        if len(data.text_columns) > 1 and (found := giveaways(self.summary)):
            template = (
                "words such as {word!r} are in every text of one class and in no other. If one of "
                "the columns that were joined ({columns}) holds the labels, leave it out, or the "
                "accuracy will be an illusion"
            )
            word, columns = (self.feature_names or ())[found[0]], ", ".join(data.text_columns)
            warn(Note("labels_in_text", template, word=word, columns=columns))
        return replace(self, text_columns=data.text_columns, bounds=data.bounds)

    def with_own_labels(self, data: Dataset) -> Dataset:
        """Return data from a file with labels of the classes' type."""
        return data.with_batches(data.batches.transform(labelled_like, self.classes))

    def for_data(self, data: Dataset, absent: str | None = None) -> tuple["Trained", Note | None]:
        """Return the classifier for data that lack some of its features, and what was decided."""
        ABSENT.check(absent := absent or self.learner.absent)
        if data.absent is None or not (lacking := self.feature_totals[data.absent].sum()):
            return self, self._filled_with_zeros(data) if absent == "auto" else None
        from distmle.core.classification.absent import were_filtered

        share, chosen = lacking / self.feature_totals.sum(), absent
        if absent == "auto":
            filtered = were_filtered(self.summary, data.absent, data.batches)
            chosen = "unmeasured" if filtered else "zero"
        template = (
            "the data set lacks {n:,} of the model's {width:,} features, which hold {share:.1%} of "
            "its training counts. "
        ) + _ABSENT_NOTES[chosen, absent == "auto"]
        if chosen == "unmeasured" and not isinstance(self.scorer, Scorer):
            template += ". A discriminative model that is trained without them may do better"
        warns = absent == "auto" and (chosen == "unmeasured" or share >= _NOTABLE_SHARE)
        size = {"n": int(data.absent.sum()), "width": self.n_features, "share": float(share)}
        note = Note("absent", template, **size, chosen=chosen, warns=warns)
        return self._restricted(~data.absent) if chosen == "unmeasured" else self, note

    def _filled_with_zeros(self, data: Dataset) -> Note | None:
        """Notice a table in memory that was given empty columns for what was filtered out of it."""
        if data.batches.lazy or self.tokenizer or not self.feature_names:
            return None
        from distmle.core.classification.absent import empty_columns, were_filtered

        empty = empty_columns(data.batches, self.feature_totals, _NOTABLE_SHARE)
        if empty is None or not were_filtered(self.summary, empty, data.batches):
            return None
        template = (
            "no sample has any of {n:,} features that hold {share:.1%} of the model's training "
            "counts, though every class would have shown some. If they were not measured, drop "
            "their columns; if they are true zeros, pass {absent='zero'}"
        )
        share = float(self.feature_totals[empty].sum() / self.feature_totals.sum())
        return Note("absent", template, n=int(empty.sum()), share=share, chosen="zero", warns=True)

    def _restricted(self, measured: np.ndarray) -> "Trained":
        from distmle.core.classification.absent import ImputingScorer, on_measured

        scorer: Any = self.scorer
        if isinstance(scorer, Scorer):
            scorer = on_measured(scorer, self.feature_totals, measured)
        else:
            guide = Learner(self.learner.model).generative(self.summary, self.fits, "empirical")
            guide = on_measured(guide, self.feature_totals, measured)
            scorer = ImputingScorer.of(scorer, guide, self.summary, measured)
        return replace(self, scorer=scorer, measured=measured)

    def updated(self, batches: Batches, classes: Any = ()) -> tuple["Trained", list[Note]]:
        """Return the classifier of these rows and the earlier ones, and what was left out.

        New features are added, as far as the bounds allow.
        """
        # Earlier releases did not record the bounds. A sizeable vocabulary shows them, though.
        pruned = self.tokenizer and self.n_features >= 500 and not self.has_rare_words
        bounds = self.bounds or (1, self.n_features if pruned else None)
        known, names, notes = self.feature_names or (), batches.feature_names or (), []
        if bounds != (1, None) and (n_new := len(set(names) - set(known))):
            kept = _within(bounds, names, selecting.feature_totals(batches), known)
            batches = with_names(batches, unite_features(known, kept)[0])
            template = (
                "the model's bound on its features lets in {n:,} of {n_new:,} new ones. It keeps "
                "those that it has, so training on all the data at once may choose others"
            )
            notes.append(Note("bounded", template, n=len(kept), n_new=n_new))
        summary = self.learner.summarize(batches, self.summary).with_classes(classes)
        trained = self.learner.train(summary, self.tokenizer)
        return replace(trained, text_columns=self.text_columns, bounds=bounds), notes


def _within(
    bounds: tuple[int, int | None],
    names: Sequence[str],
    totals: np.ndarray,
    known: Sequence[str] = (),
) -> tuple[str, ...]:
    """Return the commonest of the names that are not ``known``, as far as there is room."""
    least, room = bounds[0], None if bounds[1] is None else max(0, bounds[1] - len(known))
    taken = set(known)
    new = [at for at, name in enumerate(names) if totals[at] >= least and name not in taken]
    return tuple(names[at] for at in sorted(sorted(new, key=lambda at: -totals[at])[:room]))
