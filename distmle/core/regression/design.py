"""A design matrix of full rank, for the samples that can be used."""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.core.data.batch import RowBatches
from distmle.core.data.column_roles import is_one_each, subject_columns
from distmle.core.data.columns import TypedColumn, column_named, quoted, read_column
from distmle.core.data.ids import id_texts
from distmle.core.data.measurements import DATE, readings
from distmle.core.data.spellings import listing
from distmle.core.regression.encoding import (
    INTERCEPT,
    Column,
    Encoding,
    columns_read,
    rows_of,
    term_columns,
)
from distmle.core.regression.formula import Formula, joined_names, parse_formula
from distmle.core.regression.variables import Variable
from distmle.notes import Note

MOST_COLUMNS = 1_000
MOST_CELLS = 2**27
# A column is collinear if less than this share of its length lies outside the earlier ones.
_COLLINEAR = 1e-7
_MOST_CODES = 10


@dataclass(frozen=True)
class Design:
    """``matrix`` has a row for each of ``rows``, the samples that are kept."""

    matrix: np.ndarray
    encoding: Encoding
    rows: np.ndarray
    n_missing: int
    n_empty: int
    notes: tuple[str, ...]
    subject: str | None
    subjects: np.ndarray | None
    """Each row's subject, numbered from 0."""
    likely_subjects: tuple[str, ...] = ()
    """If no subject was named, the other columns that look like subjects."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.encoding.names

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        return self.encoding.terms

    def containing(self, term: str) -> tuple[str, ...]:
        return self.encoding.containing(term)

    def find_term(self, text: str) -> str:
        """Return the name of the term that a user means."""
        if text in self.terms:
            return text
        try:
            (wanted,) = (term for term in parse_formula(f"~ {text}").terms if term)
            names = sorted(Variable(expression).name for expression in wanted)
        except ValueError:
            names = [text]
        for term in self.terms:
            own = [self.encoding.variables[at].name for at in self.encoding.variables_of(term)]
            if sorted(own) == names:
                return term
        others = [term for term in self.terms if term != INTERCEPT]
        raise ValueError(f"the design has no term {text!r}; it has {listing(others, 20) or 'none'}")

    def levels(self, term: str) -> tuple[str, ...] | None:
        """Return the levels, the base first, of a term that is one factor."""
        own = self.encoding.variables_of(term)
        return self.encoding.variables[min(own)].levels if len(own) == 1 else None


@dataclass(frozen=True)
class Designed:
    """The rows that the design keeps. A batch's ``labels`` are its rows of ``design.matrix``.

    ``totals`` are those of the rows kept, and ``ids`` those of all rows.
    """

    batches: RowBatches
    design: Design
    totals: np.ndarray
    ids: np.ndarray | None


def columns_in(formula: str) -> list[str]:
    """Return the columns that a formula may read; refuse one that no metadata would make right."""
    joined = joined_names(formula)
    readings = [parse_formula(formula, joined)]
    with suppress(ValueError):
        readings += [parse_formula(formula)] if joined else []
    names = [name for one in readings for name in (*columns_read(_variables(one)), one.subject)]
    return [name for name in dict.fromkeys(names) if name is not None]


def _variables(formula: Formula) -> list[Variable]:
    return list(map(Variable, dict.fromkeys(itertools.chain(*formula.terms))))


def build_design(
    formula: str,
    table: Any,
    filled: np.ndarray | None = None,
    subject: str | None = None,
    among: np.ndarray | None = None,
) -> Design:
    """Return the design of a formula on a pandas frame with a row for each sample.

    A sample is left out if it lacks a value or its subject, or is not ``filled`` with any counts.
    The design is of the samples that ``among`` marks, but all of them decide the columns' types.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"diet": ["a", "b", "b", None], "age": [31, 40, 58, 23]})
    >>> design = build_design("~ diet + age", table)
    >>> design.names, design.rows.tolist()
    (('Intercept', 'diet[T.b]', 'age'), [0, 1, 2])
    """
    parsed = parse_formula(formula, set(map(str, table.columns)))
    if subject is not None and parsed.subject not in (None, subject):
        said = "the formula's subject is {own!r}, but {subject=given} names another"
        raise ValueError(Note("two subjects", said, own=parsed.subject, given=subject))
    subject = parsed.subject if subject is None else subject
    variables = _variables(parsed)
    typed = [variable.typed(table) for variable in variables]
    for name in parsed.removed:  # time-piont is not to pass for time
        column_named(table, name)
    read = [column for own in typed for column in own.values()]
    subjects = None if subject is None else column_named(table, subject)
    kept = _usable(read, table.index, filled, subjects, among)
    typed, samples = [rows_of(own, kept.rows) for own in typed], table.index[kept.rows]
    variables = [v.learned(own, samples) for v, own in zip(variables, typed, strict=True)]
    encoding = Encoding(formula, tuple(variables), _columns(parsed, variables, len(samples)))
    pairs = zip(variables, typed, strict=True)
    doubts = [_doubt(own[v.name]) for v, own in pairs if v.expression == quoted(v.name)]
    used = columns_read(variables)
    others = [not subject and str(name) not in used for name in table.columns]
    return replace(
        _filled_in(kept, encoding.matrix_of(typed, samples), encoding),
        notes=(*kept.notes, *filter(None, doubts)),
        likely_subjects=tuple(subject_columns(table.iloc[kept.rows, others])),
    )


def _columns(formula: Formula, variables: Sequence[Variable], n_rows: int) -> tuple[Column, ...]:
    for variable in variables:
        if is_one_each(n_levels := len(variable.levels or ()), n_rows):
            raise ValueError(
                f"the column {variable.name!r} is a factor of {n_levels:,} levels, such as "
                f"{listing((variable.levels or ())[:3])}, for {n_rows:,} samples: it names the "
                "samples, and cannot explain them"
            )
    number = {variable.expression: at for at, variable in enumerate(variables)}
    terms = [[number[expression] for expression in term] for term in formula.terms]
    columns = tuple(itertools.islice(term_columns(terms, variables), min(n_rows, MOST_COLUMNS) + 1))
    _check_size(columns, n_rows)
    return columns


def design_from_matrix(
    matrix: np.ndarray,
    names: Sequence[str] | None = None,
    filled: np.ndarray | None = None,
    subjects: Any = None,
) -> Design:
    """Return the design whose terms are the columns of a matrix, in which NaN is missing.

    ``subjects`` is a pandas series, with a value for each row.
    """
    if names is None:
        ones = [bool((column[~np.isnan(column)] == 1).all()) for column in matrix.T]
        names = [INTERCEPT if ones[k] and not any(ones[:k]) else f"x{k}" for k in range(len(ones))]
    if len(set(names)) < len(names) or not names:
        raise ValueError("the design needs at least one column, and a different name for each")
    if np.isinf(matrix).any():
        row, column = np.argwhere(np.isinf(matrix))[0]
        raise ValueError(f"the design's column {names[column]!r} is infinite in row {row}")
    read = list(map(TypedColumn, names, matrix.T))
    kept = _usable(read, range(len(matrix)), filled, subjects, None)
    columns = tuple(Column(name, name) for name in names)
    _check_size(columns, len(kept.rows))
    return _filled_in(kept, matrix[kept.rows], Encoding(None, (), columns))


def _filled_in(kept: Design, matrix: np.ndarray, encoding: Encoding) -> Design:
    _check_rank(matrix, encoding.columns)
    return replace(kept, matrix=matrix, encoding=encoding)


def _usable(
    read: Sequence[TypedColumn], samples: Any, filled: Any, subjects: Any, among: Any
) -> Design:
    """Return the samples to keep, with their subjects, as a design that has no columns yet."""
    groups = None if subjects is None else read_column(subjects, as_factor=True)
    read = [*read, *filter(None, [groups])]
    among = np.ones(len(samples), bool) if among is None else among
    lacking = [(column.name, column.missing & among) for column in read]
    incomplete = np.any([among & False, *(own for _, own in lacking)], axis=0)
    empty = among & ~incomplete & (False if filled is None else ~filled)
    gaps = dict.fromkeys(f"{own.sum():,} in {name!r}" for name, own in lacking if own.any())
    reasons = ((incomplete, f"missing values ({', '.join(gaps)})"), (empty, "having no counts"))
    notes = [
        f"left out {left.sum():,} of {among.sum():,} samples for {why}: "
        f"{listing(id_texts(np.asarray(samples)[left]), 5)}."
        for left, why in reasons
        if left.any()
    ]
    rows = np.flatnonzero(among & ~incomplete & ~empty)
    if not len(rows):
        raise ValueError(f"no sample can be used: {' '.join(notes) or 'there are none'}")
    notes += dict.fromkeys(note for column in read for note in column.notes)
    subject = (None, None) if groups is None else (groups.name, groups.take(rows).values)
    sizes = int(incomplete.sum()), int(empty.sum())
    return Design(np.empty(0), Encoding(None, (), ()), rows, *sizes, tuple(notes), *subject)


def _doubt(column: TypedColumn) -> str | None:
    """Return a note on a column that may have the wrong type, or a slip among its levels."""
    found, sizes = np.unique(column.values, return_counts=True)
    if column.levels is not None:
        numbers = [level for level in column.levels if readings(level)[1]]
        if 2 * len(numbers) > len(found) and not all(map(str.isdecimal, column.levels)):
            return (
                f"{column.name!r} is taken as a factor, although it has {listing(numbers, 3)}; "
                f"for a number, write I({quoted(column.name)})."
            )
        lone = [level for level, size in zip(column.levels, sizes, strict=True) if size == 1]
        said = f"in {column.name!r}, some levels have only one sample: {listing(lone, 3)}."
        return said if lone and sizes.max() > 2 else None
    steps = column.unit == DATE or (np.diff(found) == 1).all()
    if steps and 2 < len(found) <= min(_MOST_CODES, len(column.values) / 3):
        return (
            f"{column.name!r} is taken as a number; if its values are codes for groups, write "
            f"C({quoted(column.name)})."
        )
    return None


def _check_size(columns: Sequence[Column], n_rows: int) -> None:
    most = min(MOST_COLUMNS, MOST_CELLS // n_rows)
    if len(columns) <= min(n_rows, most):
        return
    terms = [column.term for column in columns]
    widest = max(dict.fromkeys(terms[::-1]), key=terms.count)
    fault = (
        f"is collinear: it has more columns than the {n_rows:,} samples in use"
        if len(columns) > n_rows
        else f"has more than the limit of {most:,} columns for {n_rows:,} samples"
    )
    raise ValueError(f"the design {fault}; drop a term, such as {widest!r}")


def _check_rank(matrix: np.ndarray, columns: Sequence[Column]) -> None:
    """Refuse the first column that the earlier ones determine, and say which those are."""
    largest = np.abs(matrix).max(axis=0)
    scaled = matrix / np.where(largest > 0, largest, 1)
    units = scaled / np.maximum(np.linalg.norm(scaled, axis=0), 1)
    triangle = np.asarray(np.linalg.qr(units, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)
    if not len(dependent):
        return
    at = int(dependent[0])
    column = columns[at]
    if largest[at] == 0:
        cause = "is zero in every sample in use"
    else:
        weights = np.abs(np.linalg.solve(triangle[:at, :at], triangle[:at, at]))
        causes = (columns[k].term for k in range(at) if weights[k] > 1e-6 * weights.max())
        others = [term for term in dict.fromkeys(causes) if term != INTERCEPT]
        cause = f"is determined by {listing(others)}" if others else "is the same in every sample"
    subject = "it" if column.name == column.term else f"its column {column.name!r}"
    raise ValueError(
        f"the term {column.term!r} makes the design collinear: {subject} {cause}; drop a term, or "
        "merge levels"
    )
