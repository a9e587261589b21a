"""Giving the files of a data set one set of features: their union, or a model's."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import as_integer, to_host
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.data.ids import Change, as_r_name, pair_names
from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.wording import counted
from distmle.notes import Note
from distmle.parallel.batches import Batches

FEWEST_MATCHED = 0.05
"""The share of a file's features, or else of the model's, that must be common to both."""

_VERSIONED = re.compile(r"(ENS[A-Z]*\d{6,}|[NX][MRP]_\d+)\.\d+")

Columns = np.ndarray | None
"""The new column of each old one, or -1 to drop it; None leaves them as they are."""


def align(
    parts: Sequence[Samples], features: Sequence[str] | None
) -> tuple[tuple[str, ...] | None, list[Columns], list[str]]:
    """Return the common feature names, each file's columns among them, and notes."""
    notes: list[str] = []
    if features is not None:
        return tuple(features), [_to_model(part, features, notes) for part in parts], notes
    first = parts[0]
    if any(part.feature_names is None for part in parts):
        for part in parts:
            if part.feature_names is not None or part.counts.n_features != first.counts.n_features:
                other = parts[1] if part is first else part
                raise ValueError(
                    f"{first.path} and {other.path} cannot be stacked: that takes feature names "
                    "in both, or no names and equal widths"
                )
        return None, [None] * len(parts), notes
    if all(part.feature_names == first.feature_names for part in parts):
        return tuple(first.feature_names or ()), [None] * len(parts), notes
    union = Counter(name for part in parts for name in part.feature_names or ())
    for part in parts:
        if all(union[name] == 1 for name in part.feature_names or ()):
            template = (
                "{path} has no feature in common with the other files (its features: {which}); "
                "check {samples_in=}"
            )
            which = names.listing(part.feature_names or ())
            raise ValueError(Note("stacking", template, path=part.path, which=which))
    if partial := sum(count < len(parts) for count in union.values()):
        notes.append(
            f"files stacked by feature name; zero was counted where a file lacks a feature "
            f"({partial:,} of {len(union):,} features)"
        )
    position = {name: j for j, name in enumerate(union)}
    columns = [np.array([position[name] for name in p.feature_names or ()]) for p in parts]
    return tuple(union), list(columns), notes


def _to_model(part: Samples, features: Sequence[str], notes: list[str]) -> Columns:
    own, width = part.feature_names, part.counts.n_features
    if own is None:
        if width != len(features):
            raise ValueError(
                f"{part.path} has no feature names, so it needs exactly the model's "
                f"{len(features):,} features, in order; it has {width:,}"
            )
        notes.append(f"{part.path} has no feature names: they were matched by position")
        return None
    columns, more = match_features(own, part.other_names, features, part.path)
    notes += more
    return columns


def match_features(
    own: Sequence[str], other_names: Mapping[str, Sequence[str]], wanted: Sequence[str], place: str
) -> tuple[np.ndarray, list[str]]:
    """Return the model's column for each feature, or -1, and notes.

    The features go by whichever of their names match most: their own, or one of ``other_names``.
    """
    columns, loose = pair_names(own, wanted, CHANGES)
    matched, width, notes = int((columns >= 0).sum()), len(own), list[str]()
    for key, others in other_names.items() if matched < min(width, len(wanted)) else ():
        alike = {_unversioned(name).casefold() for name in others}
        if (
            len(others) == width
            and sum(_unversioned(it).casefold() in alike for it in wanted) > matched
        ):
            columns, loose = pair_names(others, wanted, CHANGES)
            matched = int((columns >= 0).sum())
            notes = [f"{place}: features matched to the model's by {names.quote(key)}"]
    fewest = min(width, len(wanted))
    if matched < FEWEST_MATCHED * fewest or (matched == 1 and fewest > 3):
        raise ValueError(
            f"almost none of the features in {place} match the model's: {matched:,} of "
            f"{width:,}. It has {names.listing(own, 3)}; the model has "
            f"{names.listing(wanted, 3)}. It is another panel of features, or names them "
            "another way (such as symbols against ids)"
        )
    notes += [
        f"{place}: {counted(n, 'feature')} matched apart from {how}" for how, n in loose.items()
    ]
    if matched < width:
        unknown = names.listing((own[j] for j in np.flatnonzero(columns < 0).tolist()), 3)
        notes.append(
            f"{place}: {width - matched:,} of {width:,} features are unknown to the model and "
            f"were left out ({unknown})"
        )
    if matched < len(wanted):
        template = "{path} lacks {n:,} of the model's {total:,} features, which count as zero"
        notes.append(
            Note("absent", template, path=place, n=len(wanted) - matched, total=len(wanted))
        )
    return columns, notes


def _unversioned(name: str) -> str:
    return found[1] if (found := _VERSIONED.fullmatch(name)) else name


def _as_in_r(name: str) -> str:
    return names.relax(as_r_name(name))


# R's rewriting is undone for one side at a time: applied to both, it would make CD4+ equal CD4-.
CHANGES: tuple[Change, ...] = (
    ("their versions", _unversioned, _unversioned),
    ("case and spacing", names.relax, names.relax),
    ("what R rewrites", names.relax, _as_in_r),
    ("what R rewrites", _as_in_r, names.relax),
)


def absent_from(columns: Sequence[Columns], n_features: int) -> np.ndarray | None:
    """Return which features none of the files has a column for, if there are any."""
    absent = np.ones(n_features, bool)
    for moved in columns:
        absent[slice(None) if moved is None else moved[moved >= 0]] = False
    return absent if absent.any() else None


def move_columns(batch: Batch, columns: Columns, n_features: int) -> Batch:
    """Return the batch with new columns, on its own device; what is dropped is counted by row."""
    if columns is None:
        return batch
    block, xp = batch.counts, batch.counts.place.xp
    moved = xp.take(block.place.put(columns), block.indices)
    counts = CountBlock(block.indptr, moved, block.data, n_features)
    if not bool(xp.any(lost := moved < 0)):
        return replace(batch, counts=counts)
    values = as_integer(block.data) * as_integer(lost)
    unknown = to_host(operations.segment_sum(values, block.indptr))
    dropped = batch.dropped + int(unknown.sum())
    unknown = unknown if batch.unknown is None else unknown + batch.unknown
    return replace(batch, counts=counts.keep_entries(~lost), dropped=dropped, unknown=unknown)


def with_names(batches: Batches, wanted: tuple[str, ...], as_unknown: bool = True) -> Batches:
    """Return the batches with the features of exactly these names; new ones are zero.

    The counts of the others are kept as ``unknown``, or else are as if never read.
    """
    if wanted == (own := batches.feature_names or ()):
        return batches
    position = {name: at for at, name in enumerate(wanted)}
    columns = np.array([position.get(name, -1) for name in own], np.int32)
    moved = batches.transform(move_columns if as_unknown else _kept_columns, columns, len(wanted))
    known = dict(zip(own, batches.lineages or (), strict=False))
    lineages = tuple(known.get(name, "") for name in wanted) if known else None
    return replace(moved, n_features=len(wanted), feature_names=wanted, lineages=lineages)


def _kept_columns(batch: Batch, columns: np.ndarray, n_features: int) -> Batch:
    return replace(batch, counts=move_columns(batch, columns, n_features).counts)
