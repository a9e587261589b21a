"""The exact, mergeable summary of a count matrix: all that the likelihoods depend on."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, namespace
from distmle.backends.portable import CellCounts
from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.data.chain import Chain
from distmle.core.data.class_summary import ClassSummary as ClassSummary
from distmle.core.data.class_summary import shared_order
from distmle.core.data.features import resolve_feature, unite_features
from distmle.core.data.histogram import Histogram
from distmle.core.data.labels import common_label_type, group_rows, label_type, sort_labels
from distmle.core.data.lazy import mapped

_ENTRIES_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Summary:
    """The histograms of each class, in the order of the sorted ``classes``."""

    n_features: int
    feature_names: tuple[str, ...] | None
    classes: tuple[Any, ...] | None
    parts: Sequence[ClassSummary]
    references: tuple[int, ...]
    label_type: str | None = None
    lineages: tuple[str, ...] | None = None
    """Each feature's taxonomy, or an empty text."""

    @property
    def n_rows(self) -> float:
        """The number of rows, empty ones included; with weights, their total weight."""
        return _whole_if_possible(sum(part.n_rows for part in self.parts))

    @property
    def n_counts(self) -> float:
        """The sum of all counts."""
        return _whole_if_possible(sum(part.row_totals.grand_total() for part in self.parts))

    def __add__(self, other: "Summary") -> "Summary":
        if (self.classes is None) != (other.classes is None):
            raise ValueError("a summary with class labels cannot be added to one without")
        mine, theirs = self._aligned_with(other.to(self.place))
        by_class: dict[Any, list[ClassSummary]] = {}
        for summary in (mine, theirs):
            for label, part in zip(summary.classes or [None], summary.parts, strict=True):
                by_class.setdefault(label, []).append(part)
        classes = None if self.classes is None else sort_labels(by_class)
        parts = tuple(ClassSummary.merge(by_class[label]) for label in classes or [None])
        dtype = common_label_type(self.label_type, other.label_type)
        merged = replace(mine, classes=classes, parts=parts, label_type=dtype)
        wanted = dict.fromkeys(mine.references + theirs.references)
        return replace(merged, references=tuple(filter(merged.can_refer_to, wanted)))

    def __sizeof__(self) -> int:
        return sum(part.__sizeof__() for part in self.parts)

    @property
    def place(self) -> Place:
        return self.parts[0].cells.place

    @property
    def order(self) -> tuple[int, ...]:
        """The order of the deepest GDM that this summary can serve."""
        return shared_order(
            [p.order for p in self.parts if p.cells.n_keys] or [self.parts[0].order]
        )

    def to(self, place: Place) -> "Summary":
        return replace(self, parts=mapped(partial(ClassSummary.to, place=place), self.parts))

    def pooled(self) -> "Summary":
        return replace(self, classes=None, parts=(ClassSummary.merge(self.parts),))

    def with_classes(self, labels: Sequence[Any] | np.ndarray) -> "Summary":
        """Return the summary with these classes too, if need be without rows."""
        labels = np.asarray(labels)
        classes = sort_labels(set(labels.tolist()))
        if set(classes) <= set(self.classes or ()):
            return self
        none = self.place.arange(0)
        empty = self.parts[0].cells.take(none)
        parts = (ClassSummary(0.0, empty, empty, {}),) * len(classes)
        return self + replace(self, classes=classes, parts=parts, label_type=label_type(labels))

    def feature_totals(self) -> Array:
        """Return each feature's count over all rows."""
        sums = ((part.cells.keys, part.cells.sums()) for part in self.parts)
        return sum_by_feature(sums, self.n_features)

    def can_refer_to(self, feature: int) -> bool:
        return all(part.totals_without(feature) is not None for part in self.parts)

    def reference_index(self, reference: int | str) -> int:
        """Return the index of a BLM reference, if this summary can serve it."""
        feature = resolve_feature(reference, self.n_features, self.feature_names)
        if not self.can_refer_to(feature):
            raise ValueError(
                f"this summary cannot give a BLM with the reference {reference!r}: summarize "
                "every part of the data with that same reference"
            )
        return feature

    def _aligned_with(self, other: "Summary") -> tuple["Summary", "Summary"]:
        mine, theirs = self.feature_names, other.feature_names
        if mine is None or theirs is None or mine == theirs:
            if self.n_features != other.n_features:
                raise ValueError(
                    f"summaries of {self.n_features} and {other.n_features} features can be added "
                    "only if both have feature names"
                )
            return replace(self, feature_names=mine or theirs), other
        names, my_index, their_index = unite_features(mine, theirs)
        known: dict[str, str] = {}
        for summary in (other, self):
            known.update(zip(summary.feature_names or (), summary.lineages or (), strict=False))
        lineages = tuple(known.get(name, "") for name in names) if known else None
        united = replace(self._renumbered(names, my_index), lineages=lineages)
        return united, other._renumbered(names, their_index)

    def _renumbered(self, names: tuple[str, ...], new_index: np.ndarray) -> "Summary":
        parts = tuple(part.renumbered(new_index) for part in self.parts)
        references = tuple(int(new_index[reference]) for reference in self.references)
        return Summary(len(names), names, self.classes, parts, references, self.label_type)


def summarize_block(
    block: CountBlock,
    labels: np.ndarray | None,
    weights: np.ndarray | None,
    references: tuple[int, ...],
    order: tuple[int, ...] = (),
    shares: bool = False,
) -> Summary:
    """Summarize rows, keeping what a BLM needs for each of the ``references``.

    Likewise for a GDM of this ``order``; and with ``shares``, the features' shares of the rows.
    """
    place = block.place
    classes, rows_of = group_rows(labels, block.n_rows)
    row_weights = np.ones(block.n_rows) if weights is None else weights
    every_row = bool(row_weights.all())
    rows_of = rows_of if every_row else [rows[row_weights[rows] > 0] for rows in rows_of]
    groups = [(place.put(rows), place.put(row_weights[rows])) for rows in rows_of]

    def count(given: CountBlock, trusted: bool) -> list[CellCounts] | None:
        csr = (given.indptr, given.indices, given.data)
        return operations.count_cells(csr, block.n_features, groups, references, shares, trusted)

    counted: list[CellCounts] = []
    if every_row and block.unchecked and (counted := count(block.unchecked, False) or []):
        block = block.unchecked
    counted = counted or count(block, True) or []

    def finished(k: int) -> ClassSummary:
        (at, own_weights), found = groups[k], counted[k]
        block.check_totals(found.values)
        cells, (lengths, *own_counts) = Histogram(*found[:4]), found.by_row
        rests = {
            reference: Histogram.of_values(lengths - counts, own_weights)
            for reference, counts in zip(references, own_counts, strict=True)
            if cells.has(reference)
        }
        remainders = Chain.of(block.take_rows(at), order).remainders(own_weights) if order else None
        n_rows, totals = row_weights[rows_of[k]].sum(), Histogram.of_values(lengths, own_weights)
        return ClassSummary(float(n_rows), cells, totals, rests, order, remainders, found.shares)

    # A new thread would not be on the caller's GPU, so only NumPy work is threaded.
    work = 10 * (block.data.shape[0] if order else block.n_rows) if place.xp is np else 0
    parts = thread_map(finished, range(len(groups)), work)
    return Summary(block.n_features, None, classes, tuple(parts), references, label_type(labels))


def sum_by_feature(vectors: Iterable[tuple[Array, Array]], n_features: int) -> Array:
    """Add up sparse vectors, each its features and values, holding only a few at a time."""
    held: list[tuple[Array, Array]] = []
    sums, size = 0.0, 0

    def added() -> Array:
        keys, values = map(namespace(held[0][1]).concat, zip(*held, strict=True))
        return sums + operations.scatter_add(keys, values, n_features)

    for features, values in vectors:
        if size > max(_ENTRIES_AT_ONCE, n_features):
            sums, held, size = added(), [], 0
        held.append((features, values))
        size += features.shape[0]
    return added()


def _whole_if_possible(number: float) -> float:
    return int(number) if float(number).is_integer() else number
