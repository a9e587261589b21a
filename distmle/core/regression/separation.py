"""Finding, before the fit, every alpha that is zero at the maximum.

A feature is separated if some direction d has x @ d = 0 in each sample that has it, x @ d <= 0 in
all others, and x @ d < 0 in some. Along d the likelihood only rises, and those alphas go to zero.
The other samples lie on a face of the design's cone, where the feature has a finite estimate.
"""

from collections.abc import Iterator

import numpy as np

from distmle.core.regression.alphas import FLAT, Faces

_CELLS_AT_ONCE = 2**19
_ANGLE = FLAT**0.5


def find_faces(presence: np.ndarray, rare: np.ndarray, rows: np.ndarray) -> Faces:
    """Return the features' faces, from their sums of x x' and the distinct rows of the design.

    Only the ``rare`` features, whose sums are singular, can be separated.
    """
    if not len(rare):
        return Faces.whole(*presence.shape[:2])
    unseen, which = _distinct(null_projectors(presence[rare]))
    found = np.concatenate([_outside(unseen[part], rows) for part in _parts(len(unseen), rows)])
    outside, face = _distinct(np.concatenate([np.zeros_like(found[:1]), found]))
    faces = np.zeros(len(presence), np.int64)
    faces[rare] = face[1:][which]
    return Faces(outside, faces)


def limits(faces: Faces, rows: np.ndarray, functionals: np.ndarray) -> np.ndarray:
    """Return faces by functionals of the coefficients: 0 if finite, else -inf, inf or NaN.

    One goes to -inf if, outside the face, it is a positive sum of the rows that are off it.
    """
    lost = functionals @ faces.outside
    lengths = np.linalg.norm(lost, axis=2)
    found = np.where(lengths > _ANGLE * np.linalg.norm(functionals, axis=1), np.nan, 0.0)
    face, functional = np.nonzero(np.isnan(found))
    for part in _parts(len(face), rows):
        at = face[part], functional[part]
        scales = _scales(faces.outside[at[0]], rows)
        for sign in (1.0, -1.0):
            targets = sign * lost[at] / lengths[at][:, None]
            inside = ~_beyond_cone(targets, faces.outside[at[0]], rows, scales).any(axis=1)
            found[at[0][inside], at[1][inside]] = -sign * np.inf
    return found


def null_projectors(blocks: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(blocks)
    vectors = vectors * (values <= FLAT * values[:, -1:])[:, None, :]
    return vectors @ vectors.mT


def _parts(n_problems: int, rows: np.ndarray) -> Iterator[slice]:
    step = max(1, _CELLS_AT_ONCE // len(rows))
    return (slice(start, start + step) for start in range(0, n_problems, step))


def _distinct(projectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the different projectors in order of appearance, and the number of each."""
    numbers: dict[bytes, int] = {}
    keys = (key.tobytes() for key in projectors.round(9) + 0.0)
    which = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    return projectors[np.unique(which, return_index=True)[1]], which


def _scales(projectors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return projectors by rows: 1 over the projected row's length, or 0 if it has none."""
    squares = np.zeros((len(projectors), len(rows)))
    for k in range(rows.shape[1]):
        squares += np.square(projectors[:, k] @ rows.T)
    off = squares > FLAT * np.square(rows).sum(axis=1)
    return off / np.sqrt(squares + ~off)


def _outside(unseen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the projectors off the faces, given those off the span of the samples with counts.

    If minus the sum of the other rows is in their cone, a positive sum of them all is zero, and
    none is separated. Otherwise the way from the cone to that point separates some of them.
    """
    scales = _scales(unseen, rows)
    changed, open_ = np.zeros(len(unseen), bool), np.arange(len(unseen))
    while len(open_):
        targets = -np.einsum("fpq,fq->fp", unseen[open_], scales[open_] @ rows)
        escapes = _beyond_cone(targets, unseen[open_], rows, scales[open_])
        open_, escapes = open_[escapes.any(axis=1)], escapes[escapes.any(axis=1)]
        separated = (escapes @ rows.T) * scales[open_] < -_ANGLE
        scales[open_] *= ~separated
        open_ = open_[separated.any(axis=1)]
        changed[open_] = True
    outside = np.zeros_like(unseen)
    for at in np.flatnonzero(changed):
        left = np.flatnonzero(scales[at])
        kept = rows[left] @ unseen[at] * scales[at, left, None]
        outside[at] = np.eye(rows.shape[1]) - unseen[at] + kept.T @ kept / max(len(left), 1)
    outside[changed] = null_projectors(outside[changed])
    return outside


def _beyond_cone(
    targets: np.ndarray, projectors: np.ndarray, rows: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """Return the unit vector to each target from the nearest point of a cone, or zero if in it.

    The cone is that of the projected, scaled rows. This is Lawson and Hanson's non-negative least
    squares for many problems at once. It ignores a row that helps by less than ``_ANGLE``, since
    with huge weights on rounding errors any point could be reached.
    """
    n_problems, width = targets.shape
    columns, weights = np.zeros((n_problems, width, width)), np.zeros((n_problems, width))
    found, noise = np.zeros_like(targets), 1e-10 * (1 + np.count_nonzero(scales, axis=1))
    spans = np.zeros_like(columns)
    open_, solved = np.arange(n_problems), np.ones(n_problems, bool)
    for _ in range(30 * width):
        growing = open_[solved[open_]]
        gaps = targets[growing, :, None]
        for _ in range(2):  # so that even a tiny gap is orthogonal to the columns in use
            gaps = projectors[growing] @ gaps
            gaps -= spans[growing] @ (spans[growing].mT @ gaps)
        gaps = gaps[:, :, 0]
        lengths = np.linalg.norm(gaps, axis=1)
        beyond = lengths > noise[growing] + 1e-14 * weights[growing].sum(axis=1)
        growing, gaps = growing[beyond], gaps[beyond] / lengths[beyond, None]
        gains = gaps @ rows.T
        gains *= scales[growing]
        best = gains.argmax(axis=1)
        helps = gains[np.arange(len(best)), best] > _ANGLE
        found[growing[~helps]] = gaps[~helps]
        growing, best = growing[helps], best[helps]
        new = np.einsum("fpq,fq->fp", projectors[growing], rows[best])
        columns[growing, :, weights[growing].argmin(axis=1)] = new * scales[growing, best, None]
        open_ = np.concatenate([growing, open_[~solved[open_]]])
        if not len(open_):
            break
        weights[open_], solved[open_], spans[open_] = _descend(
            columns[open_], weights[open_], targets[open_]
        )
        columns[open_] *= weights[open_, None, :] > 0
    return found


def _descend(
    columns: np.ndarray, weights: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Move towards the least-squares weights until one is zero.

    Also return whether they are reached, and an orthonormal basis of the columns.
    """
    width, unused = targets.shape[1], np.count_nonzero(columns, axis=1) == 0
    q, r = np.linalg.qr(np.concatenate([columns, unused[:, None, :] * np.eye(width)], axis=1))
    best = np.linalg.solve(r, q[:, :width].mT @ targets[:, :, None])[:, :, 0] * ~unused
    room = np.divide(weights, weights - best, out=np.ones_like(best), where=best < 0)
    step = room.min(axis=1, keepdims=True)
    moved = np.where((best < 0) & (room <= step), 0.0, weights + step * (best - weights))
    return moved, ((best > 0) | unused).all(axis=1), q[:, :width]
