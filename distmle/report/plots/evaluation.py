"""An evaluation as a picture: the confusion matrix, ROC curves and the reliability diagram."""

from typing import Any

import numpy as np

from distmle.core.classification.metrics import Outcomes
from distmle.report.plots.figures import COLORS, drawing, plain_all

MOST_CLASSES_WITH_COUNTS = 30
MOST_CLASSES_WITH_NAMES = 100
_GUIDE = {"color": "0.6", "linestyle": ":", "linewidth": 1}


def draw_evaluation(found: Any) -> Any:
    n_classes = len(found.labels)
    names = plain_all(found.labels, 28)
    listed = names if n_classes <= MOST_CLASSES_WITH_NAMES else []
    margin = 0.06 * max(map(len, listed), default=0)
    side = float(np.clip(0.36 * n_classes, 3.2, 11))
    stacked, widths = side > 5.5, (side + margin + 1.3, 3.9 + 0.4 * margin, 3.9)
    with drawing((sum(widths[: 3 - stacked]), side + margin + 0.9)) as figure:
        ratios = [widths[0], sum(widths[1 : 3 - stacked])]
        left, right = figure.subfigures(1, 2, False, width_ratios=ratios)[0]
        _draw_confusion(left.subplots(), found, listed, side)
        roc, reliability = right.subplots(*((2, 1) if stacked else (1, 2)))
        _draw_curves(roc, found._outcomes, names, found.auc)
        _draw_reliability(reliability, found._outcomes)
        for axes in (roc, reliability):
            axes.plot([0, 1], [0, 1], **_GUIDE)
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal", anchor="N")
    return figure


def _draw_confusion(axes: Any, found: Any, names: list[str], side: float) -> None:
    """Shade each cell by its share of the true class, so that small classes show too."""
    confusion, n_classes = found.confusion, len(found.labels)
    shares = confusion / np.maximum(confusion.sum(axis=1, keepdims=True), 1)
    font_size = min(9, 60 * side / n_classes)
    image = axes.imshow(
        shares, cmap="Blues", vmin=0, vmax=1, interpolation="nearest", aspect="auto"
    )
    axes.set_xticks(range(len(names)), names, rotation=90, fontsize=font_size)
    axes.set_yticks(range(len(names)), names, fontsize=font_size)
    axes.spines[:].set_visible(True)
    title = f"Accuracy {found.accuracy:.1%} on {found.n_test:,} (baseline {found.baseline:.1%})"
    axes.set(xlabel="Predicted class", ylabel="True class", title=title)
    bar = axes.inset_axes((1.04, 0.15, 0.04, 0.7))
    axes.figure.colorbar(image, cax=bar, label="Share of the true class")
    if n_classes <= MOST_CLASSES_WITH_COUNTS:
        size = min(8, 100 * side / n_classes / len(str(confusion.max())))
        for row, column in np.argwhere(confusion):
            color = "white" if shares[row, column] > 0.55 else "black"
            count = str(confusion[row, column])
            axes.text(column, row, count, ha="center", va="center", color=color, size=size)


def _draw_curves(axes: Any, outcomes: Outcomes, names: list[str], auc: float) -> None:
    """Draw each class against the rest. Where there are many, only the worst have a colour."""
    aucs, labels = outcomes.aucs(), outcomes.labels.tolist()
    order = [at for at in np.argsort(aucs) if not np.isnan(aucs[at])]
    order = [1] if len(labels) == len(order) == 2 else order  # the other is its mirror image
    for rank, at in enumerate(order[:MOST_CLASSES_WITH_NAMES]):
        style: dict[str, Any] = {"color": "0.8", "zorder": 1}
        if rank < len(COLORS):
            style = {"color": COLORS[rank], "label": f"{names[at]} {aucs[at]:.3f}"}
        axes.plot(*outcomes.rankings[labels[at]].curve(), linewidth=1.3, **style)
    if order:
        title = "The lowest AUCs" if len(order) > len(COLORS) else None
        axes.legend(loc="lower right", fontsize=7, title=title, title_fontsize=7)
    title = f"ROC: AUC {auc:.3f}" if order else "ROC: it needs two classes"
    axes.set(xlabel="False positive rate", ylabel="True positive rate", title=title)


def _draw_reliability(axes: Any, outcomes: Outcomes) -> None:
    rows, confidence, correct = outcomes.reliability[:, outcomes.reliability[0] > 0]
    axes.scatter(confidence / rows, correct / rows, 8 + 250 * rows / rows.max(), clip_on=False)
    axes.set(
        xlabel="Probability of the predicted class\n(area: number of samples)",
        ylabel="Share that is right",
        title=f"Calibration error {outcomes.calibration_error:.3f}",
    )
