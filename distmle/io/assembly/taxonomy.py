"""Lineages, and summing features to a rank."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, names
from distmle.io.assembly.samples import Samples, regrouped
from distmle.io.source import RANKS, ReadOptions

_LETTERS = "dkpcofgst"
_ABOVE_RANKS = ("root", "r__root", "cellular organisms")
_SEPARATOR = re.compile(r"\s*[;|]\s*|[.,]\s*(?=[a-z](?:__|:))")
_PREFIX = re.compile(r"(?:D_(\d+)__|(sk|[a-z])(?:__|:))?(.*?)(?:\([\d.]+\))?", re.DOTALL)
_UNNAMED = re.compile(
    r"(?i)_*|na|nan|none|other|.*metagenome|.*_unclassified"
    r"|(unclassified|unassigned|uncultured|unidentified|unknown|ambiguous_taxa)([ _].*)?"
)

_Clade = tuple[tuple[int, str], ...]
"""Each named rank, as its place in ``RANKS`` and its name."""


def joined(ranks: Sequence[str], cells: Sequence[str]) -> str:
    """Return the lineage that a table spreads over a column for each rank.

    >>> joined(["phylum", "genus", "species"], ["Bacillota", "g__Blautia", "NA"])
    'p__Bacillota; g__Blautia'
    """
    found = ((RANKS.index(r), _parse(cell)) for r, cell in zip(ranks, cells, strict=True))
    return _written(tuple(sorted((depth, clade[-1][1]) for depth, clade in found if clade)))


def _written(clade: _Clade) -> str:
    return "; ".join(f"{_LETTERS[depth]}__{name}" for depth, name in clade)


def _parse(lineage: str) -> _Clade:
    """Ranks are told by their prefixes, or else by their order from the kingdom down."""
    if lineage.startswith("['"):  # a Python list, as pandas writes BIOM's
        lineage = lineage[1:-1].replace("', ", ";")
    fields = [field.strip("\"' ") for field in _SEPARATOR.split(lineage)]
    clade = []
    ranked = itertools.dropwhile(lambda field: field.lower() in _ABOVE_RANKS, fields)
    for place, field in enumerate(ranked, 1):
        number, letter, name = _PREFIX.fullmatch(field).groups()  # type: ignore[union-attr]
        depth = _LETTERS.find(letter.replace("sk", "d")) if letter else place
        depth = int(number) + 1 if number else depth
        if 0 <= depth < len(RANKS) and not _UNNAMED.fullmatch(name):
            clade.append((depth, name.strip()))
    return tuple(clade)


def _clades(part: Samples) -> list[_Clade] | None:
    lineages = part.lineages or part.feature_names or ()
    if not part.lineages and 2 * sum(map(bool, map(conventions.LINEAGE.match, lineages))) <= len(
        lineages
    ):
        return None
    parsed = {lineage: _parse(lineage) for lineage in set(lineages)}
    return [parsed[lineage] for lineage in lineages]


def _titles(clades: set[_Clade], depth: int, known: set[str]) -> dict[_Clade, str]:
    """Name each clade briefly, but so that genera of one name in two families stay apart."""

    def choices(clade: _Clade) -> list[str]:
        if not clade:
            return ["unclassified"] * 3
        (rank, name), parent = clade[-1], clade[-2][1] if clade[1:] else ""
        if RANKS[rank] == "species" and name[0].islower():
            name = f"{parent} {name}".strip()
        name = name if rank == depth else f"unclassified {name}"
        return [name, f"{name} ({parent})", _written(clade)]

    offered = {clade: choices(clade) for clade in clades}
    uses = Counter(name for options in offered.values() for name in set(options))
    return {
        clade: next((n for n in options[1:] if n in known and uses[n] == 1), None)
        or next((n for n in options if uses[n] == 1), options[-1])
        for clade, options in offered.items()
    }


def _summed(parts: Sequence[Samples], rank: str, known: set[str]) -> list[Samples]:
    found = []
    for part in parts:
        if (clades := _clades(part)) is None:
            raise ValueError(
                f"--rank needs a taxonomy, and {part.path} has none: no column of lineages or "
                "ranks, and no feature names such as 'k__Bacteria;p__Firmicutes'"
            )
        found.append(clades)
    present = {depth for clades in found for clade in set(clades) for depth, _ in clade}
    depth = RANKS.index(rank)
    if depth < 2 and depth not in present:  # databases differ in what they call the top rank
        depth = 1 - depth
    if depth not in present:
        offer = names.listing((RANKS[depth] for depth in sorted(present)), 9) or "no ranks"
        raise ValueError(f"the taxonomy of {parts[0].path} names no {rank}; it has {offer}")
    found = [[tuple(r for r in clade if r[0] <= depth) for clade in clades] for clades in found]
    titles = _titles({clade for clades in found for clade in clades}, depth, known)
    summed = []
    for part, clades in zip(parts, found, strict=True):
        place = {clade: j for j, clade in enumerate(dict.fromkeys(clades))}
        cells = (np.arange(len(clades)), [place[clade] for clade in clades])
        mapping = scipy.sparse.csc_array((np.ones(len(clades), np.int64), cells))
        note = f"{part.path}: summed to the rank of {rank}"
        if any(not clade or clade[-1][0] < depth for clade in place):
            note += f"; what has no {rank} is kept, as 'unclassified' in its nearest named clade"
        part = replace(part, notes=[*part.notes, note])
        summed.append(regrouped(part, mapping, [titles[c] for c in place], [*map(_written, place)]))
    return summed


def to_rank(parts: Sequence[Samples], options: ReadOptions) -> Sequence[Samples]:
    """Sum to the rank that was asked for, or to the one that a model's features are of."""
    known = set(options.features or ())
    if options.rank is not None:
        return _summed(parts, options.rank.lower(), known)
    if not known or any(len(known.intersection(p.feature_names or ())) > 1 for p in parts):
        return parts
    clades = [_clades(part) for part in parts]
    if None in clades:
        return parts
    # A name such as Actinobacteria is at two ranks, so take the one that has most of the model's.
    named = {ranked for clade in clades[0] or () for ranked in clade}
    hits = Counter(depth for depth, name in named if name in known)
    for depth in sorted(hits, key=lambda depth: (hits[depth], depth), reverse=True)[:1]:
        return _summed(parts, RANKS[depth], known)
    return parts
