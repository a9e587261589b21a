"""Which features differ: a volcano of them all, beside the strongest by name."""

from typing import Any

import numpy as np

from distmle.report.differential import Differences, taxon
from distmle.report.plots.figures import COLORS, drawing, plain, plain_all
from distmle.report.text import shortened_all

_MOST_VECTOR_POINTS = 2000
_FALLS, _RISES, _SAME = COLORS[0], COLORS[3], "0.6"


def draw_differences(result: Differences, n: int, fdr: float) -> Any:
    found, ranked = result.findings, result.ranked()
    if not len(ranked):
        raise ValueError("there is nothing to plot: no feature could be tested")
    shown, k = ranked[:n], min(len(found.change), len(COLORS))
    height = max(4.2, 1.3 + len(shown) * (0.16 + 0.07 * k))
    with drawing((11.5, height)) as figure:
        volcano, forest = figure.subplots(1, 2, width_ratios=(1.15, 1))
        _volcano(volcano, result, ranked, fdr)
        _forest(forest, result, shown, k, fdr)
        for axes in (volcano, forest):
            axes.axvline(0, color="0.3", linewidth=0.8, zorder=0)
        figure.suptitle(f"Features that differ with {plain(result.question.term, 60)}")
    return figure


def _colors(change: np.ndarray, discovered: np.ndarray) -> np.ndarray:
    return np.where(discovered, np.where(change > 0, _RISES, _FALLS), _SAME)


def _axis_label(result: Differences) -> str:
    if len(result.question.columns) == 1:
        return f"log2 fold change\n{plain(result.compared(0), 60)}"
    base = result.question.base
    return "log2 fold change" + ("" if base is None else f"\nagainst {plain(base)}")


def _volcano(axes: Any, result: Differences, ranked: np.ndarray, fdr: float) -> None:
    found = result.findings
    changes = found.change[:, ranked]
    change = changes[np.abs(changes).argmax(axis=0), np.arange(len(ranked))]
    height, colors = -np.log10(found.p[ranked]), _colors(change, found.q[ranked] <= fdr)
    many = len(ranked) > _MOST_VECTOR_POINTS
    style = {"markersize": 3 if many else 5, "alpha": 0.7, "markeredgewidth": 0, "rasterized": many}
    for color, name in ((_SAME, f"q > {fdr:g}"), (_FALLS, "lower"), (_RISES, "higher")):
        if (own := colors == color).any():
            label = f"{name} ({own.sum():,})"
            axes.plot(change[own], height[own], "o", color=color, label=label, **style)
    several = "largest " * (len(changes) > 1)
    axes.set(xlabel=several + _axis_label(result), ylabel="\N{MINUS SIGN}log10 p-value")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)


def _forest(axes: Any, result: Differences, shown: np.ndarray, k: int, fdr: float) -> None:
    found, names = result.findings, result.question.columns
    single = len(names) == 1
    if single:
        shown = shown[np.argsort(-found.change[0, shown], kind="stable")]
    rows = np.arange(len(shown))
    for column, name in enumerate(plain_all(names[:k], 24)):
        change, at = found.change[column, shown], rows + 0.7 * (column - (k - 1) / 2) / k
        color = _colors(change, found.q[shown] <= fdr) if single else COLORS[column]
        axes.hlines(at, found.lower[column, shown], found.upper[column, shown], color=color)
        axes.scatter(change, at, s=22, color=color, label=name, zorder=3)
    labels = shortened_all((result.features[at] for at in shown), 36)
    if result.lineages is not None:
        taxa = (taxon(result.lineages[at]) for at in shown)
        labels = [
            f"{name} ({own})" if own and own.rpartition("__")[2] not in name else name
            for name, own in zip(labels, taxa, strict=True)
        ]
    axes.set_yticks(rows, plain_all(labels, 56), fontsize=9)
    axes.set(xlabel=_axis_label(result), ylim=(len(shown) - 0.4, -0.6))
    side = axes.secondary_yaxis("right")
    side.set_yticks(rows, [f"q = {q:.2g}" for q in found.q[shown]], fontsize=8)
    side.tick_params(length=0)
    title = "Smallest p-values, with 95% intervals"
    if single:
        axes.set_title(title, fontsize="medium")
    else:
        title += f" ({k} of {len(names)} columns)" * (k < len(names))
        place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(k, 3)}
        axes.legend(title=title, frameon=False, fontsize=9, **place)
