"""The steps of a regression: separation, the climb, the errors, and a test of each term."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle import progress
from distmle.backends.namespace import to_host, total
from distmle.core.data.summary import Summary
from distmle.core.estimation.fitting import Settings, fit_class
from distmle.core.inference.information import t_quantile
from distmle.core.inference.permutation_test import Resampling, explained_share, permutation_test
from distmle.core.regression import separation
from distmle.core.regression.alphas import FLAT, Faces, Model, unpacked
from distmle.core.regression.coordinates import Coordinates
from distmle.core.regression.covariance import Covariance, small_sample_terms, typical_coefficients
from distmle.core.regression.design import Design, Designed
from distmle.core.regression.encoding import columns_read
from distmle.core.regression.fitted import Z_95, Fitted, absent_groups
from distmle.core.regression.likelihood import presence_sums
from distmle.core.regression.newton import Ascent, Preconditioner, Reach, maximise
from distmle.core.regression.passes import Passes, seen_features
from distmle.core.regression.shares import GroupShares, SampleGroups, share_sums
from distmle.core.regression.term_tests import TermTest, flip_test, residual_tables

_TOLERANCE = 1e-8
_USUAL_STEPS = 20
# The fit holds about ten arrays of features by columns by columns: at this size, 8 GB. A sample
# costs a quarter of what a feature does, in the rows that are worked on together.
_LARGEST, _MOST_ROWS_HELD = 10**8, 4096


@dataclass(frozen=True)
class RegressionOptions:
    """``permutations`` is None for up to 999, with an early stop."""

    errors: str
    permutations: int | None
    seed: int
    max_iter: int
    device: str | None


@dataclass(frozen=True)
class Problem:
    """``passes`` see only ``support``, the features that have counts.

    ``start`` is their log(alpha) without covariates. ``totals`` are those of the design's rows.
    """

    passes: Passes
    design: Design
    coordinates: Coordinates
    totals: np.ndarray
    support: np.ndarray
    start: np.ndarray
    options: RegressionOptions

    @classmethod
    def of(cls, designed: Designed, summary: Summary, options: RegressionOptions) -> "Problem":
        rows, design = summary.parts[0], designed.design
        factor = fit_class(rows, summary.n_features, Settings()).product.factors[0]
        if len(support := to_host(factor.support)) < 2:
            raise ValueError("a regression needs at least two features with counts")
        _check_width(design, len(support))
        # A precision at either limit may be finite once covariates are in, and is a poor start.
        precision = min(max(factor.precision, 0.1), 10 * summary.n_counts / summary.n_rows)
        start, coordinates = np.log(to_host(factor.mean) * precision), Coordinates.of(design.matrix)
        batches = designed.batches.transform(seen_features, support, options.device)
        size = len(support), total(rows.cells.weights)
        passes = Passes.over(batches, coordinates, design.subjects, *size)
        return cls(passes, design, coordinates, designed.totals, support, start, options)

    @property
    def subjects(self) -> np.ndarray:
        """Without any, each sample is its own."""
        return np.arange(len(self.totals)) if self.design.subjects is None else self.design.subjects

    def climb(
        self,
        basis: np.ndarray,
        faces: Faces,
        usual: np.ndarray,
        tol: float,
        report: Callable[[int], None] = lambda step: None,
    ) -> Ascent:
        """``usual`` is each feature's mean row over the samples that have it."""
        first = np.outer(self.start, self.coordinates.constant @ basis)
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


def _check_width(design: Design, n_features: int) -> None:
    n_samples, width = design.matrix.shape
    most = math.isqrt(_LARGEST // (n_features + min(n_samples, _MOST_ROWS_HELD) // 4))
    if width > most:
        widest = max(design.terms, key=lambda term: len(design.terms[term]))
        raise ValueError(
            f"the design has {width:,} columns, and the limit for {n_features:,} features and "
            f"{n_samples:,} samples is {most:,}. Drop rare features, or the term {widest!r}; if "
            f"that names subjects, write (1|{widest})"
        )


def fit_regression(designed: Designed, summary: Summary, options: RegressionOptions) -> Fitted:
    """``summary`` is that of all the rows in use."""
    problem = Problem.of(designed, summary, options)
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
    with progress.stage("fitting") as report:
        climb = problem.climb(
            basis, faces, usual, _TOLERANCE, lambda n: report(n, max(n + 1, _USUAL_STEPS))
        )
    model = climb.point.model

    inverse = Preconditioner.at(climb.point, cautious=False)
    covariance = Covariance.at(passes, climb.point, inverse.roots, len(design.rows), len(rows))
    limits = separation.limits(faces, rows, functionals)
    flat = _flat_columns(inverse.shared, climb.tolerance, rows, functionals)
    finite = (limits == 0)[faces.of]
    finite[:, flat] = False
    values = model.coefficients @ functionals.T + limits[faces.of]
    weights = typical_coefficients(values, n_present)[1]
    n_subjects = 0 if design.subjects is None else int(design.subjects.max()) + 1
    by_model, sandwich = (
        covariance.variances(passes, model, functionals, weights, n_subjects) ** 0.5
    )
    # Along a direction in which its samples do not vary, a feature's residuals show no spread.
    sandwich = np.where((unseen > faces.lost)[:, None], np.maximum(sandwich, by_model), sandwich)
    multipliers, margins = _multipliers(problem), Z_95 * by_model[1]
    if n_subjects:  # if they are no more than the columns, their residuals show no spread
        sandwich[..., np.isnan(multipliers)] = np.nan
    if options.errors == "sandwich":
        # The model's margin guards against a thin sandwich, but cannot see what pairing gains.
        least = np.where(finite & bool(n_subjects), 0, margins)
        margins = np.maximum(np.nan_to_num(multipliers) * sandwich[1], least)

    groups = SampleGroups.of(design.encoding, design.matrix)
    in_coordinates = replace(groups, forms=groups.forms @ coordinates.columns.T)
    sums, sizes, roots = passes.over_rows(share_sums, model, in_coordinates)
    roots = roots / math.sqrt(len(design.rows))

    varies = np.ptp(coordinates.distinct, axis=0) > 0
    terms = {term: list(own) for term, own in design.terms.items() if varies[list(own)].any()}
    tests: list[TermTest] = []
    with progress.stage("testing terms") as report:
        for term, own in terms.items():
            report(len(tests), len(terms))
            spans = roots @ coordinates.constant, roots @ problem.nested(term)[1]
            explained = explained_share(len(design.rows), *spans)
            test = replace(_test(problem, term, usual), r_squared=explained)
            if len(known := np.flatnonzero(finite[:, own].all(axis=1))):
                wald = covariance.wald(model.coefficients, functionals[own], known)
                test = replace(test, wald=wald, wald_df=len(known) * len(own))
            tests.append(test)
    return Fitted(
        encoding=design.encoding,
        n_features=summary.n_features,
        feature_names=summary.feature_names,
        support=problem.support,
        model=replace(model, basis=functionals),
        limits=limits,
        absent=absent_groups(groups, coordinates.distinct, rows, faces),
        flat=tuple(flat.tolist()),
        n_present=n_present.astype(np.int64),
        model_errors=by_model[0],
        sandwich_errors=sandwich[0],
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
        with_depth=tuple(term for term in terms if _goes_with_depth(problem, term)),
        relative_margins=margins,
        multipliers=multipliers if n_subjects else Z_95,
        shares=GroupShares.of(groups, sums, sizes),
        subject=design.subject,
        n_subjects=n_subjects,
        likely_subjects=design.likely_subjects,
        lineages=designed.batches.lineages,
    )


def _multipliers(problem: Problem) -> np.ndarray:
    """Return each column's 95% margin over its sandwich error: 1.96 with many subjects."""
    units = problem.units(problem.coordinates.basis)
    columns = problem.coordinates.functionals @ units.T
    seen, df = np.array([small_sample_terms(units, own, problem.subjects) for own in columns]).T
    # Without subjects the model's margin, not the degrees of freedom, guards against a thin
    # sandwich. With both, simulated 95% intervals covered 98%.
    return (Z_95 if problem.design.subjects is None else t_quantile(0.95, df)) / np.sqrt(seen)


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
    plan, subjects = Resampling.of(options.permutations, options.seed), problem.subjects
    others, tested, each = problem.units(null), problem.units(added), np.arange(len(subjects))
    if _follows_from_others(problem, term):
        # The test allows for the samples' leverage. That of whole subjects is greater.
        kept = np.mean(
            [_kept(others, own, subjects) / _kept(others, own, each) for own in tested.T]
        )
        found = flip_test(problem.passes, model, added, plan, subjects, min(1.0, float(kept)))
    else:
        residuals = residual_tables(problem.passes, model, len(subjects))
        found = permutation_test(residuals, others, tested, plan, subjects)
    return replace(test, **found._asdict())


def _kept(others: np.ndarray, tested: np.ndarray, subjects: np.ndarray) -> float:
    return float(np.fmax(small_sample_terms(others, tested, subjects)[0], 0.01))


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
