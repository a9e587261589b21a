"""Variances shrunk towards those of features of like abundance (Smyth 2004)."""

import numpy as np
from scipy import special

_KNOTS, _RIDGE = 6, 3.0
_FLOOR = 0.01
# Zeros make a feature's variance less like its neighbours'. Of 0 and this, this found more of the
# planted effects in the study's first five tables.
_DOUBT_OF_ZEROS, _FEW_DF = 0.6, 16
_PRIOR_DFS = np.geomspace(1e-3, 1e4, 400)


def moderated(
    variances: np.ndarray, df: np.ndarray, abundance: np.ndarray, prevalence: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior variances and their degrees of freedom.

    The prior is a scaled inverse chi-square whose scale is smooth in abundance and prevalence. Its
    degrees of freedom follow from how much more the variances scatter than chance explains.
    """
    n = len(variances)
    floor = _FLOOR * np.median(variances) + 1e-12
    logs = np.log(np.maximum(variances, floor)) - special.digamma(df / 2) + np.log(df / 2)
    trend, used = _smooth([abundance, prevalence], logs)
    if n - used < 2:
        return variances + 1e-12, df
    scatter = np.sum((logs - trend) ** 2) / (n - used)
    excess = max(scatter - np.mean(_trigamma(df / 2)), 0)
    # Few features tell the scatter and the curve poorly, and then the prior counts for less.
    excess += scatter * (np.sqrt(2 / (n - used)) + used / n)
    curve = np.log(_trigamma(_PRIOR_DFS / 2))
    prior_df = np.exp(np.interp(-np.log(excess + 1e-12), -curve, np.log(_PRIOR_DFS)))
    prior = np.exp(trend + special.digamma(prior_df / 2) - np.log(prior_df / 2))
    prior_df = 1 / (1 / prior_df + _DOUBT_OF_ZEROS * (1 - prevalence) * df / (df + _FEW_DF))
    return (prior_df * prior + df * variances) / (prior_df + df), prior_df + df


def _smooth(traits: list[np.ndarray], y: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a sum of penalised broken lines, one in each trait, and its degrees of freedom."""
    ramps = []
    for x in traits:
        low, high = np.quantile(x, [0.01, 0.99])
        knots = np.linspace(low, high, _KNOTS)
        ramps.append(np.clip((x[:, None] - knots[:-1]) / (knots[1] - knots[0] + 1e-3), 0, 1))
    columns = np.hstack(ramps)
    columns -= columns.mean(axis=0)
    gram = columns.T @ columns
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(gram)))
    return y.mean() + columns @ (inverse @ (y @ columns)), 1 + float(np.sum(inverse * gram))


def _trigamma(x: np.ndarray) -> np.ndarray:
    """To three digits, at a small part of the cost of SciPy's."""
    return 1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 1.5) - 1 / (12 * (x + 1.5) ** 3)
