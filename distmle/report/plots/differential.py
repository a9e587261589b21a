"""Which features differ: a volcano of them all, and the strongest by name, with their samples.

A colour always stands for a group of samples. Discoveries are black, or filled.
"""

from typing import Any

import numpy as np

from distmle.report.differential import comparison
from distmle.report.differential_table import Analyses, Differences
from distmle.report.plots.figures import COLORS, drawing, plain, plain_all
from distmle.report.text import taxon_names

_MOST_VECTOR_POINTS, _MOST_ROWS, _MOST_ANALYSES = 2000, 100, 6
_PALETTE = COLORS[:-1]  # the last is black
_LEGEND = {"frameon": False, "fontsize": 9, "handletextpad": 0.1, "columnspacing": 1}


def draw_differences(result: Analyses, n: int, fdr: float) -> Any:
    """With ``by``, the analyses that have the most discoveries share the ``n`` rows."""
    usable = [one for one in result.each if (one.findings.p <= 1).any()]
    if not usable:
        raise ValueError("there is nothing to plot: no feature could be tested")
    drawn = sorted(usable, key=lambda one: -(one.findings.q <= fdr).sum())[:_MOST_ANALYSES]
    n = min(n, _MOST_ROWS, max(5, n // len(drawn)))
    fullest = sorted((one.question for one in drawn), key=lambda asked: -len(asked.groups))
    groups = list(dict.fromkeys(g for asked in fullest for g in asked.groups or asked.levels))
    colors = dict(zip(groups, _PALETTE, strict=False))
    height = max(2.6, 1 + min(n, len(drawn[0].features)) * (0.14 + 0.07 * max(2, len(colors))))
    with drawing((13, 0.8 + height * len(drawn))) as figure:
        grid = figure.subplots(len(drawn), 3, width_ratios=(1, 0.9, 1.2), squeeze=False)
        for (volcano, forest, strips), one in zip(grid, drawn, strict=True):
            contrasts, features = one.findings.ranked()
            title = None if result.by is None else plain(f"{result.by} {one.group}")
            _volcano(volcano, one, fdr, title)
            _forest(forest, one, contrasts[:n], features[:n], fdr, colors)
            _samples(strips, one, features[:n], colors)
        for name, color in zip(plain_all(colors, 24), colors.values(), strict=True):
            strips.plot([], [], "o", color=color, label=name)
        title = f"{len(colors)} of {len(groups)} groups" if len(groups) > len(colors) else None
        marks = strips.get_legend_handles_labels()
        figure.legend(*marks, title=title, loc="outside lower right", ncols=6, **_LEGEND)
        some = f" ({len(drawn)} of {len(usable)} analyses)" * (len(drawn) < len(usable))
        figure.suptitle(f"Features that differ with {plain(drawn[0].question.term, 60)}{some}")
    return figure


def _volcano(axes: Any, one: Differences, fdr: float, title: str | None) -> None:
    found, (contrasts, features) = one.findings, one.findings.ranked()
    tests = (contrasts, features)[2 - found.p.ndim :]
    change, height = found.change[contrasts, features], -np.log10(found.p[tests])
    many, discovered = len(features) > _MOST_VECTOR_POINTS, found.q[tests] <= fdr
    style = {"markersize": 3 if many else 5, "alpha": 0.6, "markeredgewidth": 0, "rasterized": many}
    for own, color, sign in ((~discovered, "0.7", ">"), (discovered, "black", "\u2264")):
        label = f"q {sign} {fdr:g} ({own.sum():,})"
        axes.plot(change[own], height[own], "o", color=color, label=label, **style)
    largest = "largest " * (found.p.ndim == 1 and len(found.change) > 1)
    label = f"{largest}log2 fold change\n{plain(comparison(one.question), 50)}"
    axes.set(xlabel=label, ylabel="\N{MINUS SIGN}log10 p-value")
    axes.axvline(0, color="0.3", linewidth=0.8, zorder=0)
    axes.legend(title=title, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, **_LEGEND)


def _forest(
    axes: Any,
    one: Differences,
    contrasts: np.ndarray,
    shown: np.ndarray,
    fdr: float,
    colors: dict[str, str],
) -> None:
    """A very wide interval runs to the edge. If it is open, its estimate points that way."""
    asked, found, rows = one.question, one.findings, np.arange(len(shown))
    q = found.q[(contrasts, shown)[2 - found.p.ndim :]]
    drawn: list[tuple[Any, str]] = [(contrasts, "black")]
    if asked.pairs is None and asked.base is not None and len(asked.columns) > 1:
        drawn = [(k, colors[name]) for k, name in enumerate(asked.columns) if name in colors]
    ends = np.array(
        [[v[k, shown] for v in (found.lower, found.change, found.upper)] for k, _ in drawn]
    )
    reach = 2 * np.nanmax(np.abs(found.change[:, shown])) + 1
    finite = np.clip(np.append(ends[np.isfinite(ends)], [-reach / 50, reach / 50]), -reach, reach)
    edges = np.array([finite.min(), finite.max()]) + np.array([-0.08, 0.08]) * np.ptp(finite)
    for at, ((lower, change, upper), (_, color)) in enumerate(zip(ends, drawn, strict=False)):
        y = rows + 0.7 * (at - (len(drawn) - 1) / 2) / len(drawn)
        axes.hlines(y, np.clip(lower + 0 * change, *edges), np.clip(upper, *edges), color=color)
        markers = np.select([np.isinf(lower), np.isinf(upper)], ["<", ">"], "o")
        for marker in set(markers):
            own, fill = markers == marker, np.where(q <= fdr, color, "white")
            axes.scatter(
                change[own], y[own], 26, fill[own], marker=marker, edgecolors=color, zorder=3
            )
    distinct = np.unique(shown).tolist()
    lineages = one.lineages and [one.lineages[k] for k in distinct]
    names = plain_all(taxon_names([one.features[k] for k in distinct], lineages), 40)
    labels = [names[distinct.index(k)] for k in shown]
    if asked.pairs is not None:
        labels = [
            f"{x}\n{plain(asked.compared[k])}" for x, k in zip(labels, contrasts, strict=True)
        ]
    axes.set_yticks(rows, labels, fontsize=9)
    largest = "largest " * (asked.base is None and len(asked.columns) > 1)
    label = f"{largest}log2 fold change, with 95% interval"
    axes.set(xlabel=label, xlim=edges, ylim=(len(shown) - 0.4, -0.6))
    axes.axvline(0, color="0.3", linewidth=0.8, zorder=0)
    side = axes.secondary_yaxis("right")
    side.set_yticks(rows, [f"q = {value:.2g}" for value in q], fontsize=8)
    side.tick_params(length=0)


def _samples(axes: Any, one: Differences, shown: np.ndarray, colors: dict[str, str]) -> None:
    """Draw each sample's share on a log scale, with the zeros in a column of their own."""
    examples = one.findings.examples
    if examples is None:
        axes.set_axis_off()
        return
    kept = examples.features.tolist()
    rows = np.array([row for row, feature in enumerate(shown) if feature in kept])
    shares = examples.shares[[kept.index(feature) for feature in shown[rows]]]
    logs = np.log10(np.where(shares > 0, shares, np.nan))
    low, high = int(np.floor(np.nanmin(logs, initial=0))), int(np.ceil(np.nanmax(logs, initial=-9)))
    zero, rng = low - 0.16 * max(high - low, 1), np.random.default_rng(0)
    logs = np.where(shares > 0, logs, zero + (low - zero) * rng.uniform(-0.3, 0.3, logs.shape))
    for at, (name, color) in enumerate(colors.items()):
        if name in one.question.groups:
            x = logs[:, examples.groups == one.question.groups.index(name)]
            lane = at - (len(colors) - 1) / 2 + rng.uniform(-0.25, 0.25, x.shape)
            y, size = rows[:, None] + 0.8 * lane / len(colors), 14 if x.shape[1] < 20 else 6
            axes.scatter(x, y, size, color, alpha=0.7, linewidths=0, rasterized=x.size > 1000)
    for row in range(0, len(shown), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    powers = range(high, low - 1, -1 - (high - low) // 6)
    ticks: dict[float, str] = {power: f"{100 * 10.0**power:g}%" for power in powers}
    ticks |= {zero: "0"} if (shares == 0).any() else {}
    axes.set_xticks(list(ticks), list(ticks.values()), fontsize=8)
    axes.set(xlabel="share of each sample's counts", yticks=[], ylim=(len(shown) - 0.4, -0.6))
