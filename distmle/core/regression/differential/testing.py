"""Tests of scores against the design: permutation tests, without the permuting."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from distmle.core.regression.differential import sums, tails
from distmle.core.regression.differential.contrasts import Contrast, Layout, Unidentified

Total = Callable[..., tuple[Any, ...]]
"""``total(function, *shared)`` adds up the tuples ``function(block, rows, *shared)`` of all blocks.

``rows`` are a block's rows of the design, and no subject is split between blocks.
"""

LEVEL = 0.05
"""Intervals cover with the probability 1 - LEVEL."""
_PLAIN_ENOUGH = 1e-4
_NO_VARIANCE = 1e-18


@dataclass(frozen=True)
class Tested:
    """One contrast, for each feature. ``error`` is the statistic's, under the null.

    ``plain_p`` is what ``p`` would be if the scores were normal, on ``df`` degrees of freedom.
    """

    statistic: np.ndarray
    p: np.ndarray
    plain_p: np.ndarray
    error: np.ndarray
    df: float
    varies: np.ndarray


def run_tests(total: Total, plan: sums.Plan, contrasts: Sequence[Contrast]) -> list[Tested]:
    layout = plan.layout
    columns = [layout.per_sample(part.basis, part.within) for part in layout.parts]
    columns.append(np.column_stack([contrast.weights for contrast in contrasts]))
    (found,) = total(sums.products, plan, np.hstack(columns))
    *fits, statistics = np.split(found, np.cumsum([each.shape[1] for each in columns[:-1]]))
    moments = iter(total(sums.residual_sums, plan, contrasts, fits, statistics))
    return [
        _tested(layout, contrast, statistic, [next(moments) for _ in layout.parts])
        for contrast, statistic in zip(contrasts, statistics, strict=True)
    ]


def _tested(
    layout: Layout, contrast: Contrast, statistic: np.ndarray, moments: list[np.ndarray]
) -> Tested:
    """Take the largest of three p-values, since each guards against what the others miss.

    The permutation moments know the skew of a rare feature in unequal groups. The t-test covers
    the short tail, where they end too abruptly. The t-test by subject holds if an effect varies
    from subject to subject, or if a subject's samples cannot be exchanged.
    """
    variance, by_subject, third, fourth = np.sum([m[: sums.N_FOLDED] for m in moments], axis=0)
    df = subject_df = 0.0
    for part, shuffle, own in zip(layout.parts, contrast.shuffles, moments, strict=True):
        df += shuffle.df.sum()
        if part.within:
            subject_df += np.sum(shuffle.df / np.maximum(shuffle.sizes - 1, 1))
            fourth = fourth - 6 * own[0] ** 2 / (shuffle.df.sum() + 2)
        else:
            subject_df += shuffle.df.sum()
            fourth = fourth + shuffle.square @ own[sums.N_FOLDED :] ** 2
    if subject_df < 1.5:
        raise Unidentified
    varies = variance > _NO_VARIANCE
    variance, by_subject = (np.maximum(each, _NO_VARIANCE) for each in (variance, by_subject))
    z = np.abs(statistic) / np.sqrt(variance)
    plain = np.maximum(
        tails.student_p(z, df), tails.student_p(statistic / np.sqrt(by_subject), subject_df)
    )
    skewness = np.sign(statistic) * third / variance**1.5
    # A few high scores make a lumpy law that ends in an atom, where a light tail would be far too
    # low. So the tail is never lighter than a gamma's, less what the t-test takes off a normal's.
    kurtosis = np.maximum(fourth / variance**2, 1.5 * skewness**2 - 6 / (df + 2))
    shuffled = 2 * tails.upper_tail(z, skewness, kurtosis)
    p = np.clip(np.maximum(plain, shuffled), max(contrast.smallest_p, tails.SMALLEST_P), 1)
    return Tested(statistic, p, plain, np.sqrt(variance), subject_df - 1, varies)


def overall_p(layout: Layout, tested: Sequence[Tested]) -> np.ndarray:
    """Return the p-value of the whole term, from the tests of ``layout.overall``.

    It is the F-test's, with every direction discounted at least as much as the strongest was.
    """
    if len(tested) == 1:
        return tested[0].p
    df = layout.df
    t = tails.equivalent_t(np.array([each.p for each in tested]), df)
    plain_t = tails.equivalent_t(np.array([each.plain_p for each in tested]), df)
    strongest = plain_t.argmax(axis=0), np.arange(t.shape[1])
    t = np.minimum(t, plain_t * t[strongest] / np.maximum(plain_t[strongest], tails.SMALLEST_P))
    t *= np.sign([each.statistic for each in tested])
    k = layout.term.shape[1]
    directions = np.array([contrast.direction for contrast in layout.overall])
    vectors, lengths, _ = np.linalg.svd(directions, full_matrices=False)
    f = np.sum(((vectors[:, :k] / lengths[:k]).T @ t) ** 2, axis=0) / k
    return np.maximum(special.fdtrc(k, df, f), tails.SMALLEST_P)


def _weights(layout: Layout) -> tuple[float, float]:
    """Weigh the rank and the peak; a small study has too few high counts to say much of peaks.

    The sum is below 1, since a harmonic mean of dependent p-values is a little too small.
    """
    peak = float(np.interp(layout.df, (20, 100), (0.1, 0.2)))
    return 1 - 1.3 * peak, peak


def joint_p(layout: Layout, rank: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Return the weighted harmonic mean of the two scores' p-values."""
    for_rank, for_peak = _weights(layout)
    return np.minimum(1, 1 / (for_rank / rank + for_peak / peak))


def telling(layout: Layout, rank: Tested, peak: Tested) -> tuple[np.ndarray, Tested]:
    """Return where the rank tells of the change, not the peak; and the test to invert for it.

    That is significant exactly where the joint test is.
    """
    for_rank, for_peak = _weights(layout)
    by_rank = (for_rank * peak.p >= for_peak * rank.p) | (rank.p < _PLAIN_ENOUGH)
    statistic, own, plain, error = (
        np.where(by_rank, getattr(rank, name), getattr(peak, name))
        for name in ("statistic", "p", "plain_p", "error")
    )
    joint = joint_p(layout, rank.p, peak.p)
    p = np.where((joint <= LEVEL) & (own >= LEVEL), joint, np.maximum(joint, own))
    return by_rank, Tested(statistic, p, plain, error, rank.df, rank.varies)
