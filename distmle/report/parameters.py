"""A fit's parameters as a table: their names, their uncertainty and the shares they stand for."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.uncertainty import Uncertainty

COLUMNS = ("estimate", "standard_error", "lower", "upper", "proportion", "observed_proportion")


def feature_name(fit: Estimate, feature: int) -> str:
    return str(feature) if fit.feature_names is None else fit.feature_names[feature]


def parameter_labels(
    known: Uncertainty, positions: Iterable[int] | None = None
) -> list[tuple[str, int | None]]:
    """Return the symbol of each parameter, and its feature if it has one."""
    model, splits = model_named(known.fit.model), known.fit.product.splits
    chosen = slice(None) if positions is None else list(positions)

    def label(factor: int, category: int) -> tuple[str, int | None]:
        if factor == 0:
            return model.symbol, category
        symbol = "alpha" if category == model.alpha_side else "beta"
        return symbol, splits[factor - 1] if category or model.chain else None

    return list(map(label, *(column[chosen].tolist() for column in known.layout)))


def parameter_name(symbol: str, feature: str | None) -> str:
    return symbol if feature is None else f"{symbol}[{feature}]"


def parameter_table(known: Uncertainty, level: float) -> np.ndarray:
    """Return the ``COLUMNS`` of each parameter, on the host."""
    columns = (known.parameters(), known.standard_errors(), known.intervals(level))
    return np.column_stack([*map(to_host, columns), known.shares])


def parameter_columns(known: Uncertainty, level: float) -> dict[str, Any]:
    """Return the whole table by column: for a frame, or a file."""
    fit = known.fit
    symbols, features = zip(*parameter_labels(known), strict=True)
    columns: dict[str, Any] = {
        "parameter": symbols,
        "feature": [None if at is None else feature_name(fit, at) for at in features],
        **dict(zip(COLUMNS, parameter_table(known, level).T, strict=True)),
    }
    if fit.sandwich is not None:
        names = ("proportion_standard_error", "proportion_lower", "proportion_upper")
        columns |= zip(names, known.share_errors(level).T, strict=True)
    if model_named(fit.model).chain:
        columns["status"] = [fit.statuses[factor] for factor in known.layout[0].tolist()]
    if fit.lineages is not None:
        columns["lineage"] = [None if at is None else fit.lineages[at] for at in features]
    return columns
