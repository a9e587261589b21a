"""Giving the files of a data set one set of features: their union, or a model's."""

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.io.assembly import names
from distmle.io.assembly.samples import Samples
from distmle.io.source import ReadOptions
from distmle.io.wording import counted
from distmle.parallel.batches import Batches

FEWEST_MATCHED = 0.05
"""The share of a file's features, or else of the model's, that must be common to both."""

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
            raise ValueError(
                f"{part.path} has no feature in common with the other files (its features: "
                f"{names.listing(part.feature_names or ())}); check --samples-in"
            )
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
    position = {name: j for j, name in enumerate(features)}
    columns = np.array([position.pop(name, -1) for name in own])
    if loose := _match_loosely(own, columns, position):
        notes.append(
            f"{part.path}: {counted(loose, 'feature')} matched apart from case and spacing"
        )
    matched = int(np.count_nonzero(columns >= 0))
    if matched < FEWEST_MATCHED * min(width, len(features)) or (
        matched == 1 and min(width, len(features)) > 3
    ):
        raise ValueError(
            f"almost none of the features in {part.path} match the model's: {matched:,} of "
            f"{width:,}. It has {names.listing(own, 3)}; the model has "
            f"{names.listing(features, 3)}. It is another panel of features, or names them "
            "another way (such as symbols against ids)"
        )
    if matched < width:
        unknown = names.listing((name for name, j in zip(own, columns, strict=True) if j < 0), 3)
        notes.append(
            f"{part.path}: {width - matched:,} of {width:,} features are unknown to the model and "
            f"were left out ({unknown})"
        )
    if matched < len(features):
        notes.append(
            f"{part.path} lacks {len(features) - matched:,} of the model's {len(features):,} "
            "features, which count as zero"
        )
    return columns


def _match_loosely(own: Sequence[str], columns: np.ndarray, unmatched: dict[str, int]) -> int:
    """Fill in the columns whose names differ in case or spacing alone, where that is one to one."""

    def sole(named: dict[str, int]) -> dict[str, int]:
        keys = {name: names.relax(name) for name in named}
        seen = Counter(keys.values())
        return {key: named[name] for name, key in keys.items() if seen[key] == 1}

    ours, theirs = sole({own[j]: j for j in np.flatnonzero(columns < 0).tolist()}), sole(unmatched)
    common = ours.keys() & theirs.keys()
    for key in common:
        columns[ours[key]] = theirs[key]
    return len(common)


def move_columns(batch: Batch, columns: Columns, n_features: int) -> Batch:
    if columns is None:
        return batch
    block = batch.counts
    moved = columns[block.indices]
    kept = moved >= 0
    indptr = np.concatenate([[0], np.cumsum(kept)])[block.indptr]
    dropped = batch.dropped + int(block.data[~kept].sum())
    counts = CountBlock(indptr, moved[kept], block.data[kept], n_features)
    return replace(batch, counts=counts, dropped=dropped)


def _feature_totals(batch: Batch) -> np.ndarray:
    return np.bincount(batch.counts.indices, batch.counts.data, batch.counts.n_features)


def keep_common(batches: Batches, options: ReadOptions) -> tuple[Batches, list[str]]:
    """Apply ``min_count`` and ``max_features`` to total counts; of equals, the first is kept."""
    if options.features is not None or (options.min_count <= 1 and options.max_features is None):
        return batches, []
    totals = batches.reduce(_feature_totals, operator.add, title="Counting features")
    order = np.argsort(-totals, kind="stable")
    if options.min_count > 1:
        order = order[totals[order] >= options.min_count]
    kept = np.sort(order[: options.max_features])
    if not kept.size:
        raise ValueError(f"no feature has {options.min_count:,} counts; lower --min-count")
    columns = np.full(batches.n_features, -1)
    columns[kept] = np.arange(kept.size)
    old = batches.feature_names
    if old is None:
        raise ValueError(
            "--min-count and --max-features need feature names: without them, new data could not "
            "be matched to the features that are kept"
        )
    batches = batches.transform(move_columns, columns, kept.size)
    new, lineages = (it and tuple(it[j] for j in kept) for it in (old, batches.lineages))
    batches = replace(batches, n_features=kept.size, feature_names=new, lineages=lineages)
    return batches, [f"kept the {kept.size:,} commonest of {len(old):,} features"]
