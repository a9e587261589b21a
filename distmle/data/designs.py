"""Counts with a formula and metadata, or with a design matrix, as designed batches."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data import frames
from distmle.core.regression.design import Design, build_design, design_from_matrix
from distmle.data.alignment import metadata_for
from distmle.data.inputs import Intake, with_batches
from distmle.parallel.designed import Designed, Survey, pair

T = TypeVar("T")


def with_design(
    work: Callable[[Designed], T],
    X: Any,
    formula: Any,
    metadata: Any,
    *,
    also: Sequence[str] = (),
    subject: str | None = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
) -> T:
    """Return ``work`` of the rows that can be used. ``also`` names further columns they need."""
    if type(formula).__module__.startswith("formulaic.formula"):
        raise ValueError("give the formula as text, such as '~ age + diagnosis'")
    is_formula = isinstance(formula, str)
    if not is_formula and (metadata is not None or also):
        raise ValueError("metadata and its columns go with a formula, not with a design matrix")
    if is_formula and metadata is None and not hasattr(X, "obs"):
        raise ValueError("a formula needs metadata: a table with a row for each sample")

    def make_design(survey: Survey) -> Design:
        filled = survey.totals > 0
        if is_formula:
            table = metadata_for(X, _computed(metadata))
            return build_design(
                formula, _one_each(table, filled, "metadata"), also, filled, subject
            )
        given = _computed(formula)
        matrix, names = as_matrix(metadata_for(X, given) if frames.is_frame(given) else given)
        return design_from_matrix(_one_each(matrix, filled, "the design"), names, filled)

    intake = Intake(layer=layer, feature_names=feature_names, own_labels=False)
    return with_batches(lambda batches: work(pair(batches, make_design)), X, None, None, intake)


def as_matrix(given: Any) -> tuple[np.ndarray, list[str] | None]:
    """Return a design matrix on the host, and its column names if it is a pandas frame."""
    names = list(map(str, given.columns)) if hasattr(given, "columns") else None
    given = _computed(given)
    if names is not None:
        given = given.astype(object).where(given.notna(), np.nan)
    elif hasattr(given, "todense"):
        given = np.asarray(given.todense())
    elif array_api_compat.is_array_api_obj(given):
        given = to_host(given)
    try:
        matrix = np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"a design matrix must hold numbers ({error}); for factors, give a formula and metadata"
        ) from None
    if matrix.ndim != 2:
        raise ValueError(f"a design matrix is samples by columns, not of shape {matrix.shape}")
    return matrix, names


def _computed(table: Any) -> Any:
    return table.compute() if hasattr(type(table), "__dask_graph__") else table


def _one_each(table: T, filled: np.ndarray, what: str) -> T:
    if (n_rows := len(table)) != len(filled):  # type: ignore[arg-type]
        raise ValueError(
            f"X has {len(filled):,} rows but {what} has {n_rows:,}; without sample ids in both, "
            "they are joined by position and the numbers must agree"
        )
    return table
