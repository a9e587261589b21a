"""Leaving only counts in a file's values, each counted once, whatever the file's format."""

import bisect
import functools
import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from distmle.io.assembly import conventions, counts, names, scales
from distmle.io.assembly.samples import Blocks, Samples, Values, columns_of, regrouped
from distmle.io.assembly.tools import humann
from distmle.io.bytes import files
from distmle.notes import Note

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
    tallies, strata = _summary_rows(features), humann.strata(features)
    gone = [*tallies, *strata]
    kept = np.setdiff1d(np.arange(stored.n_features), gone) if gone else None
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
    part = replace(part, notes=notes + _check_samples(part.path, part.ids or ()))
    return _without_nesting(part if kept is None else columns_of(part, kept))


def _check_samples(path: str, ids: Sequence[str]) -> list[str]:
    if misplaced := _summary_rows(ids[-5:]):
        fault = "{path} has the summary rows of {tool} among its samples, so those are genes: "
        fault += "transpose it, or check {samples_in=}"
        raise ValueError(Note("orientation", fault, path=path, tool=misplaced.popitem()[1]))
    odd = (it for it in [*ids[:5], *ids[5:][-5:]] if conventions.LENGTHS.fullmatch(names.fold(it)))
    return [f"{path}: {names.quote(name)} was read as a sample; remove it if not" for name in odd]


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
    whole = data.dtype.kind != "f" or (data == np.rint(data)).all()
    if whole or not 0 <= data.min() <= data.max() < np.inf:
        return []
    features, fields = part.feature_names or (), {"path": part.path, "advice": part.advice}
    matrix = head.matrix if kept is None else head.matrix[:, kept]
    if found := part.scale or _other_scale(part, head.matrix, matrix):
        fault = "{path}: the values are fractional, and are {found}. Rounding cannot make counts "
        fault += "of them: read the raw counts{advice}"
        raise ValueError(Note("scale", fault, found=found, **fields))
    doubt, cure = scales.doubt(matrix.data), "; read the raw counts{advice}"
    if part.ids and humann.PER_KILOBASE.search(part.ids[0]):
        doubt = "HUMAnN's fractional values are reads per kilobase, not counts"
    if not doubt and features and kept is None and (odd := scales.measurements(matrix)):
        doubt = f"only {names.listing(features[j] for j in odd)} has fractional values"
        doubt += "; a measurement belongs in the metadata, as it would be counted here"
        cure = ". Name this table as {metadata=} too; estimated counts need {round=True}"
    if doubt and not rounding:
        raise ValueError(Note("scale", "{path}: {doubt}" + cure, doubt=doubt, **fields))
    if not rounding or not matrix.data.any():
        return []
    scope = "" if head.n_rows == part.counts.n_rows else f"in its first {head.n_rows:,} samples, "
    change = scope + scales.describe_rounding(matrix.data)
    notes: list[str] = [Note("rounded", "{path}: {change}", path=part.path, change=change)]
    return notes + [f"{part.path}: {doubt}"] * bool(doubt)


def _other_scale(part: Samples, whole: Any, kept: Any) -> str | None:
    top = np.array(["|" not in name for name in part.feature_names or ()], float)
    found = scales.other_scale(whole, None if top.all() else top)
    found = found or (None if kept is whole else scales.other_scale(kept))
    own = [files.plain_name(part.path), *(part.ids or ())[:1]]
    titles = filter(conventions.NORMALISED.search, own)
    return found or next((f"normalised, to judge by the name {it!r}" for it in titles), None)


def _summary_rows(features: Sequence[str]) -> dict[int, str]:
    """Return the tool of each feature that is a tally of unassigned reads."""
    matches = enumerate(map(conventions.SUMMARY_ROW.fullmatch, features))
    found = {j: match.lastgroup or "" for j, match in matches if match}
    word, witness = conventions.OLD_SUMMARY_ROW
    if found and witness in features and word in features:
        found[features.index(word)] = "HTSeq"
    return found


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
    blocks: Any = [stored]
    if isinstance(stored, Blocks):
        blocks = itertools.starmap(stored.load, itertools.pairwise(stored.bounds))
    matrix = scipy.sparse.vstack([block.matrix for block in blocks], format="csr")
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
    nested = "{path}: its rows are nested ranks, so each read was counted once, at the deepest "
    note = Note("nested", nested + "rank that it reaches; {rank=} sums to one rank", path=part.path)
    mapping = scipy.sparse.eye_array(len(features), dtype=np.int64, format="csc") - children
    part = replace(part, notes=[*part.notes, note])
    return columns_of(regrouped(part, mapping, features, part.lineages), kept)
