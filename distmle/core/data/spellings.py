"""Users' words: how a value reads as a label, and which labels are slips for one another."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

_INVISIBLE = "\ufeff\u200b"
# Between two digits a mark matters: 1.5 is not 15.
_SPACING = re.compile(r"(?<=[^\W\d_])[\s_.-]+(?=[^\W_])|(?<=\d)[\s_.-]+(?=[^\W\d_])|\s+(?!\d)")
_QUERY = re.compile(r"(?<=[^\W\d_]{3})[?*_!]{1,3}$")  # but the grade A* is not A
_GENOTYPE = re.compile(r"(?i:(?:([a-z])/?\1 ?)+)|[a-z][A-Z]")
_TRUTHS = ("true", "false", "yes", "no")
_MARKUP = re.compile(r"\x1b\[[\d;]*m|</?[a-z]+>|&nbsp;|^\*\*(.+)\*\*$")


def label_of(value: Any) -> str:
    """Return a value as text, the same whichever container held it; a null is empty."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip().strip(_INVISIBLE).strip())
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(int(value) if float(value).is_integer() else value)
    return str(value).removesuffix(" 00:00:00")


def listing(names: Sequence[str], most: int = 8) -> str:
    shown = (repr(str(name) if len(name) <= 60 else f"{name[:57]}...") for name in names[:most])
    return ", ".join(shown) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def nearest(name: str, among: Iterable[str]) -> str | None:
    """Return the name that a user probably meant."""
    folded = {other.casefold(): other for other in among}
    near = difflib.get_close_matches(name.casefold(), folded, 1)
    near += [key for key in folded if name.casefold() in re.split(r"\W", key)]
    return folded[near[0]] if near else None


def spelling_key(label: str) -> str:
    """Return a label without its case, its kind of spacing and any markup or final stop.

    >>> {spelling_key(name) for name in ("wild type", "Wild-type.", "wildtype")}
    {'wildtype'}
    """
    plain = _without_stop(unicodedata.normalize("NFKC", label).casefold())
    return _SPACING.sub("", _QUERY.sub("", plain))


def _without_stop(label: str) -> str:
    return " ".join(_MARKUP.sub(r"\1", label).split()).strip("'\"").rstrip(" .,;") or label


def look_alikes(sizes: Mapping[str, int]) -> list[list[str]]:
    """Return the groups of labels that differ only in spelling, each with its commonest first."""
    groups = defaultdict(list)
    for label in sorted(sizes, key=lambda label: (-sizes[label], len(label), label)):
        groups[spelling_key(label)].append(label)
    return [group for group in groups.values() if len(group) > 1]


def strays(sizes: Mapping[str, int]) -> dict[str, str]:
    """Return the usual spelling of each label that is a stray one.

    Spellings that are each common stay apart, and so do genotypes, however rare.

    >>> strays({"treated": 7, "Treated": 1, "ill.": 3, "ill": 2, "Aa": 9, "aa": 1})
    {'Treated': 'treated', 'ill.': 'ill'}
    """
    usual = {}
    for group in look_alikes(sizes):
        genotypes = any(map(_GENOTYPE.fullmatch, group))
        for label in group:
            bare = _without_stop(label)
            own, most = sizes.get(bare, sizes[label]), sizes[group[0]]
            rare = own < most and (own < 3 or 4 * own < most) and not genotypes
            meant = group[0] if rare or bare.casefold() in _TRUTHS else label
            meant = _without_stop(meant) if _without_stop(meant) in sizes else meant
            if meant != label:
                usual[label] = meant
    return usual


def slips(sizes: Mapping[str, int]) -> list[tuple[str, str]]:
    """Return each label of one sample that is a letter away from a commoner one, with that one."""
    larger = [label for label, size in sizes.items() if size > 1 and len(label) > 2][:200]
    lone = [label for label, size in sizes.items() if size == 1][:200]
    return [(one, other) for one in lone for other in larger if one_letter_apart(one, other)]


def one_letter_apart(one: str, other: str) -> bool:
    """Tell whether a letter was added, dropped, changed or swapped with its neighbour.

    >>> [one_letter_apart(name, "lean1") for name in ("laen1", "len1", "lean2")]
    [True, True, False]
    """
    one, other = difference(one, other)
    slip = max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])
    return slip and not (one + other).isdecimal()


def difference(one: str, other: str) -> tuple[str, str]:
    """Return two labels without what they share at their start and their end."""
    while one and other and one[0] == other[0]:
        one, other = one[1:], other[1:]
    while one and other and one[-1] == other[-1]:
        one, other = one[:-1], other[:-1]
    return one, other
