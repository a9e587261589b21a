"""Building Dask graphs that hold tasks, not data. A task is named after its function."""

import pickle
import sys
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task

from distmle.parallel import readings
from distmle.parallel.execute import cluster
from distmle.parallel.runs import join_runs

# Smaller objects ride in every graph that uses them. Larger ones are sent once, and stay.
LARGEST_IN_GRAPH = 2_000_000


def share(value: Any) -> Any:
    """Return a task argument that stands for ``value``, however many tasks use it."""
    return share_each([value])[0]


def share_each(values: Sequence[Any]) -> list[Any]:
    """Return one task argument per value. They outlive any worker, and all workers."""
    plain = {i: value for i, value in enumerate(values) if not isinstance(value, Delayed)}
    if futures := _send_if_large(list(plain.values()), LARGEST_IN_GRAPH):
        # As a task's argument a future lives as long as the graph; `delayed(future)` lets it go.
        shared = {
            i: task(_identity, future, name="argument")
            for i, future in zip(plain, futures, strict=True)
        }
    else:
        shared = {i: _literal(value) for i, value in plain.items()}
    return [shared.get(i, value) for i, value in enumerate(values)]


def blocks_of(array: Any) -> list[Any]:
    """Return the blocks of a Dask array as nested lists of ``Delayed``.

    ``dask.array.from_array`` puts the data itself in the graph; if large, it goes to the workers.
    """
    layers = dict(array.dask.layers)
    embedded = {
        (name, key): value
        for name, layer in layers.items()
        if isinstance(layer, MaterializedLayer)
        for key, value in layer.items()
        if type(value).__module__.partition(".")[0] in ("numpy", "scipy", "sparse")
    }
    if embedded and cluster() is not None:  # a slice of the array needs only some of it
        used = array.dask.cull(set(flatten(array.__dask_keys__()))).get_all_external_keys()
        embedded = {(name, key): value for (name, key), value in embedded.items() if key in used}
    if futures := _send_if_large(list(embedded.values()), 2 * LARGEST_IN_GRAPH):
        tasks = {name: dict(layers[name]) for name in {name for name, _ in embedded}}
        for (name, key), future in zip(embedded, futures, strict=True):
            tasks[name][key] = Task(key, _identity, future)
        graph = HighLevelGraph({**layers, **tasks}, array.dask.dependencies)
        rebuild, arguments = array.__dask_postpersist__()
        array = rebuild(graph, *arguments)
    # Unoptimised, so that tasks which X shares with y are not fused into both.
    return array.to_delayed(optimize_graph=False).tolist()


def _send_if_large(values: list[Any], limit: int) -> list[Any]:
    """Return a future for each value, or none if they had better stay in the graph.

    Each is a task that returns the value, so the scheduler can run it again on any worker. What
    ``Client.scatter`` sends is lost with the workers that hold it.
    """
    # Dask's local schedulers cannot read futures.
    if (client := cluster()) is None or _pickled_size(values) <= limit:
        return []
    # The warning is about sending the same data with graph after graph, which this prevents.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        return [client.submit(_Parcel(value), key=f"data-{uuid.uuid4().hex}") for value in values]


class _Parcel:
    """A call that returns a value, and on a worker lets go of it.

    A worker keeps a task's call as long as its result, so spilling that would free no memory.
    """

    def __init__(self, value: Any, trips: int = 0) -> None:
        self._contents, self._trips = [value], trips

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._contents[0], self._trips + 1)

    def __call__(self) -> Any:
        # After one trip it is the scheduler's, which a worker in the same process may be handed.
        return self._contents.pop() if self._trips > 1 else self._contents[0]


def _literal(value: Any) -> Delayed:
    """As data, not as a task: Dask's local scheduler may read every block before it runs that."""
    key = f"argument-{uuid.uuid4().hex}"
    layers: dict[Any, Any] = {key: {key: DataNode(key, value)}}
    return Delayed(key, HighLevelGraph(layers, {key: set()}))


def _identity(value: Any) -> Any:
    return value


def _pickled_size(value: Any) -> int:
    buffers: list[pickle.PickleBuffer] = []
    header = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    return len(header) + sum(buffer.raw().nbytes for buffer in buffers)


def task(function: Callable[..., Any], *arguments: Any, name: str | None = None) -> Delayed:
    """Return the delayed call, under the name that the dashboard will show."""
    name = (name or function.__name__).strip("_").replace("_", "-")
    call = dask.delayed(readings.carried(function))
    return call(*arguments, dask_key_name=f"{name}-{uuid.uuid4().hex}")


def map_tasks(function: Callable[..., Any], parts: Sequence[Any], *shared: Any) -> list[Delayed]:
    arguments = [share(value) for value in shared]
    return [task(function, part, *arguments) for part in parts]


def tree(combine: Callable[[Any, Any], Any], parts: Sequence[Delayed]) -> Delayed:
    """Combine the parts in their order.

    Pairs keep the fewest partial results waiting in memory, and the last, serial merges short.
    """
    return levels(combine, join_runs(combine, parts), 2)


def levels(combine: Callable[..., Any], parts: Sequence[Delayed], fan_in: int) -> Delayed:
    """Combine up to ``fan_in`` neighbours at a time, level by level."""
    while len(parts) > 1:
        groups = (parts[at : at + fan_in] for at in range(0, len(parts), fan_in))
        parts = [task(combine, *group) if group[1:] else group[0] for group in groups]
    return parts[0]
