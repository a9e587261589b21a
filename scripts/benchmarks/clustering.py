"""Mixtures, beside Bioconductor's dmn and k-means on an SVD."""

import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import normalized_mutual_info_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import distmle
from benchmarks.measure import Row, agree, corpus, medians

DMN = """
suppressMessages(library(DirichletMultinomial))
given <- commandArgs(TRUE)
counts <- t(as.matrix(read.csv(given[1], row.names = 1)))
seconds <- system.time(fit <- dmn(counts, as.integer(given[2]), seed = 1))[["elapsed"]]
cat(seconds, mixturewt(fit)$pi, fitted(fit), sep = "\\n")
"""


def k_means_on_svd(X: Any, k: int, n_init: int = 1, seed: int = 0) -> np.ndarray:
    steps = (
        TfidfTransformer(sublinear_tf=True),
        TruncatedSVD(100, random_state=seed),
        Normalizer(),
    )
    return make_pipeline(*steps, KMeans(k, n_init=n_init, random_state=seed)).fit_predict(X)


def dmn(data: Path, folder: Path, sizes: Iterable[int] = range(2, 8)) -> Iterator[Row]:
    """R runs once for each k, which takes minutes in all."""
    if shutil.which("Rscript") is None:
        print("dmn is left out: it needs R with the package DirichletMultinomial")
        return
    path = data / "tables/twins/Twins.csv"
    X = distmle.read(path).X
    (folder / "dmn.R").write_text(DMN)
    for k in sizes:
        command = ["Rscript", str(folder / "dmn.R"), str(path), str(k)]
        theirs, *numbers = map(float, subprocess.check_output(command, text=True).split())
        alphas = np.reshape(numbers[k:], (k, -1))
        joint = [distmle.DirichletMultinomial(alpha).logpmf(X) for alpha in alphas]
        floor = np.logaddexp.reduce(np.log(numbers[:k])[:, None] + joint).sum()
        mixture = distmle.CountMixture(k)
        (ours,) = medians(lambda mixture=mixture: mixture.fit(X), repeats=5)
        agree(mixture.log_likelihood_ >= floor > -38_784, f"the log-likelihood of {k} components")
        yield Row(f"CountMixture({k}), Twins, ten starts", "dmn, one start", ours, theirs, 0.01)


def clustering(data: Path, folder: Path) -> Iterator[Row]:
    X, y, _ = corpus(data, "20ng")
    mixture = distmle.CountMixture(20)
    ours, theirs = medians(lambda: mixture.fit(X), lambda: k_means_on_svd(X, 20), repeats=3)
    agree(normalized_mutual_info_score(y, mixture.labels_) >= 0.72, "the newsgroups' clusters")
    yield Row("CountMixture(20), 20 Newsgroups", "k-means on an SVD", ours, theirs, 3, "s")


def whole_runs(data: Path, folder: Path) -> Iterator[Row]:
    def python(*arguments: object) -> bytes:
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, stderr=subprocess.DEVNULL)

    twins = ("-m", "distmle", "cluster", data / "tables/twins/Twins.csv")
    agree(b"mixture: 4 clusters" in python(*twins), "the number of Twins' clusters")
    imports = ("-c", "import numpy, scipy.sparse")
    times = medians(lambda: python(*twins), lambda: python(*imports), repeats=5)
    yield Row(
        "`distmle cluster` on Twins, choosing k", "import numpy, scipy.sparse", *times, 5, "s"
    )

    rng = np.random.default_rng(0)
    X = rng.poisson(rng.gamma(0.5, 1, (400, 5000)) * rng.lognormal(1, 1.5, 5000))
    sheet = {
        "arm": rng.choice(list("abc"), 400),
        "age": rng.random(400),
        "mouse": np.arange(400) // 4,
    }
    times = medians(
        lambda: distmle.explore(X, sheet, subject="mouse").summary(),
        lambda: np.linalg.svd(np.sqrt(X), full_matrices=False),
        repeats=3,
    )
    yield Row("explore, 400 x 5,000", "one dense SVD", *times, None, "s")


SECTIONS = (clustering, whole_runs, dmn)
