"""The penalised conditional likelihood of the labels, and its maximisation.

The passes over the rows run on the rows' device; the parameters stay on the host. The constants
were chosen by validation, as docs/methods/discriminative.md describes.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends import operations, ratio_scores
from distmle.backends.namespace import Array, Place, as_float, to_host, total
from distmle.backends.threads import thread_count, thread_map
from distmle.core.classification.discriminative.descent import descend, dot
from distmle.core.classification.discriminative.scorer import TemperedScorer, marked_levels
from distmle.core.classification.scoring import Scorer, log_softmax, split_order
from distmle.core.data.histogram import Histogram
from distmle.core.data.sample import Rows
from distmle.core.data.summary import ClassSummary, Summary

MARGIN = 8.0
"""Taken off the true class's score in training, so that rows barely right still teach."""
_START_WEIGHT = 0.6
"""The generative fit has seen the training rows, so its contrasts are trusted only in part."""
_TOLERANCE = 2e-3
_POWER = 20.0
"""Keeps shifts below about 1, where the objective is all but convex."""
_LARGEST_SHIFT = 15.0
_OFFSET_PENALTY = 0.1
_SCORES_AT_ONCE = 2**21


@dataclass(frozen=True)
class Style:
    """What is set by the kind of rows, the same for every fold."""

    dispersion: float
    """A count x weighs about the sum over i < x of 1 / (1 + i * dispersion)."""
    hinge: float
    """The weight of a loss that holds each class's score on its side of the margin by itself."""

    @classmethod
    def of(cls, summary: Summary, damped: bool) -> "Style":
        """``damped`` is false for naive Bayes. Rows are deep if their cells average over 2."""
        deep = summary.n_counts > 2 * sum(total(part.cells.weights) for part in summary.parts)
        return cls((2.0 if deep else 1.0) if damped else 0.0, 0.0 if deep else 0.3)


@dataclass(frozen=True, eq=False)
class Slab:
    """Some rows, laid out on their device for any number of passes. The last three are columns."""

    cells: ratio_scores.SortedCells
    scales: Array
    codes: Array
    weights: Array


def slabs_of(rows: Rows, start: TemperedScorer) -> list[Slab]:
    """Cut the rows so that each thread gets as many slabs, and no slab has too many scores."""
    counts = start.prepare(rows.counts)
    threads = thread_count(_work(counts.data, start))
    n_slabs = threads * math.ceil(counts.n_rows * start.n_classes / _SCORES_AT_ONCE / threads)
    cuts = np.linspace(0, counts.n_rows, n_slabs + 1).astype(int)

    def slab(ends: tuple[int, int]) -> Slab:
        block = counts.slice_rows(*ends)
        cells = ratio_scores.SortedCells.of((block.indptr, block.indices, block.data))
        columns = (block.place.put(own[slice(*ends), None]) for own in (rows.codes, rows.weights))
        return Slab(cells, start.row_scales(block), *columns)

    ranges = list(itertools.pairwise(np.unique(cuts).tolist()))
    return thread_map(slab, ranges, _work(counts.data, start))


def _work(entries: Array, scorer: TemperedScorer) -> int:
    """A new thread would not be on the caller's GPU, so only NumPy work is threaded."""
    return len(entries) * scorer.n_classes if isinstance(entries, np.ndarray) else 0


def loss_sums(slabs: Sequence[Slab], scorer: TemperedScorer, hinge: float) -> np.ndarray:
    """Return the rows' loss, then its derivatives by the shifts and by the offsets."""
    n_classes, dispersion = scorer.n_classes, scorer.dispersion

    def of_slab(slab: Slab) -> np.ndarray:
        place = Place.of(slab.scales)
        xp, here = place.xp, scorer.to(place)
        powers, is_true = here.power * slab.scales, slab.codes == place.arange(n_classes)
        truth = as_float(is_true)
        ratios = ratio_scores.scores(slab.cells, here.table, dispersion, n_classes)
        scores = ratios * powers + here.offsets - MARGIN * truth
        log_proba = log_softmax(scores)
        # The true class should lie above the level, and all others below it.
        excess = scores + MARGIN / n_classes
        excess = xp.where((excess > 0) == is_true, 0.0, excess)
        pull = hinge / MARGIN * excess
        residuals = slab.weights * (xp.exp(log_proba) - truth + pull)
        loss = total(slab.weights * (pull * excess / 2 - truth * log_proba))
        by_shift = ratio_scores.gradient(slab.cells, here.table, dispersion, residuals * powers)
        return np.concatenate([[loss], to_host(by_shift), to_host(xp.sum(residuals, axis=0))])

    work = sum(_work(slab.cells.rows, scorer) for slab in slabs)
    sums, step = np.zeros(1 + scorer.shifts.shape[0] + n_classes), thread_count(work)
    for first in range(0, len(slabs), step):
        for part in thread_map(of_slab, slabs[first : first + step], work):
            sums += part
    return sums


Pass = Callable[[TemperedScorer, float], np.ndarray]
"""Adds up ``loss_sums`` over all the training rows."""


@dataclass(frozen=True, eq=False)
class Objective:
    """The loss plus a ridge toward ``start``, in terms of a vector of moves away from it.

    One move for each shift comes first, in units of ``spread``; then one for each offset.
    """

    generative: Scorer
    start: TemperedScorer
    hinge: float
    spread: np.ndarray
    centre: np.ndarray
    """What a unit move adds to the average row's score. The offset takes it back."""
    curvature: np.ndarray
    """A guess at the diagonal of the loss's Hessian, for preconditioning."""

    @classmethod
    def around(
        cls, generative: Scorer, summary: Summary, style: Style, boost: float = 1.0
    ) -> "Objective":
        """Set up the fit, from a summary on the host.

        The passes will see ``boost`` times the sample weights that the summary saw.
        """
        n_classes, n_rows = generative.n_classes, boost * summary.n_rows
        generative = replace(generative, power=1.0, trusted_evidence=None)
        dispersion = style.dispersion
        order = split_order(generative.reference, generative.splits)
        width = summary.n_features + len(marked_levels(len(order)))
        features, classes, lifts = _parameter_table(generative, width)
        moments = _moments(summary, order, width, dispersion)
        rate, mean, square = moments / summary.n_rows
        squared_length = max((rate if dispersion else square).sum(), 1.0)

        # Rare features may move further, and so may a class whose fit stands out from the others'.
        rarity = 1 + np.log((n_rows + 1) / (n_rows * rate + 1))
        first, second = (np.bincount(features, lifts**k, width) / n_classes for k in (1, 2))
        lengths = rarity * (0.3 + np.sqrt(np.maximum(second - first**2, 0))) ** 0.15
        standing = np.abs(lifts - first[features])
        # In each class, the unit is such that the average row lies at distance 1 from the mean row.
        # A feature for which it has no parameter counts too, with a lift of zero.
        variance = (np.maximum(square - mean**2, 0) + 1e-6 * square) / squared_length
        reach = variance * lengths**2
        beyond = np.bincount(classes, reach[features] * (standing - first[features]), n_classes)
        units = np.sqrt(dot(reach, 0.3 + first) + beyond) if reach.any() else np.ones(n_classes)
        spread = lengths[features] * np.sqrt(0.3 + standing) / units[classes]

        # The contrasts of small classes are the noisiest.
        sizes = np.array([part.n_rows for part in summary.parts]) / summary.n_rows
        contrasts = _START_WEIGHT * lifts * ((sizes / (sizes @ sizes)) ** 0.2)[classes]
        power = _POWER * max(1.0, 1 / units.max())
        average_row = mean[features] / np.sqrt(squared_length)
        start = TemperedScorer(
            offsets=np.zeros(n_classes),
            starts=operations.lengths_to_offsets(np.bincount(features, minlength=width)),
            classes=classes,
            shifts=contrasts / power,
            dispersion=dispersion,
            power=power,
            reference=generative.reference,
            splits=generative.splits,
            lengths=lengths * np.sqrt(squared_length / (dot(square, lengths**2) or 1.0)),
        )
        curvature = np.append(variance[features] * spread**2, np.ones(n_classes)) * (
            0.04 * n_rows / n_classes
        )
        return cls(generative, start, style.hinge, spread / power, average_row * spread, curvature)

    def scorer(self, moves: np.ndarray) -> TemperedScorer:
        start, size = self.start, len(self.spread)
        shifts = start.shifts + self.spread * moves[:size]
        drift = np.bincount(start.classes, self.centre * moves[:size], start.n_classes)
        shifts = shifts.clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        return replace(start, shifts=shifts, offsets=moves[size:] - drift)

    def value_and_gradient(
        self, moves: np.ndarray, penalty: float, one_pass: Pass
    ) -> tuple[float, np.ndarray]:
        scorer, size = self.scorer(moves), len(self.spread)
        sums = one_pass(scorer, self.hinge)
        by_shift, by_offset = sums[1 : size + 1], sums[size + 1 :]
        by_shift[np.abs(scorer.shifts) >= _LARGEST_SHIFT] = 0
        gradient = self._ridge(penalty) * moves
        value = sums[0] + dot(gradient, moves) / 2
        gradient[:size] += self.spread * by_shift - self.centre * by_offset[scorer.classes]
        gradient[size:] += by_offset
        return value, gradient

    def minimise(
        self, penalty: float, one_pass: Pass, n_passes: int, moves: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the moves after at most ``n_passes`` passes of L-BFGS, from zero or ``moves``."""
        scale = 1 / np.sqrt(self._ridge(penalty) + self.curvature)

        def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.value_and_gradient(point * scale, penalty, one_pass)
            return value, gradient * scale

        point = np.zeros(len(scale)) if moves is None else moves / scale
        return scale * descend(scaled, point, n_passes, _TOLERANCE)

    def carried_over(self, other: "Objective", moves: np.ndarray) -> np.ndarray:
        """Return the ``moves`` of an objective for other rows, as a first guess for this one."""
        size = len(other.spread)
        known = operations.look_up(other._cells(), moves[:size], self._cells())
        return np.append(known, moves[size:])

    def _cells(self) -> np.ndarray:
        return operations.segment_ids(self.start.starts) * self.start.n_classes + self.start.classes

    def _ridge(self, penalty: float) -> np.ndarray:
        return np.repeat([penalty, _OFFSET_PENALTY], [len(self.spread), self.start.n_classes])


def _parameter_table(generative: Scorer, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the feature, class and generative lift of each parameter, ordered by feature.

    A class has a parameter for each feature that it saw, so that memory follows the data. All
    classes have one for a feature that a third of them saw, and for the extra ones of a BLM or GDM.
    """
    lifts, n_classes = generative.lifts(), generative.n_classes
    shared = 3 * np.bincount(lifts.features, minlength=width) >= n_classes
    shared[generative.n_features :] = True
    own = lifts.features * n_classes + lifts.classes
    everyones = np.flatnonzero(shared)[:, None] * n_classes + np.arange(n_classes)
    cells = np.sort(np.append(own[~shared[lifts.features]], everyones))
    values = np.zeros(len(cells))
    values[np.searchsorted(cells, own)] = lifts.values
    return cells // n_classes, cells % n_classes, values


def _moments(summary: Summary, order: list[int], width: int, dispersion: float) -> np.ndarray:
    """Return each feature's sums over the rows of its damped count to the powers 0, 1 and 2."""

    def histograms(part: ClassSummary) -> list[Histogram]:
        if not order or not part.cells.n_keys:
            return [part.cells]
        # The summary's own order may also hold features that no class saw.
        kept = part.order if order[0] in part.order else order
        remainders = part.remainders_for(kept)
        assert remainders is not None
        rests = [remainders.only(kept.index(order[k - 1]) + 1) for k in marked_levels(len(order))]
        extra = [r.rekeyed(r.keys * 0 + at) for at, r in enumerate(rests, summary.n_features)]
        return [part.cells, *extra]

    found = [histogram for part in summary.parts for histogram in histograms(part)]
    features = np.concatenate([histogram.entry_keys() for histogram in found])
    weights = np.concatenate([histogram.weights for histogram in found])
    counts, which = np.unique(np.concatenate([h.values for h in found]), return_inverse=True)
    damped = ratio_scores.damped_counts(np.ones(len(counts)), dispersion, counts)[which]
    return np.array([np.bincount(features, weights * damped**k, width) for k in range(3)])
