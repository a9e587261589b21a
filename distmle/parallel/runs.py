"""Joining the tasks of neighbouring blocks, so that no block travels and there are fewer tasks.

A run reads, reduces and merges its blocks one after the other in a single task. It holds one block
at a time, and spares the scheduler the tasks and the workers the transfers in between.
"""

import functools
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.utils import key_split

FEWEST_RUNS = 64
"""Enough to keep many workers busy to the end."""
LONGEST_RUN = 8


def join_runs(combine: Callable[[Any, Any], Any], parts: Sequence[Delayed]) -> Sequence[Delayed]:
    """Return parts that combine to the same, each from a single task, and fewer of many."""
    return _joined(parts, min(LONGEST_RUN, max(1, len(parts) // FEWEST_RUNS)), combine)


def join_chains(parts: Sequence[Delayed]) -> Sequence[Delayed]:
    """Return the same results, each from a single task."""
    return _joined(parts, 1, None)


def _joined(parts: Sequence[Delayed], length: int, combine: Any) -> Sequence[Delayed]:
    """Return the runs, or the parts themselves if joining them is unsafe.

    It is safe if each part is a chain of delayed calls that no other part needs, apart from the
    arguments that all of them share.
    """
    graph = HighLevelGraph.merge(*(part.dask for part in parts))
    users = Counter(name for names in graph.dependencies.values() for name in names)
    shared = {name for name, count in users.items() if count >= len(parts)}

    def nested(key: Any) -> Task | None:
        layer = graph.layers.get(key)
        if layer is None or layer.annotations or users[key] > 1:
            return None
        if not isinstance(call := layer.get(key), Task):
            return None
        inner: dict[Any, Any] = {name: nested(name) for name in call.dependencies - shared}
        return None if any(task is None for task in inner.values()) else call.substitute(inner)

    chains = [chain for part in parts if (chain := nested(part.key)) is not None]
    if len(chains) < len(parts):
        return parts
    common = graph.cull_layers(shared)
    runs = []
    for start in range(0, len(chains), length):
        key = f"{key_split(parts[start].key)}-{uuid.uuid4().hex}"
        # Dask evaluates nested tasks depth first, so each block is freed before the next is read.
        run = functools.reduce(
            functools.partial(Task, key, combine), chains[start : start + length]
        )
        layers: dict[Any, Any] = {**common.layers, key: {key: run.substitute({}, key=key)}}
        runs.append(Delayed(key, HighLevelGraph(layers, {**common.dependencies, key: shared})))
    return runs
