"""The scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import array_api_compat
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import DataConversionWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from distmle.api.fit import estimate_of, fit_of
from distmle.api.fitting import summarize_for
from distmle.api.inputs import as_batches, with_batches
from distmle.api.learner import Learner, Trained
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.namespace import Array, to_host
from distmle.core.data.containers import column_names
from distmle.core.data.labels import as_labels
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.parallel import passes, prediction
from distmle.parallel.batches import Batches

_NEEDS_ROWS = (
    "objective='discriminative' reads all the rows at every step, so it cannot work from a summary "
    "or by partial_fit: call fit, with a Dask array if the rows do not fit in memory"
)


class _NoPartialFit(ValueError, AttributeError):
    """Bad input to a user, and a missing method to ``hasattr``, which scikit-learn goes by."""


class _GenerativeOnly:
    def __init__(self, method: Any) -> None:
        self._method = method

    def __get__(self, classifier: Any, owner: type | None = None) -> Any:
        if classifier is not None and classifier.objective == "discriminative":
            raise _NoPartialFit(_NEEDS_ROWS)
        return self._method.__get__(classifier, owner)


class CountClassifier(ClassifierMixin, BaseEstimator):
    """Classify rows of counts with one fitted distribution per class.

    Parameters
    ----------
    model : {"dm", "blm", "multinomial"}, default "dm"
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
    tol, max_iter, device
        As for :func:`distmle.fit`.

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
    n_iter_ : int
        The most steps that a class took; a closed form counts as one.

    Examples
    --------
    >>> import distmle
    >>> X = [[9, 1, 0], [6, 4, 0], [0, 2, 8], [1, 0, 5]]
    >>> clf = distmle.CountClassifier().fit(X, ["left", "left", "right", "right"])
    >>> clf.predict([[5, 1, 1], [0, 0, 3]]).tolist()
    ['left', 'right']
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to counts ``X``, as for :func:`distmle.summarize`, or to a summary with classes."""
        learner = self._learner()
        learner.check()
        if isinstance(X, CountSummary):
            if X.classes is None or y is not None or sample_weight is not None:
                raise ValueError(
                    "give y and sample_weight to summarize, then fit its summary alone"
                )
            if self.objective == "discriminative":
                raise ValueError(_NEEDS_ROWS)
            return self._adopt(learner.train(summary_of(X)))
        return self._adopt(with_batches(learner.train, X, _checked_target(X, y), sample_weight))

    @_GenerativeOnly
    def partial_fit(
        self, X: Any, y: Any, classes: Sequence[Any] | None = None, sample_weight: Any = None
    ) -> Self:
        """Add rows, with the same result as one ``fit`` to all the rows so far.

        ``classes`` may declare classes that have no rows yet, and is never required. With
        ``reference="auto"`` the candidates are the most abundant categories of the first batch.
        """
        learner = self._learner()
        learner.check()
        before = self._trained.summary if hasattr(self, "summary_") else None

        def add(batches: Batches) -> Summary:
            if before is None:
                reference = self.reference if model_named(self.model).splits else None
                return summarize_for(batches, reference, self.device)
            self._check_features(X, batches)
            more = passes.summarize_any(batches, before.references, self.device)
            return before if more is None else before + more

        summary = with_batches(add, X, _checked_target(X, y), sample_weight)
        if classes is not None:
            declared = classes if hasattr(classes, "shape") else list(classes)
            summary = summary.with_classes(as_labels(declared, None))
        return self._adopt(learner.train(summary))

    def predict(self, X: Any) -> Array:
        """Return the most probable class of each row: lazily for a Dask array.

        Numeric labels are on the device of ``X``; text labels are a NumPy array.
        """
        return self._apply(prediction.predict, X, labels=True)

    def predict_log_proba(self, X: Any) -> Array:
        """Return log-probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._apply(prediction.predict_log_proba, X)

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._apply(prediction.predict_proba, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the rows that are classified correctly."""
        check_is_fitted(self)

        def work(batches: Batches) -> float:
            self._check_features(X, batches)
            return prediction.accuracy(batches, self._trained.scorer, self.classes_, self.device)

        return with_batches(work, X, _checked_target(X, y), sample_weight)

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
        check_is_fitted(self)
        return self._trained.top_features(n)

    def _learner(self) -> Learner:
        return Learner(**{name: getattr(self, name) for name in vars(Learner())})

    def _adopt(self, trained: Trained) -> Self:
        """Set everything that a fitted classifier has, at once."""
        self._trained, summary = trained, trained.summary
        self.summary_, self.fits_ = CountSummary(summary), list(map(fit_of, trained.fits))
        self.classes_, self.n_features_in_ = trained.classes, summary.n_features
        self.n_iter_ = max(1, *(fit.n_iter for fit in trained.fits))
        self.__dict__.pop("feature_names_in_", None)
        if summary.feature_names is not None:
            self.feature_names_in_ = np.array(summary.feature_names, dtype=object)
        return self

    def _apply(self, function: Any, X: Any, labels: bool = False) -> Array:
        check_is_fitted(self)
        batches = as_batches(X)
        self._check_features(X, batches)
        parts = batches.map(function, self._trained.scorer, self.classes_, self.device)
        if not batches.lazy:
            return parts[0]
        from distmle.parallel.arrays import stack_results

        if labels:
            return stack_results(parts, X, None, self.classes_.dtype)
        return stack_results(parts, X, len(self.classes_), np.float64)

    def _check_features(self, X: Any, batches: Batches) -> None:
        if column_names(X) is not None and hasattr(self, "feature_names_in_"):
            validate_data(self, X, reset=False, skip_check_array=True)
        if batches.n_features != self.n_features_in_:
            raise ValueError(
                f"X has {batches.n_features} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input"
            )


def classifier_of(trained: Trained) -> CountClassifier:
    return CountClassifier(**vars(trained.learner))._adopt(trained)


def trained_of(classifier: CountClassifier) -> Trained:
    if not hasattr(classifier, "fits_"):
        raise ValueError("this CountClassifier is not fitted yet, so there is nothing to save")
    return replace(classifier._trained, learner=classifier._learner())


def _checked_target(X: Any, y: Any) -> Any:
    """Follow scikit-learn's conventions for a missing y and for a y that is a column."""
    if y is None and not (isinstance(X, Batches) and X.labelled):
        raise ValueError("CountClassifier requires y to be passed, but the target y is None")
    if y is None or array_api_compat.is_dask_array(y) or hasattr(y, "to_dask_array"):
        return y
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if len(shape) == 2 and shape[1] == 1:
        message = "A column-vector y was passed when a 1d array was expected: use y.ravel()"
        warnings.warn(message, DataConversionWarning, stacklevel=3)
        return to_host(y).ravel()
    return y
