"""The variables of a formula: columns of the metadata, factors, and a few named transforms."""

import ast
import difflib
import numbers
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
# Text with more distinct numbers than this is a measurement with a typing error, not a factor.
_MOST_CODES = 5


@dataclass(frozen=True)
class Variable:
    """An expression, with what it learned from the samples that it was fitted on.

    A factor has ``levels``, the base first. ``constants`` are the means and spreads that its
    transforms ask for, in the order in which they ask.
    """

    expression: str
    levels: tuple[str, ...] | None = None
    constants: tuple[float, ...] = ()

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
        return list(_columns(_factor_call(tree)[0] or _polynomial_call(tree)[0]))

    def learned(self, table: Any) -> "Variable":
        """Return the variable fitted to a data frame without missing values."""
        tree = syntax_tree(self.expression)
        factor, base = _factor_call(tree)
        if factor is None and (column_of(tree) is None or not _is_factor(table[self.name])):
            constants: list[float] = []
            self._numbers(table, _recorder(constants))
            return replace(self, constants=tuple(constants))
        levels = _levels(table[self.name])
        if base is not None and base not in levels:
            raise ValueError(
                f"no sample in use has the base level {base!r} of {self.name!r}, which has "
                f"{listing(levels)}"
            )
        if len(levels) < 2:
            raise ValueError(f"the term {self.name!r} is {levels[0]!r} in every sample in use")
        return replace(self, levels=tuple(sorted(levels, key=lambda level: level != base)))

    def values(self, table: Any) -> np.ndarray:
        """Return a factor's level numbers, or else rows by ``degree`` numbers."""
        if self.levels is None:
            known = iter(self.constants)
            return self._numbers(table, lambda _: next(known))
        codes, found = table[self.name].factorize()
        number = {level: at for at, level in enumerate(self.levels)}
        if new := [label for label in map(_label, found) if label not in number]:
            raise ValueError(
                f"{self.name!r} has the new level {new[0]!r}; the fit knows {listing(self.levels)}"
            )
        return np.array([number[_label(value)] for value in found], np.int64)[codes]

    def _numbers(self, table: Any, constant: Callable[[float], float]) -> np.ndarray:
        inner, degree = _polynomial_call(tree := syntax_tree(self.expression))
        with np.errstate(all="ignore"):
            values = _evaluate(inner, table, constant)
            if not np.isfinite(values).all():
                row = int(np.argmin(np.isfinite(values)))
                sample = _label(table.index[row])
                raise ValueError(f"{self.expression} is {values[row]} for the sample {sample!r}")
            return values[:, None] if inner is tree else _orthogonal(values, degree, constant)


def listing(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def check_columns(wanted: Sequence[str], table: Any) -> None:
    """Refuse a column that the metadata lack, or have twice."""
    names = list(table.columns)
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"the metadata have more than one column {name!r}")
        if name not in names:
            folded = {other.casefold(): other for other in names}
            near = difflib.get_close_matches(name.casefold(), folded, 1)
            near += [key for key in folded if name.casefold() in re.split(r"\W", key)]
            offer = f"did you mean `{folded[near[0]]}`? " if near else ""
            raise ValueError(
                f"the metadata have no column {name!r}; {offer}they have {listing(names, 20)}"
            )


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
    return call.args[0], _label(bases[0]) if bases else None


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


def _evaluate(node: Any, table: Any, constant: Callable[[float], float]) -> np.ndarray:
    operands = [_evaluate(operand, table, constant) for operand in _operands(node)]
    if (name := column_of(node)) is not None:
        return _as_numbers(table[name])
    if not operands:
        return np.full(len(table), float(str(_constant(node))))  # too large a number is infinite
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](*operands)
    if isinstance(node, ast.UnaryOp):
        return -operands[0]
    if _function(node) in _FUNCTIONS:
        return _FUNCTIONS[_function(node)](operands[0])
    size = max(len(table), 1)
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


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Number) and not isinstance(value, bool | complex)


def _as_numbers(column: Any) -> np.ndarray:
    if column.dtype.kind not in "iufb":
        for value in column.unique():
            if not (_is_number(value) or isinstance(value, bool | np.bool_)):
                raise ValueError(f"the column {column.name!r} must hold numbers, not {value!r}")
    return np.asarray(column, dtype=np.float64)


def _is_factor(column: Any) -> bool:
    import pandas as pd

    if column.dtype.kind in "iuf":
        return False
    if column.dtype.kind in "mM":
        raise ValueError(
            f"the column {column.name!r} holds dates or durations: make it a number of days, or "
            f"write C({column.name}) for a factor"
        )
    if column.dtype.name == "category":
        return True
    found = list(column.unique())
    if all(map(_is_number, found)):
        return False
    numeric = pd.to_numeric(pd.Series(list(map(str, found))), errors="coerce").notna().to_numpy()
    if numeric.sum() > max(_MOST_CODES, len(found) / 2):
        raise ValueError(
            f"the column {column.name!r} looks like numbers but holds text, such as "
            f"{found[numeric.argmin()]!r}: correct it, or write C({column.name}) for a factor"
        )
    return True


def _levels(column: Any) -> list[str]:
    found = list(column.unique())
    if column.dtype.name == "category":
        found = list(column.cat.remove_unused_categories().cat.categories)
    else:
        found.sort(key=None if all(map(_is_number, found)) else _label)
    return list(dict.fromkeys(map(_label, found)))


def _label(value: Any) -> str:
    """A whole number reads the same whether or not a missing value made its column floats."""
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return str(int(value) if is_whole else value)
