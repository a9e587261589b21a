"""Real processes, really killed."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import psutil
import pytest

import distmle
from distmle.cli import main, workers
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions
from distmle.parallel import graphs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
DISTMLE = [sys.executable, "-m", "distmle"]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    lines = [
        f"c{row % 3}\t" + " ".join(f"w{word}" for word in rng.zipf(1.5, 30) % 200 + row % 3)
        for row in range(3000)
    ]
    (tmp_path / "corpus.txt").write_text("\n".join(lines) + "\n")
    return lines


def test_a_worker_killed_during_the_reduction_changes_nothing(corpus, tmp_path):
    def open_corpus():
        return open_dataset(["corpus.txt"], ReadOptions(block_size=10_000)).batches

    arrivals, died = tmp_path / "arrivals", tmp_path / "died"

    def die_half_way(batch):
        with open(arrivals, "ab", buffering=0) as file:
            file.write(b".")
            if file.tell() == 18:
                died.touch()
                os.kill(os.getpid(), signal.SIGKILL)
        return batch

    expected = distmle.CountClassifier().fit(open_corpus())
    with distmle.local_cluster(2, dashboard_address=None):
        batches = open_corpus()
        parts = [graphs.task(die_half_way, part) for part in batches.parts]
        found = distmle.CountClassifier().fit(replace(batches, parts=parts))
    assert died.exists()
    assert found.summary_.n_rows == 3000
    for fit, other in zip(found.fits_, expected.fits_, strict=True):
        np.testing.assert_array_equal(fit.distribution.alpha, other.distribution.alpha)


def test_a_bad_line_in_a_worker_is_one_message_and_spares_the_model(corpus, tmp_path, capfd):
    corpus[2717] = "a line without its label"
    (tmp_path / "corpus.txt").write_text("\n".join(corpus))
    (tmp_path / "model").write_text("earlier")
    words = "train corpus.txt -o model --block-size 10kB --workers 1 --dashboard-address none"
    assert main(words.split()) == 2
    started, message = capfd.readouterr().err.splitlines()
    assert started == "1 worker"
    assert "corpus.txt, line 2718" in message
    assert (tmp_path / "model").read_text() == "earlier"


@pytest.mark.parametrize(
    ("number", "send", "moment"),
    [
        ("SIGINT", "killpg", "starting"),
        ("SIGINT", "killpg", "running"),
        ("SIGTERM", "kill", "running"),
        ("SIGKILL", "kill", "running"),
    ],
)
def test_a_stopped_run_leaves_no_worker_and_spares_the_model(
    corpus, tmp_path, number, send, moment
):
    number = getattr(signal, number)
    (tmp_path / "model").write_text("earlier")
    words = "train corpus.txt -o model --block-size 300 --workers 2 --dashboard-address none"
    # Background jobs ignore Ctrl-C. Undoing that by `preexec_fn` would fork, which JAX warns of.
    heed = "import os, signal, sys; signal.signal(2, signal.SIG_DFL); "
    heed += "os.execv(sys.argv[1], sys.argv[1:])"
    with subprocess.Popen(
        [sys.executable, "-c", heed, *DISTMLE, *words.split()],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as run:
        if moment == "running":
            assert run.stderr.readline() == "2 workers\n"
        while len(children := psutil.Process(run.pid).children()) < 2:
            assert run.poll() is None
            time.sleep(0.01)
        getattr(os, send)(run.pid, number)
        errors = run.stderr.read()  # ends when the last process that holds the pipe does

    _, left = psutil.wait_procs(children, timeout=2)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
    if number == signal.SIGKILL:
        assert "Traceback" not in errors
    else:
        assert (run.returncode, errors) == (128 + number, "distmle: interrupted\n")
    assert sorted(os.listdir(tmp_path)) == ["corpus.txt", "model"]
    assert (tmp_path / "model").read_text() == "earlier"


def test_an_unreachable_scheduler_is_bad_input(corpus, capfd, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert main(["fit", "corpus.txt", "--scheduler", address]) == 2
    (message,) = capfd.readouterr().err.splitlines()
    assert f"cannot reach a Dask scheduler at {address}" in message


def test_separately_started_scheduler_and_worker(corpus, tmp_path, capfd):
    def start(*words):
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.PIPE, text=True)
        stack.callback(process.communicate)
        stack.callback(process.kill)
        return process

    def train_and_predict(*options):
        assert main(["train", "corpus.txt", "-o", "model", "--block-size=50kB", *options]) == 0
        capfd.readouterr()
        assert main(["predict", "model", "corpus.txt", "--block-size=20kB", *options]) == 0
        return capfd.readouterr()

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0")
        address = next(
            m[1] for line in scheduler.stderr if (m := re.search(r"Scheduler at: +(\S+)", line))
        )
        start("worker", address, "--nthreads", "1", "--no-nanny")
        remote = train_and_predict("--scheduler", address)
        assert scheduler.poll() is None
    assert "1 worker" in remote.err
    assert remote.out == train_and_predict().out
