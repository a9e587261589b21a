"""A fit in words: the names of its parameters, its summary, and why something is undefined."""

import numbers
from collections.abc import Iterable

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.information import DirichletErrors
from distmle.core.inference.profile import normal_quantile
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.wording import counted
from distmle.report.text import Text, number, paragraphs, shortened, table

ABOVE_ESTIMATE = (
    "with few rows and many categories the estimated overdispersion is too low, and the alphas "
    "too high. The intervals correct this, so they can miss their own estimate: trust them."
)
_WHY_UNDEFINED = {
    "multinomial_limit": "the rows vary no more than multinomial draws, so the precision and "
    "{0} are infinite. A maximum on the boundary has no standard errors; the overdispersion "
    "still has its interval.",
    "zero_precision_limit": "each row falls in a single category, so the precision and {0} are "
    "0. A maximum on the boundary has no standard errors; the overdispersion still has its "
    "interval.",
    "unidentified": "fewer than two categories occur, or no row has two counts, so the likelihood "
    "is flat in the precision. The overdispersion, {0} and their standard errors are undefined.",
    "max_iter": "Newton's method stopped short of a maximum, so the standard errors of {0} are "
    "undefined. Raise max_iter.",
    "converged": "the likelihood has no measurable curvature in the precision here, so the "
    "standard errors of {0} are undefined.",
}


def feature_name(fit: Estimate, feature: int) -> str:
    return str(feature) if fit.feature_names is None else fit.feature_names[feature]


def parameter_labels(fit: Estimate, positions: Iterable[int]) -> list[tuple[str, str | None]]:
    """Return the symbol of each of these parameters, and its feature if it has one."""
    reference, n_features = fit.product.reference, fit.product.n_features

    def label(position: int) -> tuple[str, str | None]:
        if reference is None:
            return model_named(fit.model).symbol, feature_name(fit, position)
        if position < n_features - 1:
            return model_named(fit.model).symbol, feature_name(
                fit, position + (position >= reference)
            )
        return ("beta", feature_name(fit, reference)) if position == n_features else ("alpha", None)

    return [label(position) for position in positions]


def parameter_name(symbol: str, feature: str | None) -> str:
    return symbol if feature is None else f"{symbol}[{feature}]"


def describe(known: Uncertainty, level: float, top: int | None) -> Text:
    fit = known.fit
    normal_quantile(level)
    if top is not None and (not isinstance(top, numbers.Integral) or top < 0):
        raise ValueError(f"top must be a whole number, at least 0, or None, not {top!r}")
    n_features, reference = fit.product.n_features, fit.product.reference
    categories = f"{n_features:,} {'category' if n_features == 1 else 'categories'}"
    rows = f"{fit.data.n_rows:,.12g} {'row' if fit.data.n_rows == 1 else 'rows'}"
    lines = [
        f"{model_named(fit.model).title} fit to {rows} x {categories}: {fit.status}",
        f"log-likelihood {fit.log_likelihood:.2f}, {counted(fit.n_parameters, 'parameter')}, "
        f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}",
    ]
    if reference is not None:
        lines.append(f"reference {shortened(feature_name(fit, reference))}: {fit.reference_status}")
    header = ("", "estimate", "std. error", f"{100 * level:g}% from", "to", "mean share")
    lines += [
        "",
        table(header, [*_dispersion_rows(known, level), *_parameter_rows(known, level, top)]),
    ]
    if hidden := 0 if top is None else max(0, n_features - (reference is not None) - top):
        lines.append(f"... and {hidden:,} more, with smaller shares")
    if remarks := notes(known, level):
        lines += ["", paragraphs(remarks)]
    return Text("\n".join(lines))


def _dispersion_rows(known: Uncertainty, level: float) -> list[list[str]]:
    rows = []
    for errors, suffix in zip(known.by_factor, ("", " of the reference"), strict=False):
        if isinstance(errors, DirichletErrors):
            interval = errors.overdispersion_interval(level)
            values = (errors.overdispersion, errors.overdispersion_error, *interval)
            rows.append([f"overdispersion{suffix}", *map(number, values), ""])
    return rows


def parameter_shares(fit: Estimate) -> np.ndarray:
    """Return the mean share of the category, or categories, that each parameter belongs to."""
    shares, reference = to_host(fit.product.proportions), fit.product.reference
    if reference is None:
        return shares
    return np.append(np.delete(shares, reference), [1 - shares[reference], shares[reference]])


def parameter_table(known: Uncertainty, level: float) -> np.ndarray:
    """Return each parameter's estimate, standard error, bounds and mean share, on the host."""
    columns = (known.parameters(), known.standard_errors(), known.intervals(level))
    return np.column_stack([*map(to_host, columns), parameter_shares(known.fit)])


def _parameter_rows(known: Uncertainty, level: float, top: int | None) -> list[list[str]]:
    fit, values = known.fit, parameter_table(known, level)
    n_ordinary = len(values) - 2 * (fit.model == "blm")
    largest = np.argsort(-values[:n_ordinary, -1], kind="stable")[:top]
    shown = [*range(n_ordinary, len(values)), *largest.tolist()]
    return [
        [parameter_name(symbol, feature and shortened(feature)), *map(number, values[position])]
        for position, (symbol, feature) in zip(shown, parameter_labels(fit, shown), strict=True)
    ]


def notes(known: Uncertainty, level: float) -> list[str]:
    """Say what is undefined or may surprise, and why."""
    fit, remarks = known.fit, []
    subjects = [("", "the alphas")]
    if fit.model == "blm":
        subjects = [
            ("apart from the reference, ", "alpha_d"),
            ("between the reference and the rest, ", "alpha and beta"),
        ]
    for errors, (scope, symbols) in zip(known.by_factor, subjects, strict=True):
        if not isinstance(errors, DirichletErrors):
            remarks.append(
                "these errors assume independent draws. Overdispersed rows make them "
                "far too small: check with compare."
            )
        elif not errors.defined:
            remarks.append(scope + _WHY_UNDEFINED[errors.status].format(symbols))
        if errors.overdispersion < errors.overdispersion_interval(level)[0]:
            remarks.append(scope + ABOVE_ESTIMATE)
    if unseen := fit.product.n_features - fit.data.cells.n_keys:
        remarks.append(
            f"{unseen:,} of the categories never occurred. Such an estimate is 0, on the "
            "boundary: it has no standard error and does not count as a parameter."
        )
    if fit.method == "approximate" and fit.model != "multinomial":
        remarks.append("the standard errors are taken at the approximate estimate.")
    return remarks
