"""What ``predict`` says of each row, as columns or as a record for JSON."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.classification import prediction
from distmle.core.classification.scoring import log_softmax
from distmle.core.data.batch import Batch
from distmle.io.csv_output import csv_text
from distmle.report.classifier import BASELINE, OTHERS

_PLAIN = re.compile(r'\w[^",\r\n]*')


@dataclass(frozen=True)
class Request:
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


def columns(batch: Batch, request: Request) -> dict[str, np.ndarray]:
    ranked, best, proba = _ranked(batch, request)
    found, labels = {} if batch.ids is None else {"id": batch.ids.astype(object)}, request.classes
    for rank, (codes, values) in enumerate(zip(ranked.T, best.T, strict=True), 1):
        suffix = f"_{rank}" if rank > 1 else ""
        found |= {f"label{suffix}": labels[codes], f"probability{suffix}": values}
    if request.probabilities:
        found |= {f"p_{label}": values for label, values in zip(labels, proba.T, strict=True)}
    found |= _novelty(batch, request)
    if request.n_reasons:
        explained = list(_explanations(batch, request))
        found["against"] = np.array([each["against"] for each in explained], dtype=object)
        found["score"] = np.array([each["score"] for each in explained])
        found["explanation"] = np.array(list(map(_in_words, explained)), dtype=object)
    return found


def csv_lines(batch: Batch, request: Request) -> tuple[list[str], str, bool]:
    """Return the headings, the lines, and whether they have ids; if not, each has a %d for one."""
    found = columns(batch, request)
    lines: Iterator[str] = map(",".join, zip(*map(_cells, found.values()), strict=True))
    if batch.ids is None:
        lines = (f"%d,{line.replace('%', '%%')}" for line in lines)
    return [*{"id": None} | found], "".join([f"{line}\n" for line in lines]), "id" in found


def _cells(values: np.ndarray) -> list[str]:
    """Return a column as CSV has it."""
    if values.dtype.kind == "f":
        return [f"{value:.6g}" for value in values.tolist()]
    if values.dtype.kind == "b":
        return np.where(values, "true", "false").tolist()
    texts = list(map(str, values.tolist()))
    odd = {text: csv_text([[text]])[:-1] for text in set(texts) if not _PLAIN.fullmatch(text)}
    return [odd.get(text, text) for text in texts] if odd else texts


def records(batch: Batch, request: Request) -> list[dict[str, Any]]:
    ranked, best, proba = _ranked(batch, request)
    labels = request.classes.tolist()
    tops = [
        [{"label": labels[code], "probability": value} for code, value in zip(*row, strict=True)]
        for row in zip(ranked.tolist(), best.tolist(), strict=True)
    ]
    more: dict[str, Any] = {} if batch.ids is None else {"id": [*map(str, batch.ids)]}
    if request.top:
        more["top"] = tops
    if request.probabilities:
        more["probabilities"] = [dict(zip(labels, row, strict=True)) for row in proba.tolist()]
    more |= {name: values.tolist() for name, values in _novelty(batch, request).items()}
    if request.n_reasons:
        more["explanation"] = list(_explanations(batch, request))
    return [
        top[0] | {name: values[i] for name, values in more.items()} for i, top in enumerate(tops)
    ]


def _ranked(batch: Batch, request: Request) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return each row's best classes in order, their probabilities, and all if they are asked."""
    ranked, best, proba, top = [], [], [], request.top or 1
    for piece in batch.for_scoring(len(request.classes)):
        scores = to_host(log_softmax(prediction.scores_of(piece, request.scorer, request.device)))
        order = scores.argmax(1)[:, None] if top == 1 else np.argsort(-scores, 1, "stable")
        ranked.append(order[:, :top].copy())
        best.append(np.exp(np.take_along_axis(scores, ranked[-1], axis=1)))
        proba += [np.exp(scores)] if request.probabilities else []
    return np.vstack(ranked), np.vstack(best), np.vstack(proba) if proba else None


def _novelty(batch: Batch, request: Request) -> dict[str, np.ndarray]:
    if request.novelty is None:
        return {}
    scores = to_host(prediction.novelty(batch, request.novelty))
    threshold = request.novelty_threshold
    return {"novelty": scores} | ({} if threshold is None else {"novel": scores > threshold})


def _explanations(batch: Batch, request: Request) -> Iterator[dict[str, Any]]:
    (found,) = prediction.explain(batch, request.scorer, request.n_reasons, request.device)
    listed = (column.tolist() for column in (found.features, found.counts, found.contributions))
    entries = [
        {"feature": request.feature_names[feature], "count": count, "contribution": value}
        for feature, count, value in zip(*listed, strict=True)
    ]
    for row, against in enumerate(request.classes[found.rivals].tolist()):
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
