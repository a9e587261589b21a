"""A fitted regression, and what it predicts."""

import itertools
from dataclasses import dataclass

import numpy as np

from distmle.core.regression.alphas import Faces, Model
from distmle.core.regression.covariance import typical_coefficients
from distmle.core.regression.encoding import Encoding
from distmle.core.regression.shares import GroupShares, SampleGroups
from distmle.core.regression.term_tests import TermTest

Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False)
class Fitted:
    """What ``Regression`` shows. The arrays cover ``support``, the features that have counts.

    ``model`` takes rows of the design. ``limits`` is faces by columns, as ``separation.limits``
    gives it, and ``absent`` names for each face the groups that lie wholly off it. ``flat`` are the
    columns that move with a precision that has no finite estimate. ``n_present`` counts each
    feature's samples. ``with_depth`` are the terms with which the samples' totals clearly vary.
    ``relative_margins`` are half the 95% intervals of the coefficients less the typical feature's.
    Those of the coefficients themselves are ``multipliers`` times their errors.
    Files and pickles of earlier releases lack the fields that have defaults.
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
    relative_margins: np.ndarray | None = None
    multipliers: np.ndarray | float = Z_95
    shares: GroupShares | None = None
    subject: str | None = None
    n_subjects: int = 0
    likely_subjects: tuple[str, ...] = ()
    lineages: tuple[str, ...] | None = None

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

    def relative(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients less the typical feature's, and half their 95% intervals."""
        values, margins = self.coefficients(), self.relative_margins
        margins = Z_95 * self.standard_errors() if margins is None else self._spread(margins)
        typical = typical_coefficients(values[self.support], self.n_present)[0]
        return values - typical, np.where(np.isfinite(values), margins, np.nan)

    def statuses(self, column: int | None = None) -> list[str]:
        """Return each feature's status: that of all its coefficients, or of one column's."""
        texts = [f"absent where {' or '.join(own)}" if own else "separated" for own in self.absent]
        texts[0] = "estimated" if self.converged else "not converged"
        if self.flat and column in (None, *self.flat):
            texts[0] = "precision at a limit"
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
    groups: SampleGroups, distinct: np.ndarray, rows: np.ndarray, faces: Faces
) -> tuple[tuple[str, ...], ...]:
    """Name, for each face, the groups of one level or value of which no row is on it."""
    if len(faces.outside) == 1:
        return ((),)
    members, values = groups.members(distinct), groups.forms @ distinct.T
    is_level = [np.ptp(own[some]) == 0 for own, some in zip(values, members, strict=True)]
    on_face = np.zeros((len(members), len(faces.outside)))
    for start in range(0, len(rows), 256):
        on_face += 1.0 * members[:, start : start + 256] @ faces.hold(rows[start : start + 256])
    return tuple(tuple(itertools.compress(groups.names, (n == 0) & is_level)) for n in on_face.T)
