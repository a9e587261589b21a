"""One reading of a data set, which its tasks carry to wherever and whenever they run.

Workers and notebooks outlive a reading, and a server need not say when a file has changed. So
whatever a process remembers of a remote file is filed under the reading. And since a reading knows
the folder that it began in, paths can stay as the user typed them.
"""

import functools
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:  # it was removed, which absolute paths survive
        return ""


@dataclass(frozen=True)
class Reading:
    name: str = field(default_factory=lambda: uuid.uuid4().hex)
    folder: str = field(default_factory=_working_folder)
    secrets: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The passwords and signatures of its URLs, by what stands in for them."""


_current: ContextVar[Reading | None] = ContextVar("reading", default=None)


def current() -> Reading | None:
    return _current.get()


@contextmanager
def reading(resumed: Reading | None = None) -> Iterator[None]:
    """Make a block or a function one reading; inside another, it is part of that one."""
    token = _current.set(resumed or current() or Reading())
    try:
        yield
    finally:
        _current.reset(token)


def carried(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return ``function`` as part of the current reading, if there is one."""
    return functools.partial(_within, found, function) if (found := current()) else function


def _within(resumed: Reading, function: Callable[..., Any], *arguments: Any) -> Any:
    with reading(resumed):
        return function(*arguments)
