"""Timing a piece of work beside its peer."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from sklearn.feature_extraction.text import CountVectorizer


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ours: float
    theirs: float
    at_most: float | None
    unit: str = "ms"

    @property
    def met(self) -> bool:
        return self.at_most is None or self.ours / self.theirs <= self.at_most

    def cells(self) -> list[str]:
        scale = {"ms": 1e3, "s": 1, "MB": 1e-6}[self.unit]
        sizes = [f"{float(f'{v * scale:.3g}'):,g} {self.unit}" for v in (self.ours, self.theirs)]
        verdict = (
            "" if self.at_most is None else f"{self.at_most:g}{'' if self.met else ': MISSED'}"
        )
        return [self.work, sizes[0], self.peer, sizes[1], f"{self.ours / self.theirs:.2g}", verdict]


def medians(*calls: Callable[[], object], repeats: int = 15) -> list[float]:
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + repeats):
        for call, record in zip(calls, times, strict=True):
            start = time.perf_counter()
            call()
            record.append(time.perf_counter() - start)
    return [statistics.median(record[1:]) for record in times]


def process(*arguments: object, **environment: str) -> tuple[float, int, str]:
    """Run Python; return the seconds, the peak memory of it and its children, and its output."""
    command, start, peak = [sys.executable, *map(str, arguments)], time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as child:
        while child.poll() is None:
            with contextlib.suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.05)
        seconds, output = time.perf_counter() - start, child.stdout.read().decode()
    agree(child.returncode == 0, f"the exit status of {command[:3]}")
    return seconds, peak, output


def agree(condition: object, what: str) -> None:
    if not condition:
        sys.exit(f"wrong answer: {what}")


def corpus(data: Path, name: str) -> tuple[Any, np.ndarray, Any]:
    """Return training counts and labels and test counts, as CountVectorizer leaves them."""
    paths = [data / f"paper/{part}/{name}-{part}-stemmed.txt" for part in ("train", "test")]
    train, test = ([line.split("\t") for line in p.read_text().splitlines()] for p in paths)
    vectorizer = CountVectorizer(analyzer=str.split)
    X = vectorizer.fit_transform(text for _, text in train)
    y = np.unique([label for label, _ in train], return_inverse=True)[1]
    return X, y, vectorizer.transform(text for _, text in test)
