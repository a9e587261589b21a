"""Leaving only counts in a file's values, each counted once, whatever the file's format."""

import bisect
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, counts, names, scales
from distmle.io.assembly.samples import Blocks, Samples, Values, columns_of, regrouped
from distmle.io.bytes import files

_HEAD_ROWS = 200
_NESTING = re.compile(r"\s*[|;]\s*|\.(?=[a-z]__)")


def screen(part: Samples, rounding: bool) -> Samples:
    """Return the part with its values checked; those of blocks are checked as they are read."""
    if not part.counts.n_rows or not part.counts.n_features:
        raise ValueError(f"{part.path} has no samples or no features")
    stored, features = part.counts, part.feature_names or ()
    head = stored if isinstance(stored, Values) else _first_rows(stored, part)
    locate = head.locate or counts.locator(part.path, part.ids, part.feature_names)
    head = replace(head, matrix=counts.as_csr(head.matrix, locate), locate=locate)
    tallies, strata = _summary_rows(features), _strata(features)
    kept = (
        np.setdiff1d(np.arange(stored.n_features), [*tallies, *strata])
        if tallies or strata
        else None
    )
    if kept is not None and not kept.size:
        raise ValueError(f"{part.path} has only summary rows")
    notes = [*part.notes, *_examine(part, head, kept, rounding)]
    check = functools.partial(_checked, rounding, part.advice)
    head = check(head)
    part = replace(part, counts=head if isinstance(stored, Values) else stored.then(check))
    if tallies:
        tools = " and ".join(dict.fromkeys(tallies.values()))
        shown = names.listing((features[j] for j in tallies), 5)
        notes.append(f"{part.path}: set aside the summary rows of {tools}: {shown}")
    if strata:
        notes.append(
            f"{part.path}: read the totals, and set aside their strata by organism (such as "
            f"{names.quote(features[strata[0]])})"
        )
    if misplaced := _summary_rows((part.ids or ())[-5:]):
        raise ValueError(
            f"{part.path} has the summary rows of {misplaced.popitem()[1]} among its samples, so "
            "those are genes: transpose it, or check --samples-in"
        )
    for name in [*(part.ids or ())[:5], *(part.ids or ())[5:][-5:]]:
        if conventions.LENGTHS.fullmatch(names.fold(name)):
            notes.append(f"{part.path}: {names.quote(name)} was read as a sample; remove it if not")
    part = replace(part, notes=notes)
    return _without_nesting(part if kept is None else columns_of(part, kept))


def _first_rows(stored: Blocks, part: Samples) -> Values:
    """Return enough rows to judge their scale, however short the first blocks are."""
    starts = [start for start in stored.bounds[:-1] if start < _HEAD_ROWS]
    ends = zip(starts, stored.bounds[1:], strict=False)
    blocks = [stored.load(start, min(stop, _HEAD_ROWS)) for start, stop in ends]
    if len(blocks) == 1:
        return blocks[0]
    anywhere = counts.locator(part.path, part.ids, part.feature_names)

    def locate(row: int, column: int) -> str:
        at = bisect.bisect_right(starts, row) - 1
        own = blocks[at].locate
        return anywhere(row, column) if own is None else own(row - starts[at], column)

    matrices = [counts.as_csr(block.matrix, block.locate or anywhere) for block in blocks]
    return Values(scipy.sparse.vstack(matrices, format="csr"), locate)


def _checked(rounding: bool, advice: str, values: Values) -> Values:
    assert values.locate is not None
    return replace(values, matrix=counts.checked(values.matrix, rounding, values.locate, advice))


def _examine(part: Samples, head: Values, kept: np.ndarray | None, rounding: bool) -> list[str]:
    """Refuse by name what rounding would not make counts, and say what it does change."""
    data = head.matrix.data
    if data.dtype.kind != "f" or not (data >= 0).all() or (data == np.rint(data)).all():
        return []
    features, matrix = part.feature_names or (), head.matrix
    top = np.array(["|" not in name for name in features], float)
    found = scales.other_scale(matrix, None if top.all() else top)
    if kept is not None:
        matrix = matrix[:, kept]
        found = found or scales.other_scale(matrix)
    titles = [files.plain_name(part.path), *(part.ids or ())[:1]]
    for title in filter(conventions.NORMALISED.search, titles):
        found = found or f"normalised, to judge by the name {names.quote(title)}"
    if found := part.scale or found:
        raise ValueError(
            f"{part.path}: the values are fractional, and are {found}. Rounding cannot make "
            f"counts of them: read the raw counts{part.advice}"
        )
    doubt = scales.doubt(matrix.data)
    if conventions.PER_KILOBASE.search(titles[-1]):
        doubt = "HUMAnN's fractional values are reads per kilobase, not counts"
    if doubt and not rounding:
        raise ValueError(f"{part.path}: {doubt}; read the raw counts{part.advice}")
    if features and kept is None and (odd := scales.measurements(matrix)):
        doubt = f"only {names.listing(features[j] for j in odd)} has fractional values"
        doubt += "; a measurement belongs in the file of labels, as it would be counted here"
        if not rounding:
            raise ValueError(f"{part.path}: {doubt}. Estimated counts need --round")
    if not rounding or not matrix.data.any():
        return []
    scope = "" if head.n_rows == part.counts.n_rows else f"in its first {head.n_rows:,} samples, "
    notes = [f"{part.path}: {scope}{scales.describe_rounding(matrix.data)}"]
    return notes + [f"{part.path}: {doubt}"] * bool(doubt)


def _summary_rows(features: Sequence[str]) -> dict[int, str]:
    """Return the tool of each feature that is a tally of unassigned reads."""
    matches = enumerate(map(conventions.SUMMARY_ROW.fullmatch, features))
    found = {j: match.lastgroup or "" for j, match in matches if match}
    word, witness = conventions.OLD_SUMMARY_ROW
    if found and witness in features and word in features:
        found[features.index(word)] = "HTSeq"
    return found


def _strata(features: Sequence[str]) -> list[int]:
    marked = ((j, n) for j, n in enumerate(features) if "|" in n or ".g__" in n or ".uncl" in n)
    split = [(j, conventions.STRATUM.fullmatch(name)) for j, name in marked]
    known = set(features) if split else set()
    families = (conventions.FEATURE_IDS, conventions.LIKELY_FEATURE_IDS)
    return [
        j
        for j, match in split
        if match
        and match[1] in known
        and (match[2] == "|" or any(f.match(match[1]) for f in families))
    ]


def _parents(features: Sequence[str]) -> dict[int, int]:
    """Return the nearest feature whose name begins that of each, up to a separator of ranks."""
    nested = [j for j, name in enumerate(features) if "|" in name or ";" in name or "__" in name]
    position = {name.rstrip(";"): j for j, name in enumerate(features)} if nested else {}
    parents = {}
    for j in nested:
        name = features[j].rstrip(";")
        for mark in _NESTING.finditer(name):
            if name[: mark.start()] in position:
                parents[j] = position[name[: mark.start()]]
    return parents


def _without_nesting(part: Samples) -> Samples:
    """Where a clade includes those below it, leave it only the reads that none of them has."""
    features, stored = part.feature_names or (), part.counts
    if not (parents := _parents(features)):
        return part
    if isinstance(stored, Blocks):
        matrix = scipy.sparse.vstack(
            [stored.load(*b).matrix for b in itertools.pairwise(stored.bounds)]
        )
    else:
        matrix = stored.matrix
    cells = (np.ones(len(parents), np.int64), (list(parents), list(parents.values())))
    children = scipy.sparse.csc_array(cells, shape=(len(features),) * 2)
    inner = np.unique(list(parents.values()))
    below = (matrix @ children)[:, inner]
    rest = matrix[:, inner] - below
    excess, example = -rest.minimum(0).sum(), features[next(iter(parents))]
    # With semicolons, a short lineage usually holds only the reads that were placed no deeper.
    sure = ";" not in example and conventions.LINEAGE.match(example)
    if sure and excess > 0.02 * below.sum():
        note = f"{part.path}: its clades are not sums of those below them, so all were counted"
        return replace(part, notes=[*part.notes, note])
    if not sure and (excess or not below.sum()):
        return part
    if ";" in example and len(inner) < 3 and rest.sum():
        note = (
            f"{part.path}: all rows were counted, but {names.quote(features[inner[0]])} may be a "
            "clade that includes those below it; if so, remove it"
        )
        return replace(part, notes=[*part.notes, note])
    if not sure and len(inner) < 2 and rest.sum():
        return part
    left = rest.maximum(0).sum(axis=0)
    kept = np.setdiff1d(np.arange(len(features)), inner[left == 0])
    note = (
        f"{part.path}: its rows are nested ranks, so each read was counted once, at the deepest "
        "rank that it reaches; --rank sums to one rank"
    )
    mapping = scipy.sparse.eye_array(len(features), dtype=np.int64, format="csc") - children
    part = replace(part, notes=[*part.notes, note])
    return columns_of(regrouped(part, mapping, features, part.lineages), kept)
