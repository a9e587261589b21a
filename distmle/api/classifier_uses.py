"""What a fitted ``CountClassifier`` can do: predict, explain and show itself."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

from distmle.api.estimators import ShownWhenFitted, entry
from distmle.api.learner import Trained, check_how_many
from distmle.backends.namespace import Array
from distmle.core.classification import prediction
from distmle.data.inputs import Intake, map_rows, sample_ids, tokenizer_of, with_batches
from distmle.data.texts import is_text
from distmle.data.unknown_words import map_texts
from distmle.parallel.batches import Batches
from distmle.report.classifier import classifier_page, classifier_record, marks_frame, reasons_frame
from distmle.report.page import Page


class ClassifierUses(ShownWhenFitted):
    _trained: Trained
    device: str | None

    def predict(self, X: Any) -> Array:
        """Return the most probable class of each row or text of ``X``: lazily for Dask input.

        Numeric labels are on the device of ``X``; text labels are a NumPy array.
        """
        return self._per_row(prediction.predict, X, dtype=self._fitted().classes.dtype)

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._per_row(prediction.predict_proba, X, width=len(self._fitted().classes))

    def predict_log_proba(self, X: Any) -> Array:
        """Return log-probabilities, rows by ``classes_``, on the device of ``X``."""
        return self._per_row(prediction.predict_log_proba, X, width=len(self._fitted().classes))

    def predict_joint_log_proba(self, X: Any) -> Array:
        """Return the scores whose softmax is ``predict_proba(X)``, rows by ``classes_``.

        A score is the log prior plus the tempered log-likelihood, less terms that are the same
        for all classes. So compare scores within a row; to compare rows, use ``novelty``.
        """
        width = len(self._fitted().classes)
        return self._per_row(prediction.predict_joint_log_proba, X, width=width)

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
        trained, (X, intake) = self._fitted(), self._entry(X)
        if trained.tokenizer is None or not (is_text(X) or tokenizer_of(X, intake)):
            return map_rows(X, intake, prediction.novelty, trained.novelty)
        return map_texts(
            X, trained.tokenizer, trained.feature_names, prediction.novelty, trained.novelty
        )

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
        check_how_many(n)
        trained, (X, intake) = self._fitted(), self._entry(X)

        def work(batches: Batches) -> list[Any]:
            return prediction.explain_all(batches, trained.scorer, int(n), self.device)

        return reasons_frame(with_batches(work, X, None, None, intake), trained, sample_ids(X))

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
        return self._page(top).text()

    def to_frame(self, top: int = 10) -> Any:
        """Return ``top_features(top)`` as a pandas frame: label, rank, feature and score."""
        return marks_frame(self._fitted(), top)

    def plot(self, top: int = 10) -> Any:
        """Return a matplotlib figure of each class's ``top`` features, as ``inspect --plot``."""
        from distmle.report.plots.classifier import draw_marks

        return draw_marks(classifier_record(self._fitted(), top))

    def _page(self, top: int = 10) -> Page:
        return classifier_page(classifier_record(self._fitted(), top))

    def _fitted(self) -> Trained:
        if not hasattr(self, "_trained"):
            check_is_fitted(self)
        return self._trained

    def _per_row(self, function: Any, X: Any, **shape: Any) -> Array:
        model = (self._trained.scorer, self._trained.classes, self.device)
        return map_rows(*self._entry(X), function, *model, **shape)

    def _entry(self, X: Any, own_labels: bool = False) -> tuple[Any, Intake]:
        return entry(self, X, self._fitted().tokenizer, own_labels)
