"""What ``predict`` says of each row, as CSV cells or as a record for JSON."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.classification import prediction
from distmle.core.data.batch import Batch
from distmle.io.csv_output import csv_text
from distmle.report.classifier import BASELINE, OTHERS

_NEEDS_NO_QUOTES = re.compile(r'\w[^",\r\n]*')


@dataclass(frozen=True)
class Question:
    """A model and what is asked of it: all that a worker needs."""

    scorer: Any
    classes: np.ndarray
    device: str | None
    top: int | None = None
    probabilities: bool = False
    novelty: Any = None
    novelty_threshold: float | None = None
    n_reasons: int = 0
    feature_names: Sequence[int | str] = ()


def columns(question: Question) -> list[str]:
    names = ["id", "label", "probability"]
    for rank in range(2, min(question.top or 1, len(question.classes)) + 1):
        names += [f"label_{rank}", f"probability_{rank}"]
    if question.probabilities:
        names += [f"p_{label}" for label in question.classes]
    if question.novelty is not None:
        names += ["novelty"] if question.novelty_threshold is None else ["novelty", "novel"]
    return names + (["against", "score", "explanation"] if question.n_reasons else [])


def cell(text: str) -> str:
    return text if _NEEDS_NO_QUOTES.fullmatch(text) else csv_text([[text]])[:-1]


def lines(batch: Batch, question: Question) -> Iterator[str]:
    """Return each row's cells after its id."""
    proba, ranked = _ranked(batch, question)
    labels = np.array([cell(label) for label in question.classes.tolist()], dtype=object)
    cells: list[Any] = []
    for codes in ranked.T:
        cells += [labels[codes], _numbers(proba[np.arange(len(codes)), codes])]
    if question.probabilities:
        cells += map(_numbers, proba.T)
    for values in _novelty(batch, question).values():
        cells.append(
            np.where(values, "true", "false") if values.dtype == bool else _numbers(values)
        )
    if question.n_reasons:
        explained = list(_explanations(batch, question))
        cells.append([cell(found["against"]) for found in explained])
        cells.append(_numbers(np.array([found["score"] for found in explained])))
        cells.append([cell(_in_words(found)) for found in explained])
    return map(",".join, zip(*cells, strict=True))


def records(batch: Batch, question: Question) -> list[dict[str, Any]]:
    proba, ranked = _ranked(batch, question)
    labels, rows = question.classes.tolist(), proba.tolist()
    tops = [
        [{"label": labels[code], "probability": row[code]} for code in codes]
        for row, codes in zip(rows, ranked.tolist(), strict=True)
    ]
    more: dict[str, Any] = {} if batch.ids is None else {"id": [*map(str, batch.ids)]}
    if question.top:
        more["top"] = tops
    if question.probabilities:
        more["probabilities"] = [dict(zip(labels, row, strict=True)) for row in rows]
    more |= {name: values.tolist() for name, values in _novelty(batch, question).items()}
    if question.n_reasons:
        more["explanation"] = list(_explanations(batch, question))
    return [
        top[0] | {name: values[i] for name, values in more.items()} for i, top in enumerate(tops)
    ]


def _ranked(batch: Batch, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Return the probabilities, and each row's best classes in order."""
    model = (question.scorer, question.classes, question.device)
    log_proba = to_host(prediction.predict_log_proba(batch, *model))
    if (question.top or 1) == 1:
        return np.exp(log_proba), log_proba.argmax(axis=1)[:, None]
    return np.exp(log_proba), np.argsort(-log_proba, axis=1, kind="stable")[:, : question.top]


def _novelty(batch: Batch, question: Question) -> dict[str, np.ndarray]:
    if question.novelty is None:
        return {}
    scores = to_host(prediction.novelty(batch, question.novelty))
    threshold = question.novelty_threshold
    return {"novelty": scores} | ({} if threshold is None else {"novel": scores > threshold})


def _explanations(batch: Batch, question: Question) -> Iterator[dict[str, Any]]:
    found = prediction.explain(batch, question.scorer, question.n_reasons, question.device)
    entries = [
        {"feature": question.feature_names[feature], "count": count, "contribution": value}
        for feature, count, value in zip(
            found.features.tolist(),
            found.counts.tolist(),
            found.contributions.tolist(),
            strict=True,
        )
    ]
    for row, against in enumerate(question.classes[found.rivals].tolist()):
        yield {
            "against": against,
            "score": float(found.scores[row]),
            "features": entries[found.indptr[row] : found.indptr[row + 1]],
            "other_features": float(found.others[row]),
            "baseline": float(found.baseline[row]),
        }


def _in_words(explanation: dict[str, Any]) -> str:
    terms = [(entry["feature"], entry["contribution"]) for entry in explanation["features"]]
    rest = [(OTHERS, explanation["other_features"]), (BASELINE, explanation["baseline"])]
    terms += [(name, value) for name, value in rest if round(value, 3)]
    return "; ".join(f"{name} {value:+.3f}" for name, value in terms)


def _numbers(values: np.ndarray) -> list[str]:
    return [f"{value:.6g}" for value in values.tolist()]
