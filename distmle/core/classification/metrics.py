"""How good predictions are, from tallies that add across batches. These stay on the host."""

from dataclasses import dataclass

import numpy as np

CALIBRATION_BINS = 15
# As in scikit-learn, no probability counts as less than the machine epsilon: log-loss is finite.
LOWEST_LOG_PROBABILITY = float(np.log(np.finfo(np.float64).eps))


@dataclass(frozen=True)
class ClassMetrics:
    """Per-class rates, each 0 where its denominator is, and their summaries."""

    support: np.ndarray
    precision: np.ndarray
    recall: np.ndarray
    specificity: np.ndarray
    f1: np.ndarray
    accuracy: float
    macro_f1: float
    """The mean F1 of the classes that occur or are predicted."""


def confusion_matrix(truth: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Count the rows by true class (down) and predicted class (across), both given as indices."""
    cells = np.asarray(truth, dtype=np.int64) * n_classes + predicted
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def class_metrics(confusion: np.ndarray) -> ClassMetrics:
    """Return the metrics of a confusion matrix whose rows are the true classes."""
    confusion = np.asarray(confusion)
    hits, support, called = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    others = confusion.sum() - support
    f1 = _rate(2 * hits, support + called)
    return ClassMetrics(
        support=support,
        precision=_rate(hits, called),
        recall=_rate(hits, support),
        specificity=_rate(others - (called - hits), others),
        f1=f1,
        accuracy=float(_rate(hits.sum(), confusion.sum())),
        macro_f1=float(_rate(f1.sum(), np.count_nonzero(support + called))),
    )


def _rate(part: np.ndarray, whole: np.ndarray | np.integer | int) -> np.ndarray:
    return part / np.where(whole == 0, 1, whole)


@dataclass(frozen=True)
class Tally:
    """What some predictions came to. Tallies add, whichever labels each has seen."""

    labels: np.ndarray
    """The model's classes and the true labels, sorted; they index ``confusion``."""
    confusion: np.ndarray
    total_loss: float
    overconfidence: np.ndarray
    """Per bin of confidence, the sum of the confidences less the number of correct rows."""

    def __add__(self, other: "Tally") -> "Tally":
        labels = np.union1d(self.labels, other.labels)
        confusion = np.zeros((len(labels), len(labels)), dtype=np.int64)
        for part in (self, other):
            places = np.searchsorted(labels, part.labels)
            confusion[np.ix_(places, places)] += part.confusion
        return Tally(
            labels,
            confusion,
            self.total_loss + other.total_loss,
            self.overconfidence + other.overconfidence,
        )

    @property
    def n_rows(self) -> int:
        return int(self.confusion.sum())

    @property
    def log_loss(self) -> float:
        """The mean of -ln(probability given to the true label)."""
        return self.total_loss / self.n_rows

    @property
    def calibration_error(self) -> float:
        """The mean gap between confidence and accuracy, over equal-width bins of confidence."""
        return float(np.abs(self.overconfidence).sum()) / self.n_rows


def tally(log_proba: np.ndarray, classes: np.ndarray, truth: np.ndarray) -> Tally:
    """Tally rows of log-probabilities, whose columns are ``classes``, against the true labels.

    A true label that is not among the classes has probability 0.
    """
    labels = np.union1d(classes, truth)
    places, actual = np.searchsorted(labels, classes), np.searchsorted(labels, truth)
    rows, best = np.arange(len(actual)), np.argmax(log_proba, axis=1)

    column_of = np.full(len(labels), -1)
    column_of[places] = np.arange(len(places))
    given = np.where(column_of[actual] < 0, -np.inf, log_proba[rows, column_of[actual]])

    confidence = np.exp(log_proba[rows, best])
    bins = np.minimum((confidence * CALIBRATION_BINS).astype(np.int64), CALIBRATION_BINS - 1)
    return Tally(
        labels,
        confusion_matrix(actual, places[best], len(labels)),
        float(-np.maximum(given, LOWEST_LOG_PROBABILITY).sum()),
        np.bincount(bins, confidence - (places[best] == actual), CALIBRATION_BINS),
    )
