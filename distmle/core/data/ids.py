"""Matching two lists of sample ids, also where R or a spreadsheet has rewritten one of them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data.spellings import label_of, listing
from distmle.notes import Note

_SAFE = re.compile(r"[^\W\d_X]\w*")  # R leaves such a name alone, and makes it of no other


@dataclass(frozen=True)
class IdMatch:
    rows: np.ndarray
    """Where each of my ids first stands among theirs, or -1."""
    repeats: Sequence[tuple[int, int]] = ()
    """The first and a later place of each id that is mine too, and that they repeat."""
    rewritten: Sequence[tuple[str, str]] = ()
    """My spelling and theirs, where these differ."""
    ambiguous: Sequence[str] = ()

    @property
    def n_found(self) -> int:
        return int((self.rows >= 0).sum())

    def notes(self, what: str) -> list[str]:
        notes: list[str] = []
        if self.rewritten:
            pairs = ", ".join(f"{mine!r} to {theirs!r}" for mine, theirs in self.rewritten[:3])
            said = (
                "{what}: joined {n:,} of the sample ids although R or a spreadsheet has rewritten "
                "them, such as {pairs}"
            )
            n = len(self.rewritten)
            notes.append(Note("rewritten ids", said, what=what, n=n, pairs=pairs, warns=True))
        if self.ambiguous:
            said = "{what}: {ids} may have been rewritten, but cannot be joined one to one"
            ids = listing(self.ambiguous, 3)
            notes.append(Note("ambiguous ids", said, what=what, ids=ids, warns=True))
        return notes


def id_texts(ids: Any) -> list[str]:
    """Return ids as text; a missing one is empty.

    >>> id_texts([12345678901.0, float("nan"), " s1"])
    ['12345678901', '', 's1']
    """
    values = ids.tolist() if hasattr(ids, "tolist") else ids
    return [x.strip() if type(x) is str and x.isascii() else label_of(x) for x in values]


def match_ids(mine: Sequence[str], theirs: Sequence[str]) -> IdMatch:
    """Find my ids among theirs: as written, or else through a change that is one to one.

    >>> match_ids(["gut.1", "X4a", "007", "7"], ["7", "4a", "gut-1"]).rows.tolist()
    [2, 1, -1, 0]
    """
    row_of = dict(zip(reversed(theirs), range(len(theirs) - 1, -1, -1), strict=True))
    distinct = len(row_of) == len(theirs)
    row_of.pop("", None)
    rewritten, ambiguous = [], []
    if lacking := [name for name in mine if name not in row_of and not _SAFE.fullmatch(name)]:
        spare = _by_stem(row_of.keys() - set(mine))
        for stem, own in _by_stem(dict.fromkeys(lacking) if spare else ()).items():
            pairs = [(a, b) for a in own[:9] for b in spare.get(stem, ())[:9] if _became(a, b)]
            if len(pairs) == 1 and max(len(own), len(spare[stem])) <= 9:
                rewritten += pairs
            elif pairs:
                ambiguous += own
        row_of.update({own: row_of[other] for own, other in rewritten})
    rows = np.array([row_of.get(name, -1) for name in mine], np.int64)
    used = set() if distinct else {theirs[row] for row in rows.tolist() if row >= 0}
    repeats = [(row_of[x], row) for row, x in enumerate(theirs) if x in used and row_of[x] != row]
    return IdMatch(rows, repeats, rewritten, ambiguous)


def _by_stem(ids: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in ids:
        groups[_as_number(name) or _as_r_name(name)].append(name)
    return groups


def _became(one: str, other: str) -> bool:
    """``CD4+`` and ``CD4-`` have the same name in R, but neither came from the other."""
    return bool(one) and (bool(_as_number(one)) or _as_r_name(one) in (one, other))


def _as_r_name(name: str) -> str:
    """Return what R's ``make.names`` makes of a name."""
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name)


def _as_number(name: str) -> str | None:
    """Return a whole number without R's X, leading zeros or a decimal point."""
    found = re.fullmatch(r"X?([0-9]+)(?:\.0)?", name)
    return (found[1].lstrip("0") or "0") if found else None
