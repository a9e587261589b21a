"""Train, predict and cluster across a network, and compare the results with a local run's.

    sudo python scripts/network.py [--rows N] [--only COMMAND ...]

A client, a scheduler and three workers each get a network namespace, joined by a bridge in a
sixth. None has a route out, and all are removed at the end. Each command runs once undisturbed
and once with a worker's link cut midway, on Dask's default settings. The exit status is 1 if a
result differs. It needs Linux, iproute2 and root.
"""

import argparse
import csv
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import scipy.sparse
from scale import Corpus, print_table

WORKERS = ("worker1", "worker2", "worker3")
ADDRESSES = {
    host: f"192.0.2.{number}" for number, host in enumerate(("scheduler", "client", *WORKERS), 1)
}
SCHEDULER = f"tcp://{ADDRESSES['scheduler']}:8786"
PATIENCE_SECONDS = 900
DISTMLE = (sys.executable, "-m", "distmle")


def ip(*words: str) -> str:
    done = subprocess.run(["ip", *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"ip {' '.join(words)}: {done.stderr.strip()}")
    return done.stdout


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"gave up waiting for {what}")
        time.sleep(0.02)


class Network:
    """The hosts and their processes, which ``stack`` takes down again."""

    def __init__(self, stack: ExitStack, folder: Path) -> None:
        self.stack, self.folder = stack, folder
        self.spaces = {host: f"distmle-{os.getpid()}-{host}" for host in ("switch", *ADDRESSES)}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        for space in self.spaces.values():
            ip("netns", "add", space)
            stack.callback(ip, "netns", "delete", space)
        self.on("switch", "link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            self.on(
                "switch", f"link add name {host} type veth peer name eth0 netns {self.spaces[host]}"
            )
            self.on("switch", f"link set dev {host} master hub up")
            self.on(host, f"address add {address}/24 dev eth0")
            self.on(host, "link set eth0 up")
            self.on(host, "link set lo up")

    def on(self, host: str, command: str) -> str:
        return ip("-netns", self.spaces[host], *command.split())

    def start(self, host: str, *command: object) -> subprocess.Popen[bytes]:
        """Only the client starts in the folder of the data, to which its paths are relative."""
        with open(self.folder / f"{host}.log", "wb") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.spaces[host], *map(str, command)],
                cwd=self.folder if host == "client" else self.folder / "elsewhere",
                stdout=log,
                stderr=log,
            )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        self.processes[host] = process
        return process

    def log(self, host: str) -> str:
        return (self.folder / f"{host}.log").read_text()

    def start_dask(self, *hosts: str) -> None:
        for host in hosts:
            role = ["worker", SCHEDULER, "--nthreads=1", "--no-nanny"] * (host in WORKERS) or [host]
            where = ["--host", ADDRESSES[host], "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            self.start(host, sys.executable, "-m", "dask", *role, *where)
        for host in hosts:
            ready = "Registered to" if host in WORKERS else "Scheduler at"
            process = self.processes[host]
            wait_until(lambda h=host, r=ready, p=process: r in self.log(h) or p.poll(), host)
            if process.poll():
                sys.exit(self.log(host))

    def traffic(self, host: str) -> int:
        """Return the bytes that have crossed the host's link, either way."""
        lines = Path(f"/proc/{self.processes[host].pid}/net/dev").read_text().splitlines()
        fields = next(line.partition(":")[2].split() for line in lines if "eth0:" in line)
        return int(fields[0]) + int(fields[8])

    def run(self, words: list[str], cut_after: float = math.inf) -> tuple[int, bool]:
        """Run a command; cut off the busiest worker once the workers have moved so many bytes.

        Return the bytes that they moved, and whether the scheduler lost one during the command.
        """
        before = {host: self.traffic(host) for host in WORKERS}
        removals = self.log("scheduler").count("Remove worker")

        def moved() -> dict[str, int]:
            return {host: self.traffic(host) - before[host] for host in WORKERS}

        client = self.start("client", *DISTMLE, *words, "--scheduler", SCHEDULER)
        wait_until(lambda: client.poll() is not None or sum(moved().values()) > cut_after, words[0])
        if client.poll() is not None:
            busiest, total = None, sum(moved().values())
        else:
            busiest, total = max(WORKERS, key=moved().__getitem__), 0
            self.on(
                "switch", f"link set dev {busiest} nomaster"
            )  # packets vanish, as in a real fault
            wait_until(lambda: client.poll() is not None, words[0])
        if client.returncode:
            sys.exit(self.log("client"))
        lost = self.log("scheduler").count("Remove worker") > removals
        if busiest is not None:
            self.processes[busiest].kill()
            self.on("switch", f"link set dev {busiest} master hub")
            self.start_dask(busiest)
        return total, lost


def write_data(folder: Path, n_rows: int) -> None:
    """A corpus that workers read, and a table that the client loads and sends."""
    Corpus(20, 20_000).write(folder / "corpus.txt", n_rows)
    rng = np.random.default_rng(0)
    alphas = rng.gamma(0.5, 1, (3, 60))[rng.integers(3, size=n_rows // 2)] + 0.01
    shares = rng.gamma(alphas) + 1e-12
    counts = rng.multinomial(300, shares / shares.sum(axis=1, keepdims=True))
    scipy.sparse.save_npz(folder / "counts.npz", scipy.sparse.csr_array(counts))


def contents(path: Path) -> tuple[list[object], np.ndarray]:
    """Return what must be identical in a model or a CSV file, and its fractional numbers."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as model:
            numbers: list[str] = []
            header = json.loads(model.read("distmle.json"), parse_float=numbers.append)
            arrays = np.frombuffer(model.read("floats"), "<f8")
            return [header, model.read("integers")], np.append(np.array(numbers, float), arrays)
    with open(path, newline="") as file:
        header, *rows = csv.reader(file)
    return [header, [row[:2] for row in rows]], np.array([row[2:] for row in rows], float)


def difference(found: Path, expected: Path) -> float:
    """Return the largest relative difference; infinite if a count, name or label differs."""
    (exact, numbers), (wanted, others) = contents(found), contents(expected)
    if exact != wanted or numbers.shape != others.shape:
        return math.inf
    differ = (numbers != others) & ~(np.isnan(numbers) & np.isnan(others))
    scale = np.maximum(abs(others[differ]), 1e-9)
    return float(np.max(abs(numbers[differ] - others[differ]) / scale, initial=0))


COMMANDS = {
    "train": "train corpus.txt --block-size 1MB",
    "predict": "predict local-train corpus.txt --block-size 1MB",
    "cluster": "cluster counts.npz --samples-in rows -k 3",
}
ROUNDING = {"train": 1e-9, "predict": 1e-5, "cluster": 1e-5}
"""NumPy and Numba round differently, which can turn the last of a CSV file's six digits."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rows", type=int, default=30_000, help="(default: 30,000)")
    parser.add_argument("--only", nargs="+", choices=COMMANDS, default=list(COMMANDS))
    args = parser.parse_args()
    if not shutil.which("ip") or os.geteuid():
        parser.error("this needs iproute2, and root to make network namespaces")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    rows, passed = [], True
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "elsewhere").mkdir()
        write_data(folder, args.rows)
        network = Network(stack, folder)
        network.start_dask("scheduler", *WORKERS)
        for name, command in COMMANDS.items():
            if name in args.only or (name == "train" and "predict" in args.only):
                local = [*DISTMLE, *command.split(), "-o", f"local-{name}"]
                if network.start("client", *local).wait():
                    sys.exit(network.log("client"))
            cut_after = math.inf
            for run in ("undisturbed", "cut") * (name in args.only):
                started, output = time.perf_counter(), f"{run}-{name}"
                moved, lost = network.run([*command.split(), "-o", output], cut_after)
                off = difference(folder / output, folder / f"local-{name}")
                seconds, cut_after = time.perf_counter() - started, moved / 2
                rows.append((name, run, int(lost), f"{seconds:.0f}", f"{off:.1g}"))
                passed &= off <= ROUNDING[name] and lost == (run == "cut")
    print_table(("Command", "Network", "Workers lost", "Seconds", "Relative difference"), rows)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
