"""The figures of a sweep: the paper's Figures 1 and 3, and accuracy against overdispersion."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distmle.core.classification.metrics import class_metrics
from distmle.report.plots.figures import COLORS, figure
from distmle.studies.classifiers import CLASSIFIERS
from distmle.studies.sweep.generators import normal_shares, simulate
from distmle.studies.sweep.grid import (
    CENTRES,
    GENERATORS,
    N_CATEGORIES,
    PAPER_OVERDISPERSION,
    Cell,
    Grid,
    middle,
)
from distmle.studies.sweep.trials import Results, micro_f1, trials_where

PAGE_WIDTH = 7.2
SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
CATEGORIES = np.arange(1, N_CATEGORIES + 1)
CLASS_NAMES = [f"Class {c}" for c in range(1, len(CENTRES) + 1)]
GRID_LINES: dict[str, Any] = {"color": "0.9", "linewidth": 0.5}


def plan_figures(
    grid: Grid, results: Results, series: Results
) -> Iterator[tuple[str, Callable[[Path], None]]]:
    """Yield each figure's name, and a function with its data that draws it to a path."""
    for generator in grid.generator:
        levels = grid.overdispersions_of(generator)
        for level in levels:
            data, ending = GENERATORS[generator], ""
            if level not in (0, PAPER_OVERDISPERSION) or len(levels) > 1:
                data += f", overdispersion {level:.3g}"
            if len(levels) > 1:
                ending = "-paper" if level == PAPER_OVERDISPERSION else f"-{level}"
            own = trials_where(results, generator=generator, overdispersion=level)
            confusions = np.array([trial.confusions for trial in own])
            for k, classifier in enumerate(CLASSIFIERS):
                title = f"{classifier.name[0].upper()}{classifier.name[1:]} on {data}"
                yield (
                    f"figure3-{generator}-{classifier.model}-{classifier.rule}{ending}",
                    functools.partial(draw_power, grid, confusions[:, k], title),
                )
    yield "figure1", functools.partial(draw_design, grid)
    if series:
        scores = micro_f1(trials_where(series))
        yield "overdispersion", functools.partial(draw_overdispersion, grid.series, scores)


def draw_design(grid: Grid, path: Path) -> None:
    """Figure 1: the classes, how sigma makes them overlap, and the counts drawn from them."""
    shown = sorted({grid.sigma[0], middle(grid.sigma), grid.sigma[-1]})
    sizes = sorted({(grid.draws[end], grid.observations[end]) for end in (0, -1)})
    with figure(path, (PAGE_WIDTH, 5.6)) as drawing:
        top, centre, bottom = drawing.subfigures(3, 1)
        _head(
            top,
            "A",
            f"Four classes, centred along {N_CATEGORIES} categories, at {SIGMA} = {shown[0]:g}",
        )
        axes = top.subplots()
        _draw_classes(axes, shown[0])
        axes.set_ylim(top=1.25 * axes.get_ylim()[1])  # room for the legend
        axes.set(xticks=CENTRES, ylabel="Probability")
        axes.legend(ncols=len(CENTRES), loc="upper center", borderaxespad=0)

        _head(centre, "B", f"A larger {SIGMA} makes them overlap")
        panels = centre.subplots(1, len(shown), squeeze=False)[0]
        for axes, sigma in zip(panels, shown, strict=True):
            _draw_classes(axes, sigma)
            axes.locator_params(axis="y", nbins=3)
            axes.set_title(f"{SIGMA} = {sigma:g}", fontsize="medium")
        panels[0].set_ylabel("Probability")

        sigma = middle(grid.sigma)
        _head(
            bottom,
            "C",
            f"Training counts: N rows of about M draws per class, at {SIGMA} = {sigma:g}",
        )
        panels = bottom.subplots(1, len(sizes), squeeze=False)[0]
        for axes, (draws, observations) in zip(panels, sizes, strict=True):
            data = simulate(grid, Cell("multinomial", sigma, draws, observations, 0.0), 1)
            stacked = np.zeros(N_CATEGORIES)
            for sample, color in zip(data.training, COLORS, strict=False):
                below, stacked = stacked, stacked + sample.rows.sum(axis=0)
                edges = np.arange(N_CATEGORIES + 1) + 0.5
                axes.stairs(stacked, edges, baseline=below, fill=True, color=color, linewidth=0)
            axes.set(xlabel="Category", xlim=(0, N_CATEGORIES + 1), ylim=(0, None))
            axes.locator_params(axis="y", integer=True, nbins=4)
            axes.set_title(f"M = {draws:,}, N = {observations:,}", fontsize="medium")
        panels[0].set_ylabel("Count (stacked)")


def _head(part: Any, letter: str, text: str) -> None:
    part.suptitle(f"{letter}   {text}", x=0.01, ha="left", fontsize="medium", fontweight="bold")


def _draw_classes(axes: Any, sigma: float) -> None:
    for centre, name, color in zip(CENTRES, CLASS_NAMES, COLORS, strict=False):
        shares = normal_shares(centre, sigma)
        axes.plot(CATEGORIES, shares, color=color, label=name, linewidth=1.2)
        axes.fill_between(CATEGORIES, shares, color=color, alpha=0.15, linewidth=0)
    axes.set(xlabel="Category", xlim=(0, N_CATEGORIES + 1), ylim=(0, None))


def draw_power(grid: Grid, confusions: np.ndarray, title: str, path: Path) -> None:
    """Figure 3: each class's F1 over the replicates, by sigma, draws and observations.

    ``confusions`` has a matrix per data set, in the grid's order.
    """
    n_rows, n_columns, n_groups = len(grid.sigma), len(grid.draws), len(grid.observations)
    f1 = np.array([class_metrics(matrix).f1 for matrix in confusions])
    f1 = f1.reshape(n_rows, n_columns, n_groups, grid.replicates, len(CENTRES))
    width = max(PAGE_WIDTH, 0.27 * n_groups * n_columns)
    with figure(path, (width, max(3.0, 1.3 + 1.15 * n_rows))) as drawing:
        from matplotlib.patches import Patch

        panels = drawing.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False)
        panels[0, 0].set(xlim=(-0.5, n_groups - 0.5), ylim=(-0.03, 1.05))
        panels[0, 0].set_yticks([0, 0.25, 0.5, 0.75, 1], ["0", "", "0.5", "", "1"])
        panels[0, 0].set_xticks(range(n_groups), [f"{n:,}" for n in grid.observations])
        for (row, column), axes in np.ndenumerate(panels):
            _draw_boxes(axes, f1[row, column])
            axes.grid(axis="y", **GRID_LINES)
            axes.set_axisbelow(True)
            axes.tick_params(labelsize="small", length=2)
            if row == 0:
                axes.set_title(f"M = {grid.draws[column]:,}", fontsize="medium")
            if column == n_columns - 1:
                axes.yaxis.set_label_position("right")
                axes.set_ylabel(f"{SIGMA} = {grid.sigma[row]:g}", rotation=270, va="bottom")
        keys = [Patch(color=c, label=name) for name, c in zip(CLASS_NAMES, COLORS, strict=False)]
        drawing.legend(
            handles=keys,
            loc="outside upper center",
            ncols=len(keys),
            title=title,
            title_fontproperties={"weight": "bold"},
        )
        drawing.supxlabel(
            "Training rows per class, N (M is the mean number of draws per row)", fontsize="medium"
        )
        drawing.supylabel("F1 (median, quartiles, range)", fontsize="medium")


def _draw_boxes(axes: Any, f1: np.ndarray) -> None:
    """Draw groups by replicates by classes, as three artists: ``boxplot`` would make hundreds."""
    n_groups, _, n_classes = f1.shape
    low, lower, median, upper, high = np.quantile(f1, np.linspace(0, 1, 5), axis=1).reshape(5, -1)
    step = 0.8 / n_classes
    x = (np.arange(n_groups)[:, None] + step * (np.arange(n_classes) - (n_classes - 1) / 2)).ravel()
    colors = COLORS[:n_classes] * n_groups
    axes.vlines(x, low, high, colors=colors, linewidth=0.5)
    axes.vlines(x, lower, upper, colors=colors, linewidth=2.4)
    axes.scatter(x, median, s=7, facecolors="white", edgecolors=colors, linewidths=0.7, zorder=3)


def draw_overdispersion(grid: Grid, scores: np.ndarray, path: Path) -> None:
    """Draw the means of ``scores``, which has a row per data set in the grid's order."""
    axes_of_grid = (grid.generator, grid.sigma, grid.draws, grid.observations, grid.overdispersion)
    shape = (*map(len, axes_of_grid), grid.replicates, len(CLASSIFIERS))
    percent = 100 * scores.reshape(shape).mean(axis=(1, 3, 5))
    smallest = min(value for value in grid.overdispersion if value > 0)
    size = (max(PAGE_WIDTH, 1.9 * len(grid.draws)), 0.7 + 2.5 * len(grid.generator))
    with figure(path, size) as drawing:
        parts = drawing.subfigures(len(grid.generator), 1, squeeze=False)[:, 0]
        for part, generator, own in zip(parts, grid.generator, percent, strict=True):
            where = f"{SIGMA} = {_span(grid.sigma)}, N = {_span(grid.observations)}"
            part.suptitle(f"{GENERATORS[generator]}; {where}", fontsize="medium", fontweight="bold")
            panels = part.subplots(1, len(grid.draws), sharey=True, squeeze=False)[0]
            for axes, draws, lines in zip(panels, grid.draws, own, strict=True):
                if 0 in grid.overdispersion:
                    axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(smallest)))
                else:
                    axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.set_title(f"M = {draws:,}", fontsize="medium")
                _draw_classifiers(axes, grid, lines)
            panels[0].set_ylabel("Accuracy (%)")
            part.supxlabel("Overdispersion, 1 / (1 + precision)", fontsize="medium")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def _span(values: Sequence[float]) -> str:
    return f"{values[0]:g}" if len(values) == 1 else f"{values[0]:g} to {values[-1]:g}"


def _draw_classifiers(axes: Any, grid: Grid, lines: np.ndarray) -> None:
    for classifier, line, color in zip(CLASSIFIERS, lines.T, COLORS, strict=False):
        # The BLM's lines all but cover the DM's, so they are dashed and their marks differ.
        axes.plot(
            grid.overdispersion,
            line,
            color=color,
            label=classifier.name,
            linewidth=1.1,
            linestyle=(0, (3, 3)) if classifier.model == "blm" else "-",
            marker={"multinomial": "s", "dm": "o", "blm": "x"}[classifier.model],
            markersize=4,
            markerfacecolor="none",
        )
    if grid.overdispersion[0] <= PAPER_OVERDISPERSION <= grid.overdispersion[-1]:
        axes.axvline(
            PAPER_OVERDISPERSION,
            color="0.5",
            linestyle=":",
            linewidth=0.8,
            label="the paper's overdispersion",
        )
    axes.grid(axis="y", **GRID_LINES)
