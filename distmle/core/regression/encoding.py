"""How metadata become the columns of a design, as plain data that a model file can hold."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.regression.variables import Variable, check_columns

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
        table = table.rename(columns=str)
        complete = ~missing_cells(table, columns_read(self.variables)).any(axis=1)
        values = [variable.values(table[complete]) for variable in self.variables]
        matrix = np.full((len(table), len(self.columns)), np.nan)
        for at, column in enumerate(self.columns):
            product = np.ones(int(complete.sum()))
            for variable, which in column.parts:
                own = values[variable]
                product = product * (own == which if own.ndim == 1 else own[:, which])
            matrix[complete, at] = product
        return matrix


def columns_read(variables: Sequence[Variable]) -> list[str]:
    return list(dict.fromkeys(name for variable in variables for name in variable.columns()))


def missing_cells(table: Any, names: Sequence[str]) -> np.ndarray:
    """Return rows by ``names``: whether the value is null or blank."""
    check_columns(names, table)
    missing = np.zeros((len(table), len(names)), bool)
    for at, name in enumerate(names):
        codes, found = table[name].factorize()
        blank = [isinstance(value, str) and not value.strip() for value in found]
        # Arrow tells NaN from null.
        blank = [is_blank or value != value for is_blank, value in zip(blank, found, strict=True)]
        missing[:, at] = np.array([*blank, True])[codes]
    return missing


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
