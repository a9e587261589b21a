"""Censored normal regression of log(count / size), for many features at once.

A zero only says that the count was below a limit. Samples of the same design, subject and nearly
the same size share a *pattern*, and three sums for each pattern are all that the model needs.
"""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from distmle.backends.namespace import Array, Place, as_float, as_integer

_SIZE_STEP, _COARSEST_STEP, _MANY_SAMPLES = 0.1, 0.3, (500, 5000)
# As in Firth's correction, this share of a zero, times its leverage, counts as a value at the
# limit. It keeps the fit finite for a feature that a group lacks.
_SEEN_SHARE = 0.25
# Real tables have more zeros than the model expects, so with enough samples the test gives zeros
# this much of their weight. It balanced the three planted effects in the study's first five tables.
_SAMPLES, _WEIGHTS_OF_ZEROS = (20, 70), (1.0, 0.75)
_PRIOR_VARIANCE = 1.0  # with the weight of one sample; a tenth of it gave the same results
_MOST_STEPS, _CONVERGED = 50, 1e-5
_LOWEST, _HIGHEST, _KNOTS_A_UNIT = -60.0, 8.0, 512


@dataclass(frozen=True)
class Patterns:
    """``of_sample`` numbers each sample's pattern; the other arrays have a row for each pattern.

    Patterns are in the order of their subjects. ``limit`` is what a zero lies below.
    """

    of_sample: np.ndarray
    n: np.ndarray
    basis: np.ndarray
    log_size: np.ndarray
    limit: np.ndarray
    subjects: np.ndarray | None

    @classmethod
    def of(
        cls,
        log_sizes: np.ndarray,
        smallest_count: float,
        basis: np.ndarray,
        subjects: np.ndarray | None = None,
    ) -> Self:
        """``basis`` is orthonormal. Among thousands of samples, nearly equal rows of it are one.

        A linear model holds for the mean of such rows too, and under 1% of the information is lost.
        """
        coarse = np.interp(len(basis), _MANY_SAMPLES, (1e-6, _COARSEST_STEP))
        keys = [] if subjects is None else [subjects]
        keys += [*np.round(basis.T * len(basis) ** 0.5 / coarse)]
        keys.append(np.round(log_sizes / max(_SIZE_STEP, coarse)))
        of_sample = np.zeros(len(log_sizes), dtype=np.int64)
        for key in keys:
            values, codes = np.unique(key, return_inverse=True)
            _, first, of_sample = np.unique(of_sample * len(values) + codes, True, True)
        n = np.bincount(of_sample).astype(float)
        log_size, *means = (np.bincount(of_sample, each) / n for each in (log_sizes, *basis.T))
        limit = np.log(smallest_count - 0.5) - log_size
        own = None if subjects is None else subjects[first]
        return cls(of_sample, n, np.column_stack(means), log_size, limit, own)


@dataclass(frozen=True)
class CensoredFit:
    """A row for each feature. ``covariance`` is the coefficients', given the ``spread``."""

    coefficients: Array
    spread: Array
    covariance: Array


class LogCounts:
    """Features by patterns: how many counts are ``seen``, and two sums of their log shares."""

    def __init__(self, patterns: Patterns, seen: Array, sums: Array, squares: Array) -> None:
        self.place = place = Place.of(seen)
        self.xp, self.seen = place.xp, seen
        arrays = (patterns.n, patterns.basis, patterns.basis.T.copy(), patterns.limit)
        self.n, self.basis, self._columns, self.limit = map(place.put, arrays)
        self.gap = float(np.interp(len(patterns.of_sample), _SAMPLES, _WEIGHTS_OF_ZEROS))
        zeros = self.n - seen
        self.has_zeros = bool(self.xp.any(zeros > 0))
        granted = zeros * place.put(_SEEN_SHARE * np.sum(patterns.basis**2, axis=1))
        self.censored, self.known = zeros - granted, seen + granted
        self.sums, self.squares = sums + granted * self.limit, squares + granted * self.limit**2

    def fit(self) -> CensoredFit:
        """Maximise the likelihood by Newton's method.

        It is concave in the coefficients over the spread and one over the spread (Olsen 1978).
        """
        xp, basis, limit = self.xp, self.basis, self.limit
        n_known = xp.sum(self.known, axis=1, keepdims=True)
        products = self.sums @ basis
        squares = xp.sum(self.squares, axis=1, keepdims=True) + _PRIOR_VARIANCE
        # One value's worth of prior, and the degrees of freedom that the coefficients take.
        df = xp.clip(n_known - basis.shape[1] * n_known / xp.sum(self.n), 0.0, None) + 1
        guessed = products + (self.censored * (limit - 1)) @ basis
        start = guessed @ xp.linalg.inv(self.gram(self.n[None, :])[0, ...])
        left = squares + (self.censored @ (limit - 1) ** 2)[:, None] - _dot(start, guessed)
        sharpness = xp.sqrt((xp.sum(self.n) - basis.shape[1] + 1) / left)
        scaled = start * sharpness
        for _ in range(_MOST_STEPS if self.has_zeros else 0):
            fitted = scaled @ basis.T
            pull, bend = (self.censored * v for v in zero_slopes(sharpness * limit - fitted))
            slope = sharpness * products - (fitted * self.known + pull) @ basis
            slope_s = df / sharpness - sharpness * squares + (pull @ limit)[:, None]
            slope_s = slope_s + _dot(scaled, products)
            cross = products + (bend * limit) @ basis
            bend_s = df / sharpness**2 + squares + (bend @ limit**2)[:, None]
            solved = xp.linalg.solve(self.gram(self.known + bend), xp.stack([slope, cross], axis=2))
            along = xp.sum(cross[:, :, None] * solved, axis=1)
            step_s = (slope_s + along[:, :1]) / (bend_s - along[:, 1:])
            step_s = xp.maximum(step_s, -sharpness / 2)
            step = solved[:, :, 0] + solved[:, :, 1] * step_s
            scaled, sharpness = scaled + step, sharpness + step_s
            if float(xp.max(xp.abs(step_s) / sharpness + _dot(step, step) ** 0.5)) < _CONVERGED:
                break
        return self.fit_at(scaled / sharpness, 1 / sharpness)

    def fit_at(self, coefficients: Array, spread: Array) -> CensoredFit:
        weights = self.known
        if self.has_zeros:
            standard = (self.limit - coefficients @ self.basis.T) / spread
            weights = weights + self.censored * zero_slopes(standard)[1]
        covariance = self.xp.linalg.inv(self.gram(weights)) * spread[:, :, None] ** 2
        return CensoredFit(coefficients, spread, covariance)

    def imputed(self, coefficients: Array, spread: Array) -> tuple[Array, Array]:
        """Return each pattern's mean, and the sum of squares about it, with zeros as expected.

        The gap that is expected between zeros and counts is narrowed, about the fitted value.
        """
        sums, squares = self.sums, self.squares
        if self.has_zeros or self.gap < 1:
            fitted = coefficients @ self.basis.T
            standard = (self.limit - fitted) / spread
            zero = fitted - self.gap * spread * _mills_ratio(standard)
            lowered = (self.gap - 1) * spread * _mills_ratio(-standard)
            squares = (
                squares + lowered * (2 * sums + self.known * lowered) + self.censored * zero**2
            )
            sums = sums + self.known * lowered + self.censored * zero
        means = sums / self.n
        return means, (squares - sums * means) * as_float(self.n > 1)

    def gram(self, weights: Array) -> Array:
        """Return, for each feature, the basis's weighted cross-products."""
        xp, (n_patterns, p) = self.xp, self.basis.shape
        weighted = xp.reshape(weights[:, None, :] * self._columns, (-1, n_patterns))
        return xp.reshape(weighted @ self.basis, (-1, p, p))


def zero_slopes(standard: Array) -> tuple[Array, Array]:
    """Return the slope and minus the curvature of a zero's log-likelihood, at a standard limit."""
    standard = Place.of(standard).xp.clip(standard, _LOWEST, None)
    ratio = _mills_ratio(standard)
    return ratio, ratio * (ratio + standard)


def _dot(first: Array, second: Array) -> Array:
    return Place.of(first).xp.sum(first * second, axis=1, keepdims=True)


def _mills_ratio(t: Array) -> Array:
    """Return the normal's density over its distribution function, to about seven decimals.

    The Array API has no error function, and a table is also several times as fast as SciPy's.
    """
    place = Place.of(t)
    xp, (values, slopes) = place.xp, map(place.put, _mills_table())
    position = (t - _LOWEST) * _KNOTS_A_UNIT
    knots = as_integer(xp.reshape(xp.clip(position, 0.0, values.shape[0] - 1.0), (-1,)))
    value, slope = (xp.reshape(xp.take(each, knots), t.shape) for each in (values, slopes))
    return value + slope * position


@functools.cache
def _mills_table() -> tuple[np.ndarray, np.ndarray]:
    """Return the intercept and slope of each straight piece. The two outer ones go on for ever."""
    knots = np.arange((_HIGHEST - _LOWEST) * _KNOTS_A_UNIT + 1)
    ratios = np.sqrt(2 / np.pi) / special.erfcx(-(_LOWEST + knots / _KNOTS_A_UNIT) / np.sqrt(2))
    slopes = np.append(np.diff(ratios), 0)
    return ratios - slopes * knots, slopes
