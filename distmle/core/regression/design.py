"""A design matrix of full rank, for the samples that can be used."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distmle.core.regression.encoding import (
    INTERCEPT,
    Column,
    Encoding,
    columns_read,
    missing_cells,
    term_columns,
)
from distmle.core.regression.formula import parse_formula
from distmle.core.regression.variables import Variable, listing

# A column is collinear if less than this share of its length lies outside the earlier ones.
_COLLINEAR = 1e-7
_MOST_CODES = 10


@dataclass(frozen=True)
class Design:
    """``matrix`` has a row for each of ``rows``, the samples kept out of ``n_samples``.

    ``extras`` numbers the values of some further columns of the metadata, for the same rows.
    """

    matrix: np.ndarray
    rows: np.ndarray
    n_samples: int
    n_missing: int
    n_empty: int
    encoding: Encoding
    notes: tuple[str, ...] = ()
    extras: dict[str, np.ndarray] = field(default_factory=dict)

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


def columns_in(formula: str) -> list[str]:
    """Return the columns of the metadata that a formula reads."""
    return columns_read([Variable(text) for term in parse_formula(formula).terms for text in term])


def build_design(
    formula: str, table: Any, also: Sequence[str] = (), filled: np.ndarray | None = None
) -> Design:
    """Return the design of a formula on a pandas frame with a row for each sample.

    A sample is left out if it lacks a value that the formula or ``also`` names, or is not
    ``filled`` with any counts.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"diet": ["a", "b", "b", None], "age": [31, 40, 58, 23]})
    >>> design = build_design("~ diet + age", table)
    >>> design.names, design.rows.tolist()
    (('Intercept', 'diet[T.b]', 'age'), [0, 1, 2])
    """
    terms = parse_formula(formula).terms
    expressions = list(dict.fromkeys(itertools.chain(*terms)))
    variables = [Variable(expression) for expression in expressions]
    table = table.rename(columns=str)
    read = list(dict.fromkeys([*columns_read(variables), *also]))
    rows, counts, notes = _usable(missing_cells(table, read), read, filled)
    used = table[read].iloc[rows]
    variables = [variable.learned(used) for variable in variables]
    numbered = [[expressions.index(expression) for expression in term] for term in terms]
    columns = tuple(itertools.islice(term_columns(numbered, variables), len(rows) + 1))
    _check_size(columns, len(rows))
    encoding = Encoding(formula, tuple(variables), columns)
    matrix = encoding.encode(used)
    _check_rank(matrix, columns)
    notes += [
        f"{variable.name!r} is taken as a number; if its values are codes for groups, write "
        f"C({variable.expression})."
        for variable in variables
        if _may_be_codes(variable, used)
    ]
    extras = {name: used[name].factorize()[0].astype(np.int64) for name in also}
    return Design(matrix, rows, len(table), *counts, encoding, tuple(notes), extras)


def design_from_matrix(
    matrix: np.ndarray, names: Sequence[str] | None = None, filled: np.ndarray | None = None
) -> Design:
    """Return the design whose terms are the columns of a matrix, in which NaN is missing."""
    if names is None:
        ones = [bool((column[~np.isnan(column)] == 1).all()) for column in matrix.T]
        names = [INTERCEPT if ones[k] and not any(ones[:k]) else f"x{k}" for k in range(len(ones))]
    if len(set(names)) < len(names) or not names:
        raise ValueError("the design needs at least one column, and a different name for each")
    if np.isinf(matrix).any():
        row, column = np.argwhere(np.isinf(matrix))[0]
        raise ValueError(f"the design's column {names[column]!r} is infinite in row {row}")
    rows, counts, notes = _usable(np.isnan(matrix), names, filled)
    columns = tuple(Column(name, name) for name in names)
    _check_size(columns, len(rows))
    _check_rank(matrix[rows], columns)
    return Design(
        matrix[rows], rows, len(matrix), *counts, Encoding(None, (), columns), tuple(notes)
    )


def _usable(
    missing: np.ndarray, names: Sequence[str], filled: np.ndarray | None
) -> tuple[np.ndarray, tuple[int, int], list[str]]:
    """Return the rows to keep, how many are incomplete and how many empty, and notes."""
    incomplete = missing.any(axis=1)
    empty = np.zeros_like(incomplete) if filled is None else ~filled & ~incomplete
    gaps = ", ".join(
        f"{n:,} in {name!r}" for name, n in zip(names, missing.sum(0), strict=True) if n
    )
    reasons = ((incomplete, f"for missing values ({gaps})"), (empty, "for having no counts"))
    notes = [
        f"left out {left.sum():,} of {len(missing):,} samples {why}."
        for left, why in reasons
        if left.any()
    ]
    rows = np.flatnonzero(~incomplete & ~empty)
    if not len(rows):
        raise ValueError(f"no sample can be used: {' '.join(notes) or 'there are none'}")
    return rows, (int(incomplete.sum()), int(empty.sum())), notes


def _may_be_codes(variable: Variable, table: Any) -> bool:
    if variable.levels is not None or variable.columns() != [variable.name]:
        return False
    found = np.unique(variable.values(table))
    return 2 < len(found) <= min(_MOST_CODES, len(table) / 3) and bool((np.diff(found) == 1).all())


def _check_size(columns: Sequence[Column], n_rows: int) -> None:
    if len(columns) > n_rows:
        terms = [column.term for column in columns]
        widest = max(dict.fromkeys(terms[::-1]), key=terms.count)
        raise ValueError(
            f"the design is collinear: it has more columns than the {n_rows:,} samples in use; "
            f"drop a term, such as {widest!r}"
        )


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
