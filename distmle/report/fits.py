"""The fits of several classes: as records for JSON, as one table, and as rows of parameters."""

import math
from collections.abc import Mapping
from typing import Any

from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.uncertainty import Uncertainty
from distmle.io.bytes.atomic import atomic_write
from distmle.io.csv_output import csv_text
from distmle.report import fit as one
from distmle.report.text import number, paragraphs, printable, table

LEVEL = 0.95
COLUMNS = ("parameter", "feature", "estimate", "standard_error", "lower", "upper", "proportion")


def fit_record(fit: Estimate) -> dict[str, Any]:
    known = Uncertainty(fit)
    errors = known.by_factor[0]
    names = ("log_likelihood", "status", "converged", "n_iter", "n_parameters", "aic", "bic")
    record = {name: getattr(fit, name) for name in names} | {
        "precision": fit.product.factors[0].precision,
        "overdispersion": errors.overdispersion,
        "overdispersion_standard_error": errors.overdispersion_error,
        "overdispersion_interval": errors.overdispersion_interval(LEVEL),
        "notes": one.notes(known, LEVEL),
    }
    if (reference := fit.product.reference) is not None:
        record["reference"] = one.feature_name(fit, reference)
        record["reference_status"] = fit.reference_status
        record["alpha"], record["beta"] = map(float, fit.product.factors[1].dense_alpha())
    return record


def class_table(described: list[dict[str, Any]]) -> str:
    rows = [
        (
            fit["label"],
            f"{fit['log_likelihood']:.4f}",
            f"{fit['precision']:.7g}",
            *map(number, (fit["overdispersion"], *fit["overdispersion_interval"])),
            " / ".join(fit[name] for name in ("status", "reference_status") if name in fit),
        )
        for fit in described
    ]
    header = ("class", "log-likelihood", "precision", "overdispersion", "95% from", "to", "status")
    text = table(header, rows, (0, 6))
    if "reference" in described[0]:
        text += f"\nreference: {printable(described[0]['reference'])}"
    remarks = {
        fit["status"]: f"with {fit['status']}, {fit['notes'][0]}"
        for fit in described
        if fit["status"] != "converged"
    }
    if any(fit["overdispersion"] < fit["overdispersion_interval"][0] for fit in described):
        remarks["bias"] = one.ABOVE_ESTIMATE
    return f"{text}\n\n{paragraphs(remarks.values())}" if remarks else text


def write_parameters(by_label: Mapping[Any, Estimate], path: str) -> None:
    """Write one class at a time. An undefined value is an empty cell."""
    with atomic_write(path, "w") as file:
        file.write(csv_text([("class", *COLUMNS)]))
        for label, fit in by_label.items():
            rows = one.parameter_table(Uncertainty(fit), LEVEL).tolist()
            lines = (
                (label, *names, *(None if math.isnan(value) else value for value in values))
                for names, values in zip(
                    one.parameter_labels(fit, range(len(rows))), rows, strict=True
                )
            )
            file.write(csv_text(lines))
