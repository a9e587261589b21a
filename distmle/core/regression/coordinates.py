"""The design in orthonormal columns, so that no covariate's scale or offset affects the fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distmle.core.inference.permutation_test import nested_spans


@dataclass(frozen=True)
class Coordinates:
    """The design is ``rows[groups] @ columns``, and ``rows[groups] @ constant`` is 1.

    ``distinct`` and ``rows`` hold each different row once. If the design does not span a constant,
    ``rows`` has one more column for it, which only the tests use.
    """

    distinct: np.ndarray
    groups: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    constant: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Coordinates":
        n_rows, width = matrix.shape
        order = np.lexsort(matrix.T)
        new = np.concatenate([[True], (matrix[order[1:]] != matrix[order[:-1]]).any(axis=1)])
        groups = np.empty(n_rows, np.int64)
        groups[order] = np.cumsum(new) - 1
        distinct = matrix[order[new]]
        extended = np.hstack([distinct, np.ones((len(distinct), 1))])
        weighted = extended * np.sqrt(np.bincount(groups) / n_rows)[:, None]
        triangle = np.asarray(np.linalg.qr(weighted, mode="r"))
        size = width + int(len(triangle) > width and abs(triangle[width, width]) > 1e-7)
        rows = extended[:, :size] @ np.linalg.inv(triangle[:size, :size])
        return cls(distinct, groups, rows, triangle[:size, :width], triangle[:size, width])

    @property
    def basis(self) -> np.ndarray:
        """That of the whole design."""
        return np.eye(*self.columns.shape)

    @property
    def functionals(self) -> np.ndarray:
        """Row k, times coefficients in ``basis``, is the coefficient of the design's column k."""
        return np.linalg.inv(self.basis.T @ self.columns)

    def nested(self, others: Sequence[int], tested: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return bases of a constant with some columns, and of what further columns add."""
        null = np.column_stack([self.constant, self.columns[:, others]])
        return nested_spans(null, self.columns[:, tested])
