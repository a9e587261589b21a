"""Summaries, fits and scorers as the plain trees that a model file holds.

The keys are the dataclasses' field names, so those are part of the file format: a field that is
added needs a default, and one that is renamed needs a new format version and a migration here.
Compiled code trusts indices, so these are checked on the way in.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np

from distmle.core.classification.discriminative.scorer import TemperedScorer
from distmle.core.classification.scoring import BaseScorer, Scorer
from distmle.core.data.histogram import Histogram
from distmle.core.data.lazy import mapped, paired
from distmle.core.data.summary import ClassSummary, Summary
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product
from distmle.core.estimation.estimate import Estimate, Sandwich, statuses_of
from distmle.settings.common import MODEL

Record = dict[str, Any]


def plain_record(value: Any, *leave_out: str) -> Record:
    """Return the fields of a dataclass, by name."""
    names = (field.name for field in fields(value) if field.init and field.name not in leave_out)
    return {name: getattr(value, name) for name in names}


def build(kind: type, record: Record, **rest: Any) -> Any:
    return kind(**{key: _frozen(value) for key, value in record.items()} | rest)


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value


def class_record(part: ClassSummary) -> Record:
    return {
        "n_rows": part.n_rows,
        "cells": plain_record(part.cells),
        "row_totals": plain_record(part.row_totals),
        "rest_totals": [[key, plain_record(rest)] for key, rest in part.rest_totals.items()],
        "order": np.array(part.order, np.int64),
        "remainders": part.remainders and plain_record(part.remainders),
        "shares": part.shares,
    }


def class_from(record: Record, n_features: int) -> ClassSummary:
    order = _order_from(record.get("order", ()), n_features)
    part = ClassSummary(
        float(record["n_rows"]),
        _histogram_from(record["cells"], n_features),
        _histogram_from(record["row_totals"], 1),
        {key: _histogram_from(rest, 1) for key, rest in record["rest_totals"]},
        order,
        _histogram_from(record["remainders"], len(order) + 1) if order else None,
        record.get("shares"),
    )
    if part.shares is not None:
        check_indices(part.cells.keys, n_features, part.shares)
    return part


def _order_from(features: Any, n_features: int) -> tuple[int, ...]:
    features = np.asarray(features, np.int64)
    check_indices(np.sort(features), n_features, features)
    return tuple(features.tolist())


def _histogram_from(record: Record, n_keys: int) -> Histogram:
    histogram: Histogram = build(Histogram, record)
    offsets = histogram.offsets
    check_indices(histogram.keys, n_keys, offsets[1:])
    check_indices(offsets, len(histogram.values) + 1, offsets)
    if offsets[0] != 0 or not offsets[-1] == len(histogram.values) == len(histogram.weights):
        raise ValueError("a histogram's lengths disagree")
    return histogram


def check_indices(indices: np.ndarray, limit: int, values: np.ndarray) -> None:
    if indices.shape != values.shape or not (np.diff(indices, prepend=-1, append=limit) > 0).all():
        raise ValueError("its indices are out of order or out of range")


def summary_record(summary: Summary) -> Record:
    for label in summary.classes or ():
        if not isinstance(label, str | int | float):
            raise ValueError(f"only text and numbers can be saved as labels, not {label!r}")
    return {**plain_record(summary), "parts": map(class_record, summary.parts)}


def summary_from(record: Record) -> Summary:
    parts = mapped(partial(class_from, n_features=record["n_features"]), record["parts"])
    return build(Summary, record, parts=parts)


def fits_record(summary: Summary, fits: Sequence[Estimate]) -> Record:
    """The fits are stored without their data and feature names, which the summary has."""
    return {"summary": summary_record(summary), "fits": map(_fit_record, fits)}


def _fit_record(fit: Estimate) -> Record:
    return plain_record(fit, "data", "feature_names", "lineages", "product") | {
        "distribution": product_record(fit.product),
        "sandwich": fit.sandwich and plain_record(fit.sandwich),
    }


def fits_from(found: Sequence[Record], summary: Summary) -> Sequence[Estimate]:
    """Return the fit of each class: when it is needed, if the records are still on disk."""
    return mapped(partial(_numbered_fit, summary), paired(found, range(len(found))))


def _numbered_fit(summary: Summary, numbered: tuple[Record, int]) -> Estimate:
    return fit_from(numbered[0], summary, numbered[1])


def fit_from(record: Record, summary: Summary, position: int) -> Estimate:
    """Return the fit of the class at this position of the summary."""
    MODEL.check(record["model"])
    shared = {"data": summary.parts[position], "feature_names": summary.feature_names}
    shared["lineages"] = summary.lineages
    if "status" in record:  # format 1
        record["statuses"] = statuses_of(record.pop("status"), record.pop("reference_status"))
    product = product_from(record.pop("distribution"))
    if record.get("sandwich"):
        found = record["sandwich"] = build(Sandwich, record["sandwich"])
        for errors in (found.alphas, found.shares):
            check_indices(found.keys, product.n_features + 2 * len(product.splits), errors[:, 1])
        check_indices(np.arange(size := len(product.factors)), size, found.precisions[:, 1])
    return build(Estimate, record, product=product, **shared)


def product_record(product: Product) -> Record:
    return {**plain_record(product), "factors": list(map(plain_record, product.factors))}


def product_from(record: Record) -> Product:
    factors = tuple(build(Factor, factor) for factor in record["factors"])
    for factor in factors:
        check_indices(factor.support, factor.n_features, factor.weights)
    if "reference" in record:  # format 1
        record = {"splits": [] if record["reference"] is None else [record["reference"]]}
    if len(factors) != len(record["splits"]) + 1:
        raise ValueError("its factors and its splits differ in number")
    return Product(factors, _order_from(record["splits"], factors[0].n_features))


def scorer_from(record: Record, summary: Summary) -> BaseScorer:
    scorer = build(TemperedScorer if "shifts" in record else Scorer, record)
    if (scorer.n_features, scorer.n_classes) != (summary.n_features, len(summary.parts)):
        raise ValueError("its parameters and its summary differ in shape")
    if scorer.splits is not None:
        _order_from(scorer.splits, scorer.n_features)
    if isinstance(scorer, TemperedScorer):
        starts, classes = scorer.starts, scorer.classes
        ordered = (np.diff(starts, prepend=0) >= 0).all() and starts[-1] == len(classes)
        in_range = ((classes >= 0) & (classes < scorer.n_classes)).all()
        if not (ordered and in_range and classes.shape == scorer.shifts.shape):
            raise ValueError("its indices are out of order or out of range")
        return scorer
    if not len(scorer.own_features) == len(scorer.dispersion) == scorer.n_classes:
        raise ValueError("its parameters disagree on the number of classes")
    levels = () if scorer.splits is None else (scorer.n_classes, len(scorer.splits))
    if np.shape(scorer.split_dispersion) != levels:
        raise ValueError("its parameters disagree on the number of levels")
    for features, values in zip(scorer.own_features, scorer.own_values, strict=True):
        check_indices(features, scorer.n_features, values)
    return scorer
