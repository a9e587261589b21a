"""The steps of a regression: separation, the climb, the errors, and a test of each term."""

import math
import numbers
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data.summary import Summary
from distmle.core.estimation.fitting import Settings, check_choice, fit_class
from distmle.core.regression import separation, term_tests
from distmle.core.regression.alphas import FLAT, Model, unpacked
from distmle.core.regression.coordinates import Coordinates
from distmle.core.regression.covariance import Covariance
from distmle.core.regression.design import Design
from distmle.core.regression.fitted import ERRORS, Fitted, absent_groups
from distmle.core.regression.likelihood import presence_sums
from distmle.core.regression.newton import Climb, Preconditioner, Reach, maximise
from distmle.core.regression.pieces import Passes
from distmle.core.regression.term_tests import TermTest

Stage = Callable[[str], AbstractContextManager[Callable[[int, int], None]]]

_TOLERANCE = 1e-8
_PERMUTATIONS = 999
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


def plain_start(summary: Summary) -> tuple[np.ndarray, np.ndarray]:
    """Return the features that have counts, and their log(alpha) without covariates."""
    factor = fit_class(summary.parts[0], summary.n_features, Settings()).product.factors[0]
    if factor.support.shape[0] < 2:
        raise ValueError("a regression needs at least two features with counts")
    # A precision at either limit may be finite once covariates are in, and is no place to start.
    precision = min(max(factor.precision, 0.1), 10 * summary.n_counts / summary.n_rows)
    return to_host(factor.support), np.log(to_host(factor.mean) * precision)


@dataclass(frozen=True)
class _Problem:
    """``usual`` is each feature's mean row of ``coordinates`` over the samples that have it."""

    passes: Passes
    coordinates: Coordinates
    log_alpha: np.ndarray
    usual: np.ndarray
    options: Options

    def climb(self, start: Model, tol: float, report: Callable[[int], None]) -> Climb:
        reach = Reach.of(self.coordinates.rows @ start.basis, self.usual @ start.basis)
        return maximise(self.passes, start, reach, tol, self.options.max_iter, report)

    def start(self, basis: np.ndarray) -> Model:
        return Model(basis, np.outer(self.log_alpha, self.coordinates.constant @ basis))


def fit_regression(
    passes: Passes,
    design: Design,
    coordinates: Coordinates,
    summary: Summary,
    start: tuple[np.ndarray, np.ndarray],
    options: Options,
    stage: Stage,
) -> Fitted:
    """Fit from the ``plain_start``; the passes see only its features."""
    basis, functionals = coordinates.basis, coordinates.functionals
    rows = coordinates.rows @ basis
    coefficient, triangles = passes.over_pieces(presence_sums)
    sums = unpacked(triangles) @ coordinates.constant
    n_present = np.round(sums @ coordinates.constant)
    presence = basis.T @ unpacked(triangles) @ basis
    problem = _Problem(passes, coordinates, start[1], sums / n_present[:, None], options)

    sizes = np.linalg.eigvalsh(presence)
    unseen = (sizes <= FLAT * sizes[:, -1:]).sum(axis=1)
    faces = separation.find_faces(presence, np.flatnonzero(unseen), rows)
    with stage("fitting") as report:
        first = replace(problem.start(basis), faces=faces)
        climb = problem.climb(first, _TOLERANCE, lambda n: report(n, max(n + 1, _USUAL_STEPS)))
    model = climb.point.model

    inverse = Preconditioner.at(climb.point, cautious=False)
    covariance = Covariance.at(passes, climb.point, inverse.roots, len(design.rows), len(rows))
    by_model = covariance.model_variances(functionals)
    sandwich = covariance.sandwich_variances(passes, model, functionals)
    # Along a direction in which its samples do not vary, a feature's residuals show no spread.
    few = unseen > (0 if faces is None else np.einsum("fpp->f", faces.outside)[faces.of] + 0.5)
    sandwich[few] = np.maximum(sandwich[few], by_model[few])

    limits = (
        np.zeros((1, len(functionals)))
        if faces is None
        else separation.limits(faces, rows, functionals)
    )
    flat = _flat_columns(inverse.shared, climb.tolerance, functionals)
    finite = (limits == 0)[np.zeros(len(few), int) if faces is None else faces.of]
    finite[:, flat] = False
    estimates = model.coefficients @ functionals.T
    terms = {
        t: list(c)
        for t, c in design.terms.items()
        if np.ptp(coordinates.distinct[:, c], axis=0).any()
    }
    tests = []
    with stage("testing terms") as report:
        for term, own in terms.items():
            report(len(tests), len(terms))
            test = _test(problem, design, term)
            if len(known := np.flatnonzero(finite[:, own].all(axis=1))):
                wald = covariance.wald(estimates[:, own], functionals[own], known)
                test = replace(test, wald=wald, wald_df=len(known) * len(own))
            tests.append(test)
    return Fitted(
        encoding=design.encoding,
        n_features=summary.n_features,
        feature_names=summary.feature_names,
        support=start[0],
        model=replace(model, basis=functionals),
        limits=limits,
        absent=absent_groups(design.encoding, coordinates.distinct, rows, faces),
        flat=tuple(flat.tolist()),
        few=np.flatnonzero(few),
        n_present=n_present.astype(np.int64),
        model_errors=np.sqrt(by_model),
        sandwich_errors=np.sqrt(sandwich),
        exact_errors=covariance.exact,
        errors=options.errors,
        tests=tuple(tests),
        log_likelihood=climb.point.value + coefficient,
        converged=climb.converged,
        n_iter=climb.n_iter,
        n_samples=len(design.rows),
        n_missing=design.n_missing,
        n_empty=design.n_empty,
        notes=design.notes,
    )


def _flat_columns(shared: np.ndarray, tolerance: float, functionals: np.ndarray) -> np.ndarray:
    """Return the columns along which the precision of some samples runs to zero or infinity.

    There, the curvature is as small as the gain that is left; at a maximum it is about 1 or more.
    """
    values, directions = np.linalg.eigh(shared)
    moves = functionals @ directions[:, np.abs(values) < 100 * tolerance]
    return np.flatnonzero(
        np.linalg.norm(moves, axis=1) > 1e-4 * np.linalg.norm(functionals, axis=1)
    )


def _test(problem: _Problem, design: Design, term: str) -> TermTest:
    """Test a term given all others, except the interactions that contain it."""
    coordinates, options, n_rows = problem.coordinates, problem.options, len(design.rows)
    left_out = (term, *design.containing(term))
    others = [at for name, own in design.terms.items() if name not in left_out for at in own]
    null, added = coordinates.nested(others, list(design.terms[term]))
    n_features = len(problem.log_alpha)
    test = TermTest(term, added.shape[1] * n_features)
    if options.permutations == 0 or not test.df:
        return test
    # What the fit still lacks is far below the spread of a sum over so many features.
    climb = problem.climb(problem.start(null), 0.5 * math.sqrt(n_features), lambda step: None)
    residuals = term_tests.scaled_residuals(problem.passes, climb.point.model, n_rows)
    units = coordinates.rows[coordinates.groups] / math.sqrt(n_rows)
    enough = math.inf if options.permutations else term_tests.ENOUGH_AS_LARGE
    most, rng = options.permutations or _PERMUTATIONS, np.random.default_rng(options.seed)
    found = term_tests.permutation_test(residuals, units @ null, units @ added, most, enough, rng)
    return TermTest(term, test.df, *found)
