"""A regression as a page, a table of coefficients, and a record for JSON."""

import numbers
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from distmle.core.regression.fitted import Fitted
from distmle.core.regression.term_tests import TermTest
from distmle.io.wording import counted
from distmle.report.page import Page, Part, Table
from distmle.report.text import number, shortened_all

TEST_COLUMNS = [field.name for field in fields(TermTest)]
NOT_CONVERGED = "the fit did not converge, so its estimates and errors are not to be trusted."
Z_95 = 1.959963984540054
# A feature's interval is rough if it has fewer samples than this for each column of the design.
_SAMPLES_A_COLUMN = 5


def feature_labels(fitted: Fitted) -> list[Any]:
    return list(fitted.feature_names or range(fitted.n_features))


def coefficient_columns(fitted: Fitted) -> dict[str, Any]:
    """Return the columns of a table with a row for each feature and column of the design."""
    columns, width = fitted.encoding.columns, len(fitted.encoding.columns)
    values, errors = fitted.coefficients().ravel(), fitted.standard_errors().ravel()
    return {
        "feature": [name for name in feature_labels(fitted) for _ in columns],
        "term": [column.name for column in columns] * fitted.n_features,
        "coefficient": values,
        "standard_error": errors,
        "lower": values - Z_95 * errors,
        "upper": values + Z_95 * errors,
        "n_present": np.repeat(_n_present(fitted), width),
        "status": [status for status in fitted.statuses() for _ in columns],
    }


def record(fitted: Fitted) -> dict[str, Any]:
    """Return the keys of ``--json``."""
    return {
        "formula": fitted.encoding.formula,
        "n_used": fitted.n_samples,
        **{key: getattr(fitted, key) for key in ("n_missing", "n_empty", "log_likelihood")},
        **{key: getattr(fitted, key) for key in ("n_parameters", "converged", "n_iter", "errors")},
        "exact_errors": fitted.exact_errors,
        "tests": list(map(asdict, fitted.tests)),
        "features": feature_labels(fitted),
        "columns": fitted.encoding.names,
        "coefficients": fitted.coefficients(),
        "standard_errors": fitted.standard_errors(),
        "status": fitted.statuses(),
        "notes": notes(fitted),
    }


def leading(fitted: Fitted, n: int) -> dict[int, tuple[float, np.ndarray]]:
    """Return for each tested column the typical coefficient, and the features surest to differ.

    What all features share is a change of precision, and says nothing about any one of them.
    """
    if isinstance(n, bool) or not isinstance(n, numbers.Integral) or n < 0:
        raise ValueError(f"n must be a whole number, at least 0, not {n!r}")
    values, errors = fitted.coefficients(), fitted.standard_errors()
    # The larger error, so that no feature leads because its sandwich happens to be thin.
    errors = np.maximum(errors, fitted.standard_errors("model"))
    terms, found = fitted.encoding.terms, {}
    for column in [at for test in fitted.tests for at in terms[test.term]] or range(
        values.shape[1]
    ):
        if len(known := np.flatnonzero(errors[:, column] > 0)):
            own, spread = values[known, column], errors[known, column]
            typical = float(np.average(own, weights=spread**-2.0))
            order = np.argsort(-np.abs(own - typical) / spread, kind="stable")
            found[column] = typical, known[order[:n]]
    return found


def page(fitted: Fitted, n: int = 5) -> Page:
    """Lay out the tests, and the ``n`` leading features of each column."""
    encoding = fitted.encoding
    state = "converged" if fitted.converged else "NOT converged"
    parts: list[Part] = [
        [
            f"Dirichlet-multinomial regression on {encoding.formula or 'a design matrix'}",
            f"{counted(fitted.n_samples, 'sample')} x {counted(fitted.n_features, 'feature')}, "
            f"{counted(fitted.n_parameters, 'parameter')}",
            f"Log-likelihood {fitted.log_likelihood:,.3f}; {state} after "
            f"{counted(fitted.n_iter, 'step')}",
        ]
    ]
    if tested := [test for test in fitted.tests if test.permutations]:
        rows = [
            (t.term, f"{t.df:,}", f"{t.statistic:.2f}", number(t.p_value, 2), f"{t.permutations:,}")
            for t in tested
        ]
        footer = "Each term given the others. Without an effect, the statistic is near 1."
        parts.append(
            Table(("term", "df", "statistic", "p-value", "permutations"), rows, (0,), footer)
        )
    values, errors, names = fitted.coefficients(), fitted.standard_errors(), feature_labels(fitted)
    for column, (typical, features) in leading(fitted, n).items():
        cells = [
            (name, number(values[at, column]), number(errors[at, column], 2))
            for at, name in zip(features, shortened_all(names[at] for at in features), strict=True)
        ]
        header = (encoding.names[column], "coefficient", f"{fitted.errors} error")
        if cells:
            parts.append(Table(header, [*cells, ("(typical feature)", number(typical), "")]))
    return Page(parts, notes(fitted))


def notes(fitted: Fitted) -> list[str]:
    found = [*([] if fitted.converged else [NOT_CONVERGED]), *fitted.notes]
    if fitted.flat:
        names = ", ".join(repr(fitted.encoding.names[at]) for at in fitted.flat)
        found.append(
            "the precision of some samples has no finite estimate, as when they vary no more than "
            f"a multinomial or a group has one sample. So the coefficients of {names} have no "
            "errors, and only their differences between features mean anything. The predicted "
            "proportions hold."
        )
    grouped = np.array([bool(groups) for groups in fitted.absent])[fitted.face_of]
    rare = fitted.n_present < _SAMPLES_A_COLUMN * len(fitted.encoding.columns)
    for count, remark in (
        (fitted.n_features - len(fitted.support), "never seen, and not estimated."),
        (
            grouped.sum(),
            "absent from some group. The coefficients that this makes infinite have no errors.",
        ),
        (
            ((fitted.face_of > 0) & ~grouped).sum(),
            "separated: seen only at an edge of the design, where some coefficients are infinite.",
        ),
        (rare.sum(), "in too few samples for more than a rough standard error."),
    ):
        if count:
            found.append(f"{counted(count, 'feature')} {'is' if count == 1 else 'are'} {remark}")
    found += [
        f"{test.term!r} has no test: the other terms and a constant determine it."
        for test in fitted.tests
        if not test.df
    ]
    significant = [test.term for test in fitted.tests if test.p_value <= 0.05]
    if uneven := [repr(term) for term in significant if term in fitted.with_depth]:
        found.append(
            f"the samples' totals vary with {', '.join(uneven)}, which alone can make a term look "
            "significant. To allow for that, add the log of the totals as a covariate."
        )
    if significant:
        found.append(
            "a feature's interval is no test: to learn which features differ, use differential."
        )
    return found


def _n_present(fitted: Fitted) -> np.ndarray:
    counts = np.zeros(fitted.n_features, np.int64)
    counts[fitted.support] = fitted.n_present
    return counts
