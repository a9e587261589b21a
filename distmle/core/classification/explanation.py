"""Which features speak for each class."""

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST
from distmle.core.classification.scoring import BaseScorer
from distmle.core.data.summary import Summary


def top_features(scorer: BaseScorer, summary: Summary, n: int) -> list[list[tuple[int, float]]]:
    """Return each class's best ``n`` features with their positive scores, best first.

    A score is the share of the class's rows that have the feature, times the log-odds that its
    first count gives the class against the other classes, averaged by their numbers of rows.
    """
    lifts, parts = scorer.lifts(), summary.to(HOST).parts
    sizes = np.array([part.n_rows for part in parts])
    everyone = sizes @ lifts.baseline + np.bincount(
        lifts.features, sizes[lifts.classes] * lifts.values, summary.n_features
    )
    order = np.argsort(lifts.classes, kind="stable")
    by_class = np.split(order, np.searchsorted(lifts.classes[order], np.arange(1, len(parts))))
    ranked: list[list[tuple[int, float]]] = []
    for part, baseline, slots in zip(parts, lifts.baseline, by_class, strict=True):
        others = sizes.sum() - part.n_rows
        if others <= 0 or part.cells.n_keys == 0:
            ranked.append([])
            continue
        features, own = lifts.features[slots], baseline + lifts.values[slots]
        log_odds = own - (everyone[features] - part.n_rows * own) / others
        rows = operations.look_up(part.cells.keys, part.cells.occurrences(), features)
        scores = log_odds * rows / part.n_rows
        best = np.argsort(-scores, kind="stable")[:n]
        ranked.append([(int(features[k]), float(scores[k])) for k in best if scores[k] > 1e-12])
    return ranked
