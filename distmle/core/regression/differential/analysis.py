"""From counts and a design to a fold change and a test for each feature."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distmle import progress
from distmle.core.regression.differential import reference
from distmle.core.regression.differential.contrasts import Contrasts, Unidentified
from distmle.core.regression.differential.passes import CountReader
from distmle.core.regression.differential.testing import LEVEL, FeatureTests, Tested
from distmle.notes import Note

TESTED, BOUND, ABSENT_FROM_BOTH = "tested", "bound", "absent from both"
ABSENT, RARE, CONSTANT = "absent", "too rare", "no variation"
WIDE, MOST_PRODUCTS = 50, 10**12
_MOST_EXAMPLES, _SAMPLES_A_GROUP = 40, 150
_NO_DISCOVERY = 0.5


@dataclass(frozen=True)
class Examples:
    """The ``shares`` of the leading ``features`` in some samples, and those samples' ``groups``."""

    features: np.ndarray
    shares: np.ndarray
    groups: np.ndarray


@dataclass(frozen=True)
class Findings:
    """Arrays end in an axis of all features; changes are in log2, with a row for each contrast.

    ``p``, ``q`` and ``status`` are of the whole term, or also have a row for each contrast.
    Release 1.1's pickles lack the fields that have defaults.
    """

    change: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    column_p: np.ndarray
    p: np.ndarray
    q: np.ndarray
    status: np.ndarray
    reference: np.ndarray
    min_samples: int
    total_q: np.ndarray | None = None
    """The q-values against the plain total; 1 where the change has the other sign there."""
    mean_share: np.ndarray | None = None
    prevalence: np.ndarray | None = None
    examples: Examples | None = None
    needed: float = 0.0
    """The log2 change that one of the best-measured tenth of the features needs to be found."""
    smallest_count: float = 1.0
    inflation: float = 1.0
    few_subjects: bool = False
    n_without_reference: int = 0

    def ranked(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the contrast and feature of each test, by p-value and then by size of change.

        A test of the whole term goes by its largest change.
        """
        size = np.nan_to_num(np.abs(self.change), nan=-1)
        contrasts, features = np.indices(size.shape)
        if self.p.ndim == 1:
            contrasts, features, size = size.argmax(axis=0), features[0], size.max(axis=0)
        order = np.lexsort((-size.ravel(), self.p.ravel()))[: np.count_nonzero(self.p <= 1)]
        return contrasts.ravel()[order], features.ravel()[order]


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """Return the q-values; NaN is no test, and stays NaN.

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.5]))
    array([0.02,  nan, 0.5 ])
    """
    flat, q = p.ravel(), np.full(p.size, np.nan)
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    scaled = flat[order] * len(order) / np.arange(1, len(order) + 1)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q.reshape(p.shape)


def usual_min_samples(contrasts: Contrasts) -> int:
    """A feature in fewer samples cannot get far below p = 0.01, and would only cost the others."""
    n = len(contrasts.term)
    second = n / 2 if contrasts.pairs is None else sorted(np.bincount(contrasts.levels))[-2]
    return max(2, min(math.ceil(1.38 * math.log2(n)), 12, math.ceil(0.6 * second)))


def analyse(
    reader: CountReader,
    contrasts: Contrasts,
    groups: np.ndarray,
    *,
    min_samples: int | None = None,
    relative_to: np.ndarray | None = None,
    each_contrast: bool = False,
) -> Findings:
    """``relative_to`` marks the features whose total is the reference; by default it is the bulk.

    ``groups`` are the samples' for the examples. With ``each_contrast``, each is its own test.
    """
    with progress.stage("testing features") as report:
        report(0, 4)
        least = usual_min_samples(contrasts) if min_samples is None else min_samples
        study = _Study(reader, contrasts, least, each_contrast)
        weights = study.bulk_weights if relative_to is None else relative_to.astype(float)
        sizes = reader.weighted_totals(weights)
        if np.mean(sizes == 0) > 0.5:
            said = "the features of {relative_to=} have no counts in most of the samples"
            raise ValueError(Note("relative_to", said))
        log_sizes = np.log(np.where(sizes > 0, sizes, 0.5))
        if relative_to is None:
            log_sizes = reference.refined(reader, log_sizes, study.commonest, study.smallest)
        report(1, 4)
        found = study.findings(log_sizes, weights, centred=relative_to is None)
        report(2, 4)
        total_q = found.q
        if (weights != 1).any() and (found.q <= _NO_DISCOVERY).any():
            plain = study.findings(np.log(reader.totals), weights, centred=False)
            agree, at = np.sign(plain.change) == np.sign(found.change), found.ranked()
            total_q, tests = plain.q.copy(), at[2 - found.q.ndim :]
            total_q[tests] = np.where(agree[at] & (plain.q[tests] <= 1), plain.q[tests], 1)
        report(3, 4)
        examples = _examples(reader, found.ranked()[1], groups)
    return replace(
        found, total_q=total_q, examples=examples, n_without_reference=int((sizes == 0).sum())
    )


class _Study:
    """What one pass tells of the features, and which of them can be tested."""

    def __init__(
        self, reader: CountReader, contrasts: Contrasts, min_samples: int, each_contrast: bool
    ) -> None:
        self.reader, self.contrasts = reader, contrasts
        self.min_samples, self.each_contrast = min_samples, each_contrast
        if len(contrasts.basis) <= contrasts.basis.shape[1]:
            raise Unidentified
        self.shares, self.seen, histogram = reader.describe(contrasts.levels)
        n, seen = len(reader.totals), self.seen.sum(axis=0)
        if np.count_nonzero(seen) < 2:
            raise ValueError("abundance is relative to other features, but only one has any counts")
        if seen.max() < min_samples:
            raise ValueError(
                f"no feature can be tested: none is seen in {min_samples} or more of the "
                f"{n:,} samples in use"
            )
        self.mean_share = self.shares.sum(axis=0) / n
        order = np.argsort(-self.mean_share, kind="stable")
        self.features = order[seen[order] >= min_samples]
        width = contrasts.basis.shape[1]
        if width > WIDE and len(self.features) * n * width**2 > MOST_PRODUCTS:
            said = (
                "a design of {width:,} columns is past the limit for {m:,} features and {n:,} "
                "samples; drop its widest factor, or if that is the subjects, give {subject=}"
            )
            raise ValueError(Note("too_wide", said, width=width, m=len(self.features), n=n))
        self.commonest = self.features[np.argsort(-seen[self.features], kind="stable")]
        self.bulk_weights = reference.bulk_weights(self.mean_share, seen / n)
        self.smallest = reference.smallest_count(histogram)

    def findings(self, log_sizes: np.ndarray, weights: np.ndarray, centred: bool) -> Findings:
        reader, contrasts, features = self.reader, self.contrasts, self.features
        counts = self.mean_share[features] * np.exp(np.log(reader.totals).mean())
        chosen = (features, counts, int(self.seen.sum()))
        found = FeatureTests(reader, contrasts, *chosen, log_sizes, self.smallest).run(centred)
        lower, upper, nowhere = self._interval(found)
        bound = np.isinf(lower) | np.isinf(upper)
        change, column_p = (np.where(nowhere, np.nan, v) for v in (found.change, found.contrast_p))
        p, own = column_p, np.select([nowhere, bound], [ABSENT_FROM_BOTH, BOUND], TESTED)
        if not self.each_contrast:
            p, own = found.p, np.where(bound.any(axis=0), BOUND, TESTED)
        untested = np.where(self.seen.any(axis=0), RARE, ABSENT).astype(object)
        untested[features] = CONSTANT

        def for_all(values: np.ndarray, others: np.ndarray | float = np.nan) -> np.ndarray:
            filled = np.full((*values.shape[:-1], len(untested)), others)
            filled[..., features[found.varies]] = values[..., found.varies]
            return filled

        n, needed = np.bincount(contrasts.levels)[:, None], found.needed.T * contrasts.ranges
        return Findings(
            change=for_all(change / math.log(2)),
            lower=for_all(lower / math.log(2)),
            upper=for_all(upper / math.log(2)),
            column_p=for_all(column_p),
            p=for_all(p),
            q=benjamini_hochberg(for_all(p)),
            status=for_all(own, untested),
            reference=weights * self.mean_share / (weights @ self.mean_share),
            min_samples=self.min_samples,
            mean_share=self.shares / n,
            prevalence=self.seen / n,
            needed=float(np.quantile(needed, 0.1, axis=0).min() / math.log(2)),
            smallest_count=self.smallest,
            inflation=contrasts.inflation,
            few_subjects=found.few_subjects and contrasts.replicated,
        )

    def _interval(self, found: Tested) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return its ends, infinite where zeros leave them open, and where both levels are empty.

        If the zeros of other groups leave a change open, an end holds only if it excludes 0.
        """
        lower, upper = found.lower, found.upper
        clear = found.contrast_p < LEVEL
        no_floor, no_ceiling = (~found.bounded & ~(clear & side) for side in (lower > 0, upper < 0))
        later = earlier = np.zeros_like(clear)
        if self.contrasts.pairs is not None:
            later, earlier = (self.seen[:, self.features] == 0)[np.transpose(self.contrasts.pairs)]
            no_floor = np.where(later | earlier, later, no_floor)
            no_ceiling = np.where(later | earlier, earlier, no_ceiling)
        ends = np.where(no_floor, -np.inf, lower), np.where(no_ceiling, np.inf, upper)
        return *ends, later & earlier


def _examples(reader: CountReader, ranked: np.ndarray, groups: np.ndarray) -> Examples:
    features = np.array(list(dict.fromkeys(ranked[:10_000].tolist()))[:_MOST_EXAMPLES], np.int64)
    members = (np.flatnonzero(groups == group) for group in np.unique(groups))
    samples = np.concatenate([own[:: math.ceil(len(own) / _SAMPLES_A_GROUP)] for own in members])
    shares = reader.cells(features, samples) / reader.totals[samples]
    return Examples(features, shares, groups[samples])
