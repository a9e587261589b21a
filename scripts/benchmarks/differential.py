"""The test of single features, in CPU time."""

import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import distmle
from benchmarks.measure import Row, agree, corpus


def cpu_seconds(call: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def differential(data: Path, folder: Path) -> Iterator[Row]:
    from differential_peers import found_by_distmle, pydeseq2
    from differential_trials import Trial, labels, yeast

    X, y, _ = corpus(data, "20ng")
    X = X[:, np.flatnonzero(X.getnnz(axis=0) >= 30)]
    dense = X.toarray().astype(float)
    plain = cpu_seconds(lambda: np.log1p(dense))
    metadata = {
        "half": y < 10,
        "group": y.astype(str),
        "age": np.random.default_rng(0).random(len(y)),
    }
    for formula, term, target in (
        ("~ half", "half", 25),
        ("~ age + half", "half", None),
        ("~ group", "group", None),
    ):
        seconds = cpu_seconds(lambda f=formula, t=term: distmle.differential(X, f, metadata, t), 1)
        work = f"differential, 20 Newsgroups, {formula}"
        yield Row(work, "one dense log1p", seconds, plain, target, "s")

    if find_spec("pydeseq2"):
        trial = Trial(np.vstack([strain.counts for strain in yeast(data)]), labels(42, 44))
        agree((found_by_distmle(trial).q_value <= 0.05).sum() > 4000, "the discoveries in yeast")
        ours, theirs = (
            cpu_seconds(lambda: found_by_distmle(trial)),
            cpu_seconds(lambda: pydeseq2(trial), 1),
        )
        yield Row("differential, yeast", "PyDESeq2", ours, theirs, 0.1, "s")


SECTIONS = (differential,)
