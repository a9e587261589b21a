"""The scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import replace
from operator import add
from typing import Any, Self

from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from distmle.api.classifier_inputs import checked_target, more_rows, to_classify, unlabelled_rows
from distmle.api.estimator_base import CountEstimator
from distmle.api.estimators import tokenizer_to_store, training_data
from distmle.api.fit import estimate_of, fit_of
from distmle.api.learner import Learner, Trained
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.namespace import Array
from distmle.core.classification import prediction
from distmle.core.data.labels import as_labels
from distmle.data.dataset import Dataset, warn_of
from distmle.data.inputs import whatever_the_chunks
from distmle.report.classifier import reasons_frame, report
from distmle.report.result import Report
from distmle.settings.classifier import HOW_MANY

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


class CountClassifier(ClassifierMixin, CountEstimator):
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
    calibrate : bool, default False
        Fit the probabilities to held-out training rows, at one more pass; it rules out
        ``partial_fit``. The discriminative objective always does.
    absent : {"auto", "zero", "unmeasured"}, default "auto"
        What the model's features are where new data have no column for them. "auto" takes them
        as unmeasured if every class would have shown some. It may be set after fitting.
    min_count, max_features : int, optional
        Keep only the features counted so often in all, or only so many of the commonest.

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

    _trained: Trained
    summary_: CountSummary
    fits_: list[Any]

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
        calibrate: bool = False,
        absent: str = "auto",
        min_count: int = 1,
        max_features: int | None = None,
    ) -> None:
        self._keep(locals())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(vars(Learner()) | state)
        if "_scorer" in state:  # from release 1.0.0
            fitted = (summary_of(self.summary_), [*map(estimate_of, self.fits_)], state["_scorer"])
            self._adopt(Trained(self._learner(), *fitted, state.get("_tokenizer")))
        if self.__dict__.pop("_words_given", False) and self._trained.tokenizer:  # from 1.1.0
            self._trained = replace(self._trained, bounds=(1, self.n_features_in_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True  # on Gaussian blobs, as for MultinomialNB
        return tags

    @whatever_the_chunks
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
        learner = self._learner().checked()
        if isinstance(X, CountSummary):
            if X.classes is None or any(it is not None for it in (y, sample_weight, feature_names)):
                raise ValueError(
                    "give y and sample_weight to summarize, and any feature_names; then fit its "
                    "summary alone"
                )
            if (self.min_count, self.max_features) != (1, None):
                raise ValueError(_NEEDS_ROWS.format("a bound on the features changes the rows"))
            if why := (learner.needs_rows if unlabelled is None else "unlabelled= needs the rows"):
                raise ValueError(_NEEDS_ROWS.format(why))
            summary = summary_of(X)
            tokenizer = tokenizer_to_store(self, None, summary.feature_names)
            return self._adopt(replace(learner.train(summary, tokenizer), bounds=(1, None)))
        later = {} if unlabelled is None else {"min_count": 1, "max_features": None}
        data = training_data(self, X, checked_target(X, y), sample_weight, feature_names, **later)
        tokenizer, more = tokenizer_to_store(self, data.tokenizer, data.feature_names), None
        if unlabelled is not None:
            more = unlabelled_rows(self, unlabelled, data, tokenizer, feature_names is None)
            data, more = learner.alike(data, more)
        with data.on_device():
            return self._adopt(learner.train(data.batches, tokenizer, more).made_from(data))

    @_GenerativeOnly
    @whatever_the_chunks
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
        new words, as far as ``min_count`` and ``max_features`` allow. ``classes`` may declare
        classes that have no rows yet, and is never required.
        With ``reference="auto"`` the candidates are the first batch's most abundant categories;
        likewise the first batch fixes a GDM's order and its greatest depth.
        """
        learner, y = self._learner().checked(), checked_target(X, y)
        listed = classes if classes is None or hasattr(classes, "shape") else list(classes)
        declared = () if listed is None else as_labels(listed, None)
        if not hasattr(self, "_trained"):
            data = training_data(self, X, y, sample_weight, feature_names)
            tokenizer = tokenizer_to_store(self, data.tokenizer, data.feature_names)
            with data.on_device():
                summary = learner.summarize(data.batches, None).with_classes(declared)
                return self._adopt(learner.train(summary, tokenizer).made_from(data))
        before = replace(self._trained, learner=learner)
        data = more_rows(self, before, X, y, sample_weight, feature_names)
        data = before.with_own_labels(data) if y is None else data
        with data.on_device():
            return self._adopt(before.updated(data.batches, declared)[0])

    @whatever_the_chunks
    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the share of ``X`` that is classified as ``y``; arguments are as for ``fit``."""
        trained, data = self._facing(X, checked_target(X, y), sample_weight, own_labels=True)
        data = trained.with_own_labels(data) if y is None else data
        right, rows = self._totals(data, prediction.count_correct, trained.scorer, trained.classes)
        return right / rows

    def predict(self, X: Any) -> Array:
        """Return the most probable class of each row or text of ``X``: lazily for Dask input.

        Numeric labels are on the device of ``X``; text labels are a NumPy array.
        """
        trained, data = self._facing(X)
        return self._labels(data, trained.scorer, trained.classes)

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._scores_of(X, "probabilities")

    def predict_log_proba(self, X: Any) -> Array:
        """Return log-probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._scores_of(X, "log")

    def predict_joint_log_proba(self, X: Any) -> Array:
        """Return the scores whose softmax is ``predict_proba(X)``, rows by ``classes_``.

        A score is the log prior plus the tempered log-likelihood, less terms that are the same
        for all classes. So compare scores within a row; to compare rows, use ``novelty``.
        """
        return self._scores_of(X, "joint")

    def novelty(self, X: Any) -> Array:
        """Return a number for each row of ``X``: the higher, the less it is like every class.

        Words of a text that the model has never seen raise it. Fit with ``novelty_share``
        to get a ``novelty_threshold_`` to compare it with.

        Examples
        --------
        >>> import distmle
        >>> X = [[9, 1, 0, 0], [8, 2, 1, 0], [0, 1, 8, 1], [1, 0, 9, 0]]
        >>> clf = distmle.CountClassifier().fit(X, ["left", "left", "right", "right"])
        >>> usual, strange = clf.novelty([[9, 1, 0, 0], [0, 1, 0, 9]])
        >>> bool(usual < strange)
        True
        """
        trained, data = self._facing(X)
        return data.map_rows(prediction.novelty, trained.novelty)

    def explain(self, X: Any, n: int = 10) -> Any:
        """Return the features that decided each row, as a pandas frame.

        Parameters
        ----------
        X : counts or texts
            As for ``predict``. Lazy input is computed.
        n : int, default 10
            The most features to list for a row: those that weigh most, for or against.

        Returns
        -------
        pandas.DataFrame
            ``row`` (and ``id``, if X has ids), its predicted ``label``, the runner-up that it won
            ``against``, and their ``score``: the difference of the two in
            ``predict_joint_log_proba``. Each line has a ``feature``, its ``count`` and its
            ``contribution``. With the lines "(other features)" and "(baseline)", which is for the
            priors and the row's total, a row's contributions add up to its score.

        Examples
        --------
        >>> import distmle
        >>> clf = distmle.CountClassifier().fit(["oil price", "wheat price"], ["crude", "grain"])
        >>> clf.explain(["The price of oil"], n=1)["feature"].tolist()
        ['oil', '(other features)', '(baseline)']
        """
        HOW_MANY.check(n)
        trained, data = self._facing(X)
        asked = (trained.scorer, int(n), self.device)
        with data.on_device():
            found = data.batches.reduce(prediction.explain, add, *asked, title="explaining")
        return reasons_frame(found, trained, data.counted().sample_ids)

    def top_features(self, n: int = 10) -> dict[Any, list[tuple[int | str, float]]]:
        """Return the features that speak most for each class.

        Parameters
        ----------
        n : int, default 10
            The most to list for a class. Features that speak against it are never listed.

        Returns
        -------
        dict
            For each label in ``classes_``, pairs (feature, score), best first. A feature is a
            name if the features have names, else an index. Its score is the share of the class's
            rows that contain it, times the log-odds that one count of it gives the class against
            the average other class.

        Examples
        --------
        >>> import distmle
        >>> X = [[9, 3, 0], [6, 4, 0], [0, 2, 8], [1, 3, 5]]
        >>> clf = distmle.CountClassifier().fit(X, ["left", "left", "right", "right"])
        >>> {label: top[0][0] for label, top in clf.top_features(1).items()}
        {'left': 0, 'right': 2}
        """
        return self._fitted().top_features(n)

    def summary(self, top: int = 10) -> str:
        """Describe the settings and each class with its ``top`` features, as ``inspect`` does."""
        return self._report(top).page().text()

    def to_frame(self, top: int = 10) -> Any:
        """Return ``top_features(top)`` as a pandas frame: label, rank, feature and score."""
        import pandas

        return pandas.DataFrame(self._report(top).tables["features"]())

    def plot(self, top: int = 10) -> Any:
        """Return a matplotlib figure of each class's ``top`` features, as ``inspect --plot``."""
        return self._report(top).figure()  # type: ignore[misc]

    def _report(self, top: int = 10) -> Report:
        return report(self._fitted(), top).with_record(kind="classifier")

    def _fitted(self) -> Trained:
        self._check_fitted()
        return self._trained

    def _facing(self, X: Any, *vectors: Any, **how: Any) -> tuple[Trained, Dataset]:
        """Return new data with the model's features, and the model for those that they have."""
        data = to_classify(self, self._fitted(), X, *vectors, **how)
        trained, note = self._trained.for_data(data, self.absent)
        warn_of([note or ""])
        return trained, data

    def _scores_of(self, X: Any, kind: str) -> Array:
        trained, data = self._facing(X)
        return self._scores(data, trained.scorer, kind)

    def _learner(self) -> Learner:
        return Learner(**{name: getattr(self, name) for name in vars(Learner())})

    def _adopt(self, trained: Trained) -> Self:
        """Set everything that a fitted classifier has, at once."""
        self._trained, self.summary_ = trained, CountSummary(trained.summary)
        self.classes_, self.fits_ = trained.classes, list(map(fit_of, trained.fits))
        self.novelty_threshold_ = trained.novelty_threshold
        self.n_iter_ = max(1, *(fit.n_iter for fit in trained.fits))
        self._adopt_features(trained)
        return self


def classifier_of(trained: Trained) -> CountClassifier:
    return CountClassifier(**vars(trained.learner))._adopt(trained)


def trained_of(classifier: CountClassifier) -> Trained:
    if not hasattr(classifier, "fits_"):
        raise ValueError("this CountClassifier is not fitted yet, so there is nothing to save")
    return replace(classifier._trained, learner=classifier._learner())
