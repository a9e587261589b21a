"""How good predictions are, from tallies that add across batches. These stay on the host."""

import math
from dataclasses import dataclass

import numpy as np

CALIBRATION_BINS = 15
# As in scikit-learn, no probability counts as less than the machine epsilon: log-loss is finite.
LOWEST_LOG_PROBABILITY = float(np.log(np.finfo(np.float64).eps))
_EXACT_RANKS = 2**21
"""Rows times classes, beyond which probabilities are rounded before they are ranked."""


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
    balanced_accuracy: float
    """The mean recall of the classes that occur."""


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
        balanced_accuracy=float(_rate(_rate(hits, support).sum(), np.count_nonzero(support))),
    )


def _rate(part: np.ndarray, whole: np.ndarray | np.integer | int) -> np.ndarray:
    return part / np.where(whole == 0, 1, whole)


def accuracy_interval(
    n_correct: int, n_rows: int, by_subject: np.ndarray | None
) -> tuple[float, float]:
    """Return Wilson's 95% interval. ``by_subject`` has each subject's correct rows, and its rows.

    Subjects whose rows are right or wrong together count for fewer rows (Korn and Graubard 1998).
    """
    share, size, z = n_correct / n_rows, float(n_rows), 1.959964
    if by_subject is not None:
        from scipy.special import stdtrit

        correct, rows = by_subject[:, by_subject[1] > 0]
        if len(rows) < 2:
            return 0.0, 1.0
        variance = ((correct - share * rows) ** 2).sum() / n_rows**2 * len(rows) / (len(rows) - 1)
        size = min(size, float(share * (1 - share) / variance)) if variance > 0 else len(rows)
        z = float(stdtrit(len(rows) - 1, 0.975))
    centre, half = share * size + z**2 / 2, z * math.sqrt(size * share * (1 - share) + z**2 / 4)
    return max(0.0, (centre - half) / (size + z**2)), min(1.0, (centre + half) / (size + z**2))


@dataclass(frozen=True)
class Ranking:
    """A class's distinct log-probabilities, ascending, with its own and the other rows at each."""

    scores: np.ndarray
    own: np.ndarray
    others: np.ndarray

    @classmethod
    def merged(cls, parts: list["Ranking"], rounded: bool) -> "Ranking":
        columns = zip(*((part.scores, part.own, part.others) for part in parts), strict=True)
        scores, own, others = map(np.concatenate, columns)
        if rounded:  # to 3% of the log-probability, so that those near 0 and near 1 stay apart
            scores = -np.exp(np.round(32 * np.log(np.clip(-scores, 1e-17, 1e4))) / 32)
        distinct, at = np.unique(scores, return_inverse=True)
        return cls(distinct, *(np.bincount(at, rows, len(distinct)) for rows in (own, others)))

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ROC curve: the shares of the other rows, and of its own, above each score."""
        others, own = (np.cumsum(np.append(0, rows[::-1])) for rows in (self.others, self.own))
        return others / others[-1], own / own[-1]

    @property
    def auc(self) -> float:
        if not (self.own.any() and self.others.any()):
            return math.nan
        others, own = self.curve()
        return float(np.trapezoid(own, others))


@dataclass(frozen=True)
class Outcomes:
    """What some predictions came to. Outcomes add, whichever labels each has seen."""

    labels: np.ndarray
    """The model's classes and the true labels, sorted; they index ``confusion``."""
    confusion: np.ndarray
    total_loss: float
    reliability: np.ndarray
    """For each bin of confidence: its rows, the sum of their confidences, and the correct ones."""
    rankings: dict[object, Ranking]
    """For each of the model's classes."""

    def __add__(self, other: "Outcomes") -> "Outcomes":
        labels = np.union1d(self.labels, other.labels)
        confusion = np.zeros((len(labels), len(labels)), dtype=np.int64)
        found: dict[object, list[Ranking]] = {}
        for part in (self, other):
            places = np.searchsorted(labels, part.labels)
            confusion[np.ix_(places, places)] += part.confusion
            for label, ranking in part.rankings.items():
                found.setdefault(label, []).append(ranking)
        rounded = confusion.sum() * len(found) > _EXACT_RANKS
        return Outcomes(
            labels,
            confusion,
            self.total_loss + other.total_loss,
            self.reliability + other.reliability,
            {label: Ranking.merged(parts, rounded) for label, parts in found.items()},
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
        return float(np.abs(self.reliability[1] - self.reliability[2]).sum()) / self.n_rows

    def aucs(self) -> np.ndarray:
        """Return each label's AUC against the rest; NaN if the model or the rows lack it."""
        rankings = map(self.rankings.get, self.labels.tolist())
        return np.array([math.nan if each is None else each.auc for each in rankings])


def tally(log_proba: np.ndarray, classes: np.ndarray, truth: np.ndarray) -> Outcomes:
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
    terms = (np.ones(len(rows)), confidence, places[best] == actual)
    each = map(Ranking, log_proba.T, actual == places[:, None], actual != places[:, None])
    rankings = (Ranking.merged([ranking], log_proba.size > _EXACT_RANKS) for ranking in each)
    return Outcomes(
        labels,
        confusion_matrix(actual, places[best], len(labels)),
        float(-np.maximum(given, LOWEST_LOG_PROBABILITY).sum()),
        np.array([np.bincount(bins, term, CALIBRATION_BINS) for term in terms], dtype=float),
        dict(zip(labels[places].tolist(), rankings, strict=True)),
    )
