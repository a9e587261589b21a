"""A fitted regression, and what it predicts."""

from dataclasses import dataclass

import numpy as np

from distmle.core.regression.alphas import Faces, Model
from distmle.core.regression.encoding import Encoding
from distmle.core.regression.term_tests import TermTest

ERRORS = ("sandwich", "model")


@dataclass(frozen=True, eq=False)
class Fitted:
    """What ``Regression`` shows. The arrays cover ``support``, the features that have counts.

    ``model`` takes rows of the design. ``limits`` is faces by columns, as ``separation.limits``
    gives it, and ``absent`` names for each face the groups that lie wholly off it. ``flat`` are the
    columns that move with a precision that has no finite estimate. ``few`` are the features whose
    samples do not span their face, and ``n_present`` counts each feature's samples.
    """

    encoding: Encoding
    n_features: int
    feature_names: tuple[str, ...] | None
    support: np.ndarray
    model: Model
    limits: np.ndarray
    absent: tuple[tuple[str, ...], ...]
    flat: tuple[int, ...]
    few: np.ndarray
    n_present: np.ndarray
    model_errors: np.ndarray
    sandwich_errors: np.ndarray
    exact_errors: bool
    errors: str
    tests: tuple[TermTest, ...]
    log_likelihood: float
    converged: bool
    n_iter: int
    n_samples: int
    n_missing: int
    n_empty: int
    notes: tuple[str, ...]

    @property
    def face_of(self) -> np.ndarray:
        faces = self.model.faces
        return np.zeros(len(self.support), np.int64) if faces is None else faces.of

    @property
    def n_parameters(self) -> int:
        """Those that have a finite estimate."""
        faces = self.model.faces
        lost = 0 if faces is None else np.einsum("fpp->f", faces.outside)[faces.of].sum()
        return self.model.coefficients.size - round(lost)

    def coefficients(self) -> np.ndarray:
        """Return all features by columns; a feature without counts has NaN."""
        return self._spread(
            self.model.coefficients @ self.model.basis.T + self.limits[self.face_of]
        )

    def standard_errors(self, errors: str | None = None) -> np.ndarray:
        own = self.sandwich_errors if (errors or self.errors) == "sandwich" else self.model_errors
        known = self.limits[self.face_of] == 0
        known[:, list(self.flat)] = False
        return self._spread(np.where(known, own, np.nan))

    def statuses(self) -> list[str]:
        texts = [f"absent where {' or '.join(own)}" if own else "separated" for own in self.absent]
        texts[0] = "estimated"
        found = ["never seen"] * self.n_features
        for feature, face in zip(self.support.tolist(), self.face_of.tolist(), strict=True):
            found[feature] = texts[face]
        return found

    def log_alpha(self, matrix: np.ndarray) -> np.ndarray:
        """Return rows of a design by all features. Off its face a feature has alpha zero."""
        rows, faces = matrix @ self.model.basis, self.model.faces
        logs = np.full((len(rows), self.n_features), -np.inf)
        own = rows @ self.model.coefficients.T
        logs[:, self.support] = (
            own if faces is None else np.where(faces.hold(rows)[:, faces.of], own, -np.inf)
        )
        logs[np.isnan(rows).any(axis=1)] = np.nan
        return logs

    def _spread(self, values: np.ndarray) -> np.ndarray:
        spread = np.full((self.n_features, values.shape[1]), np.nan)
        spread[self.support] = values
        return spread


def absent_groups(
    encoding: Encoding, distinct: np.ndarray, rows: np.ndarray, faces: Faces | None
) -> tuple[tuple[str, ...], ...]:
    """Name, for each face, the levels of factors and values of two-valued columns that it lacks."""
    if faces is None:
        return ((),)
    groups: dict[str, np.ndarray] = {}
    for term, columns in encoding.terms.items():
        own, variables = (
            distinct[:, columns],
            [encoding.variables[at] for at in encoding.variables_of(term)],
        )
        if len(variables) == 1 and (levels := variables[0].levels) is not None:
            codes = own @ [encoding.columns[at].parts[0][1] for at in columns]
            groups |= {f"{term} = {level}": codes == k for k, level in enumerate(levels)}
        elif len(variables) < 2 and len(columns) == 1 and len(values := np.unique(own)) == 2:
            groups |= {f"{term} = {value:g}": own[:, 0] == value for value in values}
    # A group is off a face if none of its rows is on it.
    on_face = np.zeros((len(groups), len(faces.outside)))
    members = np.array(list(groups.values()), float).reshape(len(groups), len(rows))
    for start in range(0, len(rows) if groups else 0, 256):
        on_face += members[:, start : start + 256] @ faces.hold(rows[start : start + 256])
    return tuple(
        tuple(name for name, n in zip(groups, own, strict=True) if not n) for own in on_face.T
    )
