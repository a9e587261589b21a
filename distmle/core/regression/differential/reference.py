"""What abundance is relative to: each sample's size, and the typical feature's change."""

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.regression.differential.censored import LogCounts, Patterns, zero_slopes
from distmle.core.regression.differential.passes import CountReader

_MOST_FEATURES = 2**12
# The study's first five tables hardly tell these from half or twice as much. They were set so that
# a simulated rise in two fifths of the features leaves the others in place.
_BANDWIDTH, _SHARPNESS = 0.3, 16
_GRID = 81
# These keep the reference still between nose and throat in the study's table of smokers. The last
# two are standard deviations of the true changes, in natural logs.
_FEW_SHARED, _NO_PEAK, _NO_CENTRE = 0.2, 1.5, 2.0


def bulk_weights(mean_share: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
    """Return the weights of a total in which all the commoner features count about alike."""
    weights = prevalence / (mean_share + 1 / prevalence.sum())
    return weights / (weights @ mean_share)


def refined(
    reader: CountReader, log_sizes: np.ndarray, features: np.ndarray, smallest: float
) -> np.ndarray:
    """Return the log sizes after one Newton step of the model without any design.

    That moves each by its sample's mean residual, which a few large counts cannot decide, as they
    can a total. ``features`` start with the commonest.
    """
    features, n = features[:_MOST_FEATURES], len(log_sizes)
    patterns = Patterns.of(log_sizes, smallest, np.full((n, 1), n**-0.5))
    counts = LogCounts(patterns, *reader.log_sums(features, patterns.of_sample, log_sizes))
    fit, xp = counts.fit(), counts.xp
    variances = to_host(fit.spread)[:, 0] ** 2
    weights = 2 / (variances + np.median(variances))
    placed, fitted = counts.place.put(weights[:, None]), fit.coefficients @ counts.basis.T
    slope, information = zero_slopes((counts.limit - fitted) / fit.spread)
    # Take every count for a zero, and then put right those that are not.
    zeros = [-placed * fit.spread * slope, placed * information]
    score, bend = (to_host(xp.sum(each, axis=0))[patterns.of_sample] for each in zeros)
    tables = (zeros[0] + placed * fitted, zeros[1], placed + 0 * fitted)
    logs, undone, unbent, weight = reader.scores(features, patterns.of_sample, weights, *tables)
    return log_sizes + (score + logs - weight * log_sizes - undone) / (bend - unbent + weight + 1)


def smallest_count(histogram: np.ndarray) -> float:
    """Return the least count that the table keeps, from how often it has 1, 2, 3 and so on.

    Denoisers remove small counts, which leaves an edge: a common count with hardly any below it.
    A few may remain, so the result may be a fraction.
    """
    n, below = histogram[1:], np.cumsum(histogram)[:-1]
    edges = np.maximum(n**2 - (4 * below) ** 2, 0) / (n**2 + 20**2)
    return float(1 + np.maximum.accumulate(edges[::-1]).sum())


def typical_effect(
    directions: np.ndarray,
    effects: np.ndarray,
    errors: np.ndarray,
    measured: np.ndarray,
    prevalence: np.ndarray,
    total: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the effect of the typical feature, and its covariance.

    For each feature and direction, ``errors`` are the standard errors, and ``measured`` the share
    of the information that its zeros leave it. Groups that share few features, or in which the
    features have gone all ways, have no typical change. The result then moves towards the effect
    of the plain ``total``.
    """
    found = []
    for direction, error, weights in zip(directions, errors.T, measured.T + 1e-12, strict=True):
        own = effects @ direction
        beyond_noise = _spread(own, prevalence) ** 2 - _median(error, prevalence) ** 2
        apart = np.sqrt(max(beyond_noise, 0))
        sharpness = 1 + _SHARPNESS * _fading(apart / _NO_PEAK)
        change, variance = _peak(own, error, weights, sharpness)
        unshared = _FEW_SHARED * (prevalence @ prevalence) / weights.sum()
        trust = _fading(unshared) * _fading(apart / _NO_CENTRE)
        floor = 1e-6 * direction @ direction
        found.append(
            (trust * change + (1 - trust) * direction @ total, trust**2 * variance + floor)
        )
    changes, variances = np.transpose(found)
    weighted = directions.T / variances
    covariance = np.linalg.inv(weighted @ directions)
    # The directions are not independent, so together they know no more than as many as span.
    return covariance @ weighted @ changes, covariance * len(directions) / directions.shape[1]


def _fading(x: float) -> float:
    """Return a smooth step from 1 down to 0, which is half way at 1."""
    return 1 / (1 + x**6)


def _peak(
    changes: np.ndarray, errors: np.ndarray, weights: np.ndarray, sharpness: float
) -> tuple[float, float]:
    """Return a smooth mode of the changes, and its variance.

    It is the mean under a power of their kernel density. That follows the highest peak, but unlike
    the peak itself it cannot jump.
    """
    spread = _spread(changes, weights) + 1e-3 * _median(errors, weights)
    grid = _median(changes, weights) + spread * np.linspace(-3, 3, _GRID)
    widths = np.sqrt(errors**2 + (_BANDWIDTH * spread) ** 2)
    density = np.zeros(_GRID)
    for at in range(0, len(changes), _MOST_FEATURES):
        own = slice(at, at + _MOST_FEATURES)
        distances = (changes[own, None] - grid) / widths[own, None]
        density += (weights[own] / widths[own]) @ np.exp(-0.5 * np.minimum(distances**2, 200))
    density = (density / density.max()) ** sharpness
    return density @ grid / density.sum(), spread**2 * (weights @ weights) / weights.sum() ** 2


def _spread(values: np.ndarray, weights: np.ndarray) -> float:
    return 1.48 * _median(np.abs(values - _median(values, weights)), weights)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(weights.sum() / 2, below, values[order]))
