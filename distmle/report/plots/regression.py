"""A regression's leading coefficients, relative to the typical feature's, with their intervals."""

import math
from typing import Any

import numpy as np

from distmle.core.regression.fitted import Fitted
from distmle.report.plots.figures import COLORS, drawing, plain, plain_all
from distmle.report.regression import leading, readable_names
from distmle.report.text import number

_MOST_PANELS = 12


def draw_coefficients(fitted: Fitted, n: int = 10) -> Any:
    """Draw a panel for each column of the design, those of the surest terms first."""
    chosen = leading(fitted, n)
    if not chosen:
        raise ValueError("there is nothing to plot: no coefficient has a standard error")
    columns = fitted.encoding.columns
    p_values = {test.term: test.p_value for test in fitted.tests if test.permutations}
    shown = sorted(chosen, key=lambda at: p_values.get(columns[at].term, 1))[:_MOST_PANELS]
    across = min(len(shown), 2)
    down, tallest = math.ceil(len(shown) / across), max(len(chosen[at][0]) for at in shown)
    with drawing((5.2 * across + 0.8, down * (0.24 * tallest + 1.1) + 0.5)) as figure:
        for panel, column in enumerate(shown, 1):
            features, values, margins = (
                own[np.argsort(chosen[column][1])] for own in chosen[column]
            )
            axes, places = figure.add_subplot(down, across, panel), np.arange(len(features))
            axes.axvline(0, color="0.4", linewidth=0.8, linestyle="--")
            axes.errorbar(values, places, xerr=margins, fmt="o", color=COLORS[0])
            axes.set_yticks(places, plain_all(readable_names(fitted, features)), fontsize="small")
            axes.set(
                xlabel="Change in log ratio to the typical feature",
                ylim=(-0.6, len(features) - 0.4),
            )
            axes.locator_params(axis="x", nbins=5)
            p_value = p_values.get(columns[column].term)
            tested = "" if p_value is None else f" (term's p = {number(p_value, 2)})"
            axes.set_title(plain(columns[column].name) + tested, fontsize="medium")
        rest = f"\nOnly {len(shown)} of {len(chosen)} columns." if len(chosen) > len(shown) else ""
        figure.supxlabel(
            f"95% {fitted.errors} intervals. Dashed: the typical feature.{rest}",
            fontsize="small",
        )
    return figure
