"""Limits on input, far above real use, that stop a damaged file from exhausting memory."""

import itertools
import re

LINE_BYTES = 64 * 2**20
"""The longest line, record or document."""

FEATURES = 2**26
"""The most features that a file may declare."""

SAMPLES = 2**28
"""The most samples that a file which is read whole may declare."""

INDEX = 2**32
"""The highest feature index in a file that declares no shape: what a 32-bit hash can give."""

NESTING = 100
"""The deepest nesting of JSON arrays and objects."""

EXPANSION = 1000
EXPANSION_FREE_BYTES = 2**30
"""Past this size, decompressed data may be at most ``EXPANSION`` times the compressed data."""

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]', re.DOTALL)


def long_line_message() -> str:
    return f"is longer than the limit of {LINE_BYTES / 2**20:g} MiB"


def check_shape(n_samples: int, n_features: int, place: str) -> None:
    """Refuse a declared shape before anything of that size is allocated."""
    for size, limit, what in ((n_samples, SAMPLES, "samples"), (n_features, FEATURES, "features")):
        if not 0 <= size <= limit:
            raise ValueError(f"{place} declares {size:,} {what}; the limit is {limit:,}")


def check_expansion(decompressed: int, compressed: int, place: str) -> None:
    """Refuse data that expand as only a decompression bomb does."""
    if decompressed > max(EXPANSION_FREE_BYTES, EXPANSION * compressed):
        raise ValueError(
            f"{place} expands to more than {EXPANSION:,} times its size, which is the limit on "
            "decompressed data; if that is expected, decompress it first"
        )


def check_nesting(json_text: str, place: str) -> None:
    if problem := nesting_problem(json_text):
        raise ValueError(f"{place}: {problem}")


def nesting_problem(json_text: str) -> str | None:
    """Find JSON that is nested too deeply, before a recursive parser sees it."""
    if json_text.count("[") + json_text.count("{") <= NESTING:
        return None
    marks = (json_text[match.start()] for match in _STRING_OR_BRACKET.finditer(json_text))
    depths = itertools.accumulate((mark in "[{") - (mark in "]}") for mark in marks)
    deep = any(depth > NESTING for depth in depths)
    return f"the JSON is nested deeper than the limit of {NESTING}" if deep else None
