"""The passes of the discriminative fit: one to draw a sample, then one per step."""

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST
from distmle.core.classification.discriminative.objective import (
    Objective,
    Rows,
    Slab,
    Style,
    loss_sums,
    slabs_of,
)
from distmle.core.classification.discriminative.sample import Sample
from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.classification.discriminative.validation import tune
from distmle.core.classification.scoring import BaseScorer
from distmle.core.classification.smoothing import build_scorer
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.labels import group_rows
from distmle.core.data.summary import Summary, summarize_block
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, fit_parts

N_PASSES = 20


def fit_discriminatively(
    batches: RowBatches,
    summary: Summary,
    fits: Sequence[Estimate],
    rule: str,
    smoothing: str | float,
    log_priors: np.ndarray,
    device: str | None,
) -> BaseScorer:
    """Return the calibrated scorer, starting from the generative ``fits`` to the same rows."""
    sizes = np.array([part.n_rows for part in summary.parts])
    if not np.isfinite(log_priors[sizes > 0]).any():
        raise ValueError("class_prior is zero for every class that has rows of positive weight")
    log_shares = np.log(np.where(sizes > 0, sizes / sizes.sum(), 1.0))
    settings = Settings(fits[0].model, order=fits[0].product.splits)
    style = Style.of(summary, damped=rule == "marginal" and settings.model != "multinomial")

    def objective_from(summary: Summary, fits: Sequence[Estimate], boost: float = 1) -> Objective:
        generative = build_scorer(summary, fits, rule, smoothing, np.zeros(len(sizes))).to(HOST)
        return Objective.around(generative, summary.to(HOST), style, boost)

    def objective_for(rows: Rows) -> Objective:
        part = summarize_block(rows.counts, rows.codes, rows.weights, (), settings.order)
        part = part.to(HOST).with_classes(tuple(range(len(sizes))))
        return objective_from(part, fit_parts(part.parts, part.n_features, settings))

    numbered = batches.transform(number_classes, summary.classes)
    sample = numbered.reduce(draw_sample, operator.add, title="sampling").rows
    # The ridge would drown weights that average below 1. Whole weights are never changed.
    boost = max(1.0, 1 / sample.weights.mean())
    sample = replace(sample, weights=boost * sample.weights)
    objective = objective_from(summary, fits, boost)
    tuning = tune(objective, sample, log_shares, objective_for)
    del sample

    scorer: BaseScorer = objective.generative
    if tuning.penalty < math.inf:
        prepared = numbered.transform(prepare_rows, objective.start, boost, device)
        one_pass = functools.partial(prepared.reduce, label_loss, operator.add, title="L-BFGS step")
        moves = objective.minimise(tuning.penalty, one_pass, N_PASSES, tuning.moves)
        scorer = objective.scorer(moves)
    scorer = tuning.calibration.applied(scorer, log_shares)
    # Bayes' rule exchanges the class shares that the rows taught for the priors asked for.
    exchange = np.where(sizes > 0, log_priors - log_shares, -np.inf)
    return replace(scorer, offsets=scorer.offsets + exchange)


def number_classes(batch: Batch, classes: tuple[Any, ...]) -> Batch:
    """Replace the labels by class numbers, and leave out the rows without weight."""
    n_rows = batch.counts.n_rows
    codes, number_of = np.zeros(n_rows, np.int64), {label: k for k, label in enumerate(classes)}
    for label, rows in zip(*group_rows(batch.labels, n_rows), strict=True):  # type: ignore[arg-type]
        if label not in number_of:
            raise ValueError(f"the label {label!r} is none of the classes that were trained on")
        codes[rows] = number_of[label]
    weights = np.ones(n_rows) if batch.weights is None else batch.weights
    numbered = Batch(batch.counts, codes, weights)
    return numbered if weights.all() else numbered.take_rows(np.flatnonzero(weights))


def draw_sample(batch: Batch) -> Sample:
    return Sample.of(_rows(batch), place=batch.counts.place)


def prepare_rows(batch: Batch, start: TemperedScorer, boost: float, device: str | None) -> Batch:
    rows = _rows(batch)
    slabs = slabs_of(Rows(counts_on(batch, device), rows.codes, boost * rows.weights), start)
    return SlabBatch(batch.counts, slabs=slabs)


@dataclass(frozen=True)
class SlabBatch(Batch):
    slabs: Sequence[Slab] = ()


def label_loss(batch: SlabBatch, scorer: TemperedScorer, hinge: float) -> np.ndarray:
    return loss_sums(batch.slabs, scorer, hinge)


def _rows(batch: Batch) -> Rows:
    assert batch.labels is not None
    assert batch.weights is not None
    return Rows(batch.counts, batch.labels, batch.weights)
