"""Batches paired with their rows of a design."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.batch import Batch
from distmle.core.regression.design import Design
from distmle.core.regression.designed import Designed
from distmle.parallel.batches import Batches


@dataclass(frozen=True)
class Survey:
    """What one pass tells of all the rows, before there is a design."""

    totals: np.ndarray
    ids: np.ndarray | None


def pair(batches: Batches, make_design: Callable[[Survey], Design]) -> Designed:
    """Read every batch once, make the design, and give each batch its rows of it."""
    surveys = batches.reduce(survey_rows, list.__add__, title="counting samples")
    ids = [survey.ids for survey in surveys if survey.ids is not None]
    whole = Survey(
        np.concatenate([survey.totals for survey in surveys]),
        np.concatenate(ids) if len(ids) == len(surveys) else None,
    )
    design = make_design(whole)
    if design.n_samples != len(whole.totals):
        raise ValueError(f"X has {len(whole.totals)} rows but the design has {design.n_samples}")
    starts = [0, *itertools.accumulate(len(survey.totals) for survey in surveys)]
    cuts = np.searchsorted(design.rows, starts).tolist()
    shares = [
        (design.rows[first:last] - start, first, stop - start)
        for (start, stop), (first, last) in zip(
            itertools.pairwise(starts), itertools.pairwise(cuts), strict=True
        )
    ]
    kept = replace(batches, parts=batches_with(keep_rows, batches, shares), labelled=True)
    return Designed(kept, design, whole.totals[design.rows], whole.ids)


def batches_with(function: Callable[..., object], batches: Batches, own: list) -> list:
    """Return ``function(batch, value)`` for each batch and its own value, delayed if they are."""
    if not batches.lazy:
        return [function(part, value) for part, value in zip(batches.parts, own, strict=True)]
    from distmle.parallel import graphs

    pairs = zip(batches.parts, graphs.share_each(own), strict=True)
    return [graphs.task(function, part, value) for part, value in pairs]


def survey_rows(batch: Batch) -> list[Survey]:
    return [Survey(to_host(batch.counts.row_totals()), batch.ids)]


def keep_rows(batch: Batch, share: tuple[np.ndarray, int, int]) -> Batch:
    rows, first, n_rows = share
    if batch.counts.n_rows != n_rows:
        raise ValueError("the counts changed between two passes over them")
    kept = batch if len(rows) == n_rows else batch.take_rows(rows)
    return replace(kept, labels=np.arange(first, first + len(rows)))
