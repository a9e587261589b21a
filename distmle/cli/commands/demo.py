"""Simulate a labelled corpus, and compare the classifiers on it.

The work is small, so it runs in this process unless you ask for a cluster.

Example:
    distmle demo
    distmle demo --workers 2 --seed 1
"""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from distmle.cli import options, workers
from distmle.report.page import Page, Table
from distmle.report.result import Report
from distmle.settings.common import SEED

if TYPE_CHECKING:
    from distmle.parallel.batches import Batches

N_CLASSES = 5
N_WORDS = 1000
N_BATCHES = 4
ROWS_PER_BATCH = 500
MEAN_LENGTH = 150
PRECISION = 60.0
"""Low beside the length, so that a word, once used, tends to come again, as in real text."""
CLASS_SPREAD = 0.25
"""The standard deviation of a word's log-frequency between classes."""

CLASSIFIERS: dict[str, dict[str, Any]] = {
    "multinomial naive Bayes": {"model": "multinomial", "rule": "naive_bayes"},
    "DM naive Bayes": {"model": "dm", "rule": "naive_bayes"},
    "BLM naive Bayes": {"model": "blm", "rule": "naive_bayes"},
    "DM marginal likelihood": {"model": "dm", "rule": "marginal"},
    "BLM marginal likelihood": {"model": "blm", "rule": "marginal"},
}


def add_arguments(parser: ArgumentParser) -> None:
    options.add(parser, [SEED.but(help="which corpus to draw (default: 0)")])


def run(args: Namespace) -> Report:
    from distmle.api.evaluation import judged_on
    from distmle.api.learner import Learner
    from distmle.data.inputs import as_dataset

    results = []
    with workers.running(args) as client:
        training, test = _simulate(args.random_state or 0, on_cluster=client is not None)
        for name, settings in CLASSIFIERS.items():
            judged = judged_on(Learner(**settings).train(training), as_dataset(test))
            results.append((name, judged.accuracy, judged.macro_f1, judged.log_loss))

    n_rows = N_BATCHES * ROWS_PER_BATCH
    rows = [(name, *(f"{score:.3f}" for score in scores)) for name, *scores in results]
    page = Page(
        [
            f"{n_rows:,} training and {n_rows:,} test documents in {N_CLASSES} classes, drawn from "
            "Dirichlet-multinomials: words come in bursts, and naive Bayes takes each repeat for "
            "fresh evidence.",
            Table(("classifier", "accuracy", "macro-F1", "log-loss"), rows),
            ["On your own data: distmle evaluate DATA --cv 5"],
        ]
    )
    keys = ("classifier", "accuracy", "macro_f1", "log_loss")
    scored = [dict(zip(keys, result, strict=True)) for result in results]
    return Report(
        lambda: page, lambda: {"n_train": n_rows, "n_test": n_rows, "classifiers": scored}
    )


def _simulate(seed: int, on_cluster: bool) -> tuple["Batches", "Batches"]:
    """Return training and test documents, the same wherever they are placed."""
    import numpy as np

    from distmle.core.data.batch import Batch
    from distmle.core.data.containers import as_block
    from distmle.parallel.batches import Batches

    rng = np.random.default_rng(seed)
    zipf = 1 / (np.arange(N_WORDS) + 10)
    means = zipf * rng.lognormal(0, CLASS_SPREAD, (N_CLASSES, N_WORDS))
    alphas = PRECISION * means / means.sum(axis=1, keepdims=True)

    def batch() -> Batch:
        classes = rng.integers(N_CLASSES, size=ROWS_PER_BATCH)
        shares = rng.standard_gamma(alphas[classes])
        shares /= shares.sum(axis=1, keepdims=True)
        counts = rng.multinomial(rng.poisson(MEAN_LENGTH, ROWS_PER_BATCH), shares)
        return Batch(as_block(counts), classes.astype(str))

    def corpus() -> Batches:
        parts = [batch() for _ in range(N_BATCHES)]
        if on_cluster:
            from distmle.parallel import graphs

            parts = graphs.share_each(parts)
        return Batches(parts, N_WORDS, labelled=True)

    return corpus(), corpus()
