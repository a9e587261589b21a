"""Asymptotic series for sums over i < n of log(a + i), 1/(a + i) and 1/(a + i)**2.

These are differences of log-gamma, digamma and trigamma at b = a + n and a. The leading terms are
subtracted on paper, so that nothing cancels however large a is. Only arithmetic is used: the same
code serves arrays of any backend and compiled scalars.
"""

from distmle.backends.namespace import Array

SERIES_FROM = 10
"""From a = 10 on, seven Bernoulli terms are exact to rounding."""


def series_sums(a: Array, n: Array, log_ratio: Array, log_b: Array) -> tuple[Array, Array, Array]:
    """Return the three sums, given ``log_ratio = log1p(n / a)`` and ``log_b = log(a + n)``."""
    inverse, square = series_slopes(a, n, log_ratio)
    tails = log_tail(1.0 / (a + n)) - log_tail(1.0 / a)
    return (a - 0.5) * log_ratio + n * (log_b - 1.0) + tails, inverse, square


def series_slopes(a: Array, n: Array, log_ratio: Array) -> tuple[Array, Array]:
    """Return the last two sums alone."""
    over_a, over_b = 1.0 / a, 1.0 / (a + n)
    gap = n * over_a * over_b  # 1/a - 1/b
    inverse_a_tail, square_a_tail = slope_tails(over_a)
    inverse_b_tail, square_b_tail = slope_tails(over_b)
    return (
        log_ratio + 0.5 * gap + (inverse_a_tail - inverse_b_tail),
        gap * (1.0 + 0.5 * (over_a + over_b)) + (square_a_tail - square_b_tail),
    )


def log_tail(r: Array) -> Array:
    """Return the Bernoulli-number terms of log-gamma at 1 / r."""
    q = r * r
    late = -1 / 1680 + q * (1 / 1188 + q * (-691 / 360360 + q * (1 / 156)))
    return r * (1 / 12 + q * (-1 / 360 + q * (1 / 1260 + q * late)))


def slope_tails(r: Array) -> tuple[Array, Array]:
    """Return those of -digamma and trigamma."""
    q = r * r
    inverse = -1 / 240 + q * (1 / 132 + q * (-691 / 32760 + q * (1 / 12)))
    square = -1 / 30 + q * (5 / 66 + q * (-691 / 2730 + q * (7 / 6)))
    return (
        q * (1 / 12 + q * (-1 / 120 + q * (1 / 252 + q * inverse))),
        r * q * (1 / 6 + q * (-1 / 30 + q * (1 / 42 + q * square))),
    )
