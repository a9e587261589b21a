"""Table 2 of Lakin and Abdo (2020): every classifier and method on their text corpora."""

import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse

from distmle.api.class_fits import fit_classes
from distmle.core.classification.metrics import class_metrics
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.data.features import unite_features
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import METHODS
from distmle.data.reading import read
from distmle.parallel.batches import Batches
from distmle.studies.classifiers import CLASSIFIERS, MODEL_NAMES

CORPORA = {"20ng": "20 Newsgroups", "r8": "Reuters R8", "cade": "Cade12", "webkb": "WebKB"}
# (Accuracy, F1) in percent for each of the corpora, by model, rule and whether the sums are exact.
# The paper has one row for "vectorized" and "sklar", and "histogram" gives the same sums.
_PUBLISHED = {
    ("dm", "naive_bayes", True): [(98.2, 82.2), (98.7, 94.8), (91.7, 50.3), (93.0, 86.0)],
    ("dm", "naive_bayes", False): [(98.3, 82.9), (99.2, 96.7), (86.6, 19.6), (93.1, 86.1)],
    ("dm", "marginal", True): [(97.8, 78.5), (97.9, 91.4), (88.8, 32.9), (92.9, 85.8)],
    ("dm", "marginal", False): [(98.2, 81.6), (98.8, 95.2), (86.1, 16.8), (92.9, 85.8)],
    ("blm", "naive_bayes", True): [(98.2, 82.2), (98.7, 94.8), (91.7, 50.3), (93.0, 86.0)],
    ("blm", "naive_bayes", False): [(97.8, 77.7), (99.2, 96.7), (86.6, 19.7), (92.2, 84.4)],
    ("blm", "marginal", True): [(97.8, 78.1), (97.7, 90.6), (86.4, 18.6), (93.2, 86.3)],
    ("blm", "marginal", False): [(97.7, 76.6), (98.8, 95.2), (85.8, 15.0), (90.4, 80.7)],
    ("multinomial", "naive_bayes", True): [(98.2, 82.5), (99.2, 96.7), (93.0, 57.9), (92.0, 84.1)],
}


@dataclass(frozen=True, eq=False)
class Corpus:
    """Both parts over the sorted union of their words. ``truth`` indexes the sorted labels."""

    name: str
    training: Batches
    test: CountBlock
    truth: np.ndarray
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Entry:
    """One cell of Table 2, in the paper's terms and in percent.

    Its ``f1`` is micro-F1, the share of documents that are correct; its ``accuracy`` is the mean
    over the classes of the accuracy of one class against the rest. ``poor_fits`` counts the
    classes whose fit gave a warning. The multinomial has no ``method``.
    """

    corpus: str
    model: str
    rule: str
    method: str | None
    correct: int
    n_test: int
    accuracy: float
    published_accuracy: float
    f1: float
    published_f1: float
    log_likelihood: float
    poor_fits: int


def corpus_files(folder: str | os.PathLike[str], name: str) -> list[Path]:
    return [Path(folder, part, f"{name}-{part}-stemmed.txt") for part in ("train", "test")]


def find_corpora(folder: str | os.PathLike[str]) -> list[str]:
    """Return the names of the corpora that the folder holds in the authors' layout."""
    found = []
    for name in CORPORA:
        paths = corpus_files(folder, name)
        missing = [path for path in paths if not path.is_file()]
        if len(missing) == 1:
            raise ValueError(f"{missing[0]} is missing, but the rest of {CORPORA[name]} is there")
        if not missing:
            found.append(name)
    if not found:
        raise ValueError(
            f"{os.fspath(folder)} holds none of the corpora: expected train/NAME-train-stemmed.txt "
            f"and test/NAME-test-stemmed.txt, where NAME is one of {', '.join(CORPORA)}"
        )
    return found


def load_corpus(folder: str | os.PathLike[str], name: str, encoding: str | None = None) -> Corpus:
    paths = corpus_files(folder, name)
    parts = [read(path, format="text", encoding=encoding, lazy=False) for path in paths]
    vocabularies = []
    for path, part in zip(paths, parts, strict=True):
        if part.y is None or part.feature_names is None:
            raise ValueError(f"{path} has no labels: each line must be label<TAB>tokens")
        vocabularies.append(part.feature_names.tolist())
    words, *columns = unite_features(*vocabularies)
    training, test = (
        as_block(
            scipy.sparse.csr_array(
                (part.X.data, column[part.X.indices], part.X.indptr), (len(part.y), len(words))
            )
        )
        for part, column in zip(parts, columns, strict=True)
    )
    index = {label: i for i, label in enumerate(sorted(set(parts[0].y)))}
    if unknown := set(parts[1].y.tolist()) - set(index):
        raise ValueError(f"{paths[1]} has the class {min(unknown)!r}, which {paths[0]} lacks")
    labels, truth = (np.array([index[label] for label in part.y]) for part in parts)
    batches = Batches([Batch(training, labels)], len(words), labelled=True)
    return Corpus(name, batches, test, truth, parts[0].notes + parts[1].notes)


def table_entries(corpus: Corpus) -> Iterator[Entry]:
    """Yield the corpus's 17 cells. Each model is fitted once per method, for both rules."""
    for model in MODEL_NAMES:
        for method in [None] if model == "multinomial" else METHODS:
            summary, fits = fit_quietly(corpus.training, model, method or "histogram")
            for classifier in (each for each in CLASSIFIERS if each.model == model):
                confusion = classifier.confusion(summary, fits, corpus.test, corpus.truth)
                f1 = class_metrics(confusion).accuracy
                row = _PUBLISHED[model, classifier.rule, method != "approximate"]
                published_accuracy, published_f1 = row[list(CORPORA).index(corpus.name)]
                yield Entry(
                    corpus=corpus.name,
                    model=model,
                    rule=classifier.rule,
                    method=method,
                    correct=int(np.trace(confusion)),
                    n_test=len(corpus.truth),
                    # A wrong document counts against two classes: its own and the one it is given.
                    accuracy=100 * (1 - 2 * (1 - f1) / len(fits)),
                    published_accuracy=published_accuracy,
                    f1=100 * f1,
                    published_f1=published_f1,
                    log_likelihood=sum(fit.log_likelihood for fit in fits),
                    poor_fits=sum(map(is_poor, fits)),
                )


def fit_quietly(data: Batches, model: str, method: str) -> tuple[Summary, list[Estimate]]:
    """Fit each class, for a caller that reports ``is_poor`` in place of the warnings."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Newton's method stopped|the estimate.* lies where")
        return fit_classes(data, model=model, method=method)


def is_poor(fit: Estimate) -> bool:
    return fit.poorly_approximated or not fit.converged
