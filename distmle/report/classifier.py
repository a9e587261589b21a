"""A trained classifier as a page, a record and a frame; and its reasons as a frame."""

import re
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from distmle.core.classification.explanation import Reasons
from distmle.core.distributions import model_named
from distmle.io.wording import counted
from distmle.report.page import Page, Table
from distmle.report.result import Columns, Report
from distmle.report.rows import by_column
from distmle.report.text import number

OTHERS = "(other features)"
BASELINE = "(baseline)"
_USUAL = {"calibrate": False, "absent": "auto", "min_count": 1}
"""A page names these settings only if they have other values."""


def report(trained: Any, top: int = 10) -> Report:
    record = cache(partial(classifier_record, trained, top))

    def figure() -> Any:
        from distmle.report.plots.classifier import draw_marks

        return draw_marks(record())

    tables = {"features": partial(_mark_columns, trained, top)}
    return Report(lambda: classifier_page(record()), record, tables, figure, trained)


def marks(trained: Any, top: int) -> dict[Any, list[dict[str, Any]]]:
    """Return each class's most distinctive features, with their lineages if they have any."""
    summary = trained.summary
    names = summary.feature_names or range(summary.n_features)
    lineages = dict(zip(names, summary.lineages or (), strict=False))
    return {
        label: [
            {"feature": name, "score": score} | ({"lineage": lineages[name]} if lineages else {})
            for name, score in found
        ]
        for label, found in trained.top_features(top).items()
    }


def classifier_record(trained: Any, top: int) -> dict[str, Any]:
    summary = trained.summary
    classes = zip(marks(trained, top).items(), summary.parts, trained.fits, strict=True)
    return {
        "settings": dict(sorted((vars(type(trained.learner)()) | vars(trained.learner)).items())),
        "tokenizer": trained.tokenizer,
        "text_columns": trained.text_columns,
        "depth": len(trained.fits[0].product.splits),
        "novelty_threshold": trained.novelty_threshold,
        "n_samples": summary.n_rows,
        "n_features": summary.n_features,
        "n_counts": summary.n_counts,
        "classes": [
            {"label": str(label), "n_samples": part.n_rows, "status": fit.status}
            | {"top_features": found}
            for (label, found), part, fit in classes
        ],
    }


def classifier_page(record: dict[str, Any]) -> Page:
    classes, size = record["classes"], counted(record["n_samples"], "sample")
    heading = (
        f"A classifier of {counted(len(classes), 'class')}, trained on {size} x "
        f"{counted(record['n_features'], 'feature')}"
    )
    settings = record["settings"] | {"tokenizer": record["tokenizer"], "ngrams": None}
    settings |= {"text_columns": "+".join(record["text_columns"]) or None}
    settings |= {name: None for name, usual in _USUAL.items() if settings[name] == usual}
    model = model_named(settings["model"])
    order = settings["order"] if isinstance(settings["order"], str) else "as listed"
    settings["depth"], settings["order"] = (record["depth"], order) if model.chain else (None, None)
    if not model.splits:
        settings["reference"] = None
    if record["novelty_threshold"] is not None:
        settings["novelty_threshold"] = number(record["novelty_threshold"])
    shown = ", ".join(f"{name}={value}" for name, value in settings.items() if value is not None)
    return Page([[heading], shown, _table(classes)])


def _table(classes: Sequence[dict[str, Any]]) -> Table:
    """Give a line to each class or, where features have lineages, to each feature."""
    rows: list[tuple[object, ...]] = []
    by_feature = any(mark.get("lineage") for found in classes for mark in found["top_features"])
    for found in classes:
        start, top = (found["label"], f"{found['n_samples']:,.0f}"), found["top_features"]
        if by_feature:
            lines = [(mark["feature"], _lowest_ranks(mark["lineage"])) for mark in top]
            lines = lines or [("", "")]
            rows += [(*(("", "") if at else start), *line) for at, line in enumerate(lines)]
        else:
            rows.append((*start, ", ".join(str(mark["feature"]) for mark in top)))
    header = ("class", "samples", "most distinctive features", "lineage")
    return Table(header[: 3 + by_feature], rows, left=(0, 2, 3))


def _lowest_ranks(lineage: str) -> str:
    """Return the last three ranks that have a name."""
    ranks = [rank.strip() for rank in re.split("[;|]", lineage)]
    return "; ".join([rank for rank in ranks if rank and not rank.endswith("__")][-3:])


def _mark_columns(trained: Any, top: int) -> Columns:
    rows = [
        {"label": label, "rank": rank, **mark}
        for label, found in marks(trained, top).items()
        for rank, mark in enumerate(found, 1)
    ]
    return by_column(rows, () if rows else ("label", "rank", "feature", "score"))


def reasons_frame(parts: Sequence[Reasons], trained: Any, ids: Any) -> Any:
    """Give each row a line for each listed feature, one for the others and one for the baseline."""
    import pandas

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    lengths = np.concatenate([np.diff(part.indptr) for part in parts])
    n_rows, names = len(lengths), trained.feature_names or range(trained.n_features)
    rows = np.concatenate([np.repeat(np.arange(n_rows), lengths), np.tile(np.arange(n_rows), 2)])
    order = np.argsort(rows, kind="stable")
    features = [names[feature] for feature in joined("features").tolist()]
    features += [OTHERS] * n_rows + [BASELINE] * n_rows
    counts = np.concatenate([joined("counts"), np.zeros(2 * n_rows, np.int64)])[order]
    values = np.concatenate([joined("contributions"), joined("others"), joined("baseline")])
    rows = rows[order]
    return pandas.DataFrame(
        {
            "row": rows,
            **({} if ids is None else {"id": np.asarray(ids)[rows]}),
            "label": trained.classes[joined("winners")[rows]],
            "against": trained.classes[joined("rivals")[rows]],
            "score": joined("scores")[rows],
            "feature": np.array(features, dtype=object)[order],
            "count": pandas.arrays.IntegerArray(counts, mask=counts == 0),
            "contribution": values[order],
        }
    )
