"""A mixture as a figure: the criteria against k, and the marking features by cluster."""

from typing import Any

import numpy as np

from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.criteria import best_size
from distmle.report.mixture import shown_criteria, title
from distmle.report.plots.figures import COLORS, drawing, plain_all

_MOST_CLUSTERS, _MOST_FEATURES = 30, 40
_MOST_COLUMNS_WITH_NUMBERS = 10
_AXES = {
    "evidence": "Log-evidence",
    "bic": "BIC",
    "held_out": "Held-out log-likelihood\nper sample",
}


def draw_mixture(found: Clustering, top: int) -> Any:
    clusters = np.sort(np.argsort(-found.sizes, kind="stable")[:_MOST_CLUSTERS])
    marks = found.marks(min(top, max(1, _MOST_FEATURES // len(clusters))))
    places = list(dict.fromkeys(at for cluster in clusters for at, _ in marks[cluster])) or [0]
    names = plain_all([found.names[feature] for feature in found.mixture.space.support[places]], 36)
    criteria = shown_criteria(found) if len(found.candidates) > 1 else []
    width = (
        1.5 + max(1.5, min(0.5, 8 / len(clusters)) * len(clusters)) + 0.065 * max(map(len, names))
    )
    height = max(1.5 + 0.17 * len(places), 0.6 + 1.5 * len(criteria), 2.6)

    with drawing((width + 3.0 * bool(criteria), height)) as figure:
        right: Any = figure
        if criteria:
            left, right = right.subfigures(1, 2, width_ratios=[3.0, width])
            panels = left.subplots(len(criteria), sharex=True, squeeze=False)[:, 0]
            for axes, name in zip(panels, criteria, strict=True):
                _draw_criterion(axes, found, name)
            panels[-1].set_xlabel("Number of clusters")
            panels[0].set_title("Choice of k")
        _draw_shares(right, found, clusters, places, names)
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
    axes.set_ylabel(_AXES[name])
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(4))
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "\N{MINUS SIGN}"))


def _draw_shares(
    figure: Any, found: Clustering, clusters: np.ndarray, places: list[int], names: list[str]
) -> None:
    """Colour goes by the root of the share, so that minor features show too."""
    from matplotlib.colors import PowerNorm

    axes, percent = figure.subplots(), 100 * found.shares[places][:, clusters]
    norm = PowerNorm(0.5, 0, percent.max() or 1.0)
    image = axes.imshow(percent, cmap="Blues", norm=norm, aspect="auto", interpolation="nearest")
    roomy = len(clusters) <= _MOST_COLUMNS_WITH_NUMBERS
    between = "\n" if roomy and found.sizes.max() < 1e5 else " "
    ticks = [f"{cluster}{between}({found.sizes[cluster]:,.7g})" for cluster in clusters]
    axes.set_xticks(range(len(clusters)), ticks, fontsize=8, rotation=90 * (between == " "))
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    some = f", the {len(clusters)} largest" if len(clusters) < found.k else ""
    heading = "Marking features" if found.k > 1 else "Most abundant features"
    axes.set(xlabel=f"Cluster (samples){some}", title=heading)
    figure.colorbar(image, ax=axes, label="Mean share of a sample (%)", shrink=0.6, aspect=25)
    for (row, column), value in np.ndenumerate(percent if roomy else percent[:0]):
        color = "white" if norm(value) > 0.6 else "black"
        text = f"{value:.0f}" if value >= 9.95 else f"{value:.{1 if percent.max() > 5 else 2}f}"
        axes.text(column, row, text, ha="center", va="center", color=color, size=7)
