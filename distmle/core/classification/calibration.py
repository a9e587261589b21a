"""Calibrating a classifier: by a formula of the summary, or on held-out rows."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, to_host, total
from distmle.core.classification.scoring import Scorer, log_softmax
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.histogram import Histogram
from distmle.core.data.sample import Rows, sample_of
from distmle.core.data.summary import ClassSummary, Summary, summarize_block

_N_FOLDS, _FEWEST_HELD_OUT = 5, 10
_ENOUGH_HELD_OUT = 2500
"""Further folds are fitted only while fewer rows than this are held out."""
_RIDGES = (1.0, 1.0, 0.25, 4.0)
"""On the log slope, the weight of the log class shares, the log of the trusted evidence, and each
class's offset: a few rows, or rows that are all right, must not make the classifier certain."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """Log-odds are ``slope`` times the scores, plus ``offsets``.

    With an ``evidence`` for each row, the slope falls beyond ``trust`` as in ``Scorer``.
    """

    slope: float
    prior_weight: float
    trust: float = 1.0
    by_class: np.ndarray | float = 0.0

    def offsets(self, log_shares: np.ndarray) -> np.ndarray:
        return self.prior_weight * log_shares + self.by_class

    def fitted(
        self,
        scores: np.ndarray,
        codes: np.ndarray,
        weights: np.ndarray,
        log_shares: np.ndarray,
        evidence: np.ndarray | None = None,
    ) -> tuple[float, "Calibration"]:
        """Return the calibration of least log-loss near this one, after its Brier loss.

        Without ``evidence``, only the slope and the prior's weight move.
        """
        from scipy.optimize import minimize

        truth = codes[:, None] == np.arange(len(log_shares))
        scores = scores - scores.max(axis=1, keepdims=True)
        ridges = np.repeat(_RIDGES, [1, 1, 1, len(log_shares)])[: 2 if evidence is None else None]

        def moved(point: np.ndarray) -> Calibration:
            more = () if evidence is None else (self.trust * math.exp(point[2]), point[3:])
            return Calibration(self.slope * math.exp(point[0]), self.prior_weight + point[1], *more)

        def terms(at: Calibration) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            squares = np.zeros(len(codes)) if evidence is None else (evidence / at.trust) ** 2
            tempered = (at.slope * (1 + squares) ** -0.25)[:, None] * scores
            return squares, tempered, log_softmax(tempered + at.offsets(log_shares))

        def log_loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            squares, tempered, log_proba = terms(moved(point))
            residuals = weights[:, None] * (np.exp(log_proba) - truth)
            by_row, by_class = (residuals * tempered).sum(axis=1), residuals.sum(axis=0)
            shared = [by_row.sum(), by_class @ log_shares, by_row @ (squares / (1 + squares)) / 2]
            loss = ridges @ point**2 / 2 - weights @ log_proba[truth]
            return loss, np.append(shared, by_class)[: len(point)] + ridges * point

        start, bounds = np.zeros(len(ridges)), [(-30, 20)] * len(ridges)
        found = minimize(log_loss, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12)
        errors = np.exp(terms(best := moved(found.x))[2]) - truth
        # One row's worth is added, so that gains among rows that are all right count for nothing.
        return 1 + float(weights @ (errors**2).sum(axis=1)), best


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
    batches: RowBatches, summary: Summary, *how: Any
) -> Iterator[tuple[Rows, Summary]]:
    """Yield the ``Rows.folds`` of a sample of the summary's rows, each with what to take out.

    That is the fold's own summary; or, at one more pass, that of all the rows of its subjects.
    """
    sample = sample_of(batches, classes := summary.classes or ())
    kept = (summary.references, summary.order)
    for fold in map(sample.take, sample.folds(*how)):
        if fold.subjects is None or fold.subjects.min() < 0:
            taken = summarize_block(fold.counts, fold.codes, fold.weights, *kept)
        else:
            shared = (classes, np.unique(fold.subjects), np.unique(fold.codes), *kept)
            found = batches.reduce(summarize_subjects, operator.add, *shared, title="holding out")
            taken = sum(found[1:], found[0])
        yield fold, taken.with_classes(range(len(classes)))


def summarize_subjects(
    batch: Batch, classes: tuple[Any, ...], subjects: np.ndarray, codes: np.ndarray, *kept: Any
) -> list[Summary]:
    rows: Any = Rows.of(batch, classes)
    rows = rows.take(np.flatnonzero(np.isin(rows.subjects, subjects) & np.isin(rows.codes, codes)))
    return (
        [summarize_block(rows.counts, rows.codes, rows.weights, *kept)] if len(rows.codes) else []
    )


def calibrated(
    scorer: Scorer, batches: RowBatches, summary: Summary, train: Callable[[Summary], Scorer]
) -> Scorer | None:
    """Return the scorer whose probabilities fit held-out rows best; None if too few can be.

    ``batches`` went into the summary. Each fold of a bounded sample of them is taken out of it
    again, and scored by what ``train`` makes of the rest.
    """
    summary, found = summary.to(HOST), []
    sizes = np.array([part.n_rows for part in summary.parts])
    filled = np.flatnonzero(sizes > 0)
    for fold, taken in held_out_folds(batches, summary, _N_FOLDS, _ENOUGH_HELD_OUT, 2):
        fitted = train(replace(summary, parts=tuple(map(_less, summary.parts, taken.parts))))
        plain = replace(fitted, offsets=np.zeros(len(sizes)), trusted_evidence=None)
        known = fold.counts.keep_entries(fitted.background[fold.counts.indices] > 0)
        scores = plain.joint_log_likelihood(fold.counts)[:, filled]
        found.append((scores, np.diff(known.indptr), fold.codes, fold.weights))
    if sum(len(each[0]) for each in found) < _FEWEST_HELD_OUT or len(filled) < 2:
        return None
    scores, n_features, codes, weights = map(np.concatenate, zip(*found, strict=True))
    log_shares = np.log(sizes[filled] / sizes.sum())
    truth = (np.searchsorted(filled, codes), weights * max(1.0, 1 / weights.mean()), log_shares)
    leads = (scores.max(axis=1, keepdims=True) - scores).sum(axis=1) / (len(filled) - 1)
    usual = Calibration(1.0, 0.5, scorer.trusted_evidence or 100.0)
    best = usual.fitted(scores, *truth, leads * (n_features - 1))[1]
    # Bayes' rule exchanges the class shares that the rows taught for the priors asked for.
    exchanged = np.full(len(sizes), -np.inf)
    exchanged[filled] = best.offsets(log_shares) - log_shares + to_host(scorer.offsets)[filled]
    return replace(
        scorer,
        offsets=scorer.place.put(exchanged),
        power=best.slope * scorer.power,
        trusted_evidence=best.slope * best.trust,
        tempers_offsets=False,
    )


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
