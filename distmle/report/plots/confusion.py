"""The confusion matrix as a picture."""

from typing import Any

import numpy as np

from distmle.core.classification.metrics import Tally, class_metrics
from distmle.report.plots.figures import drawing, plain_all

MOST_CLASSES_WITH_COUNTS = 30
MOST_CLASSES_WITH_NAMES = 100


def draw_confusion(tally: Tally) -> Any:
    """Shade each cell by its share of the true class, so that small classes show too."""
    confusion, n_classes = tally.confusion, len(tally.labels)
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    names = plain_all(tally.labels, 28) if n_classes <= MOST_CLASSES_WITH_NAMES else []
    margin = 0.07 * max(map(len, names), default=0)
    side = float(np.clip(0.36 * n_classes, 2.8, 11))
    font_size = min(9, 60 * side / n_classes)

    with drawing((side + margin + 1.5, side + margin + 0.8)) as figure:
        axes = figure.subplots()
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=font_size)
        axes.set_yticks(range(len(names)), names, fontsize=font_size)
        axes.spines[:].set_visible(True)
        accuracy = class_metrics(confusion).accuracy
        title = f"Accuracy {accuracy:.1%} on {tally.n_rows:,} samples"
        axes.set(xlabel="Predicted class", ylabel="True class", title=title)
        figure.colorbar(image, label="Share of the true class", shrink=0.7)
        if n_classes <= MOST_CLASSES_WITH_COUNTS:
            size = min(8, 100 * side / n_classes / len(str(confusion.max())))
            for row, column in np.argwhere(confusion):
                color = "white" if shares[row, column] > 0.55 else "black"
                count = str(confusion[row, column])
                axes.text(column, row, count, ha="center", va="center", color=color, size=size)
    return figure
