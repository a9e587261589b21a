"""A comparison of models and groups, in words."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.ratio_tests import RatioTest
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.wording import counted
from distmle.report.fit import (
    dispersion_columns,
    error_note,
    error_source,
    feature_name,
    fit_record,
    table_of,
)
from distmle.report.page import Page, Part, Table
from distmle.report.text import number, shortened, shortened_all

_MOST_GROUPS_SHOWN = 20
TESTS = {
    "multinomial_vs_dm": "multinomial vs dm",
    "dm_vs_blm": "dm vs blm",
    "groups": "one dm vs one per group",
    "groups_overdispersion": "equal overdispersion",
}
Fits = Mapping[Any, Uncertainty]
Tests = Mapping[str, RatioTest | None]


def record(
    fits: Fits, groups: Fits, tests: Tests, best: str, notes: Sequence[str]
) -> dict[str, Any]:
    return {
        "fits": {model: fit_record(known) for model, known in fits.items()},
        "group_fits": [{"label": label, **fit_record(known)} for label, known in groups.items()],
        **{name: test and asdict(test) for name, test in tests.items()},
        "best": best,
        "describes_data": fits[best].adequacy.holds,
        "notes": notes,
    }


def page(
    fits: Fits, groups: Fits, tests: Tests, best: str, call: str | None, notes: Sequence[str]
) -> Page:
    shown = dict(list(groups.items())[:_MOST_GROUPS_SHOWN])
    dispersions, remarks = dispersion_columns(shown.values())
    sizes = [f"{known.fit.data.n_rows:,.10g}" for known in shown.values()]
    hidden = len(groups) - len(shown)
    more = f"... and {counted(hidden, 'other')}; " if hidden else ""
    footer = f"{more}a dm for each group; {error_source(fits['dm'].fit)}"
    by_group = table_of({"group": shortened_all(shown), "rows": sizes, **dispersions}, (0,), footer)
    parts = [_models(fits), *[by_group] * bool(shown), _tests(tests), *_verdict(fits[best], call)]
    if misfits := sum(not known.adequacy.holds for known in shown.values()):
        sequel = "are too narrow" if fits["dm"].fit.sandwich is None else "allow for that"
        parts.append(
            f"Does a dm describe each group? No: it fails {misfits} of {len(shown)}. The "
            f"intervals of their overdispersions {sequel}."
        )
    remarks += dict.fromkeys(filter(None, map(error_note, [fits[best], *shown.values()])))
    return Page(parts, [*remarks, *notes])


def _verdict(known: Uncertainty, call: str | None) -> list[Part]:
    """Say which model is best, how to fit it, and apart from that whether it is any good."""
    best, found = known.fit, known.adequacy
    arguments = ", ".join(f"{name}={value!r}" for name, value in fit_arguments(best).items())
    call = call or f"distmle.fit(X, {arguments})"
    why = "by tests at the 5% level"
    if model_named(best.model).chain:
        why = "by a clear gain in BIC"
    amount = f"{found.n_off:,} of the {found.n_checked:,} categories that can be checked"
    if not found.n_checked:
        answer = "Too few counts to tell: no category occurs often enough to be checked."
    elif found.holds:
        answer = f"Yes, as far as can be seen: {amount} are off in mean share, variance or zeros."
    elif found.none_stand_out:
        answer = (
            f"Only in part. Its mean shares and zeros agree, but its variances are typically off "
            f"{found.typical_ratio:,.0f}-fold. With few rows of very unequal depth that can be "
            "chance. Plot the fit before you rely on its spread."
        )
    else:
        answer = (
            f"No: {amount}, with {found.share_off:.0%} of an average row, are off in mean share, "
            "variance or zeros. Plot the fit to see how. If the rows are of several kinds, fit "
            "each group, or try cluster."
        )
    lines = [f"Best model, {why}: {best.model}. To fit it:", f"  {call}"]
    return [lines, f"Does the {best.model} describe the data? {answer}"]


def fit_arguments(fit: Estimate) -> dict[str, int | str]:
    """Return the arguments of ``distmle.fit`` that give this fit."""
    model, splits = model_named(fit.model), fit.product.splits
    if model.splits:
        names = fit.feature_names
        return {"model": fit.model, "reference": names[splits[0]] if names else splits[0]}
    return {"model": fit.model, "depth": len(splits)} if model.chain else {"model": fit.model}


def _models(fits: Fits) -> Table:
    each = [known.fit for known in fits.values()]
    columns = {
        "model": list(map(title, each)),
        "parameters": [f"{fit.n_parameters:,}" for fit in each],
        "log-likelihood": [f"{fit.log_likelihood:.2f}" for fit in each],
        "AIC": [f"{fit.aic:.2f}" for fit in each],
        "BIC": [f"{fit.bic:.2f}" for fit in each],
        "overdispersion": [number(known.dispersion.estimate) for known in fits.values()],
    }
    return table_of(columns)


def _tests(tests: Tests) -> Table:
    rows = []
    for name, test in tests.items():
        if test is not None:
            p_value = "<1e-16" if test.p_value < 1e-16 else number(test.p_value, 3)
            rows.append(
                (TESTS[name], f"{test.statistic:.2f}", f"{test.df:,}", p_value, test.method)
            )
    return Table(("test", "statistic", "df", "p-value", "method"), rows, (0, 4))


def title(fit: Estimate) -> str:
    model, splits = model_named(fit.model), fit.product.splits
    if model.splits:
        return f"{fit.model} (reference {shortened(feature_name(fit, splits[0]))})"
    return f"{fit.model} (depth {len(splits):,})" if model.chain else fit.model
