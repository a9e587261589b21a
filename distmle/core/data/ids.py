"""Matching two lists of names, also where R or a spreadsheet has rewritten one of them."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data.spellings import label_of, listing
from distmle.notes import Note

_SAFE = re.compile(r"[^\W\d_X]\w*")  # R leaves such a name alone, and makes it of no other

Change = tuple[str, Callable[[str], str], Callable[[str], str]]
"""What a change of spelling is called, and how it makes keys of my names and of theirs."""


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
    def found(self) -> np.ndarray:
        return self.rows[self.rows >= 0]

    @property
    def n_found(self) -> int:
        return len(self.found)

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
    values = ids.tolist() if hasattr(ids, "tolist") else list(ids)
    if set(map(type, values)) == {str} and "".join(values).isascii():
        return list(map(str.strip, values))
    return list(map(label_of, values))


@dataclass(frozen=True, eq=False)
class IdList:
    texts: Sequence[str]

    @functools.cached_property
    def row_of(self) -> dict[str, int]:
        """The first row of each id."""
        rows = dict(zip(reversed(self.texts), range(len(self.texts) - 1, -1, -1), strict=True))
        rows.pop("", None)
        return rows

    def match(self, mine: Sequence[str]) -> IdMatch:
        """Find my ids here: as written, or else through a change that is one to one.

        >>> IdList(["7", "4a", "gut-1"]).match(["gut.1", "X4a", "007", "7"]).rows.tolist()
        [2, 1, -1, 0]
        """
        theirs, row_of = self.texts, self.row_of
        if mine == theirs and all(mine):  # even repeated ids then pair up
            return IdMatch(np.arange(len(mine)))
        rows = np.fromiter(map(row_of.get, mine, itertools.repeat(-1)), np.int64, len(mine))
        unmatched = np.flatnonzero(rows < 0).tolist()
        rewritten, ambiguous = [], []
        if lacking := dict.fromkeys(mine[at] for at in unmatched if not _SAFE.fullmatch(mine[at])):
            spare = _by_stem(row_of.keys() - set(mine))
            for stem, own in _by_stem(lacking if spare else ()).items():
                pairs = [(a, b) for a in own[:9] for b in spare.get(stem, ())[:9] if _became(a, b)]
                if len(pairs) == 1 and max(len(own), len(spare[stem])) <= 9:
                    rewritten += pairs
                elif pairs:
                    ambiguous += own
            moved = {own: row_of[other] for own, other in rewritten}
            rows[unmatched] = [moved.get(mine[at], -1) for at in unmatched]
        used = (
            {theirs[row] for row in rows.tolist() if row >= 0} if len(row_of) < len(theirs) else ()
        )
        repeats = [(row_of[x], at) for at, x in enumerate(theirs if used else ()) if x in used]
        return IdMatch(rows, [pair for pair in repeats if pair[0] != pair[1]], rewritten, ambiguous)


def pair_names(
    own: Sequence[str], wanted: Sequence[str], changes: Iterable[Change]
) -> tuple[np.ndarray, Counter[str]]:
    """Return where each name is among those wanted, or -1, and how many match through a change.

    An exact match always wins, and any other must be one to one.
    """
    free = {name: j for j, name in enumerate(wanted)}
    columns, loose = np.array([free.pop(name, -1) for name in own], np.int64), Counter[str]()
    ours = {j: own[j] for j in np.flatnonzero(columns < 0).tolist()}
    theirs = {j: name for name, j in free.items()}
    for how, change_ours, change_theirs in changes:
        if ours and theirs:
            left, right = _sole(ours, change_ours), _sole(theirs, change_theirs)
            for key in left.keys() & right.keys():
                columns[left[key]] = right[key]
                del ours[left[key]], theirs[right[key]]
                loose[how] += 1
    return columns, loose


def _sole(named: Mapping[int, str], change: Callable[[str], str]) -> dict[str, int]:
    keys = {j: change(name) for j, name in named.items()}
    seen = Counter(keys.values())
    return {key: j for j, key in keys.items() if seen[key] == 1}


def _by_stem(ids: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in ids:
        groups[_as_number(name) or as_r_name(name)].append(name)
    return groups


def _became(one: str, other: str) -> bool:
    """``CD4+`` and ``CD4-`` have the same name in R, but neither came from the other."""
    return bool(one) and (bool(_as_number(one)) or as_r_name(one) in (one, other))


def as_r_name(name: str) -> str:
    """Return what R's ``make.names`` makes of a name."""
    prefix = "" if re.match(r"[^\W\d_]|\.(?!\d)", name) else "X"
    return prefix + re.sub(r"[^\w.]", ".", name)


def _as_number(name: str) -> str | None:
    """Return a whole number without R's X, leading zeros or a decimal point."""
    found = re.fullmatch(r"X?([0-9]+)(?:\.0)?", name)
    return (found[1].lstrip("0") or "0") if found else None
