"""P-values from the first four moments of a statistic, and their adjustment for many tests."""

import numpy as np
from scipy import special

SMALLEST_P = 1e-300
_NEGLIGIBLE = 1e-7


def upper_tail(z: np.ndarray, skewness: np.ndarray, kurtosis: np.ndarray) -> np.ndarray:
    """Return P(Z > z) for a standardised Z of this skewness and excess kurtosis.

    Z is taken to be a beta variable (Pearson's type I). Where its tails are too heavy for that,
    it is a gamma variable with a random sign, which has the same four moments.
    """
    room = 1.5 * skewness**2 - kurtosis
    size = np.maximum(3 * (kurtosis - skewness**2 + 2) / np.maximum(room, _NEGLIGIBLE), 1e-3)
    root = np.sqrt(((size + 2) * skewness) ** 2 + 16 * (size + 1))
    above = (1 + (size + 2) * skewness / root) / 2  # the share of the range above the mean
    beta = special.betainc(size * above, size * (1 - above), np.clip(above - 2 * z / root, 0, 1))

    shape = 6 / np.maximum(kurtosis, _NEGLIGIBLE)
    positive = np.clip((1 + skewness * np.sqrt(shape) / 2) / 2, 0, 1)
    step = z * np.sqrt(shape)
    rising = special.gammaincc(shape, np.maximum(shape + step, 0))
    falling = special.gammainc(shape, np.maximum(shape - step, 0))
    return np.where(room > _NEGLIGIBLE, beta, positive * rising + (1 - positive) * falling)


def student_p(z: np.ndarray, df: float) -> np.ndarray:
    """Return the two-sided p-value of a t-test, whose ``z`` is scaled by the null's residuals.

    ``df`` is theirs, one more than the t-test's own.
    """
    return special.betainc((df - 1) / 2, 0.5, np.clip(1 - z**2 / df, 0, 1))


def equivalent_t(p: np.ndarray | float, df: float) -> np.ndarray:
    """Return the t that has this two-sided p-value."""
    p = np.maximum(p, SMALLEST_P)
    # Each is one minus the other, and exact where that would cancel.
    unexplained, explained = special.betaincinv(df / 2, 0.5, p), special.betainccinv(0.5, df / 2, p)
    return np.sqrt(df * explained / np.maximum(unexplained, SMALLEST_P**0.5))


def benjamini_hochberg(p: np.ndarray) -> np.ndarray:
    """Return the q-values; NaN is no test, and stays NaN.

    >>> benjamini_hochberg(np.array([0.01, np.nan, 0.5]))
    array([0.02,  nan, 0.5 ])
    """
    order = np.argsort(p)[: np.count_nonzero(~np.isnan(p))]
    scaled = p[order] * len(order) / np.arange(1, len(order) + 1)
    q = np.full(len(p), np.nan)
    q[order] = np.minimum.accumulate(scaled[::-1])[::-1]
    return q
