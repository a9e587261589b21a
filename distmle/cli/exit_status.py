"""How a command ends: with one message and an exit status, whatever stopped it."""

import _thread
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from distmle.cli import terminal
from distmle.notes import for_command, message_of

FAILED = 1
BAD_INPUT = 2
SIGNALLED = 128
"""A shell reports a process that a signal ended as this plus the signal's number."""
SIGPIPE = 13


class Stopped(KeyboardInterrupt):
    """A signal asked the command to stop; its number is the only argument."""


def run(command: Callable[[], None]) -> int:
    try:
        with _signals_as_exceptions(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                command()
            finally:
                sys.stdout.flush()
    except SystemExit as request:  # from argparse
        return int(request.code or 0)
    except Stopped as stop:
        terminal.note("distmle: interrupted")
        return SIGNALLED + stop.args[0]
    except BrokenPipeError:
        _discard_output()
        return SIGNALLED + SIGPIPE
    except (ValueError, OSError, MemoryError) as error:
        if os.environ.get("DISTMLE_TRACEBACK"):
            raise
        terminal.note(f"distmle: error: {_cause(error)}")
        if isinstance(error, OSError):
            _discard_output()
        return BAD_INPUT if isinstance(error, ValueError) else FAILED
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return for_command(message_of(error))


def _discard_output() -> None:
    """Keep Python from failing once more on what it could not write, as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *place: Any, **_more: Any) -> None:
    text = message if isinstance(message, str) else message_of(message)
    terminal.note(f"distmle: warning: {for_command(text)}")


@contextmanager
def _signals_as_exceptions() -> Iterator[None]:
    """Unwind on a signal, which stops the workers and removes half-written files."""
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []

    def stop(number: int, _frame: Any) -> None:
        for each in before:
            signal.signal(each, signal.SIG_DFL)  # a second one ends the process at once
        # It would log a traceback for each wait on the cluster that is now abandoned.
        logging.getLogger("asyncio").disabled = True
        received.append(number)
        raise Stopped(number)

    def unraisable(failure: Any) -> None:
        """Python drops an exception raised in a finaliser or a collector's callback: try again."""
        if isinstance(failure.exc_value, Stopped):
            for each in before:
                signal.signal(each, stop)
            # Unlike starting a `threading.Timer`, this returns before the signal can arrive.
            _thread.start_new_thread(_send_soon, (received[-1],))
        elif not received:
            report_unraisable(failure)

    # A signal that is ignored, as under nohup, stays ignored.
    before = {n: signal.getsignal(n) for n in numbers if signal.getsignal(n) != signal.SIG_IGN}
    received: list[int] = []
    report_unraisable, sys.unraisablehook = sys.unraisablehook, unraisable
    # An extension module that is interrupted while loading prints the exception itself.
    report = sys.excepthook
    sys.excepthook = lambda *error: None if received else report(*error)
    for number in before:
        signal.signal(number, stop)
    try:
        yield
    except Exception:
        if received:  # a library has turned it into an error of its own
            raise Stopped(received[0]) from None
        raise
    finally:
        sys.unraisablehook, sys.excepthook = report_unraisable, report
        for number, handler in before.items():
            signal.signal(number, handler)


def _send_soon(number: int) -> None:
    time.sleep(0.02)
    os.kill(os.getpid(), number)
