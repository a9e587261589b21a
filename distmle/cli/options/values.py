"""The types of the options' values."""

import argparse
import math
import re
from collections.abc import Callable

_SIZE = re.compile(r"(?P<number>\d+\.?\d*(e[-+]?\d+)?)((?P<prefix>[kmgtp])(?P<binary>i)?)?b?")


def at_least(smallest: int) -> Callable[[str], int]:
    """Return an argparse type for whole numbers."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < smallest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {smallest} up")
        return int(text)

    return whole_number


def positive(text: str) -> float:
    if not 0 < number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def size(text: str) -> int:
    """Read a size as Dask spells it, without the time that importing Dask takes."""
    if match := _SIZE.fullmatch(text.replace(" ", "").lower()):
        base = 1024 if match["binary"] else 1000
        found = float(match["number"]) * base ** " kmgtp".index(match["prefix"] or " ")
        if 1 <= found < math.inf:
            return int(found)
    raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 16MB or 4GB")
