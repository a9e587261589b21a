"""Scoring data that have no column for some of the model's features.

Such features are zeros if the table only dropped what none of its samples had. If they were
filtered out, they were not measured, and the rows are scored on the other features alone.
"""

import operator
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, as_float, to_host, total
from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.classification.scoring import BaseScorer, Lifts, Scorer, split_order
from distmle.core.classification.smoothing import with_splits
from distmle.core.data.batch import Batch, RowBatches
from distmle.core.data.block import CountBlock
from distmle.core.data.summary import Summary

_CAUTION = 3.0
"""Zeros come together in real samples, so this many times the expected number is no surprise."""
_SURPRISE = 8.0
"""In nats. Both were set so that real tables without their empty columns count as zeros."""
_FEWEST_ROWS, _FIRST_ROWS = 20, 500


def were_filtered(summary: Summary, absent: np.ndarray, batches: RowBatches) -> bool:
    """Tell whether more features are absent, of those that every class expects, than can be zeros.

    This reads the rows once, for their number and their depth.
    """
    n_rows, n_counts = batches.reduce(_size, operator.add, title="checking absent features")
    if not n_counts:
        return False
    chances = _chances_of_none(summary, n_rows, n_counts / n_rows)
    order = np.argsort(chances, kind="stable")
    found, expected = np.cumsum(absent[order]), _CAUTION * np.cumsum(chances[order]) + 1e-300
    found, expected = found[found > expected], expected[found > expected]
    # Chernoff's bound on the upper tail of a Poisson number.
    return bool((found * np.log(found / expected) - found + expected > _SURPRISE).any())


def empty_columns(batches: RowBatches, totals: np.ndarray, share: float) -> np.ndarray | None:
    """Return the features that no row in memory has, if they hold this share of the ``totals``.

    The first rows usually settle it. A few rows are not judged, since that would slow each call.
    """
    blocks, empty = [batch.counts for batch in batches.parts], totals > 0
    if sum(block.n_rows for block in blocks) < _FEWEST_ROWS:
        return None
    for block in (blocks[0].slice_rows(0, _FIRST_ROWS), *blocks):
        if block.place != HOST:
            return None
        empty[block.indices] = False
        if totals[empty].sum() < share * totals.sum():
            return None
    return empty


def _size(batch: Batch) -> np.ndarray:
    return np.array([batch.counts.n_rows, total(as_float(batch.counts.data))])


def _chances_of_none(summary: Summary, n_rows: float, depth: float) -> np.ndarray:
    """Return each feature's chance of being in none of so many rows, if they are of one class."""
    from scipy.special import betaln

    chances, everyone = np.ones(summary.n_features), summary.n_rows
    for part in summary.parts:
        cells = part.cells.to(HOST)
        if not cells.n_keys:
            continue
        # The class's rows that would still have the feature, if they were thinned to this depth.
        thinned = max(0.0, 1 - depth * part.n_rows / cells.grand_total()) ** cells.values
        having = operations.segment_sum(cells.weights * (1 - thinned), cells.offsets)
        # Beta-binomial, with half a row more that lacks it.
        prior = (having, part.n_rows - having + 0.5)
        none = np.exp(betaln(prior[0], prior[1] + n_rows) - betaln(*prior))
        chances[cells.keys] -= part.n_rows / everyone * (1 - none)
    return chances.clip(1e-15)


def on_measured(scorer: Scorer, totals: np.ndarray, measured: np.ndarray) -> Scorer:
    """Return the scorer of the measured features, given each feature's count in training.

    Given their total, some categories of a DM are a DM with the same alphas. So the means are
    renormalised, and each precision falls to the measured share of the counts that reach it. That
    share is of all the classes, so that they still share a precision, as they would if retrained.
    """
    scorer = scorer.to(HOST)
    background = scorer.background * measured
    pairs = zip(scorer.own_features, scorer.own_values, strict=True)
    own = [(features[measured[features]], values[measured[features]]) for features, values in pairs]
    shares = scorer.scale * background.sum() + [values.sum() for _, values in own]
    shares = np.where(shares > 0, shares, 1.0)

    splits = split_order(scorer.reference, scorer.splits)
    before, after = (t.sum() - np.cumsum([0, *t[splits]]) for t in (totals, totals * measured))
    growth = np.divide(before, after, out=np.ones(len(after)), where=after > 0)
    levels = scorer.reference_dispersion if scorer.splits is None else scorer.split_dispersion
    rest = replace(
        scorer,
        own_features=tuple(features for features, _ in own),
        own_values=tuple(values / share for (_, values), share in zip(own, shares, strict=True)),
        scale=scorer.scale / shares,
        background=background,
        dispersion=scorer.dispersion * growth[-1],
        reference=None,
        reference_dispersion=None,
        splits=None,
        split_dispersion=None,
    )
    if not splits:
        return rest
    return with_splits(rest, splits, to_host(levels).reshape(-1, len(splits)) * growth[:-1])


@dataclass(frozen=True, eq=False)
class ImputingScorer(BaseScorer):
    """A discriminative scorer, with the terms of unmeasured features replaced by expectations.

    Its weights were fitted together, so some of them alone are no classifier. What the others
    would add is averaged over the classes, as likely as the generative ``guide`` finds each.
    """

    fitted: TemperedScorer
    guide: Scorer
    expected: Array
    """For the mean row of each class: the unmeasured features' term for each class; then the
    squared length of its unmeasured part, and of its measured part."""

    @classmethod
    def of(
        cls, fitted: TemperedScorer, guide: Scorer, summary: Summary, measured: np.ndarray
    ) -> "ImputingScorer":
        fitted, expected = fitted.to(HOST), np.zeros((fitted.n_classes, fitted.n_classes + 2))
        for row, part in zip(expected, summary.parts, strict=True):
            cells = part.cells.to(HOST)
            features, weights = cells.entry_keys(), cells.weights / (part.n_rows or 1)
            each = CountBlock(np.arange(len(features) + 1), features, cells.values, len(measured))
            squares, out = weights / fitted.row_scales(each)[:, 0] ** 2, ~measured[features]
            row[:-2] = weights[out] @ fitted.ratios(each.take_rows(np.flatnonzero(out)))
            row[-2:] = squares[out].sum(), squares[~out].sum()
        return cls(fitted.offsets, fitted, guide, expected, power=fitted.power)

    def lifts(self) -> Lifts:
        return self.fitted.lifts()

    def _log_likelihood(self, block: CountBlock) -> Array:
        fitted = self.fitted.to(block.place)
        prepared, (imputed, shrinkage) = fitted.prepare(block), self._imputed(block)
        scales = fitted.row_scales(prepared)
        return shrinkage * (fitted.ratios(prepared) * scales + imputed / scales)

    def _cell_scores(self, block: CountBlock, classes: Array) -> Array:
        rows, shrinkage = operations.segment_ids(block.indptr), self._imputed(block)[1][:, 0]
        cells = self.fitted.to(block.place)._cell_scores(block, classes)
        return cells * block.place.xp.take(shrinkage, rows)

    def _imputed(self, block: CountBlock) -> tuple[Array, Array]:
        """Return the terms for a measured part of length 1, and that part's share of the length."""
        xp = block.place.xp
        expected = xp.exp(self.guide.log_proba(block)) @ self.expected
        expected = expected / xp.where(expected[:, -1:] > 0, expected[:, -1:], 1.0)
        return expected[:, :-2], (1 + expected[:, -2:-1]) ** -0.5
