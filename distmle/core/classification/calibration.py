"""Calibrating the generative classifier: by a formula of the summary, or on held-out rows."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, to_host, total
from distmle.core.classification.scoring import Scorer, log_softmax
from distmle.core.data.batch import RowBatches
from distmle.core.data.histogram import Histogram
from distmle.core.data.summary import ClassSummary, Summary, summarize_block

_N_FOLDS = 5
_ENOUGH_HELD_OUT = 2500
"""Further folds are fitted only while fewer rows than this are held out."""
_RIDGES = (1.0, 0.25, 1.0, 4.0)
"""On the log slope, the log of the trusted evidence, the weight of the log class shares, and each
class's offset: a few rows, or rows that are all right, must not make the classifier certain."""


def with_trust(scorer: Scorer, summary: Summary) -> Scorer:
    """Return the scorer with the ``trusted_evidence`` that suits the training rows.

    Sampling noise is independent between features, and only the rest of the variation errs
    together. So wide rows that vary little beyond that noise are trusted further. The constants
    were chosen by validation, as docs/methods/smoothing.md describes.
    """
    sizes = [(p.n_rows, total(p.cells.weights), p.row_totals.grand_total()) for p in summary.parts]
    n_rows, n_cells, n_counts = np.sum(sizes, axis=0)
    rivals = max(1, sum(size[0] > 0 for size in sizes) - 1)
    excess = float(to_host(scorer.dispersion)[0]) * n_counts / n_rows
    wide = (n_cells / n_rows / 400 / (excess / (1 + excess) + 0.01)) ** 2
    return replace(scorer, trusted_evidence=float(max(min(35 * rivals, 100), wide)))


def held_out_folds(
    batches: RowBatches, summary: Summary, n_folds: int, fewest: int = 1
) -> Iterator[tuple[Any, Summary]]:
    """Deal a bounded sample of the summary's rows out to folds; yield each with its own summary.

    A class with fewer than ``fewest`` different rows in the sample is in no fold.
    """
    from distmle.core.classification.discriminative.fitting import draw_sample, number_classes

    numbered = batches.transform(number_classes, summary.classes)
    sample = numbered.reduce(draw_sample, operator.add, title="sampling").rows
    order = np.argsort(sample.codes, kind="stable")
    order = order[np.bincount(sample.codes)[sample.codes[order]] >= fewest]
    kept, everyone = (summary.references, summary.order), range(len(summary.parts))
    for first in range(min(n_folds, len(order))):
        fold = sample.take(order[first::n_folds])
        taken = summarize_block(fold.counts, fold.codes, fold.weights, *kept)
        yield fold, taken.with_classes(everyone)


def calibrated(
    scorer: Scorer, batches: RowBatches, summary: Summary, train: Callable[[Summary], Scorer]
) -> Scorer | None:
    """Return the scorer whose probabilities fit held-out rows best; None if none can be held out.

    ``batches`` went into the summary. Each fold of a bounded sample of them is taken out of it
    again, and scored by what ``train`` makes of the rest.
    """
    summary, found = summary.to(HOST), []
    sizes = np.array([part.n_rows for part in summary.parts])
    filled = np.flatnonzero(sizes > 0)
    for fold, taken in held_out_folds(batches, summary, _N_FOLDS, fewest=2):
        fitted = train(replace(summary, parts=tuple(map(_less, summary.parts, taken.parts))))
        plain = replace(fitted, offsets=np.zeros(len(sizes)), trusted_evidence=None)
        known = fold.counts.keep_entries(fitted.background[fold.counts.indices] > 0)
        scores = plain.joint_log_likelihood(fold.counts)[:, filled]
        found.append((scores, np.diff(known.indptr), fold.codes, fold.weights))
        if sum(len(each[0]) for each in found) >= _ENOUGH_HELD_OUT:
            break
    if not found or len(filled) < 2:
        return None
    scores, n_features, codes, weights = map(np.concatenate, zip(*found, strict=True))
    log_shares = np.log(sizes[filled] / sizes.sum())
    truth = (np.searchsorted(filled, codes), weights * max(1.0, 1 / weights.mean()), log_shares)
    slope, trusted, offsets = _best_fit(
        scores, n_features, *truth, scorer.trusted_evidence or 100.0
    )
    # Bayes' rule exchanges the class shares that the rows taught for the priors asked for.
    exchanged = np.full(len(sizes), -np.inf)
    exchanged[filled] = offsets - log_shares + to_host(scorer.offsets)[filled]
    return replace(
        scorer,
        offsets=scorer.place.put(exchanged),
        power=slope * scorer.power,
        trusted_evidence=slope * trusted,
        tempers_offsets=False,
    )


def _best_fit(
    scores: np.ndarray,
    n_features: np.ndarray,
    codes: np.ndarray,
    weights: np.ndarray,
    log_shares: np.ndarray,
    trusted: float,
) -> tuple[float, float, np.ndarray]:
    """Return the slope, trusted evidence and offsets of least log-loss in ``Scorer``'s formula."""
    from scipy.optimize import minimize

    n_classes = len(log_shares)
    truth, scores = codes[:, None] == np.arange(n_classes), scores - scores.max(1, keepdims=True)
    evidence = scores.sum(axis=1) / (n_classes - 1) * (n_features - 1) / trusted
    ridges = np.append(_RIDGES[:3], np.full(n_classes, _RIDGES[3]))

    def offsets(point: np.ndarray) -> np.ndarray:
        return (0.5 + point[2]) * log_shares + point[3:]

    def log_loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        squares = (evidence / np.exp(point[1])) ** 2
        tempered = (np.exp(point[0]) * (1 + squares) ** -0.25)[:, None] * scores
        log_proba = log_softmax(tempered + offsets(point))
        residuals = weights[:, None] * (np.exp(log_proba) - truth)
        by_row, by_class = (residuals * tempered).sum(axis=1), residuals.sum(axis=0)
        shared = [by_row.sum(), by_row @ (squares / (1 + squares)) / 2, by_class @ log_shares]
        loss = ridges @ point**2 / 2 - weights @ log_proba[truth]
        return loss, np.append(shared, by_class) + ridges * point

    start, bounds = np.zeros(len(ridges)), [(-20, 20)] * len(ridges)
    best = minimize(log_loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
    return math.exp(best[0]), trusted * math.exp(best[1]), offsets(best)


def _less(whole: ClassSummary, some: ClassSummary) -> ClassSummary:
    """Return the summary of a class's other rows."""

    def less(mine: Histogram, theirs: Histogram | None) -> Histogram:
        if theirs is None or not theirs.n_keys:
            return mine
        left = Histogram.merge([mine, replace(theirs, weights=-theirs.weights)])
        kept = left.weights > 1e-9 * whole.n_rows
        return Histogram.from_tally(left.entry_keys()[kept], left.values[kept], left.weights[kept])

    return ClassSummary(
        whole.n_rows - some.n_rows,
        less(whole.cells, some.cells),
        less(whole.row_totals, some.row_totals),
        {key: less(rest, some.totals_without(key)) for key, rest in whole.rest_totals.items()},
        whole.order,
        whole.remainders and less(whole.remainders, some.remainders),
    )
