"""How a setting is declared: the values that it takes, in Python and as the text of a flag."""

import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

_SIZE = re.compile(r"(?P<number>\d+\.?\d*(e[-+]?\d+)?)((?P<prefix>[kmgtp])(?P<binary>i)?)?b?")


@dataclass(frozen=True)
class Domain:
    """The values of a setting. ``a | b`` takes those of either."""

    wording: str
    accepts: Callable[[Any], bool]
    parse: Callable[[str], Any] = str
    """From a flag's text to a value; it may raise ``ValueError``."""
    choices: tuple[str, ...] = ()

    def read(self, text: str) -> Any:
        with suppress(ValueError):
            if self.accepts(value := self.parse(text)):
                return value
        raise ValueError(f"{text!r} is not {self.wording}")

    def __or__(self, other: "Domain") -> "Domain":
        def parse(text: str) -> Any:
            with suppress(ValueError):
                return self.read(text)
            return other.read(text)

        wording = f"{self.wording}, or {other.wording}"
        return Domain(wording, lambda value: self.accepts(value) or other.accepts(value), parse)


def _is_number(value: Any, kind: type = numbers.Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def whole(least: int, most: float = math.inf) -> Domain:
    limits = f", at least {least}" if most == math.inf else f" from {least} to {most:,}"
    return Domain(
        f"a whole number{limits}",
        lambda value: _is_number(value, numbers.Integral) and least <= value <= most,
        int,
    )


def number(wording: str, holds: Callable[[float], bool]) -> Domain:
    return Domain(wording, lambda v: _is_number(v) and math.isfinite(v) and holds(v), float)


def choice(*names: str) -> Domain:
    """On the command line, case is ignored, and a dash stands for an underscore."""
    return Domain(
        f"one of {', '.join(map(repr, names))}" if names[1:] else repr(names[0]),
        lambda value: isinstance(value, str) and value in names,
        lambda text: text.lower().replace("-", "_"),
        names,
    )


def _bytes(text: str) -> int:
    """Read a size as Dask spells it, without the time that importing Dask takes."""
    if not (match := _SIZE.fullmatch(text.replace(" ", "").lower())):
        return 0
    unit = (1024 if match["binary"] else 1000) ** " kmgtp".index(match["prefix"] or " ")
    found = float(match["number"]) * unit
    return int(found) if found < math.inf else 0


NAME = Domain("a name, as text", lambda value: isinstance(value, str))
SWITCH = Domain("True or False", lambda value: not isinstance(value, str) and value in (0, 1))
POSITIVE = number("a positive number", lambda value: value > 0)
SHARE = number("a number above 0 and below 1", lambda value: 0 < value < 1)
SIZE = Domain("a size in bytes (as a flag, such as 16MB or 4GB)", whole(1).accepts, _bytes)
ANYTHING = Domain("anything", lambda value: True)
"""For a value that can only be checked against the data, such as a feature."""


@dataclass(frozen=True)
class Setting:
    """A keyword argument and its flag. A flag that is left out keeps the Python default."""

    name: str
    domain: Domain
    help: str = ""
    """Without one, it has no flag."""
    metavar: str | None = None
    optional: bool = False
    """None is a value too."""
    repeated: bool = False
    """The flag may be given several times, and its values make a list."""

    def check(self, value: Any) -> Any:
        if not ((self.optional and value is None) or self.domain.accepts(value)):
            raise ValueError(f"{self.name} must be {self.domain.wording}, not {value!r}")
        return value

    def but(self, **changes: Any) -> "Setting":
        return replace(self, **changes)


def check(settings: Iterable[Setting], values: Mapping[str, Any]) -> None:
    """Check those of the settings that ``values`` has, such as a function's ``locals()``."""
    for setting in settings:
        if setting.name in values:
            setting.check(values[setting.name])
