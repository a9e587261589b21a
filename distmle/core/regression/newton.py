"""Newton's method with conjugate gradients. No matrix of features by features is formed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distmle.core.regression.alphas import Faces, Model
from distmle.core.regression.blocks import eigen_roots, inverse_roots, is_positive
from distmle.core.regression.likelihood import RegressionPoint, coupled, evaluate
from distmle.core.regression.passes import Passes

_NEAR = 1.0
_MOST_PRODUCTS = 30
_MOST_HALVINGS = 20
_MOST_PROBES = 512
_LONGEST_SHIFT = 2.0
# An alpha this far, in logarithms, below the feature's usual one may rise freely up to there.
_NEGLIGIBLE = 4.0


@dataclass(frozen=True)
class Preconditioner:
    """The information's inverse, were its low-rank term only what a shared shift sees of it.

    That is most of it, since such a shift changes the precision and not the proportions.
    ``roots @ roots.mT`` inverts each block on the feature's face. ``shared`` is the information
    about the shift. Curvature of the wrong sign, far from the maximum, is taken by its size.
    """

    roots: np.ndarray
    coupling: np.ndarray
    shared: np.ndarray
    shared_root: np.ndarray

    @classmethod
    def at(cls, point: RegressionPoint, cautious: bool) -> "Preconditioner":
        """A block is expected to exceed its coupling; if ``cautious``, one far below is raised."""
        faces, blocks = point.model.faces, point.blocks.copy()
        separated = np.flatnonzero(faces.of)
        outside = faces.outside[faces.of[separated]]
        blocks[separated] += outside
        if cautious and len(weak := np.flatnonzero(~is_positive(blocks - point.coupling / 4))):
            values, vectors = np.linalg.eigh(blocks[weak])
            blocks[weak] = (vectors * np.abs(values)[:, None]) @ vectors.mT + point.coupling[weak]
        roots = inverse_roots(blocks)
        roots[separated] -= outside @ roots[separated]
        coupling = (roots.mT @ point.coupling).reshape(-1, roots.shape[1])
        shared = point.coupling.sum(axis=0) - coupling.T @ coupling
        return cls(roots, coupling, shared, eigen_roots(shared))

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        white = np.einsum("jpk,jp->jk", self.roots, vector).ravel()
        white += self.coupling @ (self.shared_root @ (white @ self.coupling @ self.shared_root))
        return np.einsum("jpk,jk->jp", self.roots, white.reshape(vector.shape))


@dataclass(frozen=True)
class Ascent:
    point: RegressionPoint
    converged: bool
    n_iter: int
    tolerance: float


@dataclass(frozen=True)
class Reach:
    """Tells how far a step moves log(alpha), where Newton's quadratic soon stops holding.

    ``probes`` are rows of the design, the extreme ones among them, and ``usual`` is each feature's
    mean row over the samples that have it.
    """

    probes: np.ndarray
    usual: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, usual: np.ndarray) -> "Reach":
        if len(rows) > _MOST_PROBES:
            order, half = np.argsort(-np.square(rows).sum(axis=1)), _MOST_PROBES // 2
            rows = rows[np.concatenate([order[:half], order[half :: len(rows) // half]])]
        return cls(rows, usual)

    def moved(self, point: RegressionPoint, step: np.ndarray, length: float) -> Model:
        """Take the step, but shorten a feature's rise of r to log(1 + r), as suits exp."""
        model = point.model
        weights = np.einsum("jpp->j", point.coupling)
        shift = weights @ step / weights.sum()
        length *= _LONGEST_SHIFT / max(np.abs(self.probes @ shift).max(), _LONGEST_SHIFT)
        own = length * (step - shift)
        longest = np.square(self.probes).sum(axis=1).max()
        far = np.flatnonzero(np.einsum("jp,jp->j", own, own) * longest > 1)
        for start in range(0, len(far), _MOST_PROBES):
            some = far[start : start + _MOST_PROBES]
            usual, now = self.usual[some], model.coefficients[some]
            below = now @ self.probes.T - ((now * usual).sum(axis=1) - _NEGLIGIBLE)[:, None]
            rises = own[some] @ self.probes.T + np.minimum(below, 0)
            used, face = np.unique(model.faces.of[some], return_inverse=True)
            rises *= Faces(model.faces.outside[used], face).hold(self.probes).T[face]
            rise = np.maximum(rises.max(axis=1), np.abs((own[some] * usual).sum(axis=1))).clip(1)
            own[some] *= ((1 + np.log(rise)) / rise)[:, None]
        return replace(model, coefficients=model.coefficients + length * shift + own)


def maximise(
    passes: Passes,
    start: Model,
    reach: Reach,
    tol: float,
    max_iter: int,
    report: Callable[[int], None] = lambda step: None,
) -> Ascent:
    """Ascent until a step would gain less than ``tol / 2``; the last step is taken too."""
    point, done, decrement = evaluate(passes, start), False, np.inf
    for n_iter in range(max_iter + 1):
        report(n_iter)
        inverse = Preconditioner.at(point, cautious=decrement > _NEAR)
        step = inverse(point.gradient)
        decrement = float(np.vdot(step, point.gradient))
        # The curvature along a shared shift is a difference of sums of this size.
        enough = max(tol, 1e-13 * abs(np.einsum("jpp->", point.blocks)))
        if (done and decrement <= enough) or decrement <= 1e-6 * enough or n_iter == max_iter:
            break
        if decrement < _NEAR or n_iter > 10:  # before that, an exact step is no better
            step = _solve(passes, point, inverse, step, 1e-4 if decrement <= enough else 1e-2)
            decrement = float(np.vdot(step, point.gradient))
        done = decrement <= enough
        if (higher := _search(passes, point, step, reach)) is None:
            break
        point = higher
    return Ascent(point, decrement <= enough, n_iter, enough)


def _solve(
    passes: Passes, point: RegressionPoint, inverse: Preconditioner, first: np.ndarray, share: float
) -> np.ndarray:
    """Return Newton's step, once only this share of the squared residual is left."""
    step, residual, direction = np.zeros_like(first), point.gradient, first
    size = start = np.vdot(residual, first)
    for done in range(_MOST_PRODUCTS):
        product = np.einsum("jpk,jk->jp", point.blocks, direction)
        product -= passes.over_pieces(coupled, point.model, direction)[0]
        if (curvature := np.vdot(direction, product)) <= 0:
            return step if done else first
        step = step + size / curvature * direction
        residual = residual - size / curvature * product
        better = inverse(residual)
        size, before = np.vdot(residual, better), size
        if size <= share * start:
            break
        direction = better + size / before * direction
    return step


def _search(
    passes: Passes, point: RegressionPoint, step: np.ndarray, reach: Reach
) -> RegressionPoint | None:
    for halvings in range(_MOST_HALVINGS):
        trial = evaluate(passes, reach.moved(point, step, 0.5**halvings))
        if trial.value >= point.value - point.rounding:
            return trial
    return None
