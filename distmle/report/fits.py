"""The fits of several classes: as records for JSON, as one table, and as rows of parameters."""

import math
from collections.abc import Mapping
from typing import Any

from distmle.core.distributions import model_named
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.bytes.atomic import atomic_write
from distmle.io.csv_output import csv_text
from distmle.report import fit as one
from distmle.report.page import Page, Table
from distmle.report.parameters import feature_name, parameter_columns
from distmle.report.text import number, shortened, shortened_all

LEVEL = 0.95


def fit_record(known: Uncertainty) -> dict[str, Any]:
    fit, errors, model = known.fit, known.last, model_named(known.fit.model)
    names = ("log_likelihood", "status", "converged", "n_iter", "n_parameters", "aic", "bic")
    record = {name: getattr(fit, name) for name in names} | {
        "precision": errors.factor.precision,
        "overdispersion": errors.overdispersion,
        "overdispersion_standard_error": errors.overdispersion_error,
        "overdispersion_interval": errors.overdispersion_interval(LEVEL),
        "overdispersion_corrected": errors.corrected_overdispersion,
        "notes": one.notes(known, LEVEL),
    }
    order = [feature_name(fit, feature) for feature in fit.product.splits]
    if model.splits:
        record |= {"reference": order[0], "reference_status": fit.reference_status}
        record["alpha"], record["beta"] = map(float, fit.product.factors[1].dense_alpha())
    if model.chain:
        record |= {"depth": len(order), "order": order, "split_statuses": fit.statuses[1:]}
    return record


def dispersion_columns(classes: list[Uncertainty]) -> tuple[list[str], list[list[str]], list[str]]:
    """Return the header, the cells and the notes of the classes' overdispersions."""
    corrected = any(one.outside_interval(known.last, LEVEL) for known in classes)
    cells = [
        [
            number(errors.overdispersion),
            *[number(errors.corrected_overdispersion)] * corrected,
            *map(number, errors.overdispersion_interval(LEVEL)),
        ]
        for errors in (known.last for known in classes)
    ]
    header = ["overdispersion", *["corrected"] * corrected, "95% from", "to"]
    return header, cells, [one.OUTSIDE_INTERVAL] * corrected


def class_page(by_label: Mapping[Any, Uncertainty]) -> Page:
    classes, labels = list(by_label.values()), shortened_all(by_label)
    header, cells, remarks = dispersion_columns(classes)
    rows = [
        (
            label,
            f"{known.fit.log_likelihood:.4f}",
            f"{known.last.factor.precision:.7g}",
            *own,
            " / ".join(filter(None, (known.fit.status, known.fit.reference_status))),
        )
        for label, known, own in zip(labels, classes, cells, strict=True)
    ]
    fits, footer = [known.fit for known in classes], ""
    if model_named(fits[0].model).splits:
        footer = f"reference: {shortened(feature_name(fits[0], fits[0].product.splits[0]))}"
    if model_named(fits[0].model).chain:
        footer = f"depth: {len(fits[0].product.splits):,}"
    examples = {known.fit.status: known for known in classes if known.fit.status != "converged"}
    undefined = [f"with {s}, {one.notes(known, LEVEL)[0]}" for s, known in examples.items()]
    gaps = [
        (at, note) for at, fit in zip(labels, fits, strict=True) if (note := one.share_note(fit))
    ]
    if gaps:
        others = f" (and likewise in {len(gaps) - 1:,} more)" * (len(gaps) > 1)
        remarks.insert(0, f"in class {gaps[0][0]}{others}, {gaps[0][1]}")
    if all(shared := list(map(one.model_notes, fits))):
        remarks += shared[0]
    header = ["class", "log-likelihood", "precision", *header, "status"]
    return Page([Table(header, rows, (0, len(header) - 1), footer)], undefined + remarks)


def write_parameters(by_label: Mapping[Any, Uncertainty], path: str) -> None:
    """Write one class at a time. An undefined value is an empty cell."""
    with atomic_write(path, "w") as file:
        for at, (label, known) in enumerate(by_label.items()):
            columns = parameter_columns(known, LEVEL)
            cells = (
                [None if math.isnan(value) else value for value in column.tolist()]
                if hasattr(column, "tolist")
                else column
                for column in columns.values()
            )
            rows = [(label, *row) for row in zip(*cells, strict=True)]
            file.write(csv_text([("class", *columns)] * (at == 0) + rows))
