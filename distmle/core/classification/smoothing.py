"""From the classes' fits to the parameters that a classifier scores with.

The fits may be a ``LazyList``, so they are taken one at a time, and so are the classes' parameters.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter, itemgetter

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, to_host, total
from distmle.core.classification.scoring import Scorer
from distmle.core.data.histogram import Histogram
from distmle.core.data.lazy import mapped
from distmle.core.data.summary import ClassSummary, Summary, sum_by_feature
from distmle.core.distributions.factor import Factor
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, fit_parts

_TRUSTED_EVIDENCE = 100.0
"""A row's lead in nats times its further features, up to which its scores are believed whole."""


def build_scorer(
    summary: Summary, fits: Sequence[Estimate], rule: str, smoothing: str | float, offsets: Array
) -> Scorer:
    """Return the scorer; ``offsets`` are the log prior probabilities of the classes."""
    offsets = summary.place.put(offsets)
    if smoothing == "laplace":
        scorer = _laplace(fits, summary.n_features, offsets)
    elif smoothing == "auto":
        scorer = replace(
            _shrunk(fits, summary.n_features, offsets, None),
            power=_power(summary),
            trusted_evidence=_TRUSTED_EVIDENCE,
            tempers_offsets=_are_class_shares(offsets, summary),
        )
    else:
        scorer = _shrunk(fits, summary.n_features, offsets, float(smoothing))
    if rule == "marginal":
        return scorer
    none = scorer.place.full(len(fits), 0.0)
    scorer = replace(scorer, dispersion=none, reference=None, reference_dispersion=None)
    return replace(scorer, splits=None, split_dispersion=None)


def _are_class_shares(offsets: Array, summary: Summary) -> bool:
    """Tell whether the priors are the shares of the training rows.

    Those are tempered with the likelihood, or large classes would win rows that speak against
    them. Any other prior is knowledge from outside, and applies in full.
    """
    sizes = np.array([part.n_rows for part in summary.parts])
    return bool(np.allclose(np.exp(to_host(offsets)) * sizes.sum(), sizes, rtol=1e-9, atol=0))


def weight_boost(parts: Sequence[ClassSummary]) -> float:
    """Return the factor that makes sample weights fit to be read as numbers of rows.

    Each entry of a histogram stands for at least one row. Weights that add up to less, such as
    ones normalised to sum to 1, would make the data count for next to nothing. Whole weights
    always get the factor 1.
    """
    entries = sum(part.cells.weights.shape[0] for part in parts)
    return max(1.0, entries / sum(total(part.cells.weights) for part in parts)) if entries else 1.0


def _power(summary: Summary) -> float:
    """Return the power of the likelihood: real features are correlated, and repeat each other.

    In rows of more than 16 distinct features, evidence is taken to grow as their square root.
    """
    distinct = sum(total(part.cells.weights) for part in summary.parts) / summary.n_rows
    return (16 / max(16, distinct)) ** 0.5


def _laplace(fits: Sequence[Estimate], n_features: int, offsets: Array) -> Scorer:
    """The paper's smoothing: each class keeps its own precisions."""
    place = Place.of(offsets)
    means = mapped(_weighted_mean, fits)
    dispersions = np.array(
        [[_dispersion(factor, fit.data.n_rows) for factor in fit.product.factors] for fit in fits]
    )
    scorer = Scorer(
        offsets=offsets,
        own_features=mapped(itemgetter(0), means),
        own_values=mapped(itemgetter(1), means),
        scale=place.floats([_uniform_weight(fit) for fit in fits]),
        background=place.full(n_features, 1 / n_features),
        dispersion=place.put(dispersions[:, 0].copy()),
    )
    return with_splits(scorer, fits[0].product.splits, dispersions[:, 1:])


def _uniform_weight(fit: Estimate) -> float:
    """Adding 1/(V + T) to each of V means and renormalising gives the uniform this weight."""
    n_features = fit.product.n_features
    return n_features / (2 * n_features + fit.data.row_totals.grand_total())


def _weighted_mean(fit: Estimate) -> tuple[Array, Array]:
    features, mean = fit.product.sparse_mean()
    return features, (1 - _uniform_weight(fit)) * mean


def with_splits(scorer: Scorer, splits: Sequence[int], dispersions: np.ndarray) -> Scorer:
    """Add the levels, whose ``dispersions`` are classes by splits.

    There is nothing to split off where a feature, or all that comes after it, was never seen.
    """
    if not splits:
        return scorer
    place, seen, features = scorer.place, to_host(scorer.background) > 0, np.array(splits)
    levels = np.flatnonzero(seen[features])[: max(0, np.count_nonzero(seen) - 1)]
    if len(levels) > 1:
        chosen = place.put(dispersions[:, levels].copy())
        return replace(scorer, splits=place.put(features[levels]), split_dispersion=chosen)
    if len(levels) == 1:
        chosen = place.put(dispersions[:, levels[0]].copy())
        return replace(scorer, reference=int(features[levels[0]]), reference_dispersion=chosen)
    return scorer


def _dispersion(factor: Factor, n_rows: float) -> float:
    # At precision zero a row with two categories would be impossible. None was seen among
    # n_rows rows, so such rows are given a probability of about 1 / (n_rows + 1).
    return 1 / factor.precision if factor.precision > 0 else n_rows + 1.0


def _shrunk(
    fits: Sequence[Estimate], n_features: int, offsets: Array, weight: float | None
) -> Scorer:
    """Shrink the means toward the pooled mean and the uniform; share the precisions."""
    place, splits = Place.of(offsets), fits[0].product.splits
    parts = mapped(attrgetter("data"), fits)
    dispersion, *levels = _pooled_dispersions(fits)
    overall = dispersion
    if len(splits) > 1:  # a deep GDM's rest says little about whole rows
        overall = _pooled_dispersions(fit_parts(parts, n_features, Settings()))[0]
    boost, row_totals = weight_boost(parts), [part.row_totals for part in parts]
    draws = [boost * _fresh_draws(totals, overall) for totals in row_totals]
    means, all_draws = mapped(_observed_mean, fits), sum(draws) or 1.0

    def moment(power: int) -> Array:
        pairs = zip(means, draws, strict=True)
        terms = ((features, mean**power * (n / all_draws)) for (features, mean), n in pairs)
        return sum_by_feature(terms, n_features)

    pooled = moment(1)
    seen = as_float(pooled > 0)
    n_seen = total(seen)
    uniform = seen / max(n_seen, 1.0)

    if weight is not None:
        kept = place.full(n_features, 1 - weight)
        background = weight * (pooled + uniform) / 2
    elif n_seen:
        # Witten-Bell: how often a fresh draw brought a category that was new to its class.
        n_pairs = sum(part.cells.n_keys for part in parts)
        novelty = n_pairs / (n_pairs + all_draws)
        kept = (1 - novelty) * reliability(pooled, moment(2), draws)
        background = (1 - novelty - kept) * pooled + novelty * uniform
        # Deep rows, where few draws are fresh, do best with less than the fitted precision, and
        # short ones with more: from half of it to eight times, by validation.
        fresh = all_draws / boost / sum(totals.grand_total() for totals in row_totals)
        dispersion *= 2 ** (1 - 4 * fresh)
    else:
        kept = background = uniform

    own = mapped(partial(_own_share, kept, total(background) or 1.0), means)
    scorer = Scorer(
        offsets=offsets,
        own_features=mapped(itemgetter(0), means),
        own_values=mapped(itemgetter(0), own),
        scale=place.floats([scale for _, scale in own]),
        background=background,
        dispersion=place.full(len(fits), dispersion),
    )
    return with_splits(scorer, splits, np.tile(levels, (len(fits), 1)))


def _own_share(kept: Array, shared: float, mean: tuple[Array, Array]) -> tuple[Array, float]:
    """Return what a class keeps of its mean, and the scale of the background, to add up to 1."""
    values = Place.of(kept).xp.take(kept, mean[0]) * mean[1]
    scale = 1 / (shared + total(values))
    return scale * values, scale


def _observed_mean(fit: Estimate) -> tuple[Array, Array]:
    """Return the sparse mean, without the uniform that a fit reports where it had no counts."""
    features, mean = fit.product.sparse_mean()
    seen = fit.data.cells.keys
    if features.shape == seen.shape:
        return features, mean
    return seen, operations.look_up(features, mean, seen)


def _pooled_dispersions(fits: Sequence[Estimate]) -> list[float]:
    """Average each factor's correlation, which is finite at both limits, over all the rows."""
    found = [(f.n_filled_rows, *(factor.correlation for factor in f.product.factors)) for f in fits]
    rows, *factors = np.transpose(found)
    sums, n = [float((rows * each).sum()) for each in factors], float(rows.sum())
    # The dispersion is correlation / (1 - correlation), capped as in ``_dispersion``.
    return [correlated / max(n - correlated, n / (n + 1)) if n else 0.0 for correlated in sums]


def _fresh_draws(row_totals: Histogram, dispersion: float) -> float:
    """Return the effective size of a class: the draws that do not copy an earlier one of the row.

    In Polya's urn, draw i of a row is fresh with probability 1 / (1 + i * dispersion).
    """
    if dispersion == 0 or row_totals.n_keys == 0:
        return row_totals.grand_total()
    precision = row_totals.place.full(row_totals.values.shape[0], 1 / dispersion)
    per_row = operations.rising_sums(precision, row_totals.values)[1] / dispersion
    return total(row_totals.weights * per_row)


def reliability(pooled: Array, second_moment: Array, draws: Sequence[float]) -> Array:
    """Return, for each feature, how much of its variation between the classes to believe.

    That is F / (F + 1), where F is Pearson's statistic of the feature's fresh draws across the
    classes, per degree of freedom: about 1 for a feature that has nothing to do with the class.
    """
    xp = Place.of(pooled).xp
    freedom = max(1, sum(n > 0 for n in draws) - 1)
    excess = second_moment / xp.where(pooled > 0, pooled, 1.0) - pooled
    statistic = xp.where(excess > 0, excess, 0.0) * (sum(draws) / freedom)
    return statistic / (statistic + 1)
