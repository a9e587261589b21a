"""The steps of a regression: separation, the climb, the errors, and a test of each term."""

import math
import numbers
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.summary import Summary
from distmle.core.estimation.fitting import Settings, check_choice, fit_class
from distmle.core.regression import separation
from distmle.core.regression.alphas import FLAT, Faces, Model, unpacked
from distmle.core.regression.coordinates import Coordinates
from distmle.core.regression.covariance import Covariance
from distmle.core.regression.design import Design
from distmle.core.regression.encoding import columns_read
from distmle.core.regression.fitted import ERRORS, Fitted, absent_groups
from distmle.core.regression.interactions import flip_test
from distmle.core.regression.likelihood import presence_sums
from distmle.core.regression.newton import Climb, Preconditioner, Reach, maximise
from distmle.core.regression.pieces import Passes
from distmle.core.regression.term_tests import Plan, TermTest, permutation_test

Stage = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]

_TOLERANCE = 1e-8
_USUAL_STEPS = 20


@dataclass(frozen=True)
class Options:
    """``permutations`` is None for up to 999, with an early stop."""

    errors: str = "sandwich"
    permutations: int | None = None
    seed: int = 0
    max_iter: int = 200

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ERRORS)
        permutations = 0 if self.permutations is None else self.permutations
        for name, value, least in (
            ("permutations", permutations, 0),
            ("max_iter", self.max_iter, 1),
        ):
            if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")


@dataclass(frozen=True)
class Start:
    """The features that have counts, and their log(alpha) without covariates."""

    n_features: int
    feature_names: tuple[str, ...] | None
    support: np.ndarray
    log_alpha: np.ndarray

    @classmethod
    def of(cls, summary: Summary) -> "Start":
        factor = fit_class(summary.parts[0], summary.n_features, Settings()).product.factors[0]
        if factor.support.shape[0] < 2:
            raise ValueError("a regression needs at least two features with counts")
        # A precision at either limit may be finite once covariates are in, and is a poor start.
        precision = min(max(factor.precision, 0.1), 10 * summary.n_counts / summary.n_rows)
        log_alpha = np.log(to_host(factor.mean) * precision)
        return cls(summary.n_features, summary.feature_names, to_host(factor.support), log_alpha)


@dataclass(frozen=True)
class Problem:
    """``passes`` see only the features of ``start``. ``totals`` are those of the design's rows."""

    passes: Passes
    design: Design
    coordinates: Coordinates
    totals: np.ndarray
    start: Start
    options: Options

    def climb(
        self,
        basis: np.ndarray,
        faces: Faces,
        usual: np.ndarray,
        tol: float,
        report: Callable[[int], None] = lambda step: None,
    ) -> Climb:
        """``usual`` is each feature's mean row over the samples that have it."""
        first = np.outer(self.start.log_alpha, self.coordinates.constant @ basis)
        reach = Reach.of(self.coordinates.rows @ basis, usual @ basis)
        start = Model(basis, first, faces)
        return maximise(self.passes, start, reach, tol, self.options.max_iter, report)

    def others(self, term: str) -> list[int]:
        """Return the columns of the other terms, but for interactions with this one."""
        left_out = (term, *self.design.containing(term))
        return [at for name, own in self.design.terms.items() if name not in left_out for at in own]

    def nested(self, term: str) -> tuple[np.ndarray, np.ndarray]:
        return self.coordinates.nested(self.others(term), list(self.design.terms[term]))

    def units(self, basis: np.ndarray) -> np.ndarray:
        """Return orthonormal columns, with a row for each sample."""
        groups = self.coordinates.groups
        return (self.coordinates.rows @ basis)[groups] / math.sqrt(len(groups))


def fit_regression(problem: Problem, stage: Stage) -> Fitted:
    passes, design, coordinates = problem.passes, problem.design, problem.coordinates
    basis, functionals = coordinates.basis, coordinates.functionals
    rows = coordinates.rows @ basis
    coefficient, triangles = passes.over_pieces(presence_sums)
    presence = unpacked(triangles)
    n_present = np.round(presence @ coordinates.constant @ coordinates.constant)
    usual = presence @ coordinates.constant / n_present[:, None]
    presence = basis.T @ presence @ basis
    sizes = np.linalg.eigvalsh(presence)
    unseen = (sizes <= FLAT * sizes[:, -1:]).sum(axis=1)
    faces = separation.find_faces(presence, np.flatnonzero(unseen), rows)
    with stage("fitting") as report:
        climb = problem.climb(
            basis, faces, usual, _TOLERANCE, lambda n: report(n, max(n + 1, _USUAL_STEPS))
        )
    model = climb.point.model

    inverse = Preconditioner.at(climb.point, cautious=False)
    covariance = Covariance.at(passes, climb.point, inverse.roots, len(design.rows), len(rows))
    by_model = covariance.model_variances(functionals)
    sandwich = covariance.sandwich_variances(passes, model, functionals)
    # Along a direction in which its samples do not vary, a feature's residuals show no spread.
    sandwich = np.where((unseen > faces.lost)[:, None], np.maximum(sandwich, by_model), sandwich)
    limits = separation.limits(faces, rows, functionals)
    flat = _flat_columns(inverse.shared, climb.tolerance, rows, functionals)
    finite = (limits == 0)[faces.of]
    finite[:, flat] = False

    varies = np.ptp(coordinates.distinct, axis=0) > 0
    terms = {term: list(own) for term, own in design.terms.items() if varies[list(own)].any()}
    tests: list[TermTest] = []
    with stage("testing terms") as report:
        for term, own in terms.items():
            report(len(tests), len(terms))
            test = _test(problem, term, usual)
            if len(known := np.flatnonzero(finite[:, own].all(axis=1))):
                wald = covariance.wald(model.coefficients, functionals[own], known)
                test = replace(test, wald=wald, wald_df=len(known) * len(own))
            tests.append(test)
    return Fitted(
        encoding=design.encoding,
        n_features=problem.start.n_features,
        feature_names=problem.start.feature_names,
        support=problem.start.support,
        model=replace(model, basis=functionals),
        limits=limits,
        absent=absent_groups(design.encoding, coordinates.distinct, rows, faces),
        flat=tuple(flat.tolist()),
        n_present=n_present.astype(np.int64),
        model_errors=np.sqrt(by_model),
        sandwich_errors=np.sqrt(sandwich),
        exact_errors=covariance.exact,
        errors=problem.options.errors,
        tests=tuple(tests),
        log_likelihood=climb.point.value + coefficient,
        converged=climb.converged,
        n_iter=climb.n_iter,
        n_samples=len(design.rows),
        n_missing=design.n_missing,
        n_empty=design.n_empty,
        notes=design.notes,
        with_depth=tuple(term for term in terms if _goes_with_depth(problem, term)),
    )


def _flat_columns(
    shared: np.ndarray, tolerance: float, rows: np.ndarray, functionals: np.ndarray
) -> np.ndarray:
    """Return the columns along which the precision of some samples runs to zero or infinity.

    There, the curvature in their log(precision) is as small as the gain that is left.
    """
    values, directions = np.linalg.eigh(shared)
    flat = np.abs(values) < max(100 * tolerance, 1e-4) * np.square(rows @ directions).max(axis=0)
    moves = np.linalg.norm(functionals @ directions[:, flat], axis=1)
    return np.flatnonzero(moves > 1e-4 * np.linalg.norm(functionals, axis=1))


def _test(problem: Problem, term: str, usual: np.ndarray) -> TermTest:
    options, (null, added) = problem.options, problem.nested(term)
    test = TermTest(term, added.shape[1] * len(usual))
    if options.permutations == 0 or not test.df:
        return test
    # A rough fit will do: what it lacks is below the spread of a sum over so many features.
    faces = Faces.whole(len(usual), null.shape[1])
    model = problem.climb(null, faces, usual, 0.5 * math.sqrt(len(usual))).point.model
    plan = Plan.of(options.permutations, options.seed)
    if _follows_from_others(problem, term):
        found = flip_test(problem.passes, model, added, len(problem.totals), plan)
    else:
        others, tested = problem.units(null), problem.units(added)
        found = permutation_test(problem.passes, model, others, tested, plan)
    return TermTest(term, test.df, *found)


def _follows_from_others(problem: Problem, term: str) -> bool:
    """Tell whether a term reads only what the others do, or in a matrix is a product of two."""
    encoding, others = problem.design.encoding, problem.others(term)
    if encoding.formula is None:
        rows = problem.coordinates.distinct
        own, rest = rows[:, encoding.terms[term]], rows[:, others]
        return any(np.isclose(rest * x[:, None], own, atol=0).all(axis=0).any() for x in rest.T)

    def read(columns: Sequence[int]) -> set[str]:
        parts = (part for at in columns for part in encoding.columns[at].parts)
        return set(columns_read([encoding.variables[at] for at in dict(parts)]))

    return read(encoding.terms[term]) <= read(others)


def _goes_with_depth(problem: Problem, term: str) -> bool:
    """Tell whether a term explains a clear and sizeable part of log(total), but not all of it."""
    logs = np.log(problem.totals)
    others, tested = map(problem.units, problem.nested(term))
    rest = np.square(logs - others @ (logs @ others)).sum()
    explained = np.square(logs @ tested).sum()
    is_clear = explained > rest / len(logs) * (6 + 2 * tested.shape[1])
    return bool(is_clear and 0.05 * len(logs) < explained < 0.999 * rest)
