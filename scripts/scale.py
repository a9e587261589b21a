"""Measure training and prediction on corpora larger than the workers' memory.

    python scripts/scale.py [--only SECTION ...] [--update] [--folder DIR]

"benchmark" (a large corpus) and "classes" (a large model) run the distmle command as a user would,
start-up included, and need two quiet cores. "sizes" measures what travels and what is kept, and
depends on no clock. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import json
import math
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from benchmarks.tables import Cells, print_table, update_table
from dask.utils import parse_bytes

import distmle
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions

PAGE = Path(__file__).parents[1] / "docs/methods/scale.md"
MEAN_LENGTH = 120
REPEATED_SHARE = 0.3
ROWS_AT_A_TIME = 10_000
N_FILES = 10
N_CLASSES = 20


class Corpus:
    """Documents of Zipf-distributed words, some of which depend on the class, with repeats."""

    def __init__(self, n_classes: int, n_words: int) -> None:
        self.n_classes, self.n_words = n_classes, n_words
        self.rng = np.random.default_rng(0)
        weights = 1 / (np.arange(n_words) + 3)
        quantiles = (np.arange(2**24) + 0.5) / 2**24 * weights.sum()
        self.ranks = np.searchsorted(np.cumsum(weights), quantiles).astype(np.int32)
        # Zero bytes pad every piece to one width, and are dropped when a line is written.
        words = [f"w{word:x} " for word in self.rng.permutation(n_words)]
        labels = [f"\nc{label}\t" for label in range(n_classes)]
        self.pieces = np.array(words + labels, dtype="S8")

    def lines(self, n_rows: int) -> bytes:
        classes = self.rng.integers(self.n_classes, size=n_rows)
        lengths = 2 + self.rng.negative_binomial(3, 3 / (3 + MEAN_LENGTH), n_rows)
        starts = np.cumsum(lengths) - lengths
        words = self.ranks[self.rng.integers(len(self.ranks), size=lengths.sum())]
        words[::10] = (words[::10] + 7 * np.repeat(classes, lengths)[::10]) % self.n_words
        again = np.flatnonzero(self.rng.random(len(words)) < REPEATED_SHARE)
        words[again] = words[again - 1]
        words[starts] = self.n_words + classes
        return self.pieces[words].tobytes().translate(None, b"\0")[1:] + b"\n"

    def write(self, path: Path, n_rows: int) -> Path:
        with open(path, "wb") as file:
            for start in range(0, n_rows, ROWS_AT_A_TIME):
                file.write(self.lines(min(ROWS_AT_A_TIME, n_rows - start)))
        return path


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: int
    """The most resident memory of the command and its workers together."""
    own_peak: int
    largest_worker: int
    restarts: int
    n_rows: int

    def cells(self) -> Cells:
        return f"{self.seconds:.1f}", *map(megabytes, (self.own_peak, self.largest_worker))


Check = tuple[str, float, float]
"""A measure, its value, and the most that it should be."""
Section = tuple[Cells, list[Cells], list[Check]]
"""A table's header and rows, and the checks."""


def run(*arguments: object, workers: int, memory_limit: int, kill_at: float = math.inf) -> Run:
    """Run the command; after ``kill_at`` seconds, one of its workers is killed."""
    command = [sys.executable, "-m", "distmle", *map(str, arguments), "--json"]
    command += ["--workers", str(workers), "--memory-limit", str(memory_limit)]
    started, peak, own_peak = time.perf_counter(), 0, 0
    peaks: dict[int, int] = {}
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as client:
        while client.poll() is None:
            with contextlib.suppress(psutil.Error):
                children = [c for c in client.children() if "--multiprocessing-fork" in c.cmdline()]
                sizes = {child.pid: child.memory_info().rss for child in children}
                own = client.memory_info().rss
                peak, own_peak = max(peak, own + sum(sizes.values())), max(own_peak, own)
                peaks |= {pid: max(size, peaks.get(pid, 0)) for pid, size in sizes.items()}
                if children and time.perf_counter() - started > kill_at:
                    children[0].kill()
                    kill_at = math.inf
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        output, errors = client.communicate()
    if client.returncode:
        sys.exit(errors.decode())
    n_rows = json.loads(output)["n_samples"]
    return Run(seconds, peak, own_peak, max(peaks.values()), len(peaks) - workers, n_rows)


def benchmark(folder: Path, args: argparse.Namespace) -> Section:
    corpus, limit = Corpus(N_CLASSES, args.words), args.memory_limit
    bytes_per_row = len(corpus.lines(ROWS_AT_A_TIME)) / ROWS_AT_A_TIME
    rows_per_file = int(1.03 * args.times_memory * 2 * limit / bytes_per_row / N_FILES)
    paths = [corpus.write(folder / f"part{i}.txt", rows_per_file) for i in range(N_FILES)]
    warm_up = corpus.write(folder / "warm-up.txt", 3 * ROWS_AT_A_TIME)
    model, predictions = folder / "model", folder / "predictions.csv"
    rows: list[Cells] = []
    checks: list[Check] = []
    for name, *words in (("train", "-o", model), ("predict", "-o", predictions, model)):
        run(name, *words, warm_up, workers=2, memory_limit=limit)  # compiles the kernels
        plans = ((paths[:1], 2), (paths, 1), (paths, 2), (paths, args.most_workers))
        found = [run(name, *words, *data, workers=n, memory_limit=limit) for data, n in plans]
        rows += [
            (name, f"{each.n_rows:,}", workers, *each.cells())
            for each, (_, workers) in zip(found, plans, strict=True)
        ]
        tenth, alone, whole, _ = found
        checks += [
            (f"{name}: workers restarted", sum(each.restarts for each in found), 0),
            (f"{name}: peak memory at 10x the rows", whole.peak / tenth.peak, 1.25),
            (f"{name}: time at 10x the rows", whole.seconds / tenth.seconds, 11),
            (f"{name}: time of two workers over one", whole.seconds / alone.seconds, 1 / 1.7),
        ]
    with open(predictions, "rb") as file:
        missing = N_FILES * rows_per_file + 1 - sum(1 for _ in file)
    checks.append(("rows without a prediction", abs(missing), 0))
    return ("Command", "Rows", "Workers", "Seconds", "Own MB", "Largest worker MB"), rows, checks


def classes(folder: Path, args: argparse.Namespace) -> Section:
    data = Corpus(args.classes, 5 * args.words).write(folder / "classes.txt", 1500 * args.classes)
    models, cluster = (
        (folder / "model", folder / "again"),
        {"workers": 4, "memory_limit": 5 * 10**8},
    )
    trained = run("train", data, "-o", models[0], **cluster)
    again = run("train", data, "-o", models[1], **cluster, kill_at=trained.seconds / 2)
    predicted = run("predict", models[0], data, "-o", folder / "predictions.csv", **cluster)
    study = distmle.read(data)
    in_memory, some = distmle.CountClassifier().fit(study), study.X[:1000]
    expected, size = in_memory.predict_proba(some), models[0].stat().st_size
    checks: list[Check] = [("workers that outlived being killed", 1 - again.restarts, 0)]
    for path, name in zip(models, ("undisturbed", "a worker killed"), strict=True):
        model = distmle.load(path)
        gap = np.abs(model.predict_proba(some) - expected).max()
        checks += [
            (
                f"{name}: summaries unlike the one in memory",
                model.summary_ != in_memory.summary_,
                0,
            ),
            (f"{name}: largest difference in a probability", gap, 1e-8),
        ]
    for name, each in (("train", trained), ("predict", predicted)):
        checks += [
            (f"{name}: seconds", each.seconds, 120),
            (f"{name}: own MB", each.own_peak / 1e6, 300 + 1.5 * size / 1e6),
            (f"{name}: workers restarted", each.restarts, 0),
        ]
    runs = {"train": trained, "train, one worker killed": again, "predict": predicted}
    rows: list[Cells] = [(name, *each.cells(), megabytes(size)) for name, each in runs.items()]
    return ("Command", "Seconds", "Own MB", "Largest worker MB", "Model file MB"), rows, checks


def sizes(folder: Path, args: argparse.Namespace) -> Section:
    n_rows, n_words = args.rows, args.words
    shapes = [(rows, N_CLASSES, n_words) for rows in (n_rows, n_rows * 10)]
    shapes += [(n_rows, N_CLASSES * 10, n_words), (n_rows, N_CLASSES, n_words * 10)]
    rows: list[Cells] = []
    shares = []
    with distmle.local_cluster(2, dashboard_address=None) as client:
        for length, n_classes, width in shapes:
            path = Corpus(n_classes, width).write(folder / "sizes.txt", length)
            batches = open_dataset([str(path)], ReadOptions(need_labels=True)).batches
            classifier = distmle.CountClassifier().fit(batches)
            moved = sum(client.run(bytes_sent_to_peers).values())
            distmle.save(classifier, folder / "model")
            summary, model = len(pickle.dumps(classifier.summary_)), (folder / "model").stat()
            measured = (path.stat().st_size, moved, summary, model.st_size)
            shape = (f"{length:,}", n_classes, f"{batches.n_features:,}")
            rows.append((*shape, *(f"{size / 1e6:,.1f}" for size in measured)))
            shares.append(moved / measured[0])
    header = ("Rows", "Classes", "Words", "Corpus MB", "Moved MB", "Summary MB", "Model file MB")
    return header, rows, [("bytes moved over the largest corpus's", shares[1], 0.4)]


def bytes_sent_to_peers(dask_worker: Any) -> int:
    """Return what this worker has sent to others or to the client since it was last asked."""
    log = dask_worker.transfer_outgoing_log
    if len(log) == log.maxlen:
        raise OverflowError("the worker's log of transfers is full, and has lost some")
    return sum(log.pop()["compressed"] for _ in range(len(log)))


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    sections = {section.__name__: section for section in (sizes, benchmark, classes)}
    add("--only", nargs="+", choices=sections, default=sections)
    add("--update", action="store_true", help=f"put the figures in {PAGE.name}")
    add("--folder", help="where the corpus is written (default: the temporary folder)")
    add("--memory-limit", type=parse_bytes, default="400MB", help="per worker (default: 400MB)")
    add("--times-memory", type=float, default=4, help="corpus size over the limits (default: 4)")
    add("--rows", type=int, default=100_000, help="the smaller row count of 'sizes'")
    add("--classes", type=int, default=500, help="for 'classes', which has five times the words")
    add("--most-workers", type=int, default=18, help="for 'benchmark' (default: 18)")
    add("--words", type=int, default=20_000, help="the vocabulary (default: 20000)")
    args = parser.parse_args()
    met = True
    for name in args.only:
        with tempfile.TemporaryDirectory(dir=args.folder) as folder:
            header, rows, checks = sections[name](Path(folder), args)
        print_table(header, rows)
        if args.update:
            update_table(PAGE, header, rows)
        verdicts = [
            (measure, f"{value:.3g}", f"{most:.3g}", "yes" if value <= most else "NO")
            for measure, value, most in checks
        ]
        print_table(("Measure", "Found", "Target, at most", "Met"), verdicts)
        met &= all(value <= most for _, value, most in checks)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
