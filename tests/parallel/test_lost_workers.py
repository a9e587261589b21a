"""A scheduler with Dask's default settings, whose worker processes are killed and replaced."""

import itertools
import logging
import os
from dataclasses import replace
from unittest import mock

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, Future, KilledWorker, LocalCluster, wait

import distmle
from distmle.cli import main
from distmle.data.inputs import as_dataset
from distmle.parallel import execute, graphs

X = np.random.default_rng(0).negative_binomial(1, 0.2, (60, 7))
y = np.arange(60) % 3


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(graphs, "LARGEST_IN_GRAPH", 0)
    with (
        mock.patch.dict(os.environ),  # Dask leaves its workers' settings there
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


def test_all_that_was_sent_outlives_every_worker(cluster):
    classifier = distmle.CountClassifier().fit(X, y)
    with Client(cluster) as client:
        table = as_dataset(X, y).batches
        table = replace(table, parts=graphs.share_each(table.parts))  # before there is a worker
        cluster.scale(1)
        matrix = as_dataset(da.from_array(X, (20, 7)), y).batches
        lazy = classifier.predict_proba(da.from_array(X, (20, 7)))
        model = graphs.share(np.arange(40))
        stream = execute.stream([graphs.task(np.take, model, i) for i in range(40)], "taking")
        first = list(itertools.islice(stream, 10))
        sent = [Future(key, client) for key in list(client.futures) if key.startswith("data-")]
        assert len(wait(sent).done) >= 4  # the worker holds all of it

        for pid in client.run(os.getpid).values():
            psutil.Process(pid).kill()

        assert [*first, *stream] == list(range(40))
        np.testing.assert_allclose(lazy.compute(), classifier.predict_proba(X), rtol=1e-12)
        for batches in (table, matrix):
            assert repr(distmle.CountClassifier().fit(batches).fits_) == repr(classifier.fits_)


def test_a_task_is_blamed_for_dead_workers_only_if_they_keep_dying(cluster, tmp_path, monkeypatch):
    def fatal(deaths):
        with open(tmp_path / str(deaths), "ab", buffering=0) as tries:
            tries.write(b".")
            if tries.tell() <= deaths:
                os._exit(1)
        return -1

    monkeypatch.setattr(execute, "RETRIES", 1)
    monkeypatch.setattr(execute, "SETTLE_SECONDS", 0.5)
    cluster.scheduler.allowed_failures = 0  # as with the default of 3, in fewer restarts
    cluster.scale(1)
    with Client(cluster) as client:
        assert execute.compute([graphs.task(abs, graphs.task(fatal, 1))], "trying") == [1]
        with pytest.raises(KilledWorker):
            execute.compute([graphs.task(fatal, 2)], "trying")
        client.wait_for_workers(1, timeout=60)  # Dask cannot close a worker that is being restarted


def test_an_adaptive_cluster_without_workers_is_woken(cluster, tmp_path, capfd):
    np.savetxt(tmp_path / "counts.csv", X, "%d", ",")
    words = ["fit", str(tmp_path / "counts.csv"), "--samples-in", "rows"]
    assert main(words) == 0
    expected = capfd.readouterr().out
    cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
    assert main([*words, "--scheduler", cluster.scheduler_address]) == 0
    found = capfd.readouterr()
    assert "waiting for a worker" in found.err
    assert found.out == expected
