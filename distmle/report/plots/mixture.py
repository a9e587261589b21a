"""A mixture as a figure: the map, the criteria against k, and the marking features by cluster."""

from typing import Any

import numpy as np

from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import best_size
from distmle.report.mixture import readable_names, shown_criteria, title
from distmle.report.plots.figures import COLORS, drawing, plain_all
from distmle.report.plots.maps import draw_map

_MOST_CLUSTERS, _MOST_FEATURES = 30, 40
_MOST_COLUMNS_WITH_NUMBERS = 10
_AXES = {"evidence": "Log-evidence", "bic": "BIC", "held_out": "Held-out, per sample"}


def draw_mixture(found: Clustering, top: int) -> Any:
    clusters = np.sort(np.argsort(-found.sizes, kind="stable")[:_MOST_CLUSTERS])
    marks = found.marks(min(top, max(1, _MOST_FEATURES // len(clusters))))
    places = list(dict.fromkeys(at for cluster in clusters for at, _ in marks[cluster])) or [0]
    names = plain_all(readable_names(found, places), 36)
    criteria = shown_criteria(found) if len(found.candidates) > 1 else []
    cells = max(1.5, min(0.5 * len(clusters), 8))
    width = 1.5 + cells + 0.065 * max(map(len, names))
    heights = [4.2 * (found.points is not None), 1.9 * bool(criteria)]
    height = max(1.5 + 0.17 * len(places), sum(heights), 2.6)
    with drawing((6.0 * any(heights) + width, height)) as figure:
        left: Any = figure
        right = left
        if any(heights):
            left, right = left.subfigures(1, 2, width_ratios=[6.0, width])
        upper, lower = left.subfigures(2, height_ratios=heights) if all(heights) else (left, left)
        _draw_shares(right, found, clusters, places, names)
        if (points := found.points) is not None:
            numbers = list(map(str, range(found.k)))
            draw_map(upper.subplots(), points[:, :2], "cluster", points[:, 2].astype(int), numbers)
        for at, name in enumerate(criteria, 1):
            _draw_criterion(lower.add_subplot(1, len(criteria), at), found, name)
        figure.suptitle(title(found))
    return figure


def _draw_criterion(axes: Any, found: Clustering, name: str) -> None:
    from matplotlib.ticker import MaxNLocator

    values = {each.k: v for each in found.candidates if (v := getattr(each, name)) is not None}
    axes.axvline(found.k, color="0.85", linewidth=5, zorder=0)
    axes.plot(list(values), list(values.values()), marker="o", markersize=3, linewidth=1)
    if (best := best_size(found.candidates, name)) in values:
        axes.plot(best, values[best], "o", color=COLORS[3], markersize=6, label=f"best: k = {best}")
        axes.legend(handlelength=0, markerscale=0, labelcolor=COLORS[3], fontsize=8)
    axes.set_title(_AXES[name], size=9)
    axes.set_xlabel("Number of clusters")
    axes.tick_params(labelsize=7)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "\N{MINUS SIGN}"))


def _draw_shares(
    figure: Any, found: Clustering, clusters: np.ndarray, places: list[int], names: list[str]
) -> None:
    """Colour goes by each feature's own scale, so that minor features show as well as major."""
    axes, percent = figure.subplots(), 100 * found.shares[places][:, clusters]
    scaled = percent / np.maximum(percent.max(axis=1, keepdims=True), 1e-300)
    image = axes.imshow(
        scaled, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest"
    )
    roomy = len(clusters) <= _MOST_COLUMNS_WITH_NUMBERS
    between = "\n" if roomy and found.sizes.max() < 1e5 else " "
    ticks = [f"{cluster}{between}({found.sizes[cluster]:,.7g})" for cluster in clusters]
    axes.set_xticks(range(len(clusters)), ticks, fontsize=8, rotation=90 * (between == " "))
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    some = f", the {len(clusters)} largest" if len(clusters) < found.k else ""
    heading = "Marking features" if found.k > 1 else "Most abundant features"
    axes.set(xlabel=f"Cluster (samples){some}", title=heading + ", mean share in %" * roomy)
    figure.colorbar(
        image, ax=axes, label="Share, over the feature's highest", shrink=0.6, aspect=25
    )
    for (row, column), value in np.ndenumerate(percent if roomy else percent[:0]):
        color = "white" if scaled[row, column] > 0.6 else "black"
        text = (
            f"{value:.0f}" if value >= 9.95 else f"{value:.{1 if percent[row].max() > 2 else 2}f}"
        )
        axes.text(column, row, text, ha="center", va="center", color=color, size=7)
