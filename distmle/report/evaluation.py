"""A classifier's evaluation as a page, a record, tables and a figure."""

import statistics
from functools import partial
from typing import Any

from distmle.core.classification.metrics import class_metrics
from distmle.report.page import Page, Table
from distmle.report.result import Report
from distmle.report.rows import by_row

_FIGURES = {
    "balanced_accuracy": "balanced accuracy",
    "macro_f1": "macro-F1",
    "auc": "AUC",
    "log_loss": "log-loss",
    "calibration_error": "calibration error",
}
_RATES = {"precision": "precision", "recall": "recall", "specificity": "specificity", "f1": "F1"}


def report(found: Any) -> Report:
    tables = {"classes": partial(class_columns, found), "confusion": partial(_confusion, found)}
    return Report(partial(_page, found), partial(_record, found), tables, found.plot)


def class_columns(found: Any) -> dict[str, Any]:
    metrics = class_metrics(found.confusion)
    rates = {rate: getattr(metrics, rate) for rate in ("support", *_RATES)}
    return {"label": found.labels, **rates, "auc": found._outcomes.aucs()}


def _confusion(found: Any) -> dict[str, Any]:
    called = zip(found.labels.tolist(), found.confusion.T, strict=True)
    return {"label": found.labels} | {f"predicted {label}": rows for label, rows in called}


def _record(found: Any) -> dict[str, Any]:
    names = ("accuracy", "accuracy_interval", "baseline", "n_test", "n_correct", *_FIGURES)
    return {
        **{name: getattr(found, name) for name in names},
        **found._details,
        "classes": by_row(class_columns(found)),
        "confusion": found.confusion,
        "notes": found.notes,
    }


def _page(found: Any) -> Page:
    def shown(rate: float) -> str:
        return f"{rate:.4f}" if rate == rate else "-"

    rows = [
        (each["label"], f"{each['support']:,}", *(shown(each[rate]) for rate in (*_RATES, "auc")))
        for each in by_row(class_columns(found))
    ]
    spread, (lower, upper) = "", found.accuracy_interval
    if folds := found.fold_accuracies:
        spread = f"; standard deviation {statistics.stdev(folds):.4f} over {len(folds)} folds"
    commonest = found.labels[found.confusion.sum(axis=1).argmax()].item()
    figures = {
        "accuracy": f"{found.accuracy:.4f} ({found.n_correct:,} of {found.n_test:,}{spread})",
        "95% interval": f"{lower:.4f} to {upper:.4f}",
        "baseline": f"{found.baseline:.4f} (always guessing {commonest!r})",
        **{title: shown(getattr(found, name)) for name, title in _FIGURES.items()},
    }
    per_class = Table(("class", "samples", *_RATES.values(), "AUC"), rows)
    return Page([per_class, [f"{title:19}{text}" for title, text in figures.items()]], found.notes)
