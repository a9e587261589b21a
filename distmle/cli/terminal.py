"""Messages, tables and the progress bar. Users' text can never act on the terminal."""

import io
import os
import sys
import time
from contextlib import suppress

from distmle.io.wording import counted as counted
from distmle.report.text import printable as printable
from distmle.report.text import table as table


def tolerate_any_text() -> None:
    """Show what the terminal's encoding lacks as an escape, not as a crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def note(message: str) -> None:
    """Tell the user something on standard error."""
    with suppress(OSError):  # nobody is listening, which is no reason to stop the work
        BAR.clear()
        print(printable_lines(message), file=sys.stderr, flush=True)


class ProgressBar:
    """One line on standard error, drawn over itself and wiped when its stage ends."""

    CELLS = 24
    SECONDS_BETWEEN_DRAWINGS = 0.1

    def __init__(self) -> None:
        self._length = 0
        self._started: float | None = None
        self._drawn = 0.0

    def update(self, title: str, done: int, total: int) -> None:
        now = time.monotonic()
        if self._started is None:
            self._started = self._drawn = now
        if now - self._drawn < self.SECONDS_BETWEEN_DRAWINGS or not total:
            return
        cells = ("#" * (self.CELLS * done // total)).ljust(self.CELLS, ".")
        minutes, seconds = divmod(int(now - self._started), 60)
        line = f"[{cells}] {100 * done // total:3d}% {minutes}:{seconds:02d} {printable(title)}"
        with suppress(OSError):
            width = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
            line = line[:width].ljust(width)
            # The cursor goes back to the start, so that an echoed key cannot wrap the line.
            print(f"\r{line}\r", end="", file=sys.stderr, flush=True)
        self._length, self._drawn = len(line), now

    def clear(self) -> None:
        if self._length:
            with suppress(OSError):
                print(f"\r{' ' * self._length}\r", end="", file=sys.stderr, flush=True)
        self._length, self._started = 0, None


BAR = ProgressBar()
