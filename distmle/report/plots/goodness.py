"""The goodness-of-fit figure: observed against fitted variance and share of zeros."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.diagnostics import Spread, fitted_spread, observed_spread
from distmle.report.fit import feature_name
from distmle.report.plots.figures import COLORS, drawing, plain

# Beyond this many points a vector file holds them as a picture.
_MOST_VECTOR_POINTS = 2000


def draw_goodness(fits: Mapping[str, Sequence[Estimate]]) -> Any:
    """Draw a column for each model, from its fits to the same classes."""
    fits = {model: [fit for fit in each if fit.n_filled_rows] for model, each in fits.items()}
    first = next(iter(fits.values()))
    if not first:
        raise ValueError("there is nothing to plot: every count is zero")
    observed = _joined([observed_spread(fit) for fit in first])
    fitted = {model: _joined([fitted_spread(fit) for fit in each]) for model, each in fits.items()}
    variances = np.concatenate([spread.variance for spread in (observed, *fitted.values())])
    # A count that never varies is drawn at the lower edge of the logarithmic axes.
    varying = variances[variances > 1e-12]
    low, high = (varying.min() / 2, varying.max() * 2) if len(varying) else (0.1, 10.0)

    with drawing((3.1 * len(fits) + 0.3, 6.7)) as figure:
        grid = figure.subplots(2, len(fits), sharex="row", sharey="row", squeeze=False)
        for (model, spread), (upper, lower), color in zip(
            fitted.items(), grid.T, COLORS, strict=False
        ):
            upper.set(xscale="log", yscale="log", xlabel="Fitted variance")
            upper.set_title(_title(fits[model]), fontsize="medium")
            pair = np.maximum(spread.variance, low), np.maximum(observed.variance, low)
            _scatter(upper, *pair, (low, high), color)
            lower.set(xlabel="Fitted share of zeros")
            _scatter(lower, spread.zeros, observed.zeros, (-0.03, 1.03), color)
        grid[0, 0].set_ylabel("Observed variance")
        grid[1, 0].set_ylabel("Observed share of zeros")
        unit = "category" if len(first) == 1 else "category and class"
        figure.supxlabel(
            f"One point per {unit}. Where the model fits, they follow the line.", fontsize="medium"
        )
    return figure


def _joined(spreads: Sequence[Spread]) -> Spread:
    variance = np.concatenate([spread.variance for spread in spreads])
    return Spread(variance, np.concatenate([spread.zeros for spread in spreads]))


def _title(fits: Sequence[Estimate]) -> str:
    reference = fits[0].product.reference
    detail = f"AIC {sum(fit.aic for fit in fits):,.0f}"
    if reference is not None:
        detail += f", reference {plain(feature_name(fits[0], reference), 16)}"
    return f"{model_named(fits[0].model).title}\n{detail}"


def _scatter(
    axes: Any, x: np.ndarray, y: np.ndarray, limits: tuple[float, float], color: str
) -> None:
    many = len(x) > _MOST_VECTOR_POINTS
    style = {"markersize": 2 if many else 4, "alpha": 0.3 if many else 0.6, "markeredgewidth": 0}
    axes.plot(x, y, "o", color=color, rasterized=many, **style)
    axes.plot(limits, limits, color="0.3", linewidth=0.8)
    axes.set(xlim=limits, ylim=limits, box_aspect=1)
