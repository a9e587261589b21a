"""Measure training and prediction on a corpus larger than the workers' memory.

    python scripts/scale.py [--only benchmark|sizes] [--folder DIR]

"benchmark" runs the distmle command as a user would, start-up included, and exits with status 1
if a target is missed; it needs two quiet cores. "sizes" measures what travels and what is kept as
rows, classes and vocabulary grow, and depends on no clock. Both print Markdown tables.
"""

import argparse
import contextlib
import json
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from dask.utils import parse_bytes

import distmle
from distmle.data.reading import open_dataset
from distmle.io.source import ReadOptions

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
    """The most resident memory of the client and its workers together."""
    largest_worker: int
    restarts: int
    n_rows: int


def run(*arguments: object, workers: int, memory_limit: int) -> Run:
    command = [sys.executable, "-m", "distmle", *map(str, arguments), "--json"]
    command += ["--workers", str(workers), "--memory-limit", str(memory_limit)]
    started, peak = time.perf_counter(), 0
    peaks: dict[int, int] = {}
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as client:
        while client.poll() is None:
            with contextlib.suppress(psutil.Error):
                children = [c for c in client.children() if "--multiprocessing-fork" in c.cmdline()]
                sizes = {child.pid: child.memory_info().rss for child in children}
                peak = max(peak, client.memory_info().rss + sum(sizes.values()))
                peaks |= {pid: max(size, peaks.get(pid, 0)) for pid, size in sizes.items()}
            time.sleep(0.1)
        seconds = time.perf_counter() - started
        output, errors = client.communicate()
    if client.returncode:
        sys.exit(errors.decode())
    n_rows = json.loads(output)["n_samples"]
    return Run(seconds, peak, max(peaks.values()), len(peaks) - workers, n_rows)


def benchmark(folder: Path, memory_limit: int, times_memory: float, n_words: int) -> bool:
    corpus = Corpus(N_CLASSES, n_words)
    bytes_per_row = len(corpus.lines(ROWS_AT_A_TIME)) / ROWS_AT_A_TIME
    rows_per_file = int(1.03 * times_memory * 2 * memory_limit / bytes_per_row / N_FILES)
    paths = [corpus.write(folder / f"part{i}.txt", rows_per_file) for i in range(N_FILES)]
    size = sum(path.stat().st_size for path in paths)
    model, predictions = folder / "model", folder / "predictions.csv"

    def train(data: Sequence[Path], workers: int = 2) -> Run:
        return run("train", *data, "-o", model, workers=workers, memory_limit=memory_limit)

    def predict(data: Sequence[Path], workers: int = 2) -> Run:
        arguments = ("predict", model, *data, "-o", predictions)
        return run(*arguments, workers=workers, memory_limit=memory_limit)

    warm_up = [corpus.write(folder / "warm-up.txt", ROWS_AT_A_TIME)]
    rows, checks = [], [("corpus / sum of memory limits", size / (2 * memory_limit), ">=", 4.0)]
    for command in (train, predict):
        name = command.__name__
        command(warm_up)  # compiles the kernels, once after installing
        tenth, alone, whole = command(paths[:1]), command(paths, workers=1), command(paths)
        for result, workers in ((tenth, 2), (alone, 1), (whole, 2)):
            memory = (megabytes(result.peak), megabytes(result.largest_worker))
            rows.append((name, f"{result.n_rows:,}", workers, f"{result.seconds:.1f}", *memory))
        checks += [
            (
                f"{name}: workers restarted",
                tenth.restarts + alone.restarts + whole.restarts,
                "<=",
                0,
            ),
            (f"{name}: peak memory at 10x the rows", whole.peak / tenth.peak, "<=", 1.25),
            (f"{name}: time at 10x the rows", whole.seconds / tenth.seconds, "<=", 11),
            (f"{name}: speed of two workers over one", alone.seconds / whole.seconds, ">=", 1.7),
        ]

    with open(predictions, "rb") as file:
        missing = N_FILES * rows_per_file + 1 - sum(1 for _ in file)
    checks.append(("rows without a prediction", abs(missing), "<=", 0))
    print(f"Corpus: {megabytes(size)} MB. Memory limit: {megabytes(memory_limit)} MB per worker.\n")
    print_table(("Command", "Rows", "Workers", "Seconds", "Peak MB", "Largest worker MB"), rows)
    met = [
        value >= target if sign == ">=" else value <= target for _, value, sign, target in checks
    ]
    print_table(
        ("Measure", "Found", "Target", "Met"),
        [
            (name, f"{value:.3g}", f"{sign} {target:g}", "yes" if good else "NO")
            for (name, value, sign, target), good in zip(checks, met, strict=True)
        ],
    )
    return all(met)


def sizes(folder: Path, n_rows: int, n_words: int) -> None:
    shapes = [(rows, N_CLASSES, n_words) for rows in (n_rows // 10, n_rows, n_rows * 10)]
    shapes += [(n_rows, classes, n_words) for classes in (N_CLASSES // 10, N_CLASSES * 10)]
    shapes += [(n_rows, N_CLASSES, words) for words in (n_words // 10, n_words * 10)]
    rows = []
    with distmle.local_cluster(2, dashboard_address=None) as client:
        for length, n_classes, width in shapes:
            path = Corpus(n_classes, width).write(folder / "sizes.txt", length)
            before = sum(client.run(bytes_sent_to_peers).values())
            batches = open_dataset([str(path)], ReadOptions(need_labels=True)).batches
            classifier = distmle.CountClassifier().fit(batches)
            moved = sum(client.run(bytes_sent_to_peers).values()) - before
            distmle.save(classifier, folder / "model")
            measured = (
                path.stat().st_size,
                moved,
                len(pickle.dumps(classifier.summary_)),
                (folder / "model").stat().st_size,
            )
            shape = (f"{length:,}", n_classes, f"{batches.n_features:,}")
            rows.append((*shape, *(f"{size / 1e6:,.1f}" for size in measured)))
    header = ("Rows", "Classes", "Words", "Corpus MB", "Moved MB", "Summary MB", "Model file MB")
    print_table(header, rows)


def bytes_sent_to_peers(dask_worker: Any) -> int:
    """Return the size of all results that this worker has sent to others or to the client."""
    return dask_worker.transfer_outgoing_bytes_total


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f}"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    add = parser.add_argument
    add("--only", choices=("benchmark", "sizes"))
    add("--folder", help="where the corpus is written (default: the temporary folder)")
    add("--memory-limit", type=parse_bytes, default="400MB", help="per worker (default: 400MB)")
    add("--times-memory", type=float, default=4, help="corpus size over the limits (default: 4)")
    add("--rows", type=int, default=100_000, help="the middle row count of 'sizes'")
    add("--words", type=int, default=20_000, help="the vocabulary (default: 20000)")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        if args.only != "benchmark":
            sizes(Path(folder), args.rows, args.words)
        if args.only != "sizes":
            met = benchmark(Path(folder), args.memory_limit, args.times_memory, args.words)
            return 0 if met else 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
