"""The exact, mergeable summary of a count matrix: all that the likelihoods depend on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float
from distmle.backends.threads import thread_map
from distmle.core.data.block import CountBlock
from distmle.core.data.chain import Chain
from distmle.core.data.class_summary import ClassSummary as ClassSummary
from distmle.core.data.class_summary import shared_order
from distmle.core.data.features import resolve_feature, unite_features
from distmle.core.data.histogram import Histogram
from distmle.core.data.labels import common_label_type, group_rows, label_type, sort_labels


@dataclass(frozen=True, eq=False)
class Summary:
    """The histograms of each class, in the order of the sorted ``classes``."""

    n_features: int
    feature_names: tuple[str, ...] | None
    classes: tuple[Any, ...] | None
    parts: tuple[ClassSummary, ...]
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
        return shared_order([part for part in self.parts if part.cells.n_keys] or self.parts[:1])

    def to(self, place: Place) -> "Summary":
        return replace(self, parts=tuple(part.to(place) for part in self.parts))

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
        cells = [part.cells for part in self.parts]
        keys = self.place.xp.concat([histogram.keys for histogram in cells])
        sums = self.place.xp.concat([histogram.sums() for histogram in cells])
        return operations.scatter_add(keys, sums, self.n_features)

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
    """Summarize checked rows, keeping what a BLM needs for each of the ``references``.

    Likewise for a GDM of this ``order``; and with ``shares``, the features' shares of the rows.
    """
    place = block.place
    xp = place.xp
    classes, groups = group_rows(labels, block.n_rows)
    reference_counts = {reference: block.column(reference) for reference in references}

    def summarize_rows(rows: np.ndarray) -> ClassSummary:
        if weights is not None:
            rows = rows[weights[rows] > 0]
        host_weights = np.ones(len(rows)) if weights is None else weights[rows]
        row_weights, at = place.put(host_weights), place.put(rows)
        keys, values, cell_weights, totals = operations.count_cells(
            block.indptr, block.indices, block.data, block.n_features, at, row_weights
        )
        block.check_totals(values)
        cells = Histogram.from_tally(keys, values, cell_weights)
        rests = {
            reference: Histogram.of_values(totals - xp.take(counts, at), row_weights)
            for reference, counts in reference_counts.items()
            if cells.has(reference)
        }
        row_totals = Histogram.of_values(totals, row_weights)
        part = ClassSummary(float(host_weights.sum()), cells, row_totals, rests)
        if order:
            remainders = Chain.of(block.take_rows(at), order).remainders(row_weights)
            part = replace(part, order=order, remainders=remainders)
        if shares:
            per_draw = row_weights / as_float(xp.where(totals > 0, totals, 1))
            csr = (block.indptr, block.indices, block.data, block.n_features)
            sums = operations.column_sums(*csr, at, per_draw)
            part = replace(part, shares=xp.take(sums, cells.keys))
        return part

    # A new thread would not be on the caller's GPU, so only NumPy work is threaded.
    parts = thread_map(summarize_rows, groups, block.data.shape[0] if xp is np else 0)
    return Summary(block.n_features, None, classes, tuple(parts), references, label_type(labels))


def _whole_if_possible(number: float) -> float:
    return int(number) if float(number).is_integer() else number
