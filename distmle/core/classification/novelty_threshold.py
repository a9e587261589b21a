"""A threshold for novelty, from one more pass over the training rows."""

import numbers
import operator

import numpy as np

from distmle.backends import operations
from distmle.core.classification.discriminative.fitting import draw_sample, number_classes
from distmle.core.classification.novelty import Moments, Novelty
from distmle.core.classification.smoothing import weight_boost
from distmle.core.data.batch import RowBatches
from distmle.core.data.summary import Summary, summarize_block

_N_FOLDS = 20


def novelty_threshold(batches: RowBatches, summary: Summary, share: float = 0.05) -> float:
    """Return the novelty that about ``share`` of new rows of the known classes exceed.

    ``batches`` are labelled rows that went into the summary. A row looks familiar to a summary
    that holds it, so each is scored with its fold taken out.
    """
    if not isinstance(share, numbers.Real) or not 0 < float(share) < 1:
        raise ValueError(f"share must be a number above 0 and below 1, not {share!r}")
    numbered = batches.transform(number_classes, summary.classes)
    rows = numbered.reduce(draw_sample, operator.add, title="sampling").rows
    if len(rows.codes) < 2:
        raise ValueError("a threshold for novelty needs at least 2 different rows with weight")
    boost, everyone = weight_boost(summary.parts), tuple(range(len(summary.parts)))
    moments = Moments.of(summary, boost)
    scores, order = np.empty(len(rows.codes)), np.argsort(rows.codes, kind="stable")
    for first in range(min(_N_FOLDS, len(order))):
        fold = rows.take(order[first::_N_FOLDS])
        part = summarize_block(fold.counts, fold.codes, fold.weights, ()).with_classes(everyone)
        held_out = Moments.of(part, boost)
        trained_on = operations.look_up(moments.cells, moments.sums[0], held_out.cells)
        if (held_out.sums[0] > (1 + 1e-9) * trained_on).any():
            raise ValueError(
                "a threshold for novelty is set on the training rows, with their labels and "
                "weights, but these are others: for new rows, take a quantile of their novelty"
            )
        others = Novelty.from_moments(moments.without(held_out))
        scores[order[first::_N_FOLDS]] = others.scores(fold.counts)
    # A new row exceeds the j-th largest of n others with probability j / (n + 1).
    level = min(1.0, (1 - share) * (1 + 1 / max(len(scores), rows.weights.sum())))
    return float(np.quantile(scores, level, weights=rows.weights, method="inverted_cdf"))
