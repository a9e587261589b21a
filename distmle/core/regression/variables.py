"""The variables of a formula: columns of the metadata, factors, and a few named transforms."""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.core.data.columns import (
    TypedColumn,
    column_named,
    read_column,
    read_levels,
    read_numbers,
)
from distmle.core.data.measurements import DATE
from distmle.core.data.spellings import label_of, listing
from distmle.core.regression.formula import column_of, source_of, syntax_tree

_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "sqrt", "exp")},
    "I": np.positive,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_OFFER = (
    "a formula may use columns, C(x), C(x, base='level'), poly(x, degree), center, scale, "
    "log, log2, log10, log1p, sqrt, exp, and arithmetic inside I()"
)
_HIGHEST_DEGREE = 10

Typed = Mapping[str, TypedColumn]


@dataclass(frozen=True)
class Variable:
    """An expression, with what it learned from the samples that it was fitted on.

    A factor has ``levels``, the base first. ``constants`` are the means and spreads that its
    transforms ask for, in the order in which they ask.
    """

    expression: str
    levels: tuple[str, ...] | None = None
    constants: tuple[float, ...] = ()
    readings: tuple[str, ...] = ()
    """How each of its columns was read, in words."""
    dates: tuple[str, ...] = ()
    """Its columns that hold dates."""

    @property
    def name(self) -> str:
        """The column's own name for a column or a factor, and else the expression."""
        tree = syntax_tree(self.expression)
        return column_of(_factor_call(tree)[0] or tree) or self.expression

    @property
    def degree(self) -> int:
        """How many columns a number gives."""
        return _polynomial_call(syntax_tree(self.expression))[1]

    def columns(self) -> list[str]:
        """Return the columns of the metadata that it reads."""
        tree = syntax_tree(self.expression)
        return list(dict.fromkeys(_columns(_factor_call(tree)[0] or _polynomial_call(tree)[0])))

    def typed(self, table: Any) -> Typed:
        """Return its columns of a pandas frame, each as the type that it appears to have."""
        tree = syntax_tree(self.expression)
        is_factor = _factor_call(tree)[0] is not None
        if is_factor or column_of(tree) is not None:
            return {self.name: read_column(column_named(table, self.name), is_factor)}
        return {name: read_numbers(column_named(table, name)) for name in self.columns()}

    def typed_as_fitted(self, table: Any) -> Typed:
        """Return its columns of new samples, each as the type that it had in the fit."""
        if self.levels is not None:
            return {self.name: read_levels(column_named(table, self.name), self.levels)}
        typed = {name: read_numbers(column_named(table, name)) for name in self.columns()}
        for name, column in typed.items():
            if (column.unit == DATE) != (name in self.dates) and not column.missing.all():
                kind = "dates" if name in self.dates else "numbers"
                raise ValueError(f"the column {name!r} must hold {kind}, as it did in the fit")
        return typed

    def learned(self, typed: Typed, samples: Sequence[Any]) -> "Variable":
        """Return the variable fitted to columns without missing values."""
        if self.name not in typed or (levels := typed[self.name].levels) is None:
            dates = tuple(name for name, column in typed.items() if column.unit == DATE)
            readings = tuple(column.description for column in typed.values())
            constants: list[float] = []
            replace(self, dates=dates)._numbers(typed, samples, _recorder(constants))
            return replace(self, constants=tuple(constants), readings=readings, dates=dates)
        base = _factor_call(syntax_tree(self.expression))[1]
        if base is not None and base not in levels:
            raise ValueError(
                f"no sample in use has the base level {base!r} of {self.name!r}, which has "
                f"{listing(levels)}"
            )
        if len(levels) < 2:
            raise ValueError(f"the term {self.name!r} is {levels[0]!r} in every sample in use")
        levels = tuple(sorted(map(str, levels), key=lambda level: level != base))
        reading = replace(typed[self.name], levels=levels).description
        return replace(self, levels=levels, readings=(reading,))

    def values(self, typed: Typed, samples: Sequence[Any]) -> np.ndarray:
        """Return a factor's level numbers, or else rows by ``degree`` numbers."""
        if self.levels is None:
            known = iter(self.constants)
            return self._numbers(typed, samples, lambda _: next(known))
        number = {level: at for at, level in enumerate(self.levels)}
        column = typed[self.name]
        return np.array([number[level] for level in column.levels or ()], np.int64)[column.values]

    def _numbers(
        self, typed: Typed, samples: Sequence[Any], constant: Callable[[float], float]
    ) -> np.ndarray:
        inner, degree = _polynomial_call(tree := syntax_tree(self.expression))
        columns = {name: column.values for name, column in typed.items()}
        if self.dates:  # all from one day, so that their differences hold
            first = constant(np.floor(min(columns[x].min(initial=np.inf) for x in self.dates)))
            columns |= {name: columns[name] - first for name in self.dates}
        with np.errstate(all="ignore"):
            values = _evaluate(inner, columns, len(samples), constant)
            if not np.isfinite(values).all():
                row = int(np.argmin(np.isfinite(values)))
                sample = label_of(samples[row])
                raise ValueError(f"{self.expression} is {values[row]} for the sample {sample!r}")
            return values[:, None] if inner is tree else _orthogonal(values, degree, constant)


def _recorder(constants: list[float]) -> Callable[[float], float]:
    def record(value: float) -> float:
        constants.append(float(value))
        return value

    return record


def _called(node: ast.AST) -> str | None:
    return column_of(node.func) if isinstance(node, ast.Call) else None


def _factor_call(node: Any) -> tuple[ast.expr | None, str | None]:
    """Return the column and the base level of ``C(column, base)``, or two Nones."""
    if _called(node) not in ("C", "factor"):
        return None, None
    call, rest = node, _arguments(node, 1, ("base", "ref", "reference"))
    if len(rest) == 1 and _called(rest[0]) in ("Treatment", "contr.treatment"):  # as formulaic's
        rest = _arguments(rest[0], 0, ("base", "reference"))
    bases = [_constant(argument) for argument in rest]
    if not call.args or column_of(call.args[0]) is None or len(bases) > 1 or None in bases:
        raise _refusal(call)
    return call.args[0], label_of(bases[0]) if bases else None


def _polynomial_call(node: Any) -> tuple[ast.expr, int]:
    """Return the argument and the degree of ``poly(x, degree)``, or the node itself and 1."""
    if _called(node) != "poly":
        return node, 1
    degrees = [_constant(argument) for argument in _arguments(node, 1, ("degree",))]
    if not node.args or len(degrees) != 1 or degrees[0] not in range(1, _HIGHEST_DEGREE + 1):
        raise ValueError(f"{source_of(node)} needs a degree from 1 to {_HIGHEST_DEGREE}")
    return node.args[0], int(degrees[0])


def _arguments(call: Any, start: int, keywords: Sequence[str]) -> list[Any]:
    if any(given.arg not in keywords for given in call.keywords):
        raise _refusal(call)
    return [*call.args[start:], *(given.value for given in call.keywords)]


def _constant(node: ast.AST) -> Any:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return -value if isinstance(value := _constant(node.operand), int | float) else None
    return node.value if isinstance(node, ast.Constant) else None


def _refusal(node: ast.AST) -> ValueError:
    return ValueError(f"{source_of(node)} is not allowed: {_OFFER}")


def _operands(node: Any) -> list[ast.expr]:
    """Return what a node is computed from. This is the list of all that is allowed."""
    if column_of(node) is not None or isinstance(_constant(node), int | float):
        return []
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return [node.operand]
    if _function(node) in (*_FUNCTIONS, "center", "scale") and len(node.args) == 1:
        return _arguments(node, 0, ())
    raise _refusal(node)


def _function(node: ast.AST) -> str:
    return (_called(node) or "").removeprefix("np.")


def _columns(node: ast.AST) -> Iterator[str]:
    if (name := column_of(node)) is not None:
        yield name
    for operand in _operands(node):
        yield from _columns(operand)


def _evaluate(
    node: Any, columns: Mapping[str, np.ndarray], n_rows: int, constant: Callable[[float], float]
) -> np.ndarray:
    operands = [_evaluate(operand, columns, n_rows, constant) for operand in _operands(node)]
    if (name := column_of(node)) is not None:
        return columns[name]
    if not operands:
        return np.full(n_rows, float(str(_constant(node) + 0)))  # too large a number is infinite
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.UnaryOp):
        return -operands[0]
    if _function(node) in _FUNCTIONS:
        return _FUNCTIONS[_function(node)](operands[0])
    size = max(n_rows, 1)
    centred = operands[0] - constant(operands[0].sum() / size)
    if _function(node) == "center":
        return centred
    return centred / constant(np.sqrt(centred @ centred / max(size - 1, 1)) or 1.0)


def _orthogonal(x: np.ndarray, degree: int, constant: Callable[[float], float]) -> np.ndarray:
    """Return orthonormal polynomials, as R's ``poly``, by their three-term recurrence."""
    size = constant(np.sqrt(len(x)))
    before, now, columns = np.zeros_like(x), np.ones_like(x) / size, []
    for _ in range(degree):
        raised = (x - constant(x * now @ now)) * now
        new = raised - constant(raised @ before) * before
        # Too few distinct values leave only rounding; a column of zeros is refused by name.
        is_new = np.linalg.norm(new) > 1e-8 * np.linalg.norm(raised)
        before, now = now, new / constant(float(np.linalg.norm(new)) if is_new else np.inf)
        columns.append(now)
    return np.stack(columns, axis=1)
