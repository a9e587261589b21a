"""A tested term, as directions in an orthonormal basis of the design."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_ROUNDING = 1e-9
_MOST_LEVELS_PAIRED = 12


class Unidentified(ValueError):
    """The design leaves nothing to compare, or nothing to judge the noise by."""


@dataclass(frozen=True)
class Contrasts:
    """The ``term``'s columns, the ``others``, and each sample's subject, numbered from 0.

    A factor's columns mark its levels but the base. ``pairs`` are the (later, earlier) levels to
    report; without them each column is reported. The *effect* is the coefficients of the last
    ``rank`` columns of the basis, and a *direction* is weights for those.
    """

    term: np.ndarray
    others: np.ndarray
    subjects: np.ndarray | None = None
    pairs: Sequence[tuple[int, int]] | None = None

    @cached_property
    def _adjusted(self) -> np.ndarray:
        varying = self.others[:, np.ptp(self.others, axis=0) > 0]
        ones = np.full((len(varying), 1), 1 / math.sqrt(len(varying)))
        return np.hstack([ones, _span(varying, ones)])

    @cached_property
    def basis(self) -> np.ndarray:
        """Orthonormal columns: a constant, the span of the other terms, and what the term adds."""
        added = _span(self.term, self._adjusted) if np.ptp(self.term, axis=0).all() else None
        if added is None or added.shape[1] < self.rank:
            raise Unidentified
        return np.hstack([self._adjusted, added])

    @property
    def rank(self) -> int:
        return int(self.term.shape[1])

    @cached_property
    def _by_column(self) -> np.ndarray:
        """The direction of each column's coefficient."""
        return np.linalg.inv(self.basis[:, -self.rank :].T @ (self.term - self.term.mean(axis=0)))

    @cached_property
    def _by_level(self) -> np.ndarray:
        return np.vstack([np.zeros(self.rank), self._by_column])

    @cached_property
    def levels(self) -> np.ndarray:
        """Each sample's level, or 0 if the term is no factor."""
        numbers = np.arange(1, self.rank + 1) * (self.pairs is not None)
        return (self.term @ numbers).astype(np.int64)

    @cached_property
    def reported(self) -> np.ndarray:
        return self._by_column if self.pairs is None else self._between(self.pairs)

    @cached_property
    def spanning(self) -> np.ndarray:
        """Directions that span the effect, and for a factor favour no level."""
        if self.pairs is None:
            return self._by_column
        if self.rank < _MOST_LEVELS_PAIRED:
            return self._between(list(itertools.combinations(range(self.rank + 1), 2)))
        return self._by_level - self._by_level.mean(axis=0)

    @property
    def inflation(self) -> float:
        """The most by which the other terms multiply the variance of a reported change."""
        centred = self.term - self.term.mean(axis=0)
        weights = np.linalg.solve(self._by_column.T, self.reported.T).T
        unit = centred.std(axis=0)
        triangle = np.asarray(np.linalg.qr(centred / unit, mode="r"))
        alone = np.linalg.solve(triangle.T, (weights / unit).T)
        return float(np.max(np.sum(self.reported**2, axis=1) / np.sum(alone**2, axis=0)))

    @property
    def ranges(self) -> np.ndarray:
        """What each reported change is multiplied by, from one end of the data to the other."""
        return np.ptp(self.term, axis=0) if self.pairs is None else np.ones(len(self.pairs))

    @property
    def replicated(self) -> bool:
        """Whether a subject has several samples of one level; a number counts as one level."""
        cells = self.subjects * (self.rank + 1) + self.levels if self.subjects is not None else []
        return len(np.unique(cells)) < len(cells)

    def _between(self, pairs: Sequence[tuple[int, int]]) -> np.ndarray:
        later, earlier = np.transpose(pairs)
        return self._by_level[later] - self._by_level[earlier]


def _span(columns: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of what the columns add to the orthonormal ``given``."""
    left = (columns - columns.mean(axis=0)) / (columns.std(axis=0) * math.sqrt(len(columns)))
    for _ in range(2):  # once is not enough for columns that are nearly collinear
        left = left - given @ (given.T @ left)
    vectors, lengths, _ = np.linalg.svd(left, full_matrices=False)
    return vectors[:, lengths > _ROUNDING]
