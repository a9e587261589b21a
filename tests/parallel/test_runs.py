import operator
import weakref
from collections import Counter

import dask
import pytest

from distmle.parallel import graphs, runs

N = 2 * runs.FEWEST_RUNS + 1


class Block:
    def __init__(self, text):
        self.text = text


def reduce_texts(parts):
    total = graphs.tree(operator.add, graphs.map_tasks(text_of, parts, ";"))
    return total.compute(scheduler="sync"), len(total.dask)


def text_of(block, end):
    return block.text + end


def test_runs_keep_the_order_and_hold_one_block_at_a_time():
    alive, seen = weakref.WeakSet(), []

    def read(number, prefix):
        seen.append(len(alive))
        alive.add(block := Block(f"{prefix}{number}"))
        return block

    text, n_tasks = reduce_texts(graphs.map_tasks(read, range(N), "#"))
    assert text == "".join(f"#{number};" for number in range(N))
    assert n_tasks < 1.5 * N  # without runs, 3 * N
    assert seen == [0] * N


def test_chains_give_each_result_from_one_task():
    parts = graphs.map_tasks(text_of, graphs.map_tasks(Block, list(map(str, range(N)))), ";")
    joined = runs.join_chains(parts)
    assert len(joined[0].dask) == len(parts[0].dask) - 1
    assert dask.compute(*joined, scheduler="sync") == tuple(f"{number};" for number in range(N))


def test_what_some_blocks_share_is_still_computed_once():
    calls = Counter()

    def load(number):
        calls[number] += 1
        return str(number)

    sources = [dask.delayed(load)(number) for number in range(N)]
    text, _ = reduce_texts([dask.delayed(Block)(source) for source in sources for _ in range(2)])
    assert text == "".join(f"{number};" * 2 for number in range(N))
    assert set(calls.values()) == {1}


@pytest.mark.parametrize("annotations", [{"retries": 2}, {"resources": {"GPU": 1}}])
def test_annotated_tasks_stay_as_they_are(annotations):
    with dask.annotate(**annotations):
        parts = [dask.delayed(str)(number) for number in range(N)]
    assert runs.join_runs(operator.add, parts) is parts


@pytest.mark.parametrize("n_arguments", range(1, 7))
def test_a_block_is_reduced_before_the_next_is_read(n_arguments):
    """Whatever order Dask gives the shared arguments, none may hold the reduction up."""
    events = []
    blocks = graphs.map_tasks(lambda number, table: events.append("read"), range(12), "table")
    reduced = graphs.map_tasks(lambda *_: events.append("reduce"), blocks, *range(n_arguments))
    graphs.tree(lambda a, b: None, reduced).compute(scheduler="sync")
    assert events == ["read", "reduce"] * 12
