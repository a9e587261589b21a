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
    columns that move with a precision that has no finite estimate. ``n_present`` counts each
    feature's samples. ``with_depth`` are the terms with which the samples' totals clearly vary.
    """

    encoding: Encoding
    n_features: int
    feature_names: tuple[str, ...] | None
    support: np.ndarray
    model: Model
    limits: np.ndarray
    absent: tuple[tuple[str, ...], ...]
    flat: tuple[int, ...]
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
    with_depth: tuple[str, ...]

    @property
    def face_of(self) -> np.ndarray:
        return self.model.faces.of

    @property
    def n_parameters(self) -> int:
        """Those that have a finite estimate."""
        return self.model.coefficients.size - int(self.model.faces.lost.sum())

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
        logs[:, self.support] = np.where(faces.hold(rows)[:, faces.of], own, -np.inf)
        logs[np.isnan(rows).any(axis=1)] = np.nan
        return logs

    def _spread(self, values: np.ndarray) -> np.ndarray:
        spread = np.full((self.n_features, values.shape[1]), np.nan)
        spread[self.support] = values
        return spread


def absent_groups(
    encoding: Encoding, distinct: np.ndarray, rows: np.ndarray, faces: Faces
) -> tuple[tuple[str, ...], ...]:
    """Name, for each face, the levels of factors and values of two-valued columns that it lacks."""
    if len(faces.outside) == 1:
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
