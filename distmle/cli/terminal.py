"""Messages, tables and the progress bar. Users' text can never act on the terminal."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from distmle.io.bytes.credentials import concealed
from distmle.io.wording import counted as counted
from distmle.notes import for_command
from distmle.progress import Meter
from distmle.report.text import printable as printable
from distmle.report.text import table as table

BAR = Meter()
_recordings: list[list[str]] = []


def tolerate_any_text() -> None:
    """Show what the terminal's encoding lacks as an escape, not as a crash."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


@contextmanager
def recording() -> Iterator[list[str]]:
    """Yield a list that gets the notes of the block."""
    _recordings.append([])
    try:
        yield _recordings[-1]
    finally:
        _recordings.pop()


def note(message: str) -> None:
    """Tell the user something on standard error."""
    message = concealed(for_command(message))
    for said in _recordings:
        said.append(message)
    with suppress(OSError):  # nobody is listening, which is no reason to stop the work
        BAR.clear()
        print(printable_lines(message), file=sys.stderr, flush=True)
