"""How long work tells whoever is watching how far it has come, and how long it will still take."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import Any, Protocol

Report = Callable[[int, int], None]
"""Takes how many steps are done, and of how many."""

_FORMAT = "{desc}: {percentage:3.0f}%{bar} {elapsed} so far, {remaining} left"


class Watcher(Protocol):
    def stage(self, title: str) -> AbstractContextManager[Report]: ...


class Meter:
    """One line on standard error, for the outermost stage that has lasted.

    On a terminal or in a notebook it is a bar, wiped when its stage ends. Elsewhere it is a new
    line now and then.
    """

    SECONDS_BEFORE_BAR = 0.5
    SECONDS_BEFORE_LINE = 10.0
    SECONDS_BETWEEN_LINES = 30.0

    def __init__(self, redraws: bool | None = None) -> None:
        self._redraws, self._depth, self._next_line = redraws, 0, 0.0
        self._bar: Any = None
        self._bar_depth = 0

    @contextmanager
    def stage(self, title: str) -> Iterator[Report]:
        self._depth += 1
        depth, start = self._depth, time.monotonic()
        redraws = sys.stderr.isatty() if self._redraws is None else self._redraws
        delay = self.SECONDS_BEFORE_BAR if redraws else self.SECONDS_BEFORE_LINE

        def report(done: int, total: int) -> None:
            if total and (elapsed := time.monotonic() - start) >= delay:
                with suppress(OSError):  # nobody is listening, which is no reason to stop
                    (self._draw if redraws else self._write)(depth, title, done, total, elapsed)

        try:
            yield report
        finally:
            self._depth -= 1
            if self._bar_depth >= depth:
                self.clear()

    def clear(self) -> None:
        if self._bar is not None:
            with suppress(OSError):
                self._bar.close()
        self._bar, self._bar_depth = None, 0

    def _draw(self, depth: int, title: str, done: int, total: int, elapsed: float) -> None:
        from tqdm import tqdm

        if depth < self._bar_depth:
            self.clear()
        if self._bar is None:
            shape = _FORMAT.replace("{bar}", " |{bar:24}|")
            style = {"bar_format": shape, "leave": False, "smoothing": 0, "miniters": 0}
            self._bar, self._bar_depth = tqdm(desc=title, total=total, **style), depth
            self._bar.start_t -= elapsed
        if depth == self._bar_depth:
            self._bar.total = total
            self._bar.update(min(done, total) - self._bar.n)

    def _write(self, depth: int, title: str, done: int, total: int, elapsed: float) -> None:
        if time.monotonic() >= self._next_line:
            from tqdm import tqdm

            self._next_line = time.monotonic() + self.SECONDS_BETWEEN_LINES
            shape = _FORMAT.replace("{bar}", ",")
            line = tqdm.format_meter(done, total, elapsed, prefix=title, bar_format=shape)
            print(line, file=sys.stderr, flush=True)


_IN_NOTEBOOK = Meter(redraws=True)
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Send the progress of the work done in this block to ``watcher``."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def watched() -> bool:
    return _current() is not None


def stage(title: str) -> AbstractContextManager[Report]:
    """Yield ``report(done, total)`` for one stage of the work; it does nothing unless watched."""
    watcher = _current()
    return nullcontext(lambda done, total: None) if watcher is None else watcher.stage(title)


def _current() -> Watcher | None:
    if (watcher := _watcher.get()) is not None or "ipykernel" not in sys.modules:
        return watcher
    in_notebook = hasattr(sys.modules["IPython"].get_ipython(), "kernel")
    in_front = threading.current_thread() is threading.main_thread()
    return _IN_NOTEBOOK if in_notebook and in_front else None
