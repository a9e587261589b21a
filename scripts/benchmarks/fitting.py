"""Fitting and predicting."""

import itertools
import math
import os
import shutil
import statistics
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy import stats
from sklearn.naive_bayes import MultinomialNB

import distmle
from benchmarks.measure import Row, agree, corpus, medians, process
from benchmarks.tables import print_table
from distmle import CountClassifier
from distmle.api.classifier import trained_of
from distmle.api.summary import summary_of
from distmle.backends.choice import use_compiled
from distmle.core.estimation.fitting import Settings, fit_class
from distmle.report.plots import figures

BARE_START = "import numpy, scipy.sparse"

PEER_ON_TEXT = """
import pickle, sys
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.naive_bayes import MultinomialNB
labels = []
def texts():
    for line in open(sys.argv[1]):
        label, _, text = line.partition("\\t")
        labels.append(label)
        yield text
vectorizer = CountVectorizer(analyzer=str.split)
model = MultinomialNB().fit(vectorizer.fit_transform(texts()), labels)
pickle.dump((vectorizer, model), open(sys.argv[2], "wb"))
print(int(model.feature_count_.sum()), model.n_features_in_)
"""
HASHED = """
import sys, numpy as np, scipy.sparse, distmle
rng = np.random.default_rng(0)
y = np.arange(200).repeat(100)
rows = np.arange(len(y)).repeat(150)
words = (rng.zipf(1.1, len(rows)) + 50 * y[rows] * (rng.random(len(rows)) < 0.5)) * 7919 % 2**20
X = scipy.sparse.csr_array((np.ones(len(rows)), (rows, words)), (len(y), 2**20))
distmle.save(distmle.CountClassifier().fit(X, y), sys.argv[1])
assert (distmle.load(sys.argv[1]).predict(X) == y).mean() > 0.9
"""
FIRST_FIT = (
    "import distmle; distmle.CountClassifier().fit([[9, 1], [2, 5]], [0, 0]).predict([[1, 1]])"
)
DIRMULT = """
X <- as.matrix(read.table(commandArgs(TRUE)[1]))
seconds <- system.time(fit <- dirmult::dirmult(X, trace = FALSE))[["elapsed"]]
cat(seconds, sum(fit$gamma))
"""


def fit_rows(
    name: str, X: Any, y: np.ndarray, at_most: float | None, repeats: int
) -> Iterator[Row]:
    use_compiled(math.inf)  # these rows are of a process that is warm
    peer, ours = MultinomialNB(), [CountClassifier("dm"), CountClassifier("blm")]
    fits = [lambda model=model: model.fit(X, y) for model in (peer, *ours)]
    theirs, *seconds = medians(*fits, repeats=repeats)
    for clf, time_taken in zip(ours, seconds, strict=True):
        counts = summary_of(clf.summary_).feature_totals()
        agree(np.array_equal(counts, peer.feature_count_.sum(axis=0)), "the words' counts")
        agree(all(fit.converged for fit in clf.fits_), "convergence")
        yield Row(f"fit {clf.model}, {name}", "MultinomialNB", time_taken, theirs, at_most)


def newsgroups(data: Path, folder: Path) -> Iterator[Row]:
    X, y, test = corpus(data, "20ng")
    yield from fit_rows("20 Newsgroups", X, y, 0.8, 15)
    peer = MultinomialNB().fit(X, y)
    paper = CountClassifier(smoothing="laplace").fit(X, y)
    rows = test[:20].toarray()
    scores = [
        stats.dirichlet_multinomial.logpmf(
            rows, mean * fit.distribution.precision, rows.sum(axis=1)
        )
        for mean, fit in zip(trained_of(paper).scorer.means().T, paper.fits_, strict=True)
    ]
    best = (np.transpose(scores) + peer.class_log_prior_).argmax(axis=1)
    agree(np.array_equal(paper.predict(rows), best), "predictions and SciPy's")
    for model, rule, at_most in (
        ("dm", "marginal", 1),
        ("blm", "marginal", 1),
        ("dm", "naive_bayes", 1),
    ):
        clf = CountClassifier(model, rule).fit(X, y)
        agree((clf.predict(test) == peer.predict(test)).mean() > 0.8, "most predictions")
        ours, theirs = medians(lambda clf=clf: clf.predict(test), lambda: peer.predict(test))
        yield Row(f"predict {model}, {rule} rule", "MultinomialNB", ours, theirs, at_most)


def zipf_counts(n_entries: int, n_words: int = 50_000) -> tuple[Any, np.ndarray]:
    """Simulate documents in which every class uses every word, so that little can be folded."""
    rng, parts = np.random.default_rng(0), []
    while sum(part.nnz for part in parts) < n_entries:
        rows = np.arange(10_000).repeat(rng.geometric(1 / 110, 10_000))
        words = (n_words ** rng.random(len(rows))).astype(np.int32)
        repeats = np.minimum(rng.zipf(3.0, len(rows)), 500)
        cells = (rows.astype(np.int32), words)
        parts.append(scipy.sparse.csr_matrix((repeats, cells), (10_000, n_words)))
    X = scipy.sparse.vstack(parts, format="csr")
    return X, rng.integers(20, size=X.shape[0])


def large(data: Path, folder: Path) -> Iterator[Row]:
    X, y, _ = corpus(data, "20ng")
    copies = -(-50_000_000 // X.nnz)
    X, y = scipy.sparse.vstack([X] * copies, format="csr"), np.tile(y, copies)
    yield from fit_rows("50 million non-zeros (20 Newsgroups repeated)", X, y, 0.5, 7)
    ours, limit = medians(lambda: distmle.summarize(X, y), lambda: (X.data.max(), X.indices.max()))
    yield Row("the counting pass alone, checks included", "reading its arrays once", ours, limit, 4)
    yield from fit_rows(
        "50 million non-zeros, a million unknowns", *zipf_counts(50_000_000), 0.5, 7
    )


def text_file(data: Path, folder: Path) -> Iterator[Row]:
    text = (data / "paper/train/20ng-train-stemmed.txt").read_bytes()
    small, big, model = folder / "small.txt", folder / "big.txt", folder / "model"
    small.write_bytes(text)
    with open(big, "wb") as file:
        file.writelines([text] * -(-(10**9) // len(text)))
    process("-m", "distmle", "train", small, "-o", model)
    runs = [process("-m", "distmle", "train", big, "-o", model) for _ in range(3)]
    seconds, peak, output = process("-c", PEER_ON_TEXT, big, folder / "peer")
    summary = distmle.load(model).summary_
    agree(output.split() == [str(summary.n_counts), str(summary.n_features)], "tokens and words")
    work, peer = "1 GB of text to a saved model", "CountVectorizer + MultinomialNB"
    yield Row(work, peer, statistics.median(run[0] for run in runs), seconds, 0.1, "s")
    yield Row("its peak memory", peer, max(run[1] for run in runs), peak, 0.5, "MB")


def dirmult(data: Path, folder: Path) -> Iterator[Row]:
    check = ["Rscript", "-e", "library(dirmult)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        print("skipped: R's dirmult is not installed (Debian: r-cran-dirmult)", file=sys.stderr)
        return
    use_compiled(math.inf)
    r8 = distmle.read(data / "paper/train/r8-train-stemmed.txt")
    tables = {
        "Twins": distmle.read(data / "tables/twins/Twins.csv").X.toarray(),
        "R8 interest": r8.X[r8.y == "interest"].toarray(),
    }
    for name, table in tables.items():
        X = table[:, table.any(axis=0)]
        np.savetxt(folder / "counts.txt", X, "%d")
        command = ["Rscript", "-e", DIRMULT, str(folder / "counts.txt")]
        seconds, precision = map(float, subprocess.check_output(command).split())
        agree(np.isclose(distmle.fit(X).distribution.precision, precision, 1e-4), "the precision")
        yield Row(f"fit, {name}", "R dirmult", *medians(lambda X=X: distmle.fit(X)), seconds, 0.001)


def footprint(data: Path, folder: Path) -> Iterator[Row]:
    peak, dense = process("-c", HASHED, folder / "hashed")[1], 8 * 200 * 2**20
    work = "Memory, 200 classes of a million features"
    yield Row(work, "one dense table of them", peak, dense, 0.6, "MB")
    commands = [["-c", "import numpy"], ["-c", "import distmle"], ["-m", "distmle", "--help"]]
    calls = [lambda c=c: subprocess.check_output([sys.executable, *c]) for c in commands]
    numpy, imported, helped = medians(*calls)
    yield Row("import distmle", "import numpy", imported, numpy, 3)
    yield Row("distmle --help", "import numpy", helped, numpy, 3)
    cold, warm = (process("-c", FIRST_FIT, NUMBA_CACHE_DIR=str(folder))[0] for _ in range(2))
    yield Row("the first script after installing", "its second run", cold, warm, None, "s")


def small_jobs(data: Path, folder: Path) -> Iterator[Row]:
    """Time whole commands. A first run is one that finds no compiled kernels."""
    table, fresh = data / "formats/qiime_classic", map(str, itertools.count())
    twins = ["fit", data / "tables/twins/Twins.csv", "--json"]
    groups = ["compare", table / "GP_otu_table_rand_short.txt.gz", "--json"]
    groups += ["--labels", table / "master_map.txt", "--label-column", "SampleType"]

    def python(*arguments: object, **environment: str) -> bytes:
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, env=os.environ | environment)
        agree(done.returncode == 0, done.stderr.decode())
        return done.stdout

    for work, arguments, first, expected, at_most, repeats in (
        ("distmle fit Twins.csv", twins, False, b"-38783.5054", 2, 9),
        ("distmle fit Twins.csv, first run", twins, True, b"-38783.5054", 2, 9),
        ("distmle demo, first run", ["demo"], True, b"2,000 test", 19, 3),
        ("distmle compare, 26 samples", groups, False, b"999 perm", 4, 5),
    ):

        def ours(arguments: Any = arguments, first: bool = first, found: bytes = expected) -> None:
            cache = {"NUMBA_CACHE_DIR": str(folder / "kernels" / next(fresh))} if first else {}
            agree(found in python("-m", "distmle", *arguments, **cache), f"{arguments[0]}'s output")

        seconds = medians(ours, lambda: python("-c", BARE_START), repeats=repeats)
        yield Row(work, BARE_START, *seconds, at_most)


def full_depth(data: Path, folder: Path) -> Iterator[Row]:
    use_compiled(math.inf)
    X = distmle.read(data / "tables/twins/Twins.csv").X

    def deepest() -> Any:
        return distmle.fit(X, "gdm", depth=129, order="columns")

    agree(abs(deepest().log_likelihood + 36677.6068) < 1e-3, "the GDM's log-likelihood")
    yield Row("fit gdm, Twins, 129 levels", "its DM", *medians(deepest, lambda: distmle.fit(X)), 20)


def scaling(data: Path, plot: str | None) -> None:
    """Print the solver's time against the size of the data and of its summary."""
    use_compiled(math.inf)
    truth = distmle.DirichletMultinomial(np.linspace(0.05, 1, 100))
    cases = {
        "rows (100 draws each)": [truth.rvs(100, 10**k, 0) for k in range(2, 7)],
        "draws (100 rows)": [truth.rvs(10**k, 100, 0) for k in range(2, 10)],
        "qin2014": [distmle.read(data / "tables/qin2014/otutable.txt").X],
    }
    found: dict[str, list[tuple[float, int, float]]] = {name: [] for name in cases}
    for name, matrices in cases.items():
        for summary in map(distmle.summarize, matrices):
            part = summary_of(summary).parts[0]
            [seconds] = medians(lambda p=part, s=summary: fit_class(p, s.n_features, Settings()))
            found[name].append((summary.n_counts, len(part.cells.values), seconds))
    header = ("Growing", "Counts", "Distinct (category, value) pairs", "Solver ms")
    rows = [
        (name, f"{counts:,}", f"{pairs:,}", f"{1e3 * seconds:.1f}")
        for name, points in found.items()
        for counts, pairs, seconds in (points[0], points[-1])[: len(points)]
    ]
    print_table(header, rows)
    if plot is not None:
        with figures.figure(plot, (8, 3.2)) as figure:
            panels = figure.subplots(1, 2, sharey=True)
            for name, points in found.items():
                *sizes, seconds = np.transpose(points)
                for axes, size in zip(panels, sizes, strict=True):
                    axes.loglog(size, 1e3 * seconds, "o-", label=name)
            panels[0].set(xlabel="Sum of all counts", ylabel="Solver time (ms)")
            panels[1].set(xlabel="Distinct (category, value) pairs")
            panels[1].legend(title="Growing")


SECTIONS = (newsgroups, large, text_file, dirmult, footprint, small_jobs, full_depth)
