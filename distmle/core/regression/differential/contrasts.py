"""What is compared with what: a design, as directions in the space of the samples.

With subjects the space has two parts, which vary independently: the subjects' means, and each
sample's deviation from its subject's mean. Without, there is only the first.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROUNDING = 1e-8
_SMALLEST_STRATUM = 5
_MOST_SPLITS = 3


class Unidentified(ValueError):
    """The design leaves nothing to compare, or nothing to judge the noise by."""


@dataclass(frozen=True)
class Part:
    """Subjects' means (a row for each subject) or deviations ``within`` (one for each sample).

    ``basis`` is orthonormal and spans the whole design; its first ``n_adjusted`` columns span the
    other terms. ``term`` holds the tested columns, and ``free`` one minus each row's leverage.
    """

    within: bool
    basis: np.ndarray
    n_adjusted: int
    term: np.ndarray
    free: np.ndarray

    @property
    def df(self) -> float:
        return float(self.free.sum())

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        others = self.basis[:, : self.n_adjusted]
        return values - others @ (others.T @ values)


@dataclass(frozen=True)
class Shuffle:
    """One part of a contrast, and what shuffling it within ``strata`` does to the statistic.

    With B_k a stratum's sum of the k-th powers of the residuals, its share of the statistic has
    the cumulants ``variance`` B_2, ``third`` B_3, and ``fourth`` B_4 + ``square`` B_2^2.
    """

    direction: np.ndarray
    strata: np.ndarray
    sizes: np.ndarray
    df: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    fourth: np.ndarray
    square: np.ndarray


@dataclass(frozen=True)
class Contrast:
    """The statistic is ``weights @ scores``. It answers to ``exposure``, a column of the design.

    No p-value is below ``smallest_p``, which the number of ways to arrange the samples sets.
    """

    exposure: np.ndarray
    weights: np.ndarray
    shuffles: tuple[Shuffle, ...]
    smallest_p: float

    @property
    def direction(self) -> np.ndarray:
        return np.concatenate([shuffle.direction for shuffle in self.shuffles])


@dataclass(frozen=True)
class Layout:
    """The ``term``'s columns, the ``others``, and each sample's subject, numbered from 0."""

    term: np.ndarray
    others: np.ndarray
    subjects: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.subjects)

    @property
    def repeated(self) -> bool:
        return len(self.sizes) < len(self.subjects)

    @cached_property
    def mean_weight(self) -> float:
        """A mean against a deviation, as is best if subjects vary as much as their samples do.

        Any weight gives a valid test; it matters only for a term that varies in both parts.
        """
        return math.sqrt(len(self.subjects) / (len(self.subjects) + len(self.sizes)))

    def rows_of(self, values: np.ndarray, within: bool) -> np.ndarray:
        """Return one part of a matrix with a row for each sample."""
        means = np.zeros((len(self.sizes), values.shape[1]))
        np.add.at(means, self.subjects, values)
        means /= self.sizes[:, None]
        return values - means[self.subjects] if within else self.mean_weight * means

    def per_sample(self, rows: np.ndarray, within: bool) -> np.ndarray:
        """Return the weights of the samples that give the product of a part with ``rows``."""
        return rows if within else (rows.T * self.mean_weight / self.sizes).T[self.subjects]

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The parts in which the term varies, and which have residuals to judge it by."""
        ones = np.ones((len(self.term), 1))
        others, term = np.hstack([ones, _standard(self.others)]), _standard(self.term)
        found = []
        for within in (False, True)[: 1 + self.repeated]:
            adjusted = _span(self.rows_of(others, within))
            own = self.rows_of(term, within)
            added = _span(own - adjusted @ (adjusted.T @ own))
            basis = np.hstack([adjusted, added])
            free = 1 - (basis**2).sum(axis=1) - (1 / self.sizes[self.subjects] if within else 0)
            if added.shape[1] and free.sum() > 0.5:
                columns = self.rows_of(self.term - self.term.mean(axis=0), within)
                found.append(Part(within, basis, adjusted.shape[1], columns, np.maximum(free, 0)))
        if not found:
            raise Unidentified
        return tuple(found)

    @cached_property
    def adjusted_term(self) -> np.ndarray:
        """What the other terms leave of the tested columns, one part above the other."""
        return np.vstack([part.adjusted(part.term) for part in self.parts])

    @cached_property
    def reported(self) -> tuple[Contrast, ...]:
        """Each column given the rest: for a factor, each level against the base."""
        found = []
        for mix in np.eye(self.term.shape[1]):
            rest = _span(self.adjusted_term[:, mix == 0] / self.term.std(axis=0)[mix == 0])
            own = self.adjusted_term @ mix
            compared = self.is_factor * self.term[:, mix == 0].sum(axis=1) == 0
            found.append(self._contrast(mix, own - rest @ (rest.T @ own), compared))
        return tuple(found)

    @cached_property
    def overall(self) -> tuple[Contrast, ...]:
        """Directions that span the term: for a factor, each level against all the others."""
        k = self.term.shape[1]
        if k == 1:
            return self.reported
        mixes = [*np.eye(k), *([-np.ones(k)] if self.is_factor else [])]
        everyone = np.ones(len(self.term), dtype=bool)
        return tuple(self._contrast(mix, self.adjusted_term @ mix, everyone) for mix in mixes)

    @property
    def is_factor(self) -> bool:
        return bool(np.isin(self.term, (0, 1)).all() and (self.term.sum(axis=1) <= 1).all())

    def _contrast(self, mix: np.ndarray, direction: np.ndarray, compared: np.ndarray) -> Contrast:
        exposure, length = self.term @ mix, np.linalg.norm(direction)
        if length <= _ROUNDING * exposure.std() * math.sqrt(len(exposure)):
            raise Unidentified
        direction = np.where(np.abs(direction) > _ROUNDING * length, direction / length, 0)
        pieces = np.split(direction, [len(self.parts[0].term)])[: len(self.parts)]
        shuffles, weights = [], np.zeros(len(exposure))
        for part, piece in zip(self.parts, pieces, strict=True):
            expected = part.term @ mix / length - piece
            strata = self.subjects if part.within else _strata(piece, expected, self.sizes)
            shuffles.append(_shuffle(piece, strata, part))
            weights += self.per_sample(piece, part.within)
        shuffled = np.abs(weights) > _ROUNDING * np.abs(weights).max()
        if not (self.parts[-1].within and pieces[-1].any()):
            shuffled = np.unique(self.subjects, return_index=True)[1][pieces[0] != 0]
        ties = np.unique(exposure[shuffled][compared[shuffled]], return_counts=True)[1].tolist()
        log_ways = math.lgamma(sum(ties) + 1) - sum(math.lgamma(tie + 1) for tie in ties)
        return Contrast(exposure, weights, tuple(shuffles), min(1, 2 * math.exp(-log_ways)))

    @property
    def df(self) -> float:
        return sum(part.df for part in self.parts)

    def regress(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the term explains of one value a sample, and each ``overall`` error."""
        rows = [self.rows_of(values[:, None], part.within)[:, 0] for part in self.parts]
        noise = [
            np.full(len(own), np.sum((own - part.basis @ (part.basis.T @ own)) ** 2) / part.df)
            for part, own in zip(self.parts, rows, strict=True)
        ]
        directions = np.array([contrast.direction for contrast in self.overall])
        errors = np.sqrt(directions**2 @ np.concatenate(noise)) + _ROUNDING
        scale = self.term.std(axis=0)
        slopes = np.linalg.lstsq(self.adjusted_term / scale, np.concatenate(rows), rcond=None)[0]
        return (self.term - self.term.mean(axis=0)) @ (slopes / scale), errors


def _standard(columns: np.ndarray) -> np.ndarray:
    """Centre and scale, so that one tolerance tells rounding from variation in any unit."""
    varying = columns[:, np.ptp(columns, axis=0) > 0]
    return (varying - varying.mean(axis=0)) / varying.std(axis=0)


def _span(columns: np.ndarray) -> np.ndarray:
    vectors, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, lengths > _ROUNDING * math.sqrt(len(columns))]


def _strata(direction: np.ndarray, expected: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Group the subjects that could have had each other's value of the term.

    Those have a like ``expected`` value, given the other terms, and a like number of samples.
    """
    groups = [np.arange(len(direction))]
    for _ in range(_MOST_SPLITS):
        groups = [half for rows in groups for half in _halves(rows, direction, expected, sizes)]
    strata = np.empty(len(direction), dtype=np.int64)
    for number, rows in enumerate(groups):
        strata[rows] = number
    return strata


def _halves(
    rows: np.ndarray, direction: np.ndarray, expected: np.ndarray, sizes: np.ndarray
) -> list[np.ndarray]:
    n, whole = len(rows), direction @ direction
    left = np.arange(1, n)
    for key in (expected, np.log(sizes)):
        order = rows[np.argsort(key[rows], kind="stable")]
        gain = np.cumsum(key[order] - key[order].mean())[:-1] ** 2 * n / (left * (n - left))
        gain *= (np.diff(key[order]) > _ROUNDING) & (
            np.minimum(left, n - left) >= _SMALLEST_STRATUM
        )
        if not gain.any():
            continue
        halves = np.split(order, [int(np.argmax(gain >= gain.max() * (1 - _ROUNDING))) + 1])
        low, high = sorted(np.mean(direction[half] ** 2) for half in halves)
        matters = gain.max() > 0.05 * whole or high > 2 * low
        # A stratum in which the term hardly varies could not be shuffled.
        if matters and sum(direction[h].sum() ** 2 / len(h) for h in halves) < 0.1 * whole:
            return halves
    return [rows]


def _shuffle(direction: np.ndarray, strata: np.ndarray, part: Part) -> Shuffle:
    """Return the exact cumulants of a permuted sum of products, with the residuals' own df."""
    n, second, third, fourth = (np.bincount(strata, direction**k) for k in (0, 2, 3, 4))
    df = np.maximum(np.bincount(strata, part.free + direction**2), _ROUNDING)
    variance = second / df
    third = third * (n > 2) * n * np.sqrt(n - 1) / np.maximum(n - 2, 1) / df**1.5
    normal = 3 * (n - 1) / (n + 1)  # the kurtosis to expect in a normal sample of this size
    excess = (n * fourth - normal * second**2) / df**2
    excess *= (n > 3) * (n**2 - 1) / (n * np.maximum((n - 2) * (n - 3), 1))
    # Within subjects, the kurtosis that normal scores would give is added for all at once.
    square = -normal * excess - (0 if part.within else 6 * variance**2 / (df + 2))
    return Shuffle(direction, strata, n, df * (second > 0), variance, third, n * excess, square)
