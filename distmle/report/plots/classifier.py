"""The features that mark each class."""

import math
from typing import Any

from distmle.report.plots.figures import COLORS, drawing, plain_all
from distmle.report.text import taxon_names

MOST_CLASSES = 24
_COLUMNS = 4


def draw_marks(record: dict[str, Any]) -> Any:
    """Draw a panel of bars for each class, or for the largest if there are many."""
    everyone = record["classes"]
    sizes = sorted(range(len(everyone)), key=lambda at: -everyone[at]["n_samples"])
    classes = [everyone[at] for at in sorted(sizes[:MOST_CLASSES])]
    names = [plain_all(_names(found["top_features"])) for found in classes]
    titles = plain_all((found["label"] for found in classes), 26)
    n_bars = max(1, *map(len, names))
    longest = max((len(name) for own in names for name in own), default=0)
    n_rows = math.ceil(len(classes) / (_COLUMNS - (longest > 24)))
    n_columns = math.ceil(len(classes) / n_rows)
    width = max(4.5, n_columns * (2 + 0.06 * longest))

    with drawing((width, n_rows * (0.7 + 0.19 * n_bars) + 0.7)) as figure:
        for at, (found, own) in enumerate(zip(classes, names, strict=True), 1):
            axes = figure.add_subplot(n_rows, n_columns, at)
            axes.barh(range(len(own)), [m["score"] for m in found["top_features"]], color=COLORS[0])
            axes.set_yticks(range(len(own)), own, fontsize=8)
            axes.set_ylim(n_bars - 0.4, -0.6)
            axes.tick_params(axis="x", labelsize=8)
            title = f"{titles[at - 1]} ({found['n_samples']:,.0f})"
            axes.set_title(title, fontsize=9, loc="right" if len(title) > 24 else "center")
        some = f"the {len(classes)} largest of {len(everyone):,} classes"
        which = some if len(classes) < len(everyone) else "each class"
        figure.suptitle(f"The features that mark {which} (samples)")
        figure.supxlabel("Share of the class that has the feature, times its log-odds", fontsize=9)
    return figure


def _names(marks: list[dict[str, Any]]) -> list[str]:
    lineages = [mark.get("lineage", "") for mark in marks]
    return taxon_names([mark["feature"] for mark in marks], lineages)
