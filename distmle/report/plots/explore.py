"""An overview as a figure: the map, the columns, the depths and the main features."""

from typing import Any

import numpy as np

from distmle.report.plots.figures import drawing, plain, plain_all
from distmle.report.plots.maps import GREY, PALETTE, beside, dots, draw_map

_MOST_COLUMNS = 12


def draw_overview(view: Any, with_map: bool) -> Any:
    """``view`` is a ``report.explore.OverviewView``."""
    tests = [row for row in view.found.tests if np.isfinite(row["r_squared"])][:_MOST_COLUMNS]
    first = [_map] * with_map + [lambda axes, _: _columns(axes, tests)] * bool(tests)
    rows = [row for row in (first, [_features, _depths]) if row]
    heights = [4.0 if with_map else 1.0 + 0.22 * len(tests)] * bool(first)
    heights.append(max(2.3, 0.9 + 0.24 * len(view.groups())))
    with drawing((10, sum(heights))) as figure:
        parts = figure.subfigures(len(rows), 1, False, height_ratios=heights)[:, 0]
        for part, row in zip(parts, rows, strict=True):
            cells = part.subfigures(1, len(row), False, width_ratios=[3, 2][: len(row)])[0]
            for cell, draw in zip(cells, row, strict=True):
                draw(cell.subplots(), view)
    return figure


def _map(axes: Any, view: Any) -> None:
    found, column, filled = view.found, view.color, view.found.depths > 0
    draw_map(axes, found.points[filled], column.name, column.values[filled], column.levels)
    odd = found.points[filled & (found.reasons != "")]
    axes.scatter(
        *odd.T, s=2.5 * dots(len(filled))["s"], facecolors="none", edgecolors="k", linewidths=0.6
    )
    x, y = (f"Axis {at} ({share:.0%})" for at, share in enumerate(found.axis_shares, 1))
    axes.set(xlabel=x, ylabel=y, title=axes.get_title() + ", unusual ones ringed" * bool(len(odd)))


def _columns(axes: Any, tests: list[dict[str, Any]]) -> None:
    shares, chance = 100 * np.array([[row["r_squared"], row["by_chance"]] for row in tests]).T
    bars = axes.barh(range(len(tests)), shares, 0.6, color="0.25")
    axes.barh(range(len(tests)), np.minimum(chance, shares), 0.6, color=GREY)
    axes.bar_label(
        bars, [f" p = {row['p_value']:.2g}".replace("p = nan", "") for row in tests], size=8
    )
    axes.set_yticks(range(len(tests)), plain_all([row["column"] for row in tests], 22))
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(100, 1.4 * shares.max())])
    axes.set_ylim(max(len(tests), 5) - 0.5, -0.5)
    axes.set_xlim(0, 1.4 * shares.max() or 1)
    axes.set(title="Share of the variation", xlabel="% (pale: what chance gives)")


def _label_groups(axes: Any, view: Any) -> None:
    groups = view.groups()
    named = zip(plain_all(groups, 20), groups.values(), strict=True)
    axes.set_yticks(range(len(groups)), [f"{name} ({own.sum():,})" for name, own in named])
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.set_ylabel(plain(view.group.name, 24) if view.group else "")


def _depths(axes: Any, view: Any) -> None:
    found, rng, levels = view.found, np.random.default_rng(0), view.group and view.group.levels
    for at, (name, own) in enumerate(view.groups().items()):
        depths, heights = found.depths[own], at + rng.uniform(-0.3, 0.3, own.sum())
        color = PALETTE[levels.index(name) if name in (levels or ()) else 0]
        axes.scatter(depths, heights, color=color, **dots(2 * len(own)))
        axes.vlines(np.median(depths), at - 0.4, at + 0.4, color="k", linewidth=1.2)
    is_wide = found.depths.max() > 20 * found.depths[found.depths > 0].min()
    axes.set(xscale="log" if is_wide else "linear", xlabel="Counts in a sample", title="Depths")
    _label_groups(axes, view)


def _features(axes: Any, view: Any) -> None:
    import matplotlib

    names, *means = view.features().values()
    shares, left = 100 * np.array(means), np.zeros(len(means))
    colors = matplotlib.color_sequences["Set3"]  # pale, so as not to be taken for the groups'
    for name, own, color in zip(plain_all(names, 30), shares.T, colors, strict=False):
        axes.barh(
            range(len(own)), own, 0.7, left, color=color, edgecolor="0.4", linewidth=0.3, label=name
        )
        left = left + own
    beside(axes, labelspacing=0.25)
    axes.set(xlabel="Mean share of a sample (%)", title="Main features")
    _label_groups(axes, view)
