"""Lineages as databases write them, and as clades of named ranks."""

import itertools
import re
from collections.abc import Iterable, Sequence

from distmle.io.source import RANKS

Clade = tuple[tuple[str, str], ...]
"""Each rank that has a name, with that name, from the top down."""

_BY_LETTER = dict(zip("dkpcofgst", RANKS, strict=True)) | {"sk": "domain"}
_LETTER = dict(zip(RANKS, "dkpcofgst", strict=True))
_PR2 = ("domain", "supergroup", "division", "subdivision", *RANKS[3:8])
_PR2_SUPERGROUPS = {"TSAR", "Obazoa"}  # which only its lineages of nine ranks have
_SUPERGROUP = re.compile(
    "T?SAR|Obazoa|Archaeplastida|Amoebozoa|Excavata|Discoba|Haptista|Cryptista|Hacrobia|Amorphea"
    "|Opisthokonta|Alveolata|Stramenopiles|Rhizaria"
)
_KINGDOM = re.compile(r"Metazoa|Animalia|Fungi|(Viridi)?[pP]lantae|Chromista|Protozoa|\w+ati")
_ABOVE_RANKS = ("root", "r__root", "cellular organisms")
_SEPARATOR = re.compile(r"\s*[;|]\s*|[.,]\s*(?=[a-z](?:__|:))")
_OWN_RANK = re.compile(r"(?:^|; )([a-z][a-z0-9]*)__")
_FIELD = re.compile(r"(?:D_\d+__|(sk|[a-z])(?:__|:))?(.*?)(?:\([\d.]+\))?", re.DOTALL)
_UNNAMED = re.compile(
    r"(?i)_*|na|nan|none|other|.*metagenome|.*_unclassified"
    r"|(unclassified|unassigned|uncultured|unidentified|unknown|ambiguous_taxa)([ _].*)?"
)


def joined(ranks: Sequence[str], cells: Sequence[str]) -> str:
    """Return the lineage that a table spreads over a column for each rank.

    >>> joined(["genus", "phylum", "species"], ["g__Blautia", "Bacillota", "NA"])
    'p__Bacillota; g__Blautia'
    """
    found = [(rank, _field(cell)[1]) for rank, cell in zip(ranks, cells, strict=True)]
    if all(rank in RANKS for rank in ranks):
        found.sort(key=lambda named: RANKS.index(named[0]))
    return written(tuple((rank, name) for rank, name in found if not _UNNAMED.fullmatch(name)))


def written(clade: Clade) -> str:
    return "; ".join(f"{_LETTER.get(rank, rank)}__{name}" for rank, name in clade)


def _field(text: str) -> tuple[str | None, str]:
    letter, name = _FIELD.fullmatch(text.strip("\"' ")).groups()  # type: ignore[union-attr]
    return letter and _BY_LETTER.get(letter, ""), name.strip()


def _fields(lineage: str) -> list[tuple[str | None, str]]:
    """Return each field's rank, None if only its place tells that, and its name."""
    _, *pieces = own = _OWN_RANK.split(lineage)
    if not own[0] and any(len(rank) > 2 for rank in pieces[::2]):  # as `written` has other ranks
        return [(_BY_LETTER.get(r, r), n) for r, n in zip(pieces[::2], pieces[1::2], strict=True)]
    if lineage.startswith("['"):  # a Python list, as pandas writes BIOM's
        lineage = lineage[1:-1].replace("', ", ";")
    texts = _SEPARATOR.split(lineage.rstrip("; "))
    ranked = itertools.dropwhile(lambda text: text.strip("\"' ").lower() in _ABOVE_RANKS, texts)
    return list(map(_field, ranked))


def _ranks_by_place(seconds: set[str], top: str, width: int) -> Sequence[str] | None:
    """Return what the places of such lineages stand for, or None if that cannot be known."""
    if top == "Eukaryota" and any(map(_SUPERGROUP.fullmatch, seconds)) and width:
        return None  # these have ranks of their own, however short they were cut
    if width == 8 and any(map(_KINGDOM.fullmatch, seconds)):
        return RANKS
    return RANKS[1:] if width < 8 or (width == 8 and top in ("Bacteria", "Archaea")) else None


def parse(lineages: Iterable[str]) -> tuple[dict[str, Clade], dict[str, int]]:
    """Return each lineage's clade; and those of too many ranks to tell which is which, with that.

    Ranks are told by their prefixes, or else by their order from the kingdom down. Lineages whose
    places are unknown keep only their top rank.
    """
    by_top: dict[str, dict[str, list[tuple[str | None, str]]]] = {}
    for lineage in set(lineages):
        fields = _fields(lineage) or [(None, "")]
        by_top.setdefault(fields[0][1], {})[lineage] = fields
    widths = {
        top: max(len(f) * any(rank is None and name for rank, name in f[1:]) for f in by.values())
        for top, by in by_top.items()
    }
    seconds = {top: {f[1][1] for f in by.values() if f[1:]} for top, by in by_top.items()}
    is_pr2 = widths.get("Eukaryota") == 9 and not _PR2_SUPERGROUPS.isdisjoint(seconds["Eukaryota"])
    clades: dict[str, Clade] = {}
    unknown: dict[str, int] = {}
    for top, group in by_top.items():
        places = _PR2 if is_pr2 else _ranks_by_place(seconds[top], top, widths[top])
        if places is None:
            unknown |= dict.fromkeys(group, widths[top])
        for lineage, fields in group.items():
            usual = itertools.chain(places or ["kingdom"], itertools.repeat(""))
            named = ((at if r is None else r, n) for at, (r, n) in zip(usual, fields, strict=False))
            clades[lineage] = tuple((r, n) for r, n in named if r and not _UNNAMED.fullmatch(n))
    return clades, unknown


def rank_order(clades: Iterable[Clade]) -> list[str]:
    """Return the usual ranks, with any other after the lowest one that comes before it."""
    order = list(RANKS)
    for ranks in sorted({tuple(rank for rank, _ in c) for c in clades}, key=len, reverse=True):
        for above, rank in itertools.pairwise(("", *ranks)):
            if rank not in order:
                order.insert(order.index(above) + 1 if above else 0, rank)
    return order
