"""Figure 2 of Lakin and Abdo (2020): the time of one Newton step, by method and size of data."""

import itertools
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle.backends.choice import use_compiled
from distmle.core.data.block import CountBlock
from distmle.core.data.containers import as_block
from distmle.core.data.summary import summarize_block
from distmle.core.estimation import vectorized
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.fitting import METHODS
from distmle.core.estimation.newton import newton_step
from distmle.core.estimation.solver import SUMS_BY_METHOD
from distmle.report.plots.figures import COLORS, figure
from distmle.studies.classifiers import MODEL_NAMES

MODELS = ("dm", "blm")
BASE = {"rows": 20, "categories": 20, "draws": 100}
"""The sizes that stay fixed while another varies."""
SIZES = (10, 20, 50, 100, 200, 500, 1000, 2000, 5000)
REPEATS = 5
LEAST_SECONDS = 0.02
"""A repeat takes steps for this long, since a single one is too short for the clock."""
_AXIS_LABELS = {"rows": "Rows, N", "categories": "Categories, D + 1", "draws": "Draws per row, M"}


@dataclass(frozen=True)
class Timing:
    """The CPU time of one step. ``varied`` names the size that differs from ``BASE``."""

    varied: str
    rows: int
    categories: int
    draws: int
    model: str
    method: str
    repeat: int
    seconds_per_step: float


def simulate(rows: int, categories: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw multinomial rows. An unseen category would cost nothing, so each gets one count."""
    weights = rng.random(categories)
    counts = rng.multinomial(draws, weights / weights.sum(), rows)
    unseen = np.flatnonzero(counts.sum(axis=0) == 0)
    counts[rng.integers(rows, size=len(unseen)), unseen] = 1
    return counts


def prepare_step(block: CountBlock, model: str, method: str) -> Callable[[], list[np.ndarray]]:
    """Return a function that takes the sums, derivatives and step of every factor, as a fit does.

    The step starts from the observed proportions, with alphas that average 1, so it exists even
    where the fit would be a limit. What a fit does only once (histograms, tables) is done here.
    """
    reference = block.n_features - 1 if model == "blm" else None
    summary = summarize_block(block, None, None, () if reference is None else (reference,))
    problems = factor_problems(summary.parts, summary.references, fold=method != "vectorized")
    sums = SUMS_BY_METHOD.get(method) or vectorized.sums_over_rows(
        problems,
        [(None, number) for number in range(len(problems))],
        reference,
        lambda request: vectorized.block_sums(block, None, None, request),
    )
    batch = replace(problems.likelihoods, method=sums)
    alpha = batch.normalised(batch.counts[0]) * batch.groups.repeat(np.diff(problems.offsets))
    return lambda: np.split(newton_step(batch.point(alpha), batch)[0], batch.groups.offsets[1:-1])


def measure(
    sizes: Sequence[int] = SIZES, repeats: int = REPEATS, seed: int = 0
) -> Iterator[Timing]:
    """Time every method on the same data, which are drawn anew for each repeat."""
    rng = np.random.default_rng(seed)
    use_compiled(math.inf)  # so that no change of kernels falls among the timings
    # Repeats are outermost, so that a slow moment of the machine hits only one of a point's.
    for repeat, varied, size in itertools.product(range(1, repeats + 1), BASE, sizes):
        rows, categories, draws = {**BASE, varied: size}.values()
        block = as_block(simulate(rows, categories, draws, rng))
        for model, method in itertools.product(MODELS, METHODS):
            seconds = _cpu_seconds(prepare_step(block, model, method))
            yield Timing(varied, rows, categories, draws, model, method, repeat, seconds)


def _cpu_seconds(step: Callable[[], object]) -> float:
    step()  # loads the compiled kernels
    started, steps, spent = time.process_time(), 0, 0.0
    while spent < LEAST_SECONDS:
        step()
        steps, spent = steps + 1, time.process_time() - started
    return spent / steps


def draw_runtime(timings: Sequence[Timing], path: str | os.PathLike[str]) -> None:
    """Draw the median of the repeats, in a band from the fastest to the slowest."""
    series: dict[tuple[str, str, str], dict[int, list[float]]] = {}
    for each in timings:
        by_size = series.setdefault((each.model, each.varied, each.method), {})
        by_size.setdefault(getattr(each, each.varied), []).append(each.seconds_per_step)
    with figure(path, (7.2, 4.8)) as drawing:
        panels = drawing.subplots(len(MODELS), len(BASE), sharex=True, sharey=True)
        for (model, varied, method), by_size in series.items():
            axes = panels[MODELS.index(model), list(BASE).index(varied)]
            sizes, k = sorted(by_size), METHODS.index(method)
            low, median, high = np.array([np.quantile(by_size[s], [0, 0.5, 1]) for s in sizes]).T
            axes.fill_between(sizes, low, high, color=COLORS[k], alpha=0.2, linewidth=0)
            axes.loglog(
                sizes, median, color=COLORS[k], marker="os^D"[k], ms=3, lw=1.1, label=method
            )
            axes.grid(color="0.9", linewidth=0.5)
        for top, bottom, varied in zip(panels[0], panels[-1], BASE, strict=True):
            fixed = ", ".join(f"{size} {name}" for name, size in BASE.items() if name != varied)
            top.set_title(fixed, fontsize="medium")
            bottom.set_xlabel(_AXIS_LABELS[varied])
        for axes, model in zip(panels[:, 0], MODELS, strict=True):
            axes.set_ylabel(f"{MODEL_NAMES[model]}: CPU seconds per step")
        keys = panels[0, 0].get_legend_handles_labels()
        drawing.legend(*keys, loc="outside upper center", ncols=len(METHODS))
