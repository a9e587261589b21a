"""The map of the samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.report.plots.figures import COLORS, plain, plain_all

PALETTE = (*COLORS[:6], "#332288", "#999933", "#882255", "#44AA99", "#8C564B", "#000000")
GREY = "#C4C4C4"


def dots(n: int) -> dict[str, Any]:
    size = float(np.clip(5000 / n, 2, 30))
    return {"s": size, "alpha": 0.8, "linewidths": 0, "rasterized": n > 3000}


def draw_map(
    axes: Any, points: np.ndarray, name: str, values: np.ndarray, levels: Sequence[str] | None
) -> None:
    """Colour by numbers, or by positions in ``levels``. Missing values are grey."""
    from matplotlib.lines import Line2D

    order = np.random.default_rng(0).permutation(len(points))  # so that no group lies on top
    x, y, values = *points[order].T, values[order]
    if levels is None:
        axes.scatter(x[np.isnan(values)], y[np.isnan(values)], color=GREY, **dots(len(x)))
        scale = "log" if name == "depth" and values.max() > 10 * values.min() > 0 else None
        drawn = axes.scatter(x, y, c=values, norm=scale, **dots(len(x)))
        axes.figure.colorbar(drawn, ax=axes, label=plain(name), shrink=0.7, aspect=30, pad=0.02)
    else:
        colors = np.where(values < 0, GREY, np.array(PALETTE)[values % len(PALETTE)])
        axes.scatter(x, y, c=colors, **dots(len(x)))
        keys = dict(zip(plain_all(levels, 24), PALETTE, strict=False))
        keys = {f"{len(levels):,} values;\ncolours repeat": "none"} if levels[len(keys) :] else keys
        keys |= {"missing": GREY} if (values < 0).any() else {}
        marks = [Line2D([], [], color=color, marker="o", linewidth=0) for color in keys.values()]
        beside(axes, marks, list(keys), title=plain(name, 24))
    axes.set_aspect("equal", adjustable="datalim")
    axes.locator_params(nbins=5)
    axes.set(xlabel="Axis 1", ylabel="Axis 2", title="Map of the samples")


def beside(axes: Any, *keys: Any, **more: Any) -> None:
    style = {"fontsize": 8, "alignment": "left", "handlelength": 1, "handletextpad": 0.4}
    axes.legend(*keys, loc="center left", bbox_to_anchor=(1, 0.5), **style, **more)
