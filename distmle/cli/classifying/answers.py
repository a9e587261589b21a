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
class Query:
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


def columns(batch: Batch, query: Query) -> dict[str, np.ndarray]:
    ranked, best, proba = _ranked(batch, query)
    found, labels = {} if batch.ids is None else {"id": batch.ids.astype(object)}, query.classes
    for rank, (codes, values) in enumerate(zip(ranked.T, best.T, strict=True), 1):
        suffix = f"_{rank}" if rank > 1 else ""
        found |= {f"label{suffix}": labels[codes], f"probability{suffix}": values}
    if query.probabilities:
        found |= {f"p_{label}": values for label, values in zip(labels, proba.T, strict=True)}
    found |= _novelty(batch, query)
    if query.n_reasons:
        explained = list(_explanations(batch, query))
        found["against"] = np.array([each["against"] for each in explained], dtype=object)
        found["score"] = np.array([each["score"] for each in explained])
        found["explanation"] = np.array(list(map(_in_words, explained)), dtype=object)
    return found


def csv_lines(batch: Batch, query: Query) -> tuple[list[str], str, bool]:
    """Return the headings, the lines, and whether they have ids; if not, each has a %d for one."""
    found = columns(batch, query)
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


def records(batch: Batch, query: Query) -> list[dict[str, Any]]:
    ranked, best, proba = _ranked(batch, query)
    labels = query.classes.tolist()
    tops = [
        [{"label": labels[code], "probability": value} for code, value in zip(*row, strict=True)]
        for row in zip(ranked.tolist(), best.tolist(), strict=True)
    ]
    more: dict[str, Any] = {} if batch.ids is None else {"id": [*map(str, batch.ids)]}
    if query.top:
        more["top"] = tops
    if query.probabilities:
        more["probabilities"] = [dict(zip(labels, row, strict=True)) for row in proba.tolist()]
    more |= {name: values.tolist() for name, values in _novelty(batch, query).items()}
    if query.n_reasons:
        more["explanation"] = list(_explanations(batch, query))
    return [
        top[0] | {name: values[i] for name, values in more.items()} for i, top in enumerate(tops)
    ]


def _ranked(batch: Batch, query: Query) -> tuple[np.ndarray, np.ndarray, Any]:
    """Return each row's best classes in order, their probabilities, and all if they are asked."""
    ranked, best, proba, top = [], [], [], query.top or 1
    for piece in batch.for_scoring(len(query.classes)):
        scores = to_host(log_softmax(prediction.scores_of(piece, query.scorer, query.device)))
        order = scores.argmax(1)[:, None] if top == 1 else np.argsort(-scores, 1, "stable")
        ranked.append(order[:, :top].copy())
        best.append(np.exp(np.take_along_axis(scores, ranked[-1], axis=1)))
        proba += [np.exp(scores)] if query.probabilities else []
    return np.vstack(ranked), np.vstack(best), np.vstack(proba) if proba else None


def _novelty(batch: Batch, query: Query) -> dict[str, np.ndarray]:
    if query.novelty is None:
        return {}
    scores = to_host(prediction.novelty(batch, query.novelty))
    threshold = query.novelty_threshold
    return {"novelty": scores} | ({} if threshold is None else {"novel": scores > threshold})


def _explanations(batch: Batch, query: Query) -> Iterator[dict[str, Any]]:
    (found,) = prediction.explain(batch, query.scorer, query.n_reasons, query.device)
    listed = (column.tolist() for column in (found.features, found.counts, found.contributions))
    entries = [
        {"feature": query.feature_names[feature], "count": count, "contribution": value}
        for feature, count, value in zip(*listed, strict=True)
    ]
    for row, against in enumerate(query.classes[found.rivals].tolist()):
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
