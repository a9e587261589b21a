"""The quality of the mixtures' clusters: on real data, and of the choice of k on simulated data.

    python scripts/clustering.py --data DIR [--only PART ...]

docs/methods/accuracy.md gives the layout of DIR. The exit status is 1 if a target is missed.
"""

import argparse
import csv
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from accuracy import TEXTS
from benchmarks.clustering import k_means_on_svd
from dask.utils import parse_bytes
from scale import Corpus, megabytes, print_table, run
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

import distmle
from distmle.core.mixture.criteria import Candidate, best_size
from distmle.settings.mixture import CRITERIA

CORPORA = {name: path.format("train") for name, path in TEXTS.items()} | {
    name: f"short_text/{name}.txt" for name in ("tweet", "googlenews_T", "searchsnippets")
}
LEAST_NMI = {"20ng": 0.72, "tweet": 0.86, "googlenews_T": 0.88}
# Rows, features, precision, the typical total, and how far clusters differ (in log abundance).
DESIGNS = {
    "few features": (600, 5, 15, 60, 0.8),
    "small table": (60, 30, 30, 500, 0.8),
    "genera": (300, 130, 30, 2000, 0.6),
    "sparse OTUs": (200, 1000, 20, 2000, 1.0),
    "documents": (400, 1500, 300, 40, 1.2),
}


def tables(args: argparse.Namespace) -> Iterator[bool]:
    twins = distmle.read(args.data / "tables/twins/Twins.csv")
    with open(args.data / "expected/dmn_mixtures.csv") as file:
        floors = [row for row in csv.DictReader(file) if row["data"] == "twins"]
    rows = []
    for row in floors:
        k, floor = int(row["k"]), float(row["log_likelihood"])
        found = [
            distmle.CountMixture(k, random_state=s).fit(twins).log_likelihood_ for s in range(5)
        ]
        rows.append([k, *(f"{value:,.1f}" for value in (floor, found[0], min(found)))])
        yield min(found) >= floor
    print_table(["Twins, k", "dmn", "distmle", "Worst of five seeds"], rows)

    folder = args.data / "tables/ravel"
    ravel = distmle.read(folder / "otutable.txt", folder / "mapping-orig.txt", "Community_group")
    rows = []
    for model in ("dm", "blm", "gdm", "multinomial"):
        fits = (distmle.CountMixture(5, model, seed).fit_predict(ravel) for seed in range(3))
        scores = [adjusted_rand_score(ravel.y, labels) for labels in fits]
        rows.append([model, f"{scores[0]:.2f}", f"{min(scores):.2f}"])
        yield model != "dm" or min(scores) >= 0.7
    print_table(["ravel, k = 5", "Adjusted Rand index", "Worst of three seeds"], rows)


def wide(args: argparse.Namespace) -> Iterator[bool]:
    """Mixtures of RNA at several depths, and its pure lines under two made-up protocols."""
    folder = args.data / "covariates/rnamix"
    study = distmle.read(folder / "counts.csv.gz", metadata=folder / "samples.csv")
    truth, rng = study.metadata.mixture.to_numpy(str), np.random.default_rng(args.seed)
    fits = (distmle.CountMixture(7, random_state=seed).fit_predict(study) for seed in range(3))
    rows = [["rnamix, worst of three seeds", min(adjusted_rand_score(truth, x) for x in fits)]]
    pure = np.flatnonzero(np.char.find(truth, "1.0") >= 0)
    protocol, capture = np.arange(len(pure)) % 2, rng.lognormal(-1, 1, (2, study.X.shape[1]))
    X = rng.binomial(study.X[pure].toarray(), capture.clip(max=1)[protocol])
    for name, batch in (("two protocols", None), ("two protocols, as batches", protocol)):
        found = distmle.CountMixture(3).fit_predict(X, batch=batch)
        rows.append([name, adjusted_rand_score(truth[pure], found)])
    print_table(["Data", "Adjusted Rand index"], [[name, f"{x:.2f}"] for name, x in rows])
    yield rows[0][1] >= 0.8 and rows[2][1] >= 0.9


def texts(args: argparse.Namespace) -> Iterator[bool]:
    rows, found = [], []
    for name, path in CORPORA.items():
        data = distmle.read(args.data / path)
        k = len(set(data.y))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "no sample falls")
            ours = distmle.CountMixture(k, random_state=args.seed).fit_predict(data)
        both = (ours, k_means_on_svd(data.X, k, n_init=5, seed=args.seed))
        found.append([normalized_mutual_info_score(data.y.tolist(), labels) for labels in both])
        rows.append([name, k, len(set(ours)), *(f"{value:.3f}" for value in found[-1])])
        yield found[-1][0] >= LEAST_NMI.get(name, 0)
    means = np.mean(found, axis=0)
    rows.append(["mean", "", "", *(f"{value:.3f}" for value in means)])
    print_table(["Corpus", "k", "Clusters used", "NMI, distmle", "NMI, k-means on an SVD"], rows)
    yield means[0] >= means[1] + 0.05


def simulated(design: tuple[Any, ...], k: int, rng: np.random.Generator) -> np.ndarray:
    """Abundances follow Zipf's law, and clusters have unequal sizes and precisions."""
    n_rows, n_features, precision, total, spread = design
    means = rng.lognormal(0, spread, (k, n_features)) / np.arange(1, n_features + 1)
    alphas = precision * rng.lognormal(0, 0.3, (k, 1)) * means / means.sum(axis=1, keepdims=True)
    labels = rng.choice(k, n_rows, p=rng.dirichlet(np.full(k, 10.0)))
    totals = 1 + (total * rng.lognormal(0, 0.5, n_rows)).astype(int)
    return rng.multinomial(totals, [rng.dirichlet(alphas[label]) for label in labels])


def choice(args: argparse.Namespace) -> Iterator[bool]:
    rng, rows = np.random.default_rng(args.seed), []
    overall: Counter[tuple[str, bool]] = Counter()
    for name, design in DESIGNS.items():
        right: Counter[tuple[str, bool]] = Counter()
        for k in [1, 1, 2, 4] * args.repeats:
            mixture = distmle.CountMixture(range(1, 7), n_init=3).fit(simulated(design, k, rng))
            table = mixture.to_frame("criteria").reset_index().to_dict("records")
            candidates = [Candidate(**row) for row in table]
            right.update((each, k > 1) for each in CRITERIA if best_size(candidates, each) == k)
        overall += right
        rows.append([name, *(right[each, many] for many in (False, True) for each in CRITERIA)])
    rows.append(["all", *(overall[each, many] for many in (False, True) for each in CRITERIA)])
    header = [f"{each}, {truth}" for truth in ("k = 1", "k = 2 or 4") for each in CRITERIA]
    print_table([f"Right, of {2 * args.repeats} a design", *header], rows)
    yield overall[distmle.CountMixture().criterion, False] == 2 * args.repeats * len(DESIGNS)


def recovery(args: argparse.Namespace) -> Iterator[bool]:
    """The errors should fall as the root of the rows."""
    rng, weights, rows = np.random.default_rng(args.seed), np.array([0.5, 0.3, 0.2]), []
    alphas = rng.lognormal(0.5, 0.7, (3, 20))
    for n_rows in (1_000, 10_000, 100_000):
        shares = rng.gamma(alphas[rng.choice(3, n_rows, p=weights)])
        X = rng.multinomial(300, shares / shares.sum(axis=1, keepdims=True))
        mixture = distmle.CountMixture(3).fit(X)
        errors = np.abs([each.alpha for each in mixture.distributions_] / alphas - 1)
        off = np.abs(mixture.weights_ - weights).max()
        rows.append([f"{n_rows:,}", f"{errors.mean():.2%}", f"{errors.max():.2%}", f"{off:.4f}"])
        yield errors.mean() < 3 / np.sqrt(n_rows)
    print_table(["Rows", "Mean error of an alpha", "Largest", "Largest error of a weight"], rows)


def memory(args: argparse.Namespace) -> Iterator[bool]:
    """Cluster a corpus of four times the workers' memory, by the command."""
    corpus, limit = Corpus(n_classes=1, n_words=20_000), parse_bytes(args.memory_limit)
    size = 1.02 * args.times_memory * args.workers * limit
    n_rows, words = size / len(corpus.lines(10_000)) * 10_000, corpus.pieces[:-1].copy()

    def write(path: Path, rows_a_topic: int) -> Path:
        with open(path, "wb") as file:
            for topic in range(5):  # each ranks the words beyond the first 50 in its own way
                corpus.pieces[50:] = [*np.roll(words[50:], 300 * topic), f"\nc{topic}\t"]
                for start in range(0, rows_a_topic, 10_000):
                    file.write(corpus.lines(min(10_000, rows_a_topic - start)))
        return path

    with tempfile.TemporaryDirectory() as folder:
        paths = [write(Path(folder, f"{i}.txt"), int(n_rows / 50)) for i in range(10)]
        new, rows = distmle.read(write(Path(folder, "new.txt"), 1_000)), []
        for part in (paths[:1], paths):
            arguments = ("cluster", *part, "-k", 5, "--save", Path(folder, "model"))
            done = run(*arguments, workers=args.workers, memory_limit=limit)
            mixture, size = distmle.load(arguments[-1]), sum(p.stat().st_size for p in part)
            score = adjusted_rand_score(new.y.tolist(), mixture.predict(new))
            sizes = map(megabytes, (size, limit, done.largest_worker, done.peak))
            rows.append(
                [f"{done.n_rows:,}", *sizes, done.restarts, mixture.n_iter_, f"{score:.2f}"]
            )
            yield not done.restarts and mixture.converged_ and score > 0.9
    header = ["Rows", "Corpus, MB", "Limit a worker", "Largest worker", "Peak of all", "Restarts"]
    print_table([*header, "Steps", "Adjusted Rand index, new rows"], rows)


def main() -> int:
    parts = {part.__name__: part for part in (tables, wide, texts, choice, recovery, memory)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--data", type=Path, required=True, help="the folder of real data sets")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--repeats", type=int, default=5, help="of each simulated case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2, help="for 'memory'")
    parser.add_argument("--memory-limit", default="400MB", help="of each worker")
    parser.add_argument("--times-memory", type=float, default=4, help="the size of its corpus")
    args = parser.parse_args()
    missed = [name for name in args.only if not all([*parts[name](args)])]
    print(f"Missed: {', '.join(missed)}" if missed else "All targets are met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
