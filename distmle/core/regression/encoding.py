"""How metadata become the columns of a design, as plain data that a model file can hold."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data.columns import TypedColumn
from distmle.core.regression.variables import Typed, Variable

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Column:
    """The product, over ``parts``, of a variable's level or its power, each by its number."""

    name: str
    term: str
    parts: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class Encoding:
    """``formula`` is None, and there are no variables, if the design was given as a matrix."""

    formula: str | None
    variables: tuple[Variable, ...]
    columns: tuple[Column, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def terms(self) -> dict[str, tuple[int, ...]]:
        """The columns of each term."""
        terms: dict[str, tuple[int, ...]] = {}
        for at, column in enumerate(self.columns):
            terms[column.term] = (*terms.get(column.term, ()), at)
        return terms

    @property
    def readings(self) -> dict[str, str]:
        """How each column of the metadata was read: as a number, or as a factor with its levels."""
        ways: dict[str, dict[str, None]] = {}
        for variable in self.variables:
            names = variable.columns()
            # Older files do not say, but have the levels.
            plain = [TypedColumn("", np.empty(0), variable.levels).description] * len(names)
            for name, reading in zip(names, variable.readings or plain, strict=True):
                ways.setdefault(name, {})[reading] = None
        return {name: "; also ".join(own) for name, own in ways.items()}

    def variables_of(self, term: str) -> frozenset[int]:
        return frozenset(
            variable for at in self.terms[term] for variable, _ in self.columns[at].parts
        )

    def containing(self, term: str) -> tuple[str, ...]:
        """Return the higher interactions that contain a term."""
        own = self.variables_of(term)
        return tuple(other for other in self.terms if own and own < self.variables_of(other))

    def encode(self, table: Any) -> np.ndarray:
        """Return the design of a data frame's rows; one with a missing value is all NaN."""
        typed = [variable.typed_as_fitted(table) for variable in self.variables]
        gaps = [column.missing for own in typed for column in own.values()]
        rows = np.flatnonzero(~np.any([np.zeros(len(table), bool), *gaps], axis=0))
        matrix = np.full((len(table), len(self.columns)), np.nan)
        matrix[rows] = self.matrix_of([rows_of(own, rows) for own in typed], table.index[rows])
        return matrix

    def matrix_of(self, typed: Sequence[Typed], samples: Sequence[Any]) -> np.ndarray:
        """Return the design from each variable's columns, in which nothing is missing."""
        values = [v.values(own, samples) for v, own in zip(self.variables, typed, strict=True)]
        matrix = np.ones((len(samples), len(self.columns)))
        for at, column in enumerate(self.columns):
            for variable, which in column.parts:
                own = values[variable]
                matrix[:, at] *= own == which if own.ndim == 1 else own[:, which]
        return matrix


def rows_of(typed: Typed, rows: np.ndarray) -> Typed:
    return {name: column.take(rows) for name, column in typed.items()}


def columns_read(variables: Sequence[Variable]) -> list[str]:
    return list(dict.fromkeys(name for variable in variables for name in variable.columns()))


def term_columns(terms: Sequence[Sequence[int]], variables: Sequence[Variable]) -> Iterator[Column]:
    """Yield the columns of the terms, in treatment coding.

    As in R, a factor has a column for its base level only where no earlier term spans that.
    """
    names = [variable.name for variable in variables]
    names = [
        name if names.count(name) == 1 and name != INTERCEPT else f"({variable.expression})"
        for name, variable in zip(names, variables, strict=True)
    ]

    def choices(at: int, in_full: bool) -> list[tuple[str, tuple[int, int]]]:
        levels, degree = variables[at].levels, variables[at].degree
        if levels is None:
            return [(names[at] + f"[{k + 1}]" * (degree > 1), (at, k)) for k in range(degree)]
        mark = "" if in_full else "T."
        return [(f"{names[at]}[{mark}{x}]", (at, k)) for k, x in enumerate(levels) if k or in_full]

    spanned: set[frozenset[int]] = set()
    for term in terms:
        label = ":".join(names[at] for at in term) or INTERCEPT
        factors = [at for at in term if variables[at].levels is not None]
        for piece in _pieces(frozenset(term).difference(factors), factors, spanned):
            options = [choices(at, piece[at]) for at in term if at in piece]
            for backwards in itertools.product(*options[::-1]):  # the first factor varies fastest
                name = ":".join(text for text, _ in backwards[::-1]) or INTERCEPT
                yield Column(name, label, tuple(part for _, part in backwards[::-1]))


def _pieces(
    numbers: frozenset[int], factors: list[int], spanned: set[frozenset[int]]
) -> list[dict[int, bool]]:
    """Return what a term adds to ``spanned``: products of variables, each coded in full or not."""
    pieces: list[dict[int, bool]] = []
    for size in range(len(factors) + 1):
        for chosen in itertools.combinations(factors, size):
            if (together := numbers.union(chosen)) not in spanned:
                spanned.add(together)
                pieces.append(dict.fromkeys(together, False))
    # A product with and without a factor's contrasts is that product with all its levels.
    for factor in factors[::-1]:
        for piece in [piece for piece in pieces if piece.get(factor) is False]:
            if (rest := {at: full for at, full in piece.items() if at != factor}) in pieces:
                pieces.remove(rest)
                piece[factor] = True
    return pieces
