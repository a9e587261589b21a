"""alpha = exp(design @ B), a tile of rows at a time, so that it is never held whole."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import Array, Place, namespace

FLAT = 1e-12
"""A row lies in a subspace if less than this share of its squared length is outside."""

# Within these bounds on log(alpha), its square neither overflows nor underflows.
_LARGEST_LOG = 200.0
_TILE_CELLS = 2**17
# With fewer rows, adding up a tile's sums would take longer than making them.
_FEWEST_TILE_ROWS = 64


@dataclass(frozen=True)
class Faces:
    """Where each feature's alpha is zero: in the rows x with ``x @ outside[of[feature]] != 0``.

    ``outside`` holds orthogonal projectors, of which the first is zero.
    """

    outside: np.ndarray
    of: np.ndarray

    @classmethod
    def whole(cls, n_features: int, width: int) -> "Faces":
        """Return those of features whose alphas are all positive."""
        return cls(np.zeros((1, width, width)), np.zeros(n_features, np.int64))

    @property
    def lost(self) -> np.ndarray:
        """For each feature, the number of directions in which it has no finite estimate."""
        return np.einsum("fpp->f", self.outside).round().astype(np.int64)[self.of]

    def hold(self, rows: Array) -> Array:
        """Return rows by faces: whether the row lies on the face."""
        place = Place.of(rows)
        forms = packed(self.outside * (2 - np.eye(rows.shape[1])))
        lengths = place.xp.sum(rows * rows, axis=1, keepdims=True)
        return outer(rows) @ place.put(forms.T) <= FLAT * lengths


@dataclass(frozen=True)
class Model:
    """Features by columns of ``design @ basis``."""

    basis: np.ndarray
    coefficients: np.ndarray
    faces: Faces

    def tiles(self, rows: Array) -> Iterator[tuple[slice, Array]]:
        """Yield slices of the rows, which are in the model's basis, and their alphas."""
        place = Place.of(rows)
        xp = place.xp
        by_column = place.put(np.ascontiguousarray(self.coefficients.T))
        faces = place.put(self.faces.of)
        step = max(_FEWEST_TILE_ROWS, _TILE_CELLS // by_column.shape[1])
        for start in range(0, rows.shape[0], step):
            tile = slice(start, min(start + step, rows.shape[0]))
            alpha = bounded_exp(rows[tile, :] @ by_column)
            if len(self.faces.outside) > 1:
                held = xp.take(self.faces.hold(rows[tile, :]), faces, axis=1)
                alpha *= held if xp is np else xp.astype(held, xp.float64)
            yield tile, alpha


def bounded_exp(logs: Array) -> Array:
    """Return the exponentials; a NumPy array is overwritten."""
    if isinstance(logs, np.ndarray):
        return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG, out=logs), out=logs)
    xp = namespace(logs)
    return xp.exp(xp.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


@functools.cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows and columns of a triangle, and where each entry of the square is in it."""
    first, second = np.triu_indices(size)
    at = np.empty((size, size), np.int64)
    at[first, second] = at[second, first] = np.arange(len(first))
    return first, second, at


def outer(rows: Array) -> Array:
    """Return each row's outer product with itself, packed."""
    place = Place.of(rows)
    first, second = (place.put(side) for side in _triangle(rows.shape[1])[:2])
    return place.xp.take(rows, first, axis=1) * place.xp.take(rows, second, axis=1)


def packed(blocks: np.ndarray) -> np.ndarray:
    """Return one triangle of each symmetric block."""
    first, second, _ = _triangle(blocks.shape[1])
    return blocks[:, first, second]


def unpacked(triangles: np.ndarray) -> np.ndarray:
    return np.take(triangles, _triangle(int((2 * triangles.shape[1]) ** 0.5))[2], axis=1)
