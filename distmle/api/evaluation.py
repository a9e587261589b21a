"""``evaluate``: judging a classifier on labelled rows, or by cross-validation."""

import functools
import math
import operator
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.api.estimators import read_strata, tokenizer_to_store, training_data
from distmle.api.learner import Trained
from distmle.backends.namespace import to_host
from distmle.core.classification.metrics import Outcomes, accuracy_interval, class_metrics, tally
from distmle.core.data.batch import Batch, counts_on
from distmle.data.dataset import Dataset, warn_of
from distmle.data.inputs import whatever_the_chunks
from distmle.data.matching import Coverage
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.parallel.batches import Batches
from distmle.report import evaluation as views
from distmle.report.result import Report, Result
from distmle.settings.classifier import EVALUATING
from distmle.settings.declaration import check

_MAY_BE_CHANCE = "the baseline lies within the accuracy's interval: the lead may be chance"


class Evaluation(Result):
    """How well a classifier did. Under cross-validation, the measures pool all the folds.

    Attributes
    ----------
    accuracy, accuracy_interval : float, and its 95% interval
    baseline : float
        The accuracy of always guessing the commonest label of these rows.
    balanced_accuracy, macro_f1, auc : float
        Means over the classes: of recall, of F1, and of the area under the ROC curve.
    log_loss, calibration_error : float
    n_test, n_correct : int
    labels, confusion : arrays
        The rows of each true label (down) by predicted label (across).
    fold_accuracies : list of float, or None
    notes : tuple of str
    """

    def __init__(
        self, score: "_Score", trained: Trained, notes: Sequence[str], details: dict[str, Any]
    ) -> None:
        outcomes, metrics = score.outcomes, class_metrics(score.outcomes.confusion)
        self._outcomes, self._coverage = outcomes, score.coverage
        self._details = {"n_features": trained.n_features, **details}
        self.labels, self.confusion = outcomes.labels, outcomes.confusion
        self.n_test, self.n_correct = outcomes.n_rows, int(outcomes.confusion.trace())
        self.accuracy, self.balanced_accuracy = metrics.accuracy, metrics.balanced_accuracy
        self.accuracy_interval = accuracy_interval(self.n_correct, self.n_test, score.by_subject())
        self.baseline = float(metrics.support.max() / self.n_test)
        self.macro_f1, aucs = metrics.macro_f1, outcomes.aucs()
        self.auc = math.nan if np.isnan(aucs).all() else float(np.nanmean(aucs))
        self.log_loss, self.calibration_error = outcomes.log_loss, outcomes.calibration_error
        self.fold_accuracies = details.get("fold_accuracies")
        self.notes = tuple(notes)
        if self.accuracy <= self.baseline < 1:
            self.notes += (_advice(trained, self.accuracy, self.baseline),)
        elif self.accuracy_interval[0] <= self.baseline < 1:
            self.notes += (_MAY_BE_CHANCE,)

    def __repr__(self) -> str:
        return self.summary()

    def summary(self) -> str:
        """Return the report that ``distmle evaluate`` prints."""
        return self._report().page().text()

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each label: its support, rates and AUC."""
        import pandas

        return pandas.DataFrame(views.class_columns(self))

    def plot(self) -> Any:
        """Return a matplotlib figure: the confusion matrix, ROC curves and reliability."""
        from distmle.report.plots.evaluation import draw_evaluation

        return draw_evaluation(self)

    def _report(self) -> Report:
        return views.report(self)


@whatever_the_chunks
def evaluate(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    cv: int | None = None,
    subject: Any = None,
    metadata: Any = None,
    random_state: Any = 0,
) -> Evaluation:
    """Measure a classifier on labelled rows. It warns if always guessing does as well.

    Parameters
    ----------
    model : CountClassifier, or the path of one
        A fitted one is tested on the rows. One that is not fitted is cross-validated.
    X, y
        As for :meth:`CountClassifier.fit`.
    cv : int, optional
        The number of stratified folds; by default 5 if the model is not fitted. With a fitted
        model, its settings are cross-validated. The model itself never changes.
    subject : str or array of shape (n_rows,), optional
        A column of the metadata, or a value for each row. A subject's rows stay in one fold, and
        the interval allows for their being right or wrong together.
    metadata : path or frame, optional
        By default that of ``X``.
    random_state : int, default 0
        Draws the folds.

    Examples
    --------
    >>> import distmle
    >>> X, y = [[9, 1], [6, 2], [8, 1], [0, 7], [2, 8], [1, 5]] * 3, list("aaabbb") * 3
    >>> judged = distmle.evaluate(distmle.CountClassifier(), X, y, cv=3)
    >>> judged.accuracy, judged.baseline
    (1.0, 0.5)
    """
    from distmle.api.classifier import CountClassifier, trained_of
    from distmle.api.classifier_inputs import checked_target, to_classify
    from distmle.api.storing import load

    check(EVALUATING, locals())
    model = load(model) if isinstance(model, str | os.PathLike) else model
    if not isinstance(model, CountClassifier):
        raise ValueError(f"evaluate takes a CountClassifier first, not a {type(model).__name__}")
    y = checked_target(X, y)
    how = {"metadata": metadata, "columns": [subject] if isinstance(subject, str) else []}
    if cv is None and hasattr(model, "classes_"):
        data = to_classify(model, model._fitted(), X, y, own_labels=True, **how)
        found = judged_on(trained_of(model), data, subject)
    else:
        data = training_data(model, X, y, None, None, **how)
        tokenizer = tokenizer_to_store(model, data.tokenizer, data.feature_names)
        train = functools.partial(
            replace(model._learner(), novelty_share=None).train, tokenizer=tokenizer
        )
        found = cross_validated(train, data, cv or 5, subject, random_state)
    warn_of(found.notes)
    return found


def judged_on(trained: Trained, data: Dataset, subject: Any = None, name: str = "X") -> Evaluation:
    """Test on data that have the model's features."""
    data = _by_subject(data, subject)[0]
    trained, absent = trained.for_data(data)
    score = _scored(trained, data)
    score.coverage.check(name)
    labels, support = score.outcomes.labels, score.outcomes.confusion.sum(axis=1)
    if not support.any():
        raise ValueError(f"{name} has no labelled samples")
    new = np.array([label not in score.outcomes.rankings for label in labels.tolist()])
    examples = ", ".join(map(repr, labels[new][:3].tolist()))
    if not support[~new].any():
        raise ValueError(f"none of the labels in {name}, such as {examples}, occurs in training")
    notes = [absent] if absent else []
    details = {"n_train": trained.summary.n_rows, "absent": absent and absent.fields["chosen"]}
    details["n_unknown_counts"] = score.coverage.unknown
    if new.any():
        template = "{n} counted as wrong for a label that training lacks, such as {examples}"
        n_new = counted(support[new].sum(), "test sample")
        notes.append(Note("new_labels", template, n=n_new, examples=examples, warns=True))
    return Evaluation(score, trained, notes, details)


def cross_validated(
    train: Callable[[Batches], Trained],
    data: Dataset,
    cv: int,
    subject: Any = None,
    random_state: Any = 0,
) -> Evaluation:
    """``train`` gets the rows of all folds but one, with any subjects as their strata."""
    (data, subjects), scores = _by_subject(data.counted(), subject), []
    labels = np.concatenate(data.batches.reduce(_labels, operator.add, title="reading labels"))
    folds, notes = _folds(np.unique(labels, return_inverse=True)[1], subjects, cv, random_state)
    for fold in np.unique(folds):
        held_out = folds == fold
        with data.on_device():
            trained = train(data.take(~held_out).batches)
        scores.append(_scored(trained, data.take(held_out)))
    if subjects is None and data.sheet is not None:
        from distmle.core.data.column_roles import subject_columns

        for column in subject_columns(data.sheet)[:1]:
            template = (
                "{column!r} looks like repeated subjects. A subject in two folds is recognised, "
                "which flatters the accuracy: pass {subject=column}"
            )
            notes.append(Note("likely_subject", template, column=column, warns=True))
    accuracies = [class_metrics(score.outcomes.confusion).accuracy for score in scores]
    score = sum(scores[1:], scores[0])
    return Evaluation(score, trained.made_from(data), notes, {"fold_accuracies": accuracies})


def _labels(batch: Batch) -> list[Any]:
    return [batch.labels]


def _by_subject(data: Dataset, subject: Any) -> tuple[Dataset, np.ndarray | None]:
    """Return the data with the numbers of their subjects as strata, and those numbers."""
    if subject is None:
        return data, None
    numbers = read_strata(data := data.counted(), subject, "subject")[1]
    return data.with_rows("strata", numbers), numbers


def _folds(
    classes: np.ndarray, subjects: np.ndarray | None, cv: int, seed: Any
) -> tuple[np.ndarray, list[Note]]:
    """Return each row's fold: that of ``StratifiedKFold``, or of ``StratifiedGroupKFold``."""
    from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold

    sizes, unit = np.bincount(classes, minlength=1), "samples"
    if sizes.max() < cv:
        template = "{cv=k} needs a class of at least {k} samples, and the largest has {n}"
        raise ValueError(Note("few_samples", template, k=cv, n=sizes.max()))
    if subjects is not None:
        if subjects.max() + 1 < cv:
            template = "{cv=k} needs at least {k} subjects, and there are {n}"
            raise ValueError(Note("few_subjects", template, k=cv, n=subjects.max() + 1))
        sizes, unit = np.bincount(np.unique([classes, subjects], axis=1)[0]), "subjects"
    small = counted(int((sizes < cv).sum()), "class")
    notes = [Note("small_classes", f"{small} with fewer than {cv} {unit} cannot be in every fold")]
    if not isinstance(seed, int | np.integer) or seed >= 2**32:
        seed = np.random.default_rng(seed).integers(2**32)
    splitter = StratifiedKFold if subjects is None else StratifiedGroupKFold
    folds = np.empty(len(classes), dtype=np.min_scalar_type(cv))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the small classes
        splits = splitter(cv, shuffle=True, random_state=seed).split(classes, classes, subjects)
        for fold, (_, rows) in enumerate(splits):
            folds[rows] = fold
    return folds, notes[: int(sizes.min() < cv)]


@dataclass(frozen=True)
class _Score:
    """What testing some rows came to. Scores add."""

    outcomes: Outcomes
    coverage: Coverage
    pieces: list[np.ndarray]
    """Of two rows: each tested row's subject, and whether it was right."""

    def by_subject(self) -> np.ndarray | None:
        if not self.pieces:
            return None
        subjects, right = np.concatenate(self.pieces, axis=1)
        return np.array([np.bincount(subjects, right), np.bincount(subjects)])

    def __add__(self, other: "_Score") -> "_Score":
        return _Score(*map(operator.add, vars(self).values(), vars(other).values()))


def _scored(trained: Trained, data: Dataset) -> _Score:
    """Score the batches where they are; only their tallies travel."""
    shared = (trained.scorer, trained.classes, trained.learner.device)
    with data.on_device():
        return data.batches.reduce(_score, operator.add, *shared, title="testing")


def _score(batch: Batch, scorer: Any, classes: np.ndarray, device: str | None) -> _Score:
    by_subject = []

    def tallied(piece: Batch) -> Outcomes:
        log_proba = to_host(scorer.log_proba(counts_on(piece, device)))
        truth, names = np.asarray(piece.labels), classes
        if truth.dtype.kind not in "biuf" or names.dtype.kind not in "biuf":
            truth, names = (np.array(list(map(str, it.tolist())), str) for it in (truth, names))
        if piece.strata is not None:
            by_subject.append(np.array([piece.strata, names[log_proba.argmax(axis=1)] == truth]))
        return tally(log_proba, names, truth)

    # Each tally is added as it comes: one of exact ranks is larger than the scores that it is of.
    outcomes = functools.reduce(operator.add, map(tallied, batch.for_scoring(len(classes))))
    return _Score(outcomes, Coverage.of(batch), by_subject)


def _advice(trained: Trained, accuracy: float, baseline: float) -> Note:
    """Say that guessing does as well, and name the settings that are still to try."""
    learner = trained.learner
    generative, is_text = learner.objective == "generative", trained.tokenizer is not None
    untried = {
        "{objective='discriminative'}": generative,
        "{calibrate=True}": generative and not learner.calibrate,
        "{smoothing='auto'}": learner.smoothing != "auto",
        "{class_prior='empirical'}": str(learner.class_prior) != "empirical",
        "{ngrams=2}": is_text and ":" not in str(trained.tokenizer),
        "{model='gdm'}": not is_text and learner.model != "gdm",
    }
    settings = ", ".join(setting for setting, left in untried.items() if left)
    template = (
        "the accuracy, {accuracy:.1%}, is no better than the baseline: always guessing the "
        "commonest label gets {baseline:.1%}. The counts may say little about the labels"
    ) + (settings and f". Worth trying: {settings}")
    return Note("baseline", template, accuracy=accuracy, baseline=baseline, warns=True)
