"""Likelihood-ratio tests between the models and between groups, with their null distributions."""

import math
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import HOST, to_host, total
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.dispersion_score import score_p_value

LEVEL = 0.05
# A likelihood ratio this small, relative to the log-likelihoods, is rounding.
_ROUNDING = 1e-12
_SHARE_OF_RATIO = 0.01
_WITHIN_CHANCE = 3.0  # standard deviations


@dataclass(frozen=True)
class RatioTest:
    """One test: of a likelihood ratio, unless ``method`` says otherwise.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood.
    df : int
        The number of parameters added.
    p_value : float
        NaN where no valid one can be given; the comparison's notes then say why.
    method : str
        How the p-value was found.
    """

    statistic: float
    df: int
    p_value: float
    method: str


def ratio_statistic(null: float, alternative: float) -> float:
    gain = alternative - null
    return 2 * gain if gain > _ROUNDING * (1 + abs(null)) else 0.0


def _one_df_tail(statistic: float) -> float:
    return math.erfc(math.sqrt(statistic / 2))


def multinomial_against_dm(multinomial: Estimate, dm: Estimate) -> RatioTest:
    """Test a null on the boundary, where the ratio is 0 or chi-square with 1 df, half and half.

    That limit needs many more rows than categories; otherwise the ratio is nearly always 0 and the
    test is blind. The ratio's slope at the boundary has no such fault, so it gets nearly all of
    the level. The rest is for a maximum far from the boundary, which the slope can miss.
    """
    statistic = ratio_statistic(multinomial.log_likelihood, dm.log_likelihood)
    by_ratio = _one_df_tail(statistic) / 2 / _SHARE_OF_RATIO
    by_slope = score_p_value(dm.data) / (1 - _SHARE_OF_RATIO)
    df = dm.n_parameters - multinomial.n_parameters
    return RatioTest(statistic, df, min(1.0, by_ratio, by_slope), "one-sided, given the margins")


def count_contenders(dm: Estimate, n_candidates: int) -> int:
    """Return how many categories could have been among the ``n_candidates`` most abundant.

    A chance burst makes a category both abundant and overdispersed. So where abundances are
    close, the search has in effect looked at all that lie within chance of the last candidate.
    """
    sums, rows = to_host(dm.data.cells.sums()), dm.data.row_totals.to(HOST)
    if len(sums) <= n_candidates:
        return n_candidates
    last = np.sort(sums)[-n_candidates]
    draws = rows.weights * rows.values
    inflation = 1 + dm.product.factors[0].correlation * (draws @ (rows.values - 1)) / draws.sum()
    return int((sums >= last - _WITHIN_CHANCE * math.sqrt(last * inflation)).sum())


def dm_against_blm(dm: Estimate, blm: Estimate, n_references: int) -> RatioTest:
    """Test a BLM whose reference may have been any of ``n_references``, by Bonferroni's bound.

    With large counts this compares two variances, the reference's and the rest's, so Bartlett's
    correction for that applies. Only the rows in which a category occurs tell of its variance.
    """
    statistic = ratio_statistic(dm.log_likelihood, blm.log_likelihood)
    df = blm.n_parameters - dm.n_parameters
    cells, reference = dm.data.cells, blm.product.reference
    assert reference is not None
    rows = total(cells.only(reference).weights)
    own = rows - 1
    rest = total(cells.without(reference).weights) - dm.n_filled_rows - (cells.n_keys - 2)
    p_value = 1.0
    if df > 0 and own > 0 and rest > 0:
        scale = rows / own * (1 + (1 / own + 1 / rest - 1 / (own + rest)) / 3)
        p_value = min(1.0, n_references * _one_df_tail(statistic / scale))
    searched = f", Bonferroni over {n_references:,} references" if n_references > 1 else ""
    return RatioTest(statistic, df, p_value, f"chi-square, Bartlett{searched}")
