"""The goodness-of-fit figure: observed against fitted mean share, variance and zeros."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.adequacy import fitted_spread, observed_spread
from distmle.report.comparison import title
from distmle.report.plots.figures import COLORS, drawing, plain

# Beyond this many points a vector file holds them as a picture.
_MOST_VECTOR_POINTS = 2000
_MEASURES = ("mean share", "variance", "share of zeros")


def draw_goodness(models: Sequence[Sequence[Estimate]]) -> Any:
    """Draw a row for each model, from its fits to the same classes."""
    models = [[fit for fit in fits if fit.n_filled_rows] for fits in models]
    if not models[0]:
        raise ValueError("there is nothing to plot: every count is zero")
    observed = np.hstack([astuple(observed_spread(fit)) for fit in models[0]])
    fitted = [np.hstack([astuple(fitted_spread(fit)) for fit in fits]) for fits in models]
    limits = [_log_limits(np.hstack([each[k] for each in (observed, *fitted)])) for k in (0, 1)]

    with drawing((9.0, 3.0 * len(models) + 0.4)) as figure:
        rows = figure.subfigures(len(models), squeeze=False)[:, 0]
        for row, fits, values, color in zip(rows, models, fitted, COLORS, strict=False):
            row.suptitle(_title(fits), fontweight="bold")
            for k, axes in enumerate(row.subplots(1, 3)):
                bounds, scale = (limits[k], "log") if k < 2 else ((-0.03, 1.03), "linear")
                axes.set(xscale=scale, xlabel=f"Fitted {_MEASURES[k]}")
                axes.set(yscale=scale, ylabel=f"Observed {_MEASURES[k]}")
                x, y = np.maximum([values[k], observed[k]], bounds[0])
                _scatter(axes, x, y, bounds, color)
        unit = "category" if len(models[0]) == 1 else "category and class"
        figure.supxlabel(
            f"One point per {unit}. Where the model fits, they follow the line.", fontsize="medium"
        )
    return figure


def _log_limits(values: np.ndarray) -> tuple[float, float]:
    """A count that never varies is drawn at the lower edge of the logarithmic axes."""
    positive = values[values > 1e-12]
    return (positive.min() / 2, positive.max() * 2) if len(positive) else (0.1, 10.0)


def _title(fits: Sequence[Estimate]) -> str:
    name = f"{model_named(fits[0].model).title}{title(fits[0]).removeprefix(fits[0].model)}"
    return plain(f"{name}, AIC {sum(fit.aic for fit in fits):,.0f}", 120)


def _scatter(
    axes: Any, x: np.ndarray, y: np.ndarray, limits: tuple[float, float], color: str
) -> None:
    many = len(x) > _MOST_VECTOR_POINTS
    style = {"markersize": 2 if many else 4, "alpha": 0.3 if many else 0.6, "markeredgewidth": 0}
    axes.plot(x, y, "o", color=color, rasterized=many, **style)
    axes.plot(limits, limits, color="0.3", linewidth=0.8)
    axes.set(xlim=limits, ylim=limits, box_aspect=1)
