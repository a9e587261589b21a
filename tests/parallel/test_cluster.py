import contextlib
import functools
import os
import socket
import subprocess
import sys
import textwrap
import time
import urllib.request

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info

import distmle
from distmle import progress
from distmle.parallel import execute, graphs


def listening_hosts():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def worker_processes(client):
    return [psutil.Process(pid) for pid in client.run(os.getpid).values()]


class Recorder:
    def __init__(self):
        self.updates = []

    @contextlib.contextmanager
    def stage(self, title):
        yield lambda done, total: self.updates.append((title, done, total))


def test_a_busy_port_is_passed_over_and_closing_leaves_nothing(capfd, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    environment = dict(os.environ)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        with distmle.local_cluster(1, dashboard_address=f":{port}", memory_limit="1GB") as client:
            assert f":{port}/" not in client.dashboard_link
            assert listening_hosts() == {"127.0.0.1"}
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(client.dashboard_link) as page:
                assert b"Bokeh" in page.read()

            (worker,) = client.scheduler_info()["workers"].values()
            assert (worker["nthreads"], worker["memory_limit"]) == (1, 10**9)
            pools = client.submit(lambda: np.ones(1) and threadpool_info()).result()
            assert {pool["num_threads"] for pool in pools} == {1}
            processes = worker_processes(client)

    assert not any(process.is_running() for process in processes)
    assert execute.active_client() is None
    assert {k: v for k, v in os.environ.items() if not k.startswith("__DASK")} == {
        k: v for k, v in environment.items() if not k.startswith("__DASK")
    }
    assert capfd.readouterr().err == ""


def test_eighteen_workers_give_the_same_fit():
    counts = np.random.default_rng(0).negative_binomial(1, 0.2, (360, 20))
    expected = distmle.fit(counts).log_likelihood
    with distmle.local_cluster(18, dashboard_address=None) as client:
        assert list(client.nthreads().values()) == [1] * 18
        assert listening_hosts() == {"127.0.0.1"}
        found = distmle.fit(da.from_array(counts, chunks=(20, -1))).log_likelihood
        processes = worker_processes(client)
    assert found == pytest.approx(expected, rel=1e-12)
    assert not any(process.is_running() for process in processes)


def test_a_script_without_a_main_guard_runs_once(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        textwrap.dedent("""
            import distmle
            print("start")
            def double(x):
                return 2 * x
            client = distmle.local_cluster(1, dashboard_address=None)
            print(client.submit(double, 21).result())
        """)
    )
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (run.returncode, run.stdout, run.stderr) == (0, "start\n42\n", "")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n_workers": 0}, "at least 1"),
        ({"n_workers": 1.5}, "whole number"),
        ({"memory_limit": "lots"}, "not a size"),
        ({"memory_limit": "4"}, "too small"),
        ({"dashboard_address": "127.0.0.1:http"}, "port"),
    ],
)
def test_bad_arguments_start_nothing(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        distmle.local_cluster(**arguments)


@pytest.fixture(params=["threads", "cluster"])
def anywhere(request, monkeypatch):
    if request.param == "cluster":
        request.getfixturevalue("client")
        yield
    else:  # the module's cluster may be running already
        monkeypatch.setattr(execute, "active_client", lambda: None)
        with dask.config.set(scheduler="threads"):
            yield


def test_stream_keeps_order_and_runs_little_ahead(anywhere, tmp_path, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)

    def mark(number):
        (tmp_path / str(number)).touch()
        return number

    results = execute.stream([graphs.task(mark, number) for number in range(60)], "marking")
    for expected, found in zip(range(60), results, strict=True):
        assert found == expected
        assert len(os.listdir(tmp_path)) <= expected + 2 * 2 * execute.TASKS_PER_THREAD


def test_progress_counts_the_tasks_of_a_reduction(anywhere, monkeypatch):
    monkeypatch.setattr(execute, "REPORT_SECONDS", 0)
    parts = [graphs.task(lambda n: time.sleep(0.05) or n, n, name="slow") for n in range(16)]
    with progress.watching(recorder := Recorder()):
        assert execute.compute([graphs.tree(max, parts)], "adding") == [15]
    titles, done, totals = zip(*recorder.updates, strict=True)
    assert set(titles) == {"adding"}
    assert max(totals) <= 16 + 15
    assert min(done) < max(done) <= max(totals)


def test_an_error_ends_the_watching(anywhere):
    with progress.watching(Recorder()), pytest.raises(ValueError, match="invalid literal"):
        execute.compute([graphs.task(functools.partial(int, "x"), name="fail")], "failing")
