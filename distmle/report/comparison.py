"""A comparison of models and groups, in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.ratio_tests import LEVEL, RatioTest
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.wording import counted
from distmle.report.fit import feature_name
from distmle.report.text import number, paragraphs, shortened, table

_MOST_GROUPS_SHOWN = 20
_TESTS = ("multinomial vs dm", "dm vs blm", "one dm vs one per group")


def describe(
    fits: Sequence[Estimate],
    groups: Mapping[Any, Estimate],
    tests: Sequence[RatioTest | None],
    best: str,
    notes: Sequence[str],
) -> str:
    verdict = f"Simplest model that the tests accept at the {LEVEL:.0%} level: {best}"
    parts = [_models(fits), groups and _groups(groups), _tests(tests), verdict, paragraphs(notes)]
    return "\n\n".join(part for part in parts if isinstance(part, str) and part)


def _models(fits: Sequence[Estimate]) -> str:
    rows = [
        (
            _title(fit),
            f"{fit.n_parameters:,}",
            *(f"{value:.2f}" for value in (fit.log_likelihood, fit.aic, fit.bic)),
            number(Uncertainty(fit).by_factor[0].overdispersion),
        )
        for fit in fits
    ]
    return table(("model", "parameters", "log-likelihood", "AIC", "BIC", "overdispersion"), rows)


def _groups(groups: Mapping[Any, Estimate]) -> str:
    rows = []
    for label, fit in list(groups.items())[:_MOST_GROUPS_SHOWN]:
        errors = Uncertainty(fit).by_factor[0]
        values = (errors.overdispersion, *errors.overdispersion_interval(0.95))
        rows.append((shortened(label), f"{fit.data.n_rows:,.10g}", *map(number, values)))
    text = table(("group", "rows", "overdispersion", "95% from", "to"), rows)
    hidden = len(groups) - len(rows)
    return f"{text}\n... and {counted(hidden, 'other')}" if hidden else text


def _tests(tests: Sequence[RatioTest | None]) -> str:
    rows = [
        (
            name,
            f"{test.statistic:.2f}",
            f"{test.df:,}",
            "<1e-16" if test.p_value < 1e-16 else number(test.p_value, 3),
            test.method,
        )
        for name, test in zip(_TESTS, tests, strict=True)
        if test is not None
    ]
    return table(("test", "2 log LR", "df", "p-value", "method"), rows, (0, 4))


def _title(fit: Estimate) -> str:
    reference = fit.product.reference
    if reference is None:
        return fit.model
    return f"{fit.model} (reference {shortened(feature_name(fit, reference))})"
