"""Giving features their lineages, and summing them to a rank."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from distmle.core.data.ids import pair_names
from distmle.io.assembly import conventions, lineages, names
from distmle.io.assembly.lineages import Clade
from distmle.io.assembly.samples import Samples, regrouped
from distmle.io.source import RANKS, ReadOptions
from distmle.notes import Note

UNNAMED_RANK = "group"
"""The one rank of a map that does not say what it maps to. Any name asks for it."""
_SPELLINGS: tuple[Callable[[str], str], ...] = (
    lambda name: re.sub(r"\|.*|;size=\d+;?$", "", name),  # GENCODE's and USEARCH's additions
    lambda name: re.sub(r"(\.\d+)?(\|.*)?$", "", name),  # a version
    lambda name: re.sub(r"^x(?=\d)|(?<!\d)0+(?=\d)", "", re.sub(r"\W", ".", name.lower())),
)


@dataclass(frozen=True)
class Taxonomy:
    path: str
    lineages: Mapping[str, str]
    """By feature."""
    notes: Sequence[str] = ()


def _described(part: Samples, taxonomy: Taxonomy) -> Samples:
    features = part.feature_names or ()
    changes = [("spelling", change, change) for change in _SPELLINGS]
    rows = pair_names(features, list(taxonomy.lineages), changes)[0]
    found = np.array([*taxonomy.lineages.values(), None], object)[rows].tolist()
    absent = [name for name, lineage in zip(features, found, strict=True) if lineage is None]
    if len(absent) == len(features):
        own = f"such as {features[0]!r}" if features else "which have no names"
        raise ValueError(
            f"none of the features of {part.path}, {own}, is in the taxonomy {taxonomy.path}, "
            f"whose ids are such as {next(iter(taxonomy.lineages))!r}"
        )
    notes = [*part.notes, *taxonomy.notes]
    if absent:
        template = "{path} lacks {n:,} of the {m:,} features ({some}), which are unclassified"
        facts = {"n": len(absent), "m": len(features), "some": names.listing(absent)}
        many = 10 * len(absent) > len(features)
        notes.append(Note("no_lineage", template, path=taxonomy.path, warns=many, **facts))
    return replace(part, lineages=[lineage or "" for lineage in found], notes=notes)


def _lineages(part: Samples) -> Sequence[str] | None:
    own = part.feature_names or ()
    named_so = 2 * sum(bool(conventions.LINEAGE.match(name)) for name in own) > len(own)
    return part.lineages or (own if named_so else None)


def _titles(clades: set[Clade], rank: str, known: set[str]) -> dict[Clade, str]:
    """Name each clade briefly, but so that genera of one name in two families stay apart."""

    def choices(clade: Clade) -> list[str]:
        if not clade:
            return ["unclassified"] * 3
        (own, name), parent = clade[-1], clade[-2][1] if clade[1:] else ""
        if own == "species" and name[0].islower():
            name = f"{parent} {name}".strip()
        name = name if own == rank else f"unclassified {name}"
        return [name, f"{name} ({parent})", lineages.written(clade)]

    offered = {clade: choices(clade) for clade in clades}
    uses = Counter(name for options in offered.values() for name in set(options))
    return {
        clade: next((n for n in options[1:] if n in known and uses[n] == 1), None)
        or next((n for n in options if uses[n] == 1), options[-1])
        for clade, options in offered.items()
    }


def _rank_among(asked: str, present: list[str], path: str) -> str:
    """Databases differ in what they call the top rank, and maps in what they call a gene."""
    key = asked if asked in present else names.fold(asked)
    tops = [rank for rank in present if {rank, key} <= {"domain", "kingdom"}]
    begun = [rank for rank in present if key in rank and key not in RANKS]
    lone = present == [UNNAMED_RANK] or (len(present) == 1 and not {key, *present} & set(RANKS))
    if not (found := [key] if key in present else tops or begun or present * lone):
        offer = names.listing(present, 12) or "no ranks"
        raise ValueError(f"the taxonomy of {path} names no {asked}; it has {offer}")
    return found[0]


def _summed(parts: Sequence[Samples], asked: str, known: set[str]) -> list[Samples]:
    found = [_lineages(part) or () for part in parts]
    if not all(found):
        said = (
            "{rank=} needs a taxonomy, and {path} has none: no column of lineages or ranks, and no "
            "feature names such as 'k__Bacteria;p__Firmicutes'. Give them with {taxonomy=}"
        )
        raise ValueError(Note("no_taxonomy", said, path=parts[found.index(())].path))
    every = [lineage for own in found for lineage in own]
    parsed, unknown = lineages.parse(every)
    doubt = [] if asked in RANKS[:2] else _doubt(every, unknown, parts[0].path)
    order = lineages.rank_order(parsed.values())
    used = {rank for clade in parsed.values() for rank, _ in clade}
    rank = _rank_among(asked, [rank for rank in order if rank in used], parts[0].path)
    # The columns of a map, such as a gene and its type, need not be nested.
    kept = {rank} if used.isdisjoint(RANKS) else set(order[: order.index(rank) + 1])
    cut = {lineage: tuple(r for r in clade if r[0] in kept) for lineage, clade in parsed.items()}
    titles, summed = _titles(set(cut.values()), rank, known), []
    for part, own in zip(parts, found, strict=True):
        place = {clade: j for j, clade in enumerate(dict.fromkeys(map(cut.__getitem__, own)))}
        cells = (np.arange(len(own)), [place[cut[lineage]] for lineage in own])
        mapping = scipy.sparse.csc_array((np.ones(len(own), np.int64), cells))
        shown = asked if rank == UNNAMED_RANK else rank
        note = f"{part.path}: summed to the rank of {shown}"
        if any(not clade or clade[-1][0] != rank for clade in place):
            note += f"; what has no {shown} is kept, as 'unclassified' in its nearest named clade"
        part = replace(part, notes=[*part.notes, *doubt, note])
        written = [*map(lineages.written, place)]
        summed.append(regrouped(part, mapping, [titles[clade] for clade in place], written))
    return summed


def _doubt(every: Sequence[str], unknown: Mapping[str, int], path: str) -> list[Note]:
    """Refuse lineages whose ranks are unknown; or if they are few, say what becomes of them."""
    if not (doubtful := [lineage for lineage in every if lineage in unknown]):
        return []
    template = (
        "{path}: {n:,} lineages have up to {width} ranks, as in {example!r}, and no prefixes such "
        "as g__ to say which is which"
    )
    facts = {"n": len(doubtful), "width": max(unknown.values()), "example": max(doubtful, key=len)}
    if 2 * len(doubtful) > len(every):
        advice = ". Add those, or give {taxonomy=} a table with a named column for each rank"
        raise ValueError(Note("unknown_ranks", template + advice, path=path, **facts))
    template += "; they are summed at their top rank"
    return [Note("unknown_ranks", template, path=path, warns=True, **facts)]


def to_rank(parts: Sequence[Samples], options: ReadOptions) -> Sequence[Samples]:
    """Sum to the rank that was asked for, or to the one that a model's features are of."""
    if isinstance(options.taxonomy, Taxonomy):
        parts = [_described(part, options.taxonomy) for part in parts]
    known = set(options.features or ())
    if options.rank is not None:
        return _summed(parts, options.rank.lower(), known)
    if not known or any(len(known.intersection(p.feature_names or ())) > 1 for p in parts):
        return parts
    if not all(map(_lineages, parts)):
        return parts
    # A name such as Actinobacteria is at two ranks, so take the one that has most of the model's.
    clades = lineages.parse(_lineages(parts[0]) or ())[0].values()
    hits = Counter(rank for rank, name in {r for clade in clades for r in clade} if name in known)
    lowest_first = reversed(lineages.rank_order(clades))
    return _summed(parts, max(lowest_first, key=hits.__getitem__), known) if hits else parts
