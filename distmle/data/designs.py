"""Counts with a formula and metadata, or with a design matrix, as designed batches."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import array_api_compat
import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.data import frames
from distmle.core.data.columns import column_named, read_column
from distmle.core.data.spellings import listing
from distmle.core.regression.design import Design, build_design, columns_in, design_from_matrix
from distmle.core.regression.designed import Designed
from distmle.data.dataset import Dataset, left_out, warn_of
from distmle.data.inputs import as_dataset
from distmle.data.joining import as_pandas, join_metadata
from distmle.notes import Note, message_of

T = TypeVar("T")

MOST_GROUPS = 500


def with_design(
    work: Callable[[Designed], T],
    X: Any,
    formula: Any,
    metadata: Any = None,
    *,
    subject: Any = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
) -> T:
    """Return ``work`` of the samples that can be used.

    ``subject`` is a column's name, or a value for each sample.
    """
    data = _opened(X, formula, metadata, [subject], layer, feature_names)
    with data.on_device():
        depths = data.depths()
        if isinstance(formula, str):
            table, subject = _with_column(data, data.sheet, subject, "subject")
            design = build_design(formula, table, depths > 0, subject)
        else:
            design = _matrix_design(data, formula, depths > 0, subject)
        return work(_designed(data, design, depths))


def with_designs_by(
    work: Callable[[dict[str, Designed | ValueError]], T],
    X: Any,
    formula: Any,
    metadata: Any = None,
    *,
    by: Any,
    subject: Any = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
) -> T:
    """Return ``work`` of the designed samples of each level of ``by``, or of why it has none."""
    if not isinstance(formula, str):
        raise ValueError(Note("by", "{by=} goes with a formula, not with a design matrix"))
    data = _opened(X, formula, metadata, [subject, by], layer, feature_names)
    table, subject = _with_column(data, data.sheet, subject, "subject")
    table, by = _with_column(data, table, by, "by")
    column = read_column(column_named(table, by), as_factor=True)
    if not 0 < len(levels := column.levels or ()) <= MOST_GROUPS:
        said = "{by=name} has {n:,} values, such as {some}; it needs from 1 to the limit of {most}"
        some = listing(levels, 3)
        raise ValueError(Note("by", said, name=by, n=len(levels), some=some, most=MOST_GROUPS))
    notes = list(column.notes)
    if column.missing.any():
        notes.append(left_out(column.missing, data.sample_ids, f"they have no {by!r}"))
    groups: dict[str, Designed | ValueError] = {}
    with data.on_device():
        depths = data.depths()
        for code, level in enumerate(map(str, levels)):
            try:
                own = build_design(formula, table, depths > 0, subject, column.values == code)
            except ValueError as error:
                groups[level] = error
                continue
            own = replace(own, notes=(*notes, *own.notes))
            groups[level], notes = _designed(data, own, depths), []
        errors = [group for group in groups.values() if isinstance(group, ValueError)]
        if len(errors) == len(groups):
            said = "no value of {by=name} can be analysed; for {level!r}, {why}"
            why = message_of(errors[0])
            raise ValueError(Note("by", said, name=by, level=str(levels[0]), why=why))
        return work(groups)


def _opened(
    X: Any, formula: Any, metadata: Any, named: Sequence[Any], layer: Any, feature_names: Any
) -> Dataset:
    if type(formula).__module__.startswith("formulaic.formula"):
        raise ValueError("give the formula as text, such as '~ age + diagnosis'")
    columns = [name for name in named if isinstance(name, str)]
    if isinstance(formula, str):
        columns += columns_in(formula)
    elif metadata is not None and not columns:
        raise ValueError("metadata and its columns go with a formula, not with a design matrix")
    how = {"layer": layer, "feature_names": feature_names, "own_labels": False}
    data = as_dataset(X, metadata=metadata, columns=columns, **how).counted()
    if isinstance(formula, str) and data.sheet is None:
        said = "a formula needs metadata: give {metadata=} a table with a row for each sample"
        raise ValueError(Note("no_metadata", said))
    return data


def _with_column(data: Dataset, table: Any, given: Any, what: str) -> tuple[Any, Any]:
    """Return the metadata and a column's name; values that stand for a column are added."""
    if given is None or isinstance(given, str):
        return table, given
    added = {f"{what}=": data.vector(given, what)}
    return as_pandas(added) if table is None else table.assign(**added), f"{what}="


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
    table, name = _with_column(data, data.sheet, subject, "subject")
    subjects = None if subject is None else replace(data, sheet=table).column(name, "subject")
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
