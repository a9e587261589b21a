"""One reading of a data set, within which a process may reuse what it has downloaded.

Workers and notebooks outlive a reading, and a server need not say when a file has changed. So
whatever is remembered of a remote file is filed under the reading's name, which tasks carry along.
"""

import functools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


@dataclass
class _Reading:
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    used: bool = False


_current: ContextVar[_Reading | None] = ContextVar("reading", default=None)


@contextmanager
def reading(name: str | None = None) -> Iterator[None]:
    """Make a block or a function one reading; inside another, it is part of that one."""
    token = _current.set(_Reading(name, True) if name else _current.get() or _Reading())
    try:
        yield
    finally:
        _current.reset(token)


def current() -> str:
    """Return the name of this reading. Outside any, each call returns a new one."""
    found = _current.get() or _Reading()
    found.used = True
    return found.name


def carried(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return ``function`` as part of this reading, wherever and whenever it is called."""
    found = _current.get()
    return functools.partial(_within, found.name, function) if found and found.used else function


def _within(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    with reading(name):
        return function(*arguments)
