"""Conditions on the metadata, such as ``run in [1, 3] and site != 'gut'``. None is run as Python.

As in R and SQL, a comparison with a missing value is neither true nor false, so ``not`` does not
make it true. Truth is kept as -1, 0 and 1: ``and`` is then the least, and ``or`` the greatest.
"""

import operator
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from distmle.core.data import measurements
from distmle.core.data.columns import (
    TypedColumn,
    column_named,
    plain_column,
    read_column,
    read_numbers,
)
from distmle.core.data.spellings import label_of, listing, nearest
from distmle.notes import Note

MOST_CHARACTERS = 100_000
MOST_COMPARISONS = 200
DEEPEST = 20

_TOKEN = re.compile(
    r"""\s*+(?:(?P<text>'[^']*'|"[^"]*")|(?P<column>`[^`]*`)"""
    r"|(?P<value>\d{4}-\d\d-\d\d|[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?%?)(?![\w.-])"
    r"|(?P<word>[\w.]++(?:-[\w.]++)*+)|(?P<sign>[<>=!]=|&&|\|\||%in%|\S))"
)
_SYNONYMS = {"=": "==", "&": "and", "&&": "and", "|": "or", "||": "or", "%in%": "in"}
_SYNONYMS |= {"!": "not", "~": "not", **{word: word for word in ("and", "or", "not", "in", "is")}}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_CLOSING = {"[": "]", "(": ")", "{": "}"}
_YES, _NO = {"true", "t", "yes", "y", "1"}, {"false", "f", "no", "n", "0"}


class _Token(NamedTuple):
    kind: str
    text: str


class _Test(NamedTuple):
    """``sign`` joins the tests in ``operands``, or compares a column with the tokens after it."""

    sign: str
    operands: tuple[Any, ...]


@dataclass(frozen=True)
class Condition:
    text: str
    columns: tuple[str, ...]
    test: _Test

    def rows(self, table: Any) -> np.ndarray:
        """Return whether each row of a pandas frame meets the condition."""
        try:
            return _truth(self.test, table, np.ones(len(table), bool)) > 0
        except ValueError as error:
            raise _refusal(self.text, str(error)) from None


def parse_where(text: str) -> Condition:
    """Parse a condition.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [20, 50, None], "body site": ["gut", "skin", "gut"]})
    >>> parse_where("not age > 30 and `body site` in ['gut']").rows(table).tolist()
    [True, False, False]
    """
    if len(text) > MOST_CHARACTERS:
        raise _refusal(text, f"it is longer than the limit of {MOST_CHARACTERS:,} characters")
    reader = _ConditionReader(text)
    test = reader.either(0)
    if reader.tokens[1:]:
        raise reader.expected("'and', 'or' or the end")
    return Condition(text, tuple(dict.fromkeys(reader.columns)), test)


def _refusal(text: str, reason: str) -> ValueError:
    said = "cannot use {where=} {text}: {reason}"
    return ValueError(Note("where", said, text=listing([text]), reason=reason))


class _ConditionReader:
    def __init__(self, text: str) -> None:
        self.text, self.columns, self.n_comparisons = text, list[str](), 0
        self.tokens = [_Token("end", ""), *map(self._token, [*_TOKEN.finditer(text.strip())][::-1])]

    @staticmethod
    def _token(found: re.Match[str]) -> _Token:
        kind = found.lastgroup or ""
        text = found[kind]
        if kind in ("text", "column"):
            return _Token(kind, text[1:-1])
        if text.casefold() in _SYNONYMS:
            return _Token("sign", _SYNONYMS[text.casefold()])
        return _Token("value" if text.casefold() in ("true", "false") else kind, text)

    def takes(self, *signs: str) -> str | None:
        last = self.tokens[-1]
        return self.tokens.pop().text if last.kind == "sign" and last.text in signs else None

    def expected(self, what: str) -> ValueError:
        found = listing([self.tokens[-1].text]) if self.tokens[1:] else "its end"
        return _refusal(
            self.text,
            f"expected {what}, but found {found}. Put text in 'quotes', and a name with spaces or "
            "signs in `backticks`, which a shell removes inside double quotes",
        )

    def either(self, depth: int) -> _Test:
        alternatives = [[self._one(depth)]]
        while sign := self.takes("and", "or"):
            alternatives += [[]] * (sign == "or")
            alternatives[-1].append(self._one(depth))
        return _Test("or", tuple(_Test("and", tuple(tests)) for tests in alternatives))

    def _one(self, depth: int) -> _Test:
        if depth > DEEPEST:
            raise _refusal(self.text, f"it is nested deeper than the limit of {DEEPEST}")
        if self.takes("not"):
            return _Test("not", (self._one(depth + 1),))
        if not self.takes("("):
            return self._comparison()
        inner = self.either(depth + 1)
        if not self.takes(")"):
            raise self.expected("a closing )")
        return inner

    def _operand(self, what: str, *kinds: str) -> _Token:
        if self.tokens[-1].kind not in kinds:
            raise self.expected(what)
        token = self.tokens.pop()
        self.columns += [token.text] * (token.kind in ("word", "column"))
        return token

    def _comparison(self) -> _Test:
        left, tests = self._operand("a column", "word", "column", "text", "value"), []
        while sign := self.takes(*_MIRRORED):  # 20 < age <= 40
            right = self._operand("a value", "word", "column", "text", "value")
            turned = _is_column(right) and not _is_column(left)
            sides = (right, left) if turned else (left, right)
            tests.append(self._test(_MIRRORED[sign] if turned else sign, *sides))
            left = right
        if tests:
            return _Test("and", tuple(tests))
        if self.takes("is"):
            negated = self.takes("not")
            if self.tokens[-1].text.casefold() not in ("missing", "none", "null", "na"):
                raise self.expected("'is missing' or 'is not missing'")
            self.tokens.pop()
            test = self._test("missing", left)
        elif (negated := self.takes("not")) or self.tokens[-1] == ("sign", "in"):
            test = self._test("==", left, *self._list())
        else:
            test = self._test("true", left)
        return _Test("not", (test,)) if negated else test

    def _list(self) -> list[_Token]:
        if not self.takes("in"):
            raise self.expected("in")
        if self.tokens[-1] == ("word", "c"):  # as R writes a list
            self.tokens.pop()
        if not (opening := self.takes(*_CLOSING)):
            raise self.expected("a list such as [1, 3]")
        values = []
        while not self.takes(_CLOSING[opening]):
            values.append(self._operand("a value", "text", "value"))
            if not self.takes(",") and self.tokens[-1] != ("sign", _CLOSING[opening]):
                raise self.expected(f"a comma or {_CLOSING[opening]}")
        return values

    def _test(self, sign: str, column: _Token, *values: _Token) -> _Test:
        self.n_comparisons += 1
        if self.n_comparisons > MOST_COMPARISONS:
            raise _refusal(self.text, f"it has more than {MOST_COMPARISONS} comparisons; use in")
        if not _is_column(column):
            raise _refusal(self.text, f"{column.text!r} is a value; put a column in `backticks`")
        test = _Test("==" if sign == "!=" else sign, (column.text, *values))
        return _Test("not", (test,)) if sign == "!=" else test


def _is_column(token: _Token) -> bool:
    return token.kind in ("word", "column")


def _truth(test: _Test, table: Any, undecided: np.ndarray) -> np.ndarray:
    """Return 1, 0 or -1 for each row. Only the ``undecided`` rows still matter."""
    sign, operands = test
    if sign == "not":
        return -_truth(operands[0], table, undecided)
    if sign in ("and", "or"):
        side = 1 if sign == "and" else -1
        least = np.ones(len(table), np.int8)
        for operand in operands:
            least = np.minimum(least, side * _truth(operand, table, undecided & (least >= 0)))
        return side * least
    cells, values = plain_column(column_named(table, operands[0])), operands[1:]
    if values and _is_column(values[0]):
        holds, known = _compare_columns(sign, cells, values[0], table)
    elif sign in _ORDERS:
        holds, known = _compare_order(sign, cells, values[0].text, undecided)
    elif sign == "==":
        holds, known = _is_among(cells, values)
    elif sign == "missing":
        holds, known = _typed(cells).missing, np.ones(len(table), bool)
    else:
        holds, known = _is_true(read_column(cells, as_factor=True))
    return np.where(known, np.where(holds, 1, -1), 0)


def _typed(cells: Any) -> TypedColumn:
    """A word among numbers is no obstacle to choosing the samples that have it, or the others."""
    with suppress(ValueError):
        return read_column(cells)
    return read_column(cells, as_factor=True)


def _number(text: str, column: TypedColumn) -> float:
    unit, values = measurements.readings(text)
    is_date = column.unit == measurements.DATE
    if len(set(values.values())) > 1 and "," not in text and "." in values:
        return values["."]
    if len(set(values.values())) != 1 or is_date != (unit == measurements.DATE):
        wanted = "dates, such as '2021-03-14'" if is_date else "numbers"
        raise ValueError(f"the column {column.name!r} holds {wanted}, and {text!r} is not one")
    return next(iter(values.values()))


def _is_among(cells: Any, values: tuple[_Token, ...]) -> tuple[np.ndarray, np.ndarray]:
    column = _typed(cells)
    codes, found = cells.factorize()
    written = [*map(label_of, found), ""]
    wanted = dict.fromkeys(label_of(value.text) for value in values)
    holds = np.array([text in wanted for text in written])[codes]  # such as 'not collected'
    spelled = {*written, *map(label_of, getattr(cells.dtype, "categories", ()))}
    others = [text for text in wanted if text not in spelled]
    if column.levels is None:
        numbers = [_number(text, column) for text in others]
    else:
        numbers = _levels_meant(column, others)
    holds |= np.isin(column.values, [*numbers, *np.unique(column.values[holds & ~column.missing])])
    return holds, holds | ~column.missing


def _levels_meant(column: TypedColumn, values: list[str]) -> list[float]:
    """Return the levels that are the same number, date or truth as values spelled otherwise."""

    def meaning(text: str) -> Any:
        truth = {"true": 1.0, "false": 0.0}.get(text.casefold())
        return next(iter(measurements.readings(text)[1].values()), truth)

    meanings = [meaning(level) for level in column.levels or ()] if values else []
    known = set(meanings) - {None}
    for text in values:
        if meaning(text) not in known:
            near = nearest(text, (column.levels or ())[:1000])
            offer = "" if near is None else f"did you mean {str(near)!r}? "
            raise ValueError(
                f"the column {column.name!r} has no level {listing([text])}; {offer}it has "
                f"{listing(column.levels or (), 12) or 'none'}"
            )
    wanted = {meaning(text) for text in values}
    return [code for code, own in enumerate(meanings) if own in wanted]


def _compare_order(
    sign: str, cells: Any, text: str, undecided: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if getattr(cells.dtype, "ordered", False):
        levels = list(map(label_of, cells.cat.categories))
        if text in levels:
            holds = _ORDERS[sign](cells.cat.codes.to_numpy(), levels.index(text))
            return holds, ~read_column(cells, as_factor=True).missing
    try:
        column = read_numbers(cells)
    except ValueError:  # the words may have been ruled out: week != 'Mock' and week > 4
        column = read_numbers(cells.astype(object).where(undecided))
    return _ORDERS[sign](column.values, _number(text, column)), ~column.missing


def _compare_columns(
    sign: str, cells: Any, other: _Token, table: Any
) -> tuple[np.ndarray, np.ndarray]:
    if other.kind == "word" and other.text not in map(str, table.columns):
        raise ValueError(f"there is no column {other.text!r}; if it is a value, put it in 'quotes'")
    read = read_numbers if sign in _ORDERS else _typed
    left, right = read(cells), read(column_named(table, other.text))
    if left.levels is None and right.levels is None:
        if (left.unit == measurements.DATE) != (right.unit == measurements.DATE):
            raise ValueError(f"only one of {left.name!r} and {right.name!r} holds dates")
        holds = _ORDERS.get(sign, operator.eq)(left.values, right.values)
    else:
        left, right = (read_column(column_named(table, c.name), True) for c in (left, right))
        holds = left.labels() == right.labels()
    return holds, ~left.missing & ~right.missing


def _is_true(column: TypedColumn) -> tuple[np.ndarray, np.ndarray]:
    levels = [level.casefold() for level in column.levels or ()]
    if not set(levels) <= _YES | _NO:
        raise ValueError(
            f"the column {column.name!r} is not true or false: compare it with a value"
        )
    return np.array([*(level in _YES for level in levels), False])[column.values], ~column.missing
