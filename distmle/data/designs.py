"""Counts with a formula and metadata, or with a design matrix, as designed batches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data import frames
from distmle.core.data.columns import read_column
from distmle.core.data.spellings import listing
from distmle.core.regression.design import (
    Design,
    Designed,
    build_design,
    columns_in,
    design_from_matrix,
)
from distmle.data.dataset import Dataset, left_out, warn_of
from distmle.data.inputs import as_dataset
from distmle.data.joining import as_pandas, join_metadata
from distmle.notes import Note, message_of

T = TypeVar("T")

MOST_GROUPS = 500


def with_design(
    work: Callable[[Any], T],
    X: Any,
    formula: Any,
    metadata: Any = None,
    *,
    by: Any = None,
    subject: Any = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
) -> T:
    """Return ``work`` of the `Designed` samples; with ``by``, of a dict of them for its levels.

    A level that has no design has the ValueError that says why. ``subject`` and ``by`` are a
    column's name, or a value for each sample.
    """
    if type(formula).__module__.startswith("formulaic.formula"):
        raise ValueError("give the formula as text, such as '~ age + diagnosis'")
    columns = [name for name in (subject, by) if isinstance(name, str)]
    if isinstance(formula, str):
        columns += columns_in(formula)
    elif by is not None:
        raise ValueError(Note("by", "{by=} goes with a formula, not with a design matrix"))
    elif metadata is not None and not columns:
        raise ValueError("metadata and its columns go with a formula, not with a design matrix")
    how: dict[str, Any] = {"layer": layer, "feature_names": feature_names, "own_labels": False}
    data = as_dataset(X, metadata=metadata, columns=columns, **how).counted()
    if isinstance(formula, str) and data.sheet is None:
        said = "a formula needs metadata: give {metadata=} a table with a row for each sample"
        raise ValueError(Note("no_metadata", said))
    data, subject = _with_column(data, subject, "subject")
    data, by = _with_column(data, by, "by")
    with data.on_device():
        depths = data.depths()
        if by is not None:
            return work(_by_level(data, formula, depths, subject, by))
        if isinstance(formula, str):
            design = build_design(formula, data.sheet, depths > 0, subject)
        else:
            design = _matrix_design(data, formula, depths > 0, subject)
        return work(_designed(data, design, depths))


def _by_level(
    data: Dataset, formula: str, depths: np.ndarray, subject: str | None, by: str
) -> dict[str, Designed | ValueError]:
    column = read_column(data.column(by, "by"), as_factor=True)
    if not 0 < len(levels := column.levels or ()) <= MOST_GROUPS:
        said = "{by=name} has {n:,} values, such as {some}; it needs from 1 to the limit of {most}"
        some = listing(levels, 3)
        raise ValueError(Note("by", said, name=by, n=len(levels), some=some, most=MOST_GROUPS))
    notes = list(column.notes)
    if column.missing.any():
        notes.append(left_out(column.missing, data.sample_ids, f"they have no {by!r}"))
    groups: dict[str, Designed | ValueError] = {}
    for code, level in enumerate(map(str, levels)):
        try:
            own = build_design(formula, data.sheet, depths > 0, subject, column.values == code)
        except ValueError as error:
            groups[level] = error
            continue
        groups[level], notes = _designed(data, replace(own, notes=(*notes, *own.notes)), depths), []
    errors = [group for group in groups.values() if isinstance(group, ValueError)]
    if len(errors) == len(groups):
        said = "no value of {by=name} can be analysed; for {level!r}, {why}"
        raise ValueError(Note("by", said, name=by, level=str(levels[0]), why=message_of(errors[0])))
    return groups


def _with_column(data: Dataset, given: Any, what: str) -> tuple[Dataset, Any]:
    """Return the data and a column's name; values that stand for a column are added to them."""
    if given is None or isinstance(given, str):
        return data, given
    added = {f"{what}=": data.vector(given, what)}
    sheet = as_pandas(added) if data.sheet is None else data.sheet.assign(**added)
    return replace(data, sheet=sheet), f"{what}="


def _matrix_design(data: Dataset, given: Any, filled: np.ndarray, subject: Any) -> Design:
    given = given.compute() if frames.is_dask(given) else given
    if frames.is_frame(given):
        given, notes = join_metadata(given, data.sample_ids, len(filled))
        warn_of(notes)
    matrix, names = as_matrix(given)
    if len(matrix) != len(filled):
        raise ValueError(
            f"X has {len(filled):,} rows but the design has {len(matrix):,}; without sample ids in "
            "both, they are joined by position and the numbers must agree"
        )
    subjects = None if subject is None else data.column(subject, "subject")
    return design_from_matrix(matrix, names, filled, subjects)


def _designed(data: Dataset, design: Design, depths: np.ndarray) -> Designed:
    kept = np.zeros(len(depths), bool)
    kept[design.rows] = True
    used = replace(data, sheet=None).take(kept).with_labels(np.arange(len(design.rows)))
    return Designed(used.batches, design, depths[kept], data.sample_ids)


def as_matrix(given: Any) -> tuple[np.ndarray, list[str] | None]:
    """Return a design matrix on the host, and its column names if it is a pandas frame."""
    names = list(map(str, given.columns)) if hasattr(given, "columns") else None
    given = given.compute() if frames.is_dask(given) else given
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
