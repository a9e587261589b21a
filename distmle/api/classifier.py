"""The scikit-learn estimator."""

import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import Tags

from distmle.api.classifier_uses import ClassifierUses
from distmle.api.estimators import tokenizer_to_store, training_intake
from distmle.api.fit import estimate_of, fit_of
from distmle.api.learner import Learner, Trained
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.namespace import to_host
from distmle.core.classification import prediction
from distmle.core.data.containers import is_annotated, is_data_set
from distmle.core.data.labels import as_labels
from distmle.data import texts
from distmle.data.inputs import Intake, as_batches, tokenizer_of, with_batches
from distmle.notes import warn
from distmle.parallel.batches import Batches

_NEEDS_ROWS = (
    "{}, so it cannot work from a summary or by partial_fit: call fit, with a Dask array if the "
    "rows do not fit in memory"
)


class _NoPartialFit(ValueError, AttributeError):
    """Bad input to a user, and a missing method to ``hasattr``, which scikit-learn goes by."""


class _GenerativeOnly:
    def __init__(self, method: Any) -> None:
        self._method = method

    def __get__(self, classifier: Any, owner: type | None = None) -> Any:
        if classifier is not None and (why := classifier._learner().needs_rows):
            raise _NoPartialFit(_NEEDS_ROWS.format(why))
        return self._method.__get__(classifier, owner)


class CountClassifier(ClassifierUses, ClassifierMixin, BaseEstimator):
    """Classify rows of counts, or raw texts, with one fitted distribution per class.

    Parameters
    ----------
    model : {"dm", "blm", "gdm", "multinomial"}, default "dm"
    rule : {"marginal", "naive_bayes"}, default "marginal"
        Score a row by its probability under the class's distribution, or under a multinomial
        with that distribution's mean.
    smoothing : "auto", "laplace" or float in (0, 1], default "auto"
        How far each class's mean is shrunk toward the pooled mean and the uniform. "auto"
        estimates that for each feature; a number is one weight for all. Both score all classes
        with one precision, and ignore features that no class saw. "laplace" is the paper's.
    class_prior : "empirical", "uniform" or array of shape (n_classes,), default "empirical"
    method : {"histogram", "sklar", "vectorized", "approximate"}, default "histogram"
    reference : int, str or "auto", default -1
        The BLM's reference category, the same for all classes.
    objective : {"generative", "discriminative"}, default "generative"
        "discriminative" goes on to maximise the likelihood of the labels given the counts, and
        calibrates the probabilities on held-out training rows. It reads the rows about 22 times,
        so it has no ``partial_fit`` and cannot work from a summary.
    tol, max_iter, device, depth, order
        As for :func:`distmle.fit`. All classes of a GDM share one depth and order.
    tokenizer : {"unicode", "whitespace"}, optional
        How raw texts are split; by default "unicode", which folds case and drops punctuation.
        Given with counts that have words for names, it lets the model classify raw texts.
    ngrams : int, default 1
        For raw texts, count runs of up to so many words: 2 adds pairs of words.
    layer : str, optional
        The layer of an AnnData that holds the counts, or "raw".
    novelty_share : float in (0, 1), optional
        Set ``novelty_threshold_``, at one more pass over the rows; it rules out ``partial_fit``.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    fits_ : list of Fit
        The maximum-likelihood fit of each class, before smoothing.
    summary_ : CountSummary
        Of all the rows seen.
    n_features_in_ : int
    feature_names_in_ : array of str
        Only if the features had names.
    tokenizer_ : str or None
        How the prediction methods split raw texts, such as "unicode", or "unicode:2" with pairs.
    novelty_threshold_ : float or None
        About ``novelty_share`` of new rows of the known classes have a ``novelty`` above it.
    n_iter_ : int
        The most steps that a class took; a closed form counts as one.

    Examples
    --------
    >>> import distmle
    >>> X = [[9, 1, 0], [6, 4, 0], [0, 2, 8], [1, 0, 5]]
    >>> clf = distmle.CountClassifier().fit(X, ["left", "left", "right", "right"])
    >>> clf.predict([[5, 1, 1], [0, 0, 3]]).tolist()
    ['left', 'right']
    >>> clf = distmle.CountClassifier().fit(["Oil, crude oil", "Wheat!"], ["crude", "grain"])
    >>> clf.predict(["The price of wheat"]).tolist()
    ['grain']
    """

    def __init__(
        self,
        model: str = "dm",
        rule: str = "marginal",
        smoothing: str | float = "auto",
        class_prior: Any = "empirical",
        method: str = "histogram",
        reference: int | str = -1,
        objective: str = "generative",
        *,
        tol: float = 1e-8,
        max_iter: int = 200,
        device: str | None = None,
        tokenizer: str | None = None,
        ngrams: int = 1,
        layer: str | None = None,
        novelty_share: float | None = None,
        depth: int | str = "auto",
        order: Any = "abundance",
    ) -> None:
        self.model = model
        self.rule = rule
        self.smoothing = smoothing
        self.class_prior = class_prior
        self.method = method
        self.reference = reference
        self.objective = objective
        self.tol = tol
        self.max_iter = max_iter
        self.device = device
        self.tokenizer = tokenizer
        self.ngrams = ngrams
        self.layer = layer
        self.novelty_share = novelty_share
        self.depth = depth
        self.order = order

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(Learner()) | state)
        if "_scorer" in state:  # from release 1.0.0
            fitted = (summary_of(self.summary_), [*map(estimate_of, self.fits_)], state["_scorer"])
            self._adopt(Trained(self._learner(), *fitted, state.get("_tokenizer")))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = True
        tags.input_tags.categorical = True  # the only tag that asks for whole numbers
        tags.classifier_tags.poor_score = True  # on Gaussian blobs, as for MultinomialNB
        return tags

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        feature_names: Sequence[str] | None = None,
        unlabelled: Any = None,
    ) -> Self:
        """Learn the classes, forgetting whatever was learnt before.

        Parameters
        ----------
        X : counts, texts or CountSummary
            Counts as for :func:`distmle.summarize`; texts as a list, a series, an iterator or a
            Dask bag, array or series; or a summary with classes.
        y : labels or str, optional
            One label a row, or the name of a column of an AnnData's ``obs``. By default, the
            labels that :func:`distmle.read` found.
        sample_weight : array of shape (n_rows,), optional
            How many times each row counts.
        feature_names : sequence of str, optional
            A name for each column; for texts, the only words to count.
        unlabelled : counts or texts, optional
            More rows of the same classes, to learn from by EM. It helps most where labels are few.
        """
        learner, intake = self._training(feature_names)
        if isinstance(X, CountSummary):
            if X.classes is None or y is not None or sample_weight is not None:
                raise ValueError(
                    "give y and sample_weight to summarize, then fit its summary alone"
                )
            if feature_names is not None:
                raise ValueError("give feature_names to summarize, then fit its summary alone")
            if why := (learner.needs_rows if unlabelled is None else "unlabelled= needs the rows"):
                raise ValueError(_NEEDS_ROWS.format(why))
            summary = summary_of(X)
            return self._adopt(
                learner.train(summary, tokenizer_to_store(self, None, summary, intake))
            )
        made_by, self._words_given = tokenizer_of(X, intake), feature_names is not None

        def train(batches: Batches) -> Trained:
            tokenizer, more = tokenizer_to_store(self, made_by, batches, intake), None
            if unlabelled is not None:
                grows = made_by is not None and feature_names is None
                batches, more = self._alike(batches, unlabelled, tokenizer, grows)
            return learner.train(batches, tokenizer, more)

        return self._adopt(with_batches(train, X, _checked_target(X, y), sample_weight, intake))

    @_GenerativeOnly
    def partial_fit(
        self,
        X: Any,
        y: Any = None,
        classes: Sequence[Any] | None = None,
        sample_weight: Any = None,
        *,
        feature_names: Sequence[str] | None = None,
    ) -> Self:
        """Add rows, with the same result as one ``fit`` to all the rows so far.

        ``X``, ``y``, ``sample_weight`` and ``feature_names`` are as for ``fit``; texts may bring
        new words. ``classes`` may declare classes that have no rows yet, and is never required.
        With ``reference="auto"`` the candidates are the first batch's most abundant categories;
        likewise the first batch fixes a GDM's order and its greatest depth.
        """
        learner, intake = self._training(feature_names)
        before = self._trained if hasattr(self, "summary_") else None
        made_by = tokenizer_of(X, intake)
        if before is not None:
            X, intake = self._entry(X, own_labels=True)
            if made_by and before.tokenizer and not getattr(self, "_words_given", False):
                intake = replace(intake, trained_on=None)
            elif not made_by:
                _warn_of_new_features(X, before.feature_names)
            intake = replace(intake, feature_names=feature_names)
        else:
            self._words_given = feature_names is not None
        earlier, new_words = before.summary if before else None, intake.trained_on is None
        add = functools.partial(learner.summarize, before=earlier, new_words=new_words)
        summary = with_batches(add, X, _checked_target(X, y), sample_weight, intake)
        if classes is not None:
            declared = classes if hasattr(classes, "shape") else list(classes)
            summary = summary.with_classes(as_labels(declared, None))
        tokenizer = (
            before.tokenizer if before else tokenizer_to_store(self, made_by, summary, intake)
        )
        return self._adopt(learner.train(summary, tokenizer))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the share of ``X`` that is classified as ``y``; arguments are as for ``fit``."""
        trained, (X, intake) = self._fitted(), self._entry(X, own_labels=True)

        def work(batches: Batches) -> float:
            return prediction.accuracy(batches, trained.scorer, trained.classes, self.device)

        return with_batches(work, X, _checked_target(X, y), sample_weight, intake)

    def _training(self, feature_names: Sequence[str] | None) -> tuple[Learner, Intake]:
        learner = self._learner()
        learner.check()
        return learner, training_intake(self, feature_names)

    def _alike(
        self, batches: Batches, unlabelled: Any, tokenizer: str | None, grows: bool
    ) -> tuple[Batches, Batches]:
        """Give both the same columns: for texts the words of either, else the labelled ones'."""
        layer = self.layer if is_annotated(unlabelled) else None
        intake = Intake(layer, tokenizer=tokenizer, own_labels=False)
        if (made_by := tokenizer_of(unlabelled, intake)) and tokenizer and made_by != tokenizer:
            raise ValueError(f"unlabelled was split by {made_by!r}, but X by {tokenizer!r}")
        like = CountClassifier()
        like.n_features_in_ = batches.n_features
        if batches.feature_names is not None:
            like.feature_names_in_ = np.array(batches.feature_names, dtype=object)
        try:
            if grows and made_by:
                return texts.with_all_words(batches, as_batches(unlabelled, intake=intake))
            return batches, as_batches(unlabelled, intake=replace(intake, trained_on=like))
        except ValueError as error:
            raise ValueError(f"in unlabelled: {error}") from error

    def _learner(self) -> Learner:
        return Learner(**{name: getattr(self, name) for name in vars(Learner())})

    def _adopt(self, trained: Trained) -> Self:
        """Set everything that a fitted classifier has, at once."""
        self._trained, summary = trained, trained.summary
        self.summary_, self.fits_ = CountSummary(summary), list(map(fit_of, trained.fits))
        self.classes_, self.n_features_in_ = trained.classes, summary.n_features
        self.tokenizer_, self.novelty_threshold_ = trained.tokenizer, trained.novelty_threshold
        self.n_iter_ = max(1, *(fit.n_iter for fit in trained.fits))
        self.__dict__.pop("feature_names_in_", None)
        if summary.feature_names is not None:
            self.feature_names_in_ = np.array(summary.feature_names, dtype=object)
        return self


def _warn_of_new_features(X: Any, known: Sequence[str] | None) -> None:
    names = X.var_names if is_annotated(X) else X.feature_names if is_data_set(X) else None
    if known and names is not None and (new := set(names) - set(known)):
        warn(
            f"{len(new):,} features that the first batch lacked are left out, such as "
            f"{str(min(new))!r}: to keep them, add up summaries of the batches and fit to that"
        )


def classifier_of(trained: Trained) -> CountClassifier:
    return CountClassifier(**vars(trained.learner))._adopt(trained)


def trained_of(classifier: CountClassifier) -> Trained:
    if not hasattr(classifier, "fits_"):
        raise ValueError("this CountClassifier is not fitted yet, so there is nothing to save")
    return replace(classifier._trained, learner=classifier._learner())


def _checked_target(X: Any, y: Any) -> Any:
    """Follow scikit-learn's conventions for a missing y and for a y that is a column."""
    has_own = X.labelled if isinstance(X, Batches) else is_data_set(X) and X.y is not None
    if y is None and not has_own:
        advice = ": name a column of obs" if is_annotated(X) else ""
        raise ValueError(
            f"CountClassifier requires y to be passed, but the target y is None{advice}"
        )
    if y is None or isinstance(y, str | Mapping) or hasattr(y, "__dask_graph__"):
        return y
    y = list(y) if isinstance(y, Iterator) else y
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if len(shape) == 2 and shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected: use y.ravel()"
        warnings.warn(message, DataConversionWarning, stacklevel=3)
        return y.iloc[:, 0] if hasattr(y, "iloc") else to_host(y).ravel()
    return y
