"""Which features speak for each class, and which decided each row."""

from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, as_integer, to_host
from distmle.core.classification.scoring import BaseScorer
from distmle.core.data.block import CountBlock
from distmle.core.data.summary import Summary

_FEWEST_TO_GIVE_AWAY = 4
"""Rows of a class. Fewer often share a word by chance."""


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


def giveaways(summary: Summary) -> list[int]:
    """Return features that all rows of a class have and no others, if most classes have one."""
    parts = [part for part in summary.to(HOST).parts if part.n_rows >= _FEWEST_TO_GIVE_AWAY]
    totals, found = to_host(summary.feature_totals()), []
    for part in parts:
        cells = part.cells
        in_all = np.isclose(cells.occurrences(), part.n_rows, rtol=1e-9)
        found += cells.keys[in_all & np.isclose(cells.sums(), totals[cells.keys], 1e-9)][
            :1
        ].tolist()
    return found if 2 * len(found) >= len(parts) > 1 else []


@dataclass(frozen=True)
class Reasons:
    """Why each row's best class beat its second best, on the host.

    A row's ``contributions``, ``others`` and ``baseline`` add up to its ``scores``: the log-odds
    of the two classes. Row i has the entries ``indptr[i]:indptr[i + 1]``, weightiest first.
    """

    winners: np.ndarray
    rivals: np.ndarray
    scores: np.ndarray
    indptr: np.ndarray
    features: np.ndarray
    counts: np.ndarray
    contributions: np.ndarray
    others: np.ndarray
    """The sum over the features that are not listed."""
    baseline: np.ndarray
    """What no single feature accounts for: the priors, and the row's total."""


def reasons(scorer: BaseScorer, block: CountBlock, n: int) -> Reasons:
    """List the ``n`` features of each row that weigh most, for its best class or against it."""
    place, xp = block.place, block.place.xp
    winners, rivals, scores, cells = scorer.contrast(block)
    rows, order = operations.segment_ids(block.indptr), xp.argsort(block.indices, stable=True)
    for key in (-xp.abs(cells), rows):
        order = xp.take(order, xp.argsort(xp.take(key, order), stable=True))
    listed = place.arange(rows.shape[0]) - xp.take(as_integer(block.indptr), rows) < n
    top, rest = order[listed], xp.where(listed, 0.0, xp.take(cells, order))
    found = (
        winners,
        rivals,
        scores,
        xp.take(operations.lengths_to_offsets(listed), block.indptr),
        xp.take(block.indices, top),
        as_integer(xp.take(block.data, top)),
        xp.take(cells, top),
        operations.segment_sum(rest, block.indptr),
        scores - operations.segment_sum(cells, block.indptr),
    )
    return Reasons(*map(to_host, found))
