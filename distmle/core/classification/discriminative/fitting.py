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
    Slab,
    Style,
    loss_sums,
    slabs_of,
)
from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.classification.discriminative.validation import tune
from distmle.core.classification.scoring import BaseScorer
from distmle.core.classification.smoothing import build_scorer
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.data.sample import Rows, sample_of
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

    sample = sample_of(batches, summary.classes or ())
    boost = sample.boost
    sample = replace(sample, weights=boost * sample.weights)
    objective = objective_from(summary, fits, boost)
    tuning = tune(objective, sample, log_shares, objective_for)
    del sample

    scorer: BaseScorer = objective.generative
    if tuning.penalty < math.inf:
        prepared = batches.transform(prepare_rows, summary.classes, objective.start, boost, device)
        one_pass = functools.partial(prepared.reduce, label_loss, operator.add, title="L-BFGS step")
        moves = objective.minimise(tuning.penalty, one_pass, N_PASSES, tuning.moves)
        scorer = objective.scorer(moves)
    # Bayes' rule exchanges the class shares that the rows taught for the priors asked for.
    exchange = np.where(sizes > 0, log_priors - log_shares, -np.inf)
    slope, offsets = tuning.calibration.slope, tuning.calibration.offsets(log_shares) + exchange
    return replace(scorer, power=slope * scorer.power, offsets=slope * scorer.offsets + offsets)


def prepare_rows(
    batch: Batch, classes: tuple[Any, ...], start: TemperedScorer, boost: float, device: str | None
) -> Batch:
    rows = Rows.of(replace(batch, counts=counts_on(batch, device)), classes)
    slabs = slabs_of(replace(rows, weights=boost * rows.weights), start)
    return SlabBatch(batch.counts, slabs=slabs)


@dataclass(frozen=True)
class SlabBatch(Batch):
    slabs: Sequence[Slab] = ()


def label_loss(batch: SlabBatch, scorer: TemperedScorer, hinge: float) -> np.ndarray:
    return loss_sums(batch.slabs, scorer, hinge)
