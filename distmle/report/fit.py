"""Fits as pages, records and tables, with notes on what is undefined or may surprise."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.adequacy import observed_shares, widest_gap
from distmle.core.inference.information import Dispersion, NoDispersion
from distmle.core.inference.profile import normal_quantile
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.report.page import Page, Table
from distmle.report.result import Report
from distmle.report.text import number, shortened, shortened_all
from distmle.settings.inference import LISTED

LEVEL = 0.95
COLUMNS = ("estimate", "standard_error", "lower", "upper", "proportion", "observed_proportion")
OUTSIDE_INTERVAL = (
    "an interval here misses its own estimate. With few rows and many categories the "
    "maximum-likelihood overdispersion is biased, usually too low, and the alphas with it. The "
    "intervals belong to the corrected estimate: trust them."
)
_WHY_UNDEFINED = {
    "multinomial_limit": "the rows vary no more than multinomial draws, so the precision and "
    "{what} are infinite. A maximum on the boundary has no standard errors; the overdispersion "
    "still has its interval.",
    "zero_precision_limit": "each row falls in a single category, so the precision and {what} are "
    "0. A maximum on the boundary has no standard errors; the overdispersion still has its "
    "interval.",
    "unidentified": "fewer than two categories occur, or no row has two counts, so the likelihood "
    "is flat in the precision. The overdispersion, {what} and their standard errors are undefined.",
    "max_iter": "Newton's method stopped short of a maximum, so the standard errors of {what} are "
    "undefined. Raise {max_iter=}.",
    "converged": "the likelihood has no measurable curvature in the precision here, so the "
    "standard errors of {what} are undefined.",
}
_POOR_REFERENCE = 0.1
"""A last column with less than this of the largest share was hardly chosen on purpose."""


def report(by_label: Mapping[Any, Uncertainty], figure: Callable[[], Any]) -> Report:
    """Report the fit of each class; rows without labels have the one label None."""
    first = next(iter(by_label.values()))
    return Report(
        lambda: describe(first, LEVEL, 10) if None in by_label else class_page(by_label),
        lambda: {
            "model": first.fit.model,
            "fits": [{"label": label, **fit_record(known)} for label, known in by_label.items()],
        },
        {"parameters": lambda: map(_class_columns, by_label, by_label.values())},
        figure,
    )


def _class_columns(label: Any, known: Uncertainty) -> dict[str, Any]:
    columns = parameter_columns(known, LEVEL)
    return {"class": [label] * len(columns["parameter"]), **columns}


def describe(known: Uncertainty, level: float, top: int | None) -> Page:
    normal_quantile(level)
    LISTED.check(top)
    fit, model = known.fit, model_named(known.fit.model)
    n_features, splits = fit.product.n_features, fit.product.splits
    categories = f"{n_features:,} {'category' if n_features == 1 else 'categories'}"
    rows = f"{fit.data.n_rows:,.12g} {'row' if fit.data.n_rows == 1 else 'rows'}"
    lines = [
        f"{model.title} fit to {rows} x {categories}: {fit.status}",
        f"log-likelihood {fit.log_likelihood:.2f}, {counted(fit.n_parameters, 'parameter')}, "
        f"AIC {fit.aic:.2f}, BIC {fit.bic:.2f}",
    ]
    if model.splits:
        lines.append(f"reference {shortened(feature_name(fit, splits[0]))}: {fit.reference_status}")
    if model.chain:
        tally = ", ".join(f"{n:,} {status}" for status, n in Counter(fit.statuses[1:]).items())
        lines.append(f"depth {len(splits):,}{tally and f': {tally}'}")
    return Page([[*lines, error_source(fit)], _parameters(known, level, top)], notes(known, level))


def error_source(fit: Estimate) -> str:
    if fit.sandwich is None:
        return "errors: from the model"
    return f"errors: sandwich, from the {'subjects' if fit.sandwich.by_subject else 'samples'}"


def _outside_interval(dispersion: Dispersion | NoDispersion, level: float) -> bool:
    lower, upper = dispersion.interval(level)
    return dispersion.estimate < lower or dispersion.estimate > upper


def _reported(known: Uncertainty) -> list[tuple[Dispersion, str, str, str]]:
    """Return the factors whose overdispersion is shown, each with the words that tell it apart."""
    fit, own = known.fit, known.by_factor
    if not fit.product.splits:
        return [(dispersion, "", "", "the alphas") for dispersion in own]
    if model_named(fit.model).splits:
        between = "between the reference and the rest, "
        return [
            (own[0], "", "apart from the reference, ", "alpha_d"),
            (own[1], " of the reference", between, "alpha and beta"),
        ]
    if last := fit.last_factor:
        return [(own[last], " of the last split", "at the last split, ", "alpha and beta")]
    return [(own[0], " of the rest", "among the categories not split off, ", "alpha_d")]


def _parameters(known: Uncertainty, level: float, top: int | None) -> Table:
    fit, values, (factors, _) = known.fit, parameter_table(known, level), known.layout
    rows = []
    for dispersion, suffix, _, _ in _reported(known):
        found = (dispersion.estimate, dispersion.error, *dispersion.interval(level))
        rows.append([f"overdispersion{suffix}", *map(number, found), "", ""])
        if _outside_interval(dispersion, level):
            rows.append(["  corrected", number(dispersion.corrected), *[""] * 5])
    depth, n_rest = len(fit.product.splits), int((factors == 0).sum())
    levels = range(depth if top is None or model_named(fit.model).splits else min(depth, top))
    room = None if top is None else top - len(levels) * model_named(fit.model).chain
    largest = np.argsort(-values[:n_rest, 4], kind="stable")[:room].tolist()
    shown = [n_rest + side * depth + at for at in levels for side in (0, 1)] + largest
    labels = parameter_labels(known, shown)
    names = shortened_all(("" if at is None else feature_name(fit, at) for _, at in labels), 32)
    rows += [
        [parameter_name(symbol, None if at is None else name), *map(number, values[position])]
        for position, (symbol, at), name in zip(shown, labels, names, strict=True)
    ]
    observed = "observed" if fit.data.shares is not None else "of all counts"
    header = ["", "estimate", "std. error", f"{100 * level:g}% from", "to", "mean share", observed]
    if fit.lineages is not None:
        header.append("lineage")
        lineages = shortened_all("" if at is None else fit.lineages[at] for _, at in labels)
        lineages = [""] * (len(rows) - len(shown)) + lineages
        rows = [[*row, lineage] for row, lineage in zip(rows, lineages, strict=True)]
    hidden = n_rest - len(largest) + depth - len(levels)
    return Table(header, rows, (0, 7), f"... and {hidden:,} more" if hidden else "")


def notes(known: Uncertainty, level: float) -> list[str]:
    """Say what is undefined or may surprise, and why."""
    fit, remarks = known.fit, list[str]()
    for dispersion, _, scope, symbols in _reported(known):
        if not dispersion.defined:
            template = scope + _WHY_UNDEFINED[dispersion.status]
            remarks.append(Note(dispersion.status, template, what=symbols))
    remarks += filter(None, [share_note(fit), error_note(known), *model_notes(fit)])
    missed = any(_outside_interval(dispersion, level) for dispersion, *_ in _reported(known))
    if fit.sandwich is None:  # a sandwich's intervals are far wider than that bias
        estimates, bounds = known.parameters, known.intervals(level)
        slack = 1e-9 * np.where(np.isfinite(estimates), estimates, 0.0)
        missed |= ((estimates + slack < bounds[:, 0]) | (estimates - slack > bounds[:, 1])).any()
    if missed:
        remarks.append(OUTSIDE_INTERVAL)
    if model_named(fit.model).chain and set(fit.statuses[1:]) - {"converged"}:
        remarks.append(
            "a split that is at a limit or unidentified has a mean share, but its alpha and beta "
            "are 0 or infinite and have no standard errors."
        )
    if unseen := fit.product.n_features - fit.data.cells.n_keys:
        remarks.append(
            f"{unseen:,} of the categories never occurred. Such an estimate is 0, on the "
            "boundary: it has no standard error and does not count as a parameter."
        )
    if fit.method == "approximate" and fit.model != "multinomial":
        remarks.append("the standard errors are taken at the approximate estimate.")
    return remarks


def error_note(known: Uncertainty) -> str | None:
    """Say when the errors cannot be trusted."""
    fit, advice = known.fit, "Use {errors='sandwich'}, which takes them from the samples."
    if (sandwich := fit.sandwich) is not None:
        unit = "subject" if sandwich.by_subject else "sample"
        return (
            None if sandwich.n_units > 1 else f"one {unit} shows no spread, so it gives no errors."
        )
    if not known.adequacy.holds:
        template = "the {model} does not describe these data, so its intervals are too narrow. "
        return Note("too_narrow", template + advice, model=fit.model)
    if not model_named(fit.model).dispersed:
        template = "these errors assume independent draws, and are too small if rows vary more. "
        return Note("independent_draws", template + advice)
    return None


def subject_hint(columns: Sequence[str]) -> list[str]:
    template = (
        "the column {name!r} looks like subjects with several samples. If so, these errors and "
        "p-values do not hold: use {subject=name}."
    )
    return [Note("likely_subject", template, name=name) for name in columns[:1]]


def share_note(fit: Estimate) -> str | None:
    if (feature := widest_gap(fit)) is None:
        return None
    observed = observed_shares(fit)[np.searchsorted(to_host(fit.data.cells.keys), feature)]
    advice = "Try the model gdm, which gives abundant categories a variance of their own."
    if model_named(fit.model).chain:
        advice = "Try a greater depth; or the rows may be of several kinds: try cluster."
    return (
        f"the {fit.model} does not describe these data: it gives "
        f"{shortened(feature_name(fit, feature))} a mean share of "
        f"{percent(float(fit.product.proportions[feature]))}, where "
        f"{percent(observed)} is observed. {advice}"
    )


def model_notes(fit: Estimate) -> list[str]:
    """Return the notes on what was split off, which all the classes of one fit share."""
    if fit.deepest_tried is not None:
        return [
            f"depths beyond {fit.deepest_tried:,} were not tried, since each level keeps a "
            "histogram of the row totals, and one of them may fit better. Name a depth to go on."
        ]
    last = fit.product.n_features - 1
    if not model_named(fit.model).splits or fit.product.splits != (last,):
        return []
    shares = observed_shares(fit)
    own = shares[-1] if fit.data.cells.has(last) else 0.0
    if own >= _POOR_REFERENCE * shares.max(initial=0):
        return []
    return [
        f"the reference, by default the last category, is a poor one: with a mean share of "
        f"{percent(own)} it leaves the BLM all but a DM. The reference 'auto' finds a better one."
    ]


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def fit_record(known: Uncertainty) -> dict[str, Any]:
    fit, dispersion, model = known.fit, known.dispersion, model_named(known.fit.model)
    names = ("model", "log_likelihood", "status", "converged", "n_iter", "n_parameters")
    record = {name: getattr(fit, name) for name in (*names, "aic", "bic")} | {
        "precision": dispersion.precision,
        "overdispersion": dispersion.estimate,
        "overdispersion_standard_error": dispersion.error,
        "overdispersion_interval": dispersion.interval(LEVEL),
        "overdispersion_corrected": dispersion.corrected,
        "errors": "model" if fit.sandwich is None else "sandwich",
        "describes_data": known.adequacy.holds,
        "notes": notes(known, LEVEL),
    }
    order = [feature_name(fit, feature) for feature in fit.product.splits]
    if model.splits:
        record |= {"reference": order[0], "reference_status": fit.reference_status}
        record["alpha"], record["beta"] = map(float, fit.product.factors[1].dense_alpha())
    if model.chain:
        record |= {"depth": len(order), "order": order, "split_statuses": fit.statuses[1:]}
    return record


def dispersion_columns(classes: Iterable[Uncertainty]) -> tuple[dict[str, Any], list[str]]:
    """Return the cells of the classes' overdispersions by heading, and their notes."""
    each = [known.dispersion for known in classes]
    columns = {"overdispersion": [number(one.estimate) for one in each]}
    if corrected := any(_outside_interval(one, LEVEL) for one in each):
        columns["corrected"] = [number(one.corrected) for one in each]
    for side, heading in enumerate(("95% from", "to")):
        columns[heading] = [number(one.interval(LEVEL)[side]) for one in each]
    return columns, [OUTSIDE_INTERVAL] * corrected


def class_page(by_label: Mapping[Any, Uncertainty]) -> Page:
    classes, labels = list(by_label.values()), shortened_all(by_label)
    fits, footer = [known.fit for known in classes], ""
    dispersions, remarks = dispersion_columns(classes)
    columns = {
        "class": labels,
        "log-likelihood": [f"{fit.log_likelihood:.4f}" for fit in fits],
        "precision": [f"{known.dispersion.precision:.7g}" for known in classes],
        **dispersions,
        "status": [" / ".join(filter(None, (fit.status, fit.reference_status))) for fit in fits],
    }
    if model_named(fits[0].model).splits:
        footer = f"reference: {shortened(feature_name(fits[0], fits[0].product.splits[0]))}"
    if model_named(fits[0].model).chain:
        footer = f"depth: {len(fits[0].product.splits):,}"
    examples = {known.fit.status: known for known in classes if known.fit.status != "converged"}
    undefined = [
        Note("undefined", "with {s}, {why}", s=s, why=notes(known, LEVEL)[0])
        for s, known in examples.items()
    ]
    gaps = [(at, note) for at, fit in zip(labels, fits, strict=True) if (note := share_note(fit))]
    if gaps:
        others = f" (and likewise in {len(gaps) - 1:,} more)" * (len(gaps) > 1)
        remarks.insert(0, f"in class {gaps[0][0]}{others}, {gaps[0][1]}")
    remarks += dict.fromkeys(filter(None, map(error_note, classes)))
    if all(shared := list(map(model_notes, fits))):
        remarks += shared[0]
    footer = "; ".join(filter(None, (footer, error_source(fits[0]))))
    return Page([table_of(columns, (0, len(columns) - 1), footer)], undefined + remarks)


def table_of(columns: Mapping[str, Any], left: Sequence[int] = (0,), footer: str = "") -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), left, footer)


def feature_name(fit: Estimate, feature: int) -> str:
    return str(feature) if fit.feature_names is None else fit.feature_names[feature]


def parameter_labels(
    known: Uncertainty, positions: Iterable[int] | None = None
) -> list[tuple[str, int | None]]:
    """Return the symbol of each parameter, and its feature if it has one."""
    model, splits = model_named(known.fit.model), known.fit.product.splits
    chosen = slice(None) if positions is None else list(positions)

    def label(factor: int, category: int) -> tuple[str, int | None]:
        if factor == 0:
            return model.symbol, category
        symbol = "alpha" if category == model.alpha_side else "beta"
        return symbol, splits[factor - 1] if category or model.chain else None

    return list(map(label, *(column[chosen].tolist() for column in known.layout)))


def parameter_name(symbol: str, feature: str | None) -> str:
    return symbol if feature is None else f"{symbol}[{feature}]"


def parameter_table(known: Uncertainty, level: float) -> np.ndarray:
    """Return the ``COLUMNS`` of each parameter, on the host."""
    columns = (known.parameters, known.standard_errors(), known.intervals(level), known.shares)
    return np.column_stack(columns)


def parameter_columns(known: Uncertainty, level: float) -> dict[str, Any]:
    """Return the whole table by column: for a frame, or a file."""
    fit = known.fit
    symbols, features = zip(*parameter_labels(known), strict=True)
    columns: dict[str, Any] = {
        "parameter": symbols,
        "feature": [None if at is None else feature_name(fit, at) for at in features],
        **dict(zip(COLUMNS, parameter_table(known, level).T, strict=True)),
    }
    if fit.sandwich is not None:
        names = ("proportion_standard_error", "proportion_lower", "proportion_upper")
        columns |= zip(names, known.share_errors(level).T, strict=True)
    if model_named(fit.model).chain:
        columns["status"] = [fit.statuses[factor] for factor in known.layout[0].tolist()]
    if fit.lineages is not None:
        columns["lineage"] = [None if at is None else fit.lineages[at] for at in features]
    return columns
