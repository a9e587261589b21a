"""Asking a server again after a failure that may pass, and saying why when it does not."""

import email.utils
import random
import time
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

from distmle.io.bytes.ranges import Unreadable

T = TypeVar("T")

ATTEMPTS = 6
FIRST_WAIT = 0.25
"""Seconds; each wait is twice the one before."""
PATIENCE = 30.0
"""Seconds from the first failure, after which no attempt starts; some libraries retry too."""
_PASSING = (408, 429, 500, 502, 503, 504)


class Forbidden(Unreadable):
    """The server refuses, and may do so for a file that it does not have."""


class Passing(Exception):
    """A failure that may pass, with the seconds that the server asks for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


def failure_of(status: int, url: str, wait: float = 0.0) -> Exception:
    """Return the exception for an HTTP status that is no success."""
    if status in (404, 410):
        return FileNotFoundError(url)
    phrase = next((f" {known.phrase}" for known in HTTPStatus if known == status), "")
    answer = f"the server answers {status}{phrase}"
    if status in (401, 403):
        return Forbidden(f"cannot read {url}: access is denied ({answer})")
    if status in _PASSING:
        return Passing(answer, wait)
    return Unreadable(f"cannot read {url}: {answer}")


def seconds_asked(retry_after: str, date: str = "") -> float:
    """Read ``Retry-After``: seconds, or a date, which is by the server's clock if it gave that.

    >>> seconds_asked("Fri, 25 Dec 2026 08:00:05 GMT", "Fri, 25 Dec 2026 08:00:00 GMT")
    5.0
    """
    if retry_after.strip().isdecimal():
        return float(retry_after)
    then, now = (email.utils.parsedate_tz(text) for text in (retry_after, date))
    start = time.time() if now is None else email.utils.mktime_tz(now)
    return 0.0 if then is None else max(0.0, float(email.utils.mktime_tz(then) - start))


def retried(request: Callable[[], T], url: str) -> T:
    attempts, deadline = 0, None
    while True:
        try:
            return request()
        except Passing as failure:
            deadline = deadline or time.monotonic() + PATIENCE
            # Workers that failed together should not come back together.
            wait = max(failure.wait, FIRST_WAIT * 2**attempts * random.uniform(0.75, 1.25))
            attempts += 1
            if attempts == ATTEMPTS or time.monotonic() + wait > deadline:
                tried = f"tried {attempts} times" if attempts > 1 else f"wait {wait:.0f} s"
                raise Unreadable(f"cannot read {url}: {failure} ({tried})") from None
        time.sleep(wait)
