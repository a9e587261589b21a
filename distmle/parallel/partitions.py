"""Summaries partitioned by class as the blocks are reduced, so that no worker holds them all.

A label's hash says which partition has its class: the classes are not known before the pass.
"""

import functools
import numbers
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from distmle.core.data.class_summary import ClassSummary
from distmle.core.data.labels import common_label_type, sort_labels
from distmle.core.data.lazy import LazyList, mapped, reordered
from distmle.core.data.summary import Summary
from distmle.parallel import execute, graphs, runs
from distmle.parallel.packing import Packed, pack, unpack
from distmle.parallel.spool import spooled

_PARTITIONS_A_WORKER, _FEWEST_PARTITIONS = 2, 8
_FAN_IN = 8
"""Packed summaries are cheap to keep waiting, and each level of merging unpacks them."""


@dataclass(frozen=True)
class Partition:
    """The summaries of some classes, by label, and the types that their blocks' labels had."""

    parts: dict[Any, Packed]
    label_types: frozenset[str | None] = frozenset()

    def __sizeof__(self) -> int:
        return sum(part.__sizeof__() for part in self.parts.values())


@dataclass(frozen=True, eq=False)
class PartitionedParts(LazyList[ClassSummary]):
    """A summary's parts, which the workers still have: ``homes`` are futures of partitions."""

    labels: Sequence[Any] = ()
    homes: Sequence[Any] = ()

    def tasks(
        self, function: Callable[..., Any], positions: Sequence[int], size: int, *shared: Any
    ) -> tuple[list[int], list[Any]]:
        """Return tasks of ``function(parts, *shared)``, each for up to ``size`` of the classes.

        Before them come the positions, in the order in which the tasks take them.
        """
        by_home = defaultdict(list)
        for at in positions:
            by_home[self.homes[at].key].append(at)
        groups = sorted(
            own[at : at + size] for own in by_home.values() for at in range(0, len(own), size)
        )
        arguments = graphs.share_each(shared)
        return [at for group in groups for at in group], [
            graphs.task(
                functools.partial(_on_classes, function, [self.labels[at] for at in group]),
                self.homes[group[0]],
                *arguments,
                name=function.__name__,
            )
            for group in groups
        ]


def summarize_by_class(
    summaries: Sequence[Any], n_features: int, references: tuple[int, ...]
) -> Summary | None:
    """Add up tasks that give ``packed`` summaries. The client gets the classes one by one."""
    count = max(_FEWEST_PARTITIONS, _PARTITIONS_A_WORKER * len(execute.cluster().nthreads()))
    summaries = runs.join_runs(merge_summaries, summaries)
    merged = []
    for number in range(count):
        pieces = [graphs.task(partition, each, number, count) for each in summaries]
        merged.append(graphs.levels(merge_summaries, pieces, _FAN_IN))
    found: dict[Any, tuple[int, Any]] = {}
    label_types: set[str | None] = set()

    def arrivals() -> Iterator[Packed]:
        for home, arrived in execute.kept(merged, "counting"):
            label_types.update(arrived.label_types)
            for label, part in arrived.parts.items():
                found[label] = (len(found), home)
                yield part

    stored = spooled(arrivals())
    if not found:
        return None
    classes = sort_labels(found)
    places, homes = zip(*map(found.__getitem__, classes), strict=True)
    parts = mapped(unpack, reordered(stored, places))
    spread = PartitionedParts(_same, parts, classes, homes)
    label_type = functools.reduce(common_label_type, label_types)
    return Summary(n_features, None, classes, spread, references, label_type)


def packed(summary: Summary | None) -> Partition:
    if summary is None:
        return Partition({})
    parts = zip(summary.classes or (), map(pack, summary.parts), strict=True)
    return Partition(dict(parts), frozenset([summary.label_type]))


def partition(whole: Partition, number: int, count: int) -> Partition:
    own = {label: part for label, part in whole.parts.items() if _hash(label) % count == number}
    return Partition(own, whole.label_types)


def merge_summaries(*partitions: Partition) -> Partition:
    by_class = defaultdict(list)
    for each in partitions:
        for label, part in each.parts.items():
            by_class[label].append(part)
    parts = {
        label: pack(ClassSummary.merge([*map(unpack, own)])) if own[1:] else own[0]
        for label, own in by_class.items()
    }
    return Partition(parts, frozenset().union(*(each.label_types for each in partitions)))


def _hash(label: Any) -> int:
    """The same in every process, and for labels that are equal, such as 1 and 1.0."""
    if isinstance(label, str):
        return zlib.crc32(label.encode(errors="replace"))
    return hash(label) if isinstance(label, numbers.Real) else 0


def _on_classes(
    function: Callable[..., Any], labels: Sequence[Any], home: Partition, *shared: Any
) -> Any:
    return function([unpack(home.parts[label]) for label in labels], *shared)


def _same(part: ClassSummary) -> ClassSummary:
    return part
