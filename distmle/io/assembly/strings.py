"""Labels and ids as arrays."""

import unicodedata
from collections.abc import Sequence

import numpy as np

_WIDEST = 64
_INVISIBLE = "\ufeff\u200b\x1a"


def string_array(values: Sequence[str]) -> np.ndarray:
    """Return fixed-width strings, which sort quickly, unless one long value would bloat them."""
    return np.array(values, dtype=str if max(map(len, values), default=0) <= _WIDEST else object)


def clean_label(label: str) -> str:
    """Make labels equal that look equal: macOS, for one, stores accents apart from letters."""
    label = label.strip()
    if label.isascii():
        return label
    return unicodedata.normalize("NFC", label).encode(errors="replace").decode()


def join_strings(parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Concatenate a column that is of use only if every part has it."""
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if len(present) == len(parts) else None


def trim(cell: str) -> str:
    """Return a cell without padding, and with accents composed as most systems write them."""
    if cell.isascii() and "\x1a" not in cell:
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip(_INVISIBLE).strip())
