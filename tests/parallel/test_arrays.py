import itertools
import subprocess
import sys
import warnings
import weakref
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import sparse
from distributed import Future, wait

import distmle
from distmle import CountClassifier
from distmle.parallel import graphs
from tests.oracles import overdispersed

X, y = overdispersed()
BLOCKS = {"dense": np.asarray, "pydata": sparse.COO.from_numpy, "scipy": scipy.sparse.csr_matrix}


def unknown_lengths(array, cuts, convert=np.asarray):
    """As dask-ml's vectorisers make them: no row counts, and a meta that may be wrong."""
    shape, meta = (np.nan, *array.shape[1:]), np.empty((0,) * array.ndim, array.dtype)
    parts = [dask.delayed(convert)(part) for part in np.split(array, cuts)]
    return da.concatenate([da.from_delayed(part, shape, meta=meta) for part in parts])


LABELS = {
    "numpy": lambda: y,
    "list": y.tolist,
    "other chunks": lambda: da.from_array(y, 13),
    "unknown, alike": lambda: unknown_lengths(y, [7, 7, 30]),
    "unknown, as many but unlike": lambda: unknown_lengths(y, [8, 20, 30]),
    "unknown, fewer": lambda: unknown_lengths(y, [11]),
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("chunks", [(7, 7), (25, 3), "unknown"])
def test_any_chunking_gives_the_same_summary_and_predictions(chunks, block, labels):
    if chunks == "unknown":
        lazy = unknown_lengths(X, [7, 7, 30], BLOCKS[block])
    else:
        lazy = da.from_array(X, chunks).map_blocks(BLOCKS[block], meta=np.empty((0, 0)))
    weights = 1 + np.arange(60) % 3
    clf = CountClassifier("blm").fit(lazy, LABELS[labels](), da.from_array(weights, 50))
    expected = CountClassifier("blm").fit(X, y, weights)
    assert clf.summary_ == expected.summary_
    np.testing.assert_array_equal(clf.predict(lazy).compute(), expected.predict(X))
    np.testing.assert_allclose(clf.predict_proba(lazy).compute(), expected.predict_proba(X))
    assert clf.score(lazy, LABELS[labels]()) == expected.score(X, y)


@pytest.mark.parametrize("known", [True, False])
@pytest.mark.parametrize("labels_from_the_same_tasks", [True, False])
@pytest.mark.parametrize("model", ["dm", "blm"])
def test_each_block_is_computed_once_and_prediction_is_lazy(
    model, labels_from_the_same_tasks, known
):
    computed = Counter()

    def load(start):
        computed[start] += 1
        return X[start : start + 10], y[start : start + 10]

    loaded, length = (
        [dask.delayed(load)(start) for start in range(0, 60, 10)],
        10 if known else np.nan,
    )
    lazy = da.concatenate([da.from_delayed(part[0], (length, 7), int) for part in loaded])
    labels = da.concatenate([da.from_delayed(part[1], (length,), int) for part in loaded])
    clf = CountClassifier(model).fit(lazy, labels if labels_from_the_same_tasks else y)
    assert isinstance(clf.predict(lazy), da.Array)
    assert list(computed.values()) == [1] * 6


def test_the_vectorized_method_shares_each_pass_among_the_classes():
    computed = []
    lazy = da.from_array(X, 60).map_blocks(lambda b: computed.append(1) or b, meta=X[:0, :0])
    clf = CountClassifier("blm", method="vectorized").fit(lazy, y)
    assert 2 < len(computed) <= 2 + clf.n_iter_


@pytest.mark.parametrize(
    "lazy", [lambda a: da.from_array(a, (7, 3)), lambda a: unknown_lengths(a, [9, 30])]
)
def test_faults_are_placed_in_the_whole_array(lazy):
    bad = X.copy()
    bad[41, 5] = -3
    with pytest.raises(ValueError, match="row 41, column 5 is -3"):
        distmle.fit(lazy(bad))
    for labels in (y[:-1], np.append(y, 0)):
        with pytest.raises(ValueError, match=f"rows but y has {len(labels)}"):
            distmle.summarize(lazy(X), labels)


def test_in_memory_work_does_not_import_dask():
    code = "import distmle, sys; distmle.fit([[1, 5], [6, 1]]); assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


class TestOnACluster:
    @pytest.mark.parametrize("method", ["histogram", "sklar", "vectorized", "approximate"])
    @pytest.mark.parametrize("model", ["dm", "blm"])
    def test_every_method_gives_the_fit_that_it_gives_in_memory(self, client, model, method):
        lazy = da.from_array(X, (11, 7)).map_blocks(sparse.COO.from_numpy)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*approximate")
            fits = [CountClassifier(model, method=method).fit(x, y).fits_ for x in (lazy, X)]
        for found, expected in zip(*fits, strict=True):
            assert found.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-10)

    def test_each_class_of_real_size_is_a_task(self, client):
        wide = np.random.default_rng(0).poisson(2, (60, 1000))
        story = client.cluster.scheduler.transition_log
        story.clear()
        CountClassifier().fit(da.from_array(wide, (20, -1)), np.arange(60) % 12)
        solved = {t.key for t in story if t.finish == "memory" and "solve-class" in str(t.key)}
        assert len(solved) == 12

    @pytest.fixture
    def small_graphs(self, monkeypatch):
        """Scale both limits down. Dask's warning about a large graph is an error in these tests."""
        monkeypatch.setattr(graphs, "LARGEST_IN_GRAPH", graphs.LARGEST_IN_GRAPH // 50)
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "200kB"}):
            yield

    @pytest.mark.parametrize("block", BLOCKS)
    def test_a_large_matrix_in_memory_stays_out_of_the_graph(self, client, small_graphs, block):
        big, labels = np.tile(X + 1, (80, 1)), np.tile(y, 80)
        # Whole blocks, because pydata/sparse would compile its slicing in every process.
        parts = map(BLOCKS[block], np.split(big, 4))
        lazy = da.concatenate([da.from_array(p, -1, asarray=False, meta=big) for p in parts])
        clf = CountClassifier("blm").fit(lazy, da.from_array(labels, 1400))
        assert clf.summary_ == distmle.summarize(big, labels)
        np.testing.assert_array_equal(clf.predict(lazy).compute(), clf.predict(big))

    def test_only_the_blocks_that_are_used_are_sent(self, client, monkeypatch):
        monkeypatch.setattr(client, "submit", None)
        lazy = da.from_array(np.tile(X, (4000, 1)), (6000, -1))
        assert distmle.summarize(lazy[:60]) == distmle.summarize(X)

    def test_a_worker_can_spill_what_was_sent(self, client, small_graphs):
        def freed_by_spilling(key, dask_worker):
            if key not in dask_worker.data:
                return None
            value = weakref.ref(dask_worker.data[key])
            while dask_worker.data.fast:
                dask_worker.data.evict()
            return value() is None

        before, shared = set(client.futures), graphs.share(np.arange(10**5))
        (key,) = set(client.futures) - before
        wait(Future(key, client))
        assert set(client.run(freed_by_spilling, key).values()) == {True, None}
        assert graphs.task(np.sum, shared).compute() == sum(range(10**5))

    def test_nothing_is_sent_to_the_workers_for_a_local_scheduler(self, client, monkeypatch):
        monkeypatch.setattr(graphs, "LARGEST_IN_GRAPH", 0)
        monkeypatch.setattr(client, "submit", None)
        with dask.config.set(scheduler="sync"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Running on a single-machine scheduler")
            assert distmle.summarize(da.from_array(X, (20, 7)), y) == distmle.summarize(X, y)

    def test_large_labels_and_models_stay_out_of_the_graph(self, client, small_graphs):
        tall = da.ones((40_000, 2), chunks=(10_000, 2), dtype=int)
        assert distmle.summarize(tall, np.arange(40_000) % 2).n_counts == 80_000
        wide = scipy.sparse.random_array(
            (40, 2**16), density=1e-3, format="csr", random_state=0
        ).ceil()
        clf = CountClassifier().fit(wide, np.arange(40) % 2)
        lazy = da.from_array(wide, (10, -1), asarray=False)
        np.testing.assert_array_equal(clf.predict(lazy).compute(), clf.predict(wide))


def test_labels_that_share_the_tasks_of_the_counts_may_be_chunked_otherwise():
    def piece(both, which, start, stop):
        return both[which][start:stop]

    def lazy(which, cuts, tail):
        parts = (dask.delayed(piece)(both, which, *span) for span in itertools.pairwise(cuts))
        return da.concatenate([da.from_delayed(it, (np.nan, *tail), int) for it in parts])

    both = dask.delayed(tuple)([X, y])
    counts, labels = lazy(0, [0, 20, 60], X.shape[1:]), lazy(1, [0, 35, 60], ())
    expected = CountClassifier().fit(X, y)
    assert CountClassifier().fit(counts, labels).summary_ == expected.summary_
    assert expected.score(counts, labels) == expected.score(X, y)
