"""A regression as a page, a table of coefficients, and a record for JSON."""

from dataclasses import asdict, fields
from functools import partial
from typing import Any

import numpy as np

from distmle.core.inference.permutation_test import ENOUGH_SUBJECTS, FEW_SUBJECTS, ONE_SUBJECT_EACH
from distmle.core.regression.fitted import Z_95, Fitted
from distmle.core.regression.term_tests import TermTest
from distmle.io.wording import counted
from distmle.report.fit import percent, subject_hint, table_of
from distmle.report.page import Page, Part, Table
from distmle.report.result import Report
from distmle.report.text import number, shortened_all, taxon_names
from distmle.settings.inference import LISTED

NOT_CONVERGED = "the fit did not converge, so its estimates and errors are not to be trusted."
# A feature's interval is rough if it has fewer samples than this for each column of the design.
_SAMPLES_A_COLUMN = 5
_GROUPS_SHOWN, _SHARES_SHOWN = 20, 3


def report(fitted: Fitted, top: int = 5) -> Report:
    tables = {"coefficients": coefficient_columns, "tests": term_columns, "shares": share_columns}
    return Report(
        partial(page, fitted, top),
        partial(record, fitted),
        {name: partial(columns, fitted) for name, columns in tables.items()},
        partial(figure, fitted, max(top, 10)),
    )


def figure(fitted: Fitted, n: int) -> Any:
    from distmle.report.plots.regression import draw_coefficients

    return draw_coefficients(fitted, n)


def readable_names(fitted: Fitted, features: np.ndarray) -> list[str]:
    names, lineages = feature_labels(fitted), fitted.lineages
    return taxon_names(
        [names[at] for at in features], lineages and [lineages[at] for at in features]
    )


def feature_labels(fitted: Fitted) -> list[Any]:
    return list(fitted.feature_names or range(fitted.n_features))


def coefficient_columns(fitted: Fitted) -> dict[str, Any]:
    """Return the columns of a table with a row for each feature and column of the design."""
    columns, width = fitted.encoding.columns, len(fitted.encoding.columns)
    values, errors = fitted.coefficients(), fitted.standard_errors()
    relative, margins = fitted.relative()
    n_present = np.bincount(fitted.support, fitted.n_present, fitted.n_features).astype(np.int64)
    numbers = {
        "coefficient": values,
        "standard_error": errors,
        "lower": values - fitted.multipliers * errors,
        "upper": values + fitted.multipliers * errors,
        "n_present": np.repeat(n_present, width),
        "status": np.array(list(map(fitted.statuses, range(width))), object).T,
        "relative": relative,
        "relative_lower": relative - margins,
        "relative_upper": relative + margins,
    }
    return {
        "feature": [name for name in feature_labels(fitted) for _ in columns],
        "term": [column.name for column in columns] * fitted.n_features,
        **{name: table.ravel() for name, table in numbers.items()},
    }


def term_columns(fitted: Fitted) -> dict[str, Any]:
    names = (field.name for field in fields(TermTest) if field.name != "scheme")
    return {name: [getattr(test, name) for test in fitted.tests] for name in names}


def share_columns(fitted: Fitted) -> dict[str, Any]:
    """Return the columns of a table with a row for each group and feature that has counts."""
    if (shares := fitted.shares) is None:
        return {}
    names = feature_labels(fitted)
    return {
        "group": [name for name in shares.groups.names for _ in fitted.support],
        "feature": [names[at] for at in fitted.support] * len(shares.sizes),
        "observed": shares.observed.ravel(),
        "fitted": shares.fitted.ravel(),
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
        "relative": (relative := fitted.relative())[0],
        "relative_lower": relative[0] - relative[1],
        "relative_upper": relative[0] + relative[1],
        "status": fitted.statuses(),
        "subject": fitted.subject,
        "n_subjects": fitted.n_subjects or None,
        "describes_data": fitted.shares and fitted.shares.hold,
        "columns_read": fitted.encoding.readings,
        "notes": notes(fitted),
    }


def leading(fitted: Fitted, n: int) -> dict[int, tuple[np.ndarray, ...]]:
    """Return for each tested column the features surest to differ from the typical one, with
    their relative coefficients and margins."""
    LISTED.but(name="n", optional=False).check(n)
    values, margins = fitted.relative()
    # The larger error, so that no feature leads because its sandwich happens to be thin.
    spread = np.fmax(margins, Z_95 * fitted.standard_errors("model"))
    terms, found = fitted.encoding.terms, dict[int, tuple[np.ndarray, ...]]()
    tested = [at for test in fitted.tests for at in terms[test.term]]
    for column in tested or range(values.shape[1]):
        known = np.flatnonzero(spread[:, column] > 0)
        order = np.argsort(-np.abs(values[known, column]) / spread[known, column], kind="stable")
        if len(chosen := known[order[:n]]):
            found[column] = chosen, values[chosen, column], margins[chosen, column]
    return found


def page(fitted: Fitted, n: int = 5) -> Page:
    """Lay out the tests, the ``n`` leading features of each column, and how well it all fits."""
    encoding = fitted.encoding
    state = "converged" if fitted.converged else "NOT converged"
    parts: list[Part] = [
        [
            f"Dirichlet-multinomial regression on {encoding.formula or 'a design matrix'}",
            f"{counted(fitted.n_samples, 'sample')} x {counted(fitted.n_features, 'feature')}, "
            f"{counted(fitted.n_parameters, 'parameter')}",
            f"Log-likelihood {fitted.log_likelihood:,.3f}; {state} after "
            f"{counted(fitted.n_iter, 'step')}",
            *(f"{column} is {how}" for column, how in encoding.readings.items()),
            *[f"Errors and tests by {counted(fitted.n_subjects, 'subject')}"]
            * bool(fitted.n_subjects),
        ]
    ]
    if tests := fitted.tests:
        columns = {
            "term": [test.term for test in tests],
            "df": [f"{test.df:,}" for test in tests],
            "r_squared": [number(test.r_squared, 2) for test in tests],
        }
        footer = "Each term given the others."
        if any(test.permutations for test in tests):
            columns["statistic"] = [number(test.statistic, 3) for test in tests]
            columns["p-value"] = [number(test.p_value, 2) for test in tests]
            columns["permutations"] = [f"{test.permutations:,}" for test in tests]
            footer += " Without an effect, the statistic is near 1."
        parts.append(table_of(columns, footer=footer))
    for column, (features, values, margins) in (chosen := leading(fitted, n)).items():
        names = shortened_all(readable_names(fitted, features))
        numbers = np.column_stack([values, values - margins, values + margins])
        rows = [
            (name, *(number(x, 3) for x in own)) for name, own in zip(names, numbers, strict=True)
        ]
        parts.append(Table((encoding.names[column], "relative", "95% from", "to"), rows))
    if chosen:
        parts.append("Relative: the change in the log of a feature's ratio to the typical feature.")
    return Page(parts + _share_parts(fitted), notes(fitted))


def _share_parts(fitted: Fitted) -> list[Part]:
    if (shares := fitted.shares) is None:
        return []
    worst = (shares.widest_gap() or ())[1:]
    shown = list(dict.fromkeys([*worst, *np.argsort(-shares.observed[0])]))[:_SHARES_SHOWN]
    rows = []
    for at, name in enumerate(shortened_all(shares.groups.names[:_GROUPS_SHOWN], 28)):
        cells = (f"{shares.observed[at, k]:.1%} / {shares.fitted[at, k]:.1%}" for k in shown)
        rows.append((name, f"{shares.sizes[at]:,}", *cells))
    names = shortened_all(readable_names(fitted, fitted.support[shown]), 16)
    more = f"... and {len(shares.sizes) - len(rows):,} more" * (len(shares.sizes) > len(rows))
    answer = "Yes, as far as can be seen." if shares.hold else "No: see the notes."
    return [
        Table(("observed / fitted share", "samples", *names), rows, footer=more),
        f"Does the Dirichlet-multinomial regression describe the data? {answer}",
    ]


def misfit_note(fitted: Fitted, matrix: np.ndarray | None = None) -> str | None:
    """Name the mean share that is furthest off, in the groups of these rows of the design."""
    if (shares := fitted.shares) is None:
        return None
    among = (shares.sizes if matrix is None else shares.groups.members(matrix).sum(axis=1)) > 0
    among[0] &= not shares.far[1:].any()  # all samples are off because some level is
    gap = shares.widest_gap(among)
    if gap is None:
        return None
    (name,) = shortened_all(readable_names(fitted, fitted.support[[gap[1]]]))
    return (
        f"the regression does not describe these data: for {shares.groups.names[gap[0]]}, it gives "
        f"{name} a mean share of {percent(shares.fitted[gap])}, where "
        f"{percent(shares.observed[gap])} is observed. Do not read its predictions as mean shares."
    )


def notes(fitted: Fitted) -> list[str]:
    found = [*([] if fitted.converged else [NOT_CONVERGED]), *fitted.notes]
    if fitted.flat:
        names = ", ".join(repr(fitted.encoding.names[at]) for at in fitted.flat)
        found.append(
            "the precision of some samples has no finite estimate, as when they vary no more than "
            f"a multinomial or a group has one sample. So the coefficients of {names} have run to "
            "a limit, and only the relative ones mean anything."
        )
    found += subject_hint(fitted.likely_subjects)
    found += [FEW_SUBJECTS] * (0 < fitted.n_subjects < ENOUGH_SUBJECTS)
    if fitted.shares is not None and not fitted.shares.hold:
        found.append(
            misfit_note(fitted)
            or "the regression does not describe these data: many features' variances or small "
            "shares are off."
        )
        found[-1] += " The tests hold all the same" + (
            ", but the model's intervals are too narrow." if fitted.errors == "model" else "."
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
    for test in fitted.tests:
        if not test.df:
            found.append(f"{test.term!r} has no test: the other terms and a constant determine it.")
        elif test.scheme == "between" and fitted.n_subjects <= 1 + test.df // len(fitted.support):
            found.append(f"{test.term!r} {ONE_SUBJECT_EACH}")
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
