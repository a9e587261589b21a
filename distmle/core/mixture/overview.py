"""A first look at samples in memory: their map, the unusual ones, and what the columns explain."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.core.data.block import CountBlock
from distmle.core.data.columns import TypedColumn
from distmle.core.inference import permutation_test as tests
from distmle.core.inference.associations import association
from distmle.core.mixture import embedding
from distmle.core.mixture.expectation import log_coefficients
from distmle.core.mixture.search import Search, SearchPlan

MOST_TESTED = 2000
_DM = SearchPlan(dispersed=True, splits=(), pseudo=0.05, n_init=1, tol=1e-6, max_iter=30, seed=0)
_FAR = 5.0
"""In robust standard deviations. Rows drawn from one DM do not reach it."""
_FEWEST_TO_JUDGE = 10
_LEAST_ASSOCIATION = 0.4
_N_MAIN = 10


@dataclass(frozen=True, eq=False)
class Overview:
    """``points`` is NaN for an empty sample. ``reasons`` says why a sample is unusual, if it is.

    ``tests`` has a record for each of the ``columns``, the leading one first; ``unused`` says why
    the other columns have none. ``main_shares`` is samples by ``main_features``.
    """

    ids: np.ndarray
    depths: np.ndarray
    points: np.ndarray
    axis_shares: np.ndarray
    reasons: np.ndarray
    columns: Sequence[TypedColumn]
    tests: Sequence[dict[str, Any]]
    unused: dict[str, str]
    main_features: Sequence[str]
    main_shares: np.ndarray
    n_features: int
    n_in_all: int
    subject: str | None
    likely_subjects: Sequence[str]
    is_text: bool

    @cached_property
    def pairs(self) -> list[tuple[str, str, float]]:
        """The columns that go with each other or with depth, most strongly first."""
        named = [(each.name, each.values) for each in self.columns] + [("depth", 1.0 * self.depths)]
        found = [(a[0], b[0], association(a[1], b[1])) for a, b in itertools.combinations(named, 2)]
        return sorted((x for x in found if x[2] >= _LEAST_ASSOCIATION), key=lambda x: -x[2])

    @cached_property
    def follows_order(self) -> bool:
        """Whether the map goes with the order of the samples more than any column does."""
        order = np.arange(len(self.ids), dtype=float)
        others = [each.values for each in self.columns if each.name not in self.likely_subjects]
        return any(
            association(order, axis) > max([0.5, *(association(each, axis) for each in others)])
            for axis in self.points.T
        )


def unusual(block: CountBlock) -> np.ndarray:
    """Return for each row "shallow", "unlikely" under one DM of them all, or "".

    Its log-likelihood misses a row of a few rare features, which has few terms. So the rarity of
    its *draws* counts too: under a DM these follow the mean shares, whatever the depth.
    """
    depths = block.row_totals()
    reasons = np.where(depths < embedding.shallow_limit(depths), "shallow", "").astype(object)
    if len(rows := np.flatnonzero(reasons == "")) < _FEWEST_TO_JUDGE:
        return reasons
    block = block.take_rows(rows)
    search, offsets = Search(block, np.ones(len(rows)), _DM), block.indptr
    losses = -search.rows.log_likelihoods(search.pooled)[:, 0] - log_coefficients(block)
    alphas = search.pooled.cells[search.space.slots(block.indices), 0]
    draws = alphas * operations.rising_sums(alphas, block.data)[1]
    in_others = np.bincount(block.indices, draws)[block.indices] - draws + 0.5
    own = operations.segment_sum(draws, offsets)
    rarity = operations.segment_sum(draws * -np.log(in_others / draws.sum()), offsets) / own
    curve = np.vander(np.log(depths[rows] / np.median(depths[rows])), 2 + (len(rows) >= 50))
    for values, noise in ((np.log1p(np.maximum(losses, 0)), 0.3), (rarity, 1.0)):
        typical = np.abs(values - np.median(values)) <= 10 * _spread(values)
        for _ in range(3):
            residuals = values - curve @ np.linalg.lstsq(curve[typical], values[typical])[0]
            typical = np.abs(residuals - np.median(residuals)) <= 3 * _spread(residuals)
        scales = np.sqrt(_spread(residuals) ** 2 * (1 + 20 / len(rows)) + noise**2 / own)
        reasons[rows[residuals - np.median(residuals) > _FAR * scales]] = "unlikely"
    return reasons


def _spread(values: np.ndarray) -> float:
    return embedding.MAD_TO_SD * float(np.median(np.abs(values - np.median(values))))


def column_tests(
    block: CountBlock, columns: Sequence[TypedColumn], subjects: np.ndarray | None, seed: int
) -> list[dict[str, Any]]:
    """Test each column on its own against the root shares, as ``regress`` does."""
    usable = np.diff(block.indptr) > 0
    rows = np.flatnonzero(usable if subjects is None else usable & (subjects >= 0))
    rows = np.sort(np.random.default_rng(seed).permutation(rows)[:MOST_TESTED])
    roots = embedding.root_shares(block.take_rows(rows))
    if len(columns) and roots.shape[1] > len(rows):
        dense = roots.toarray() if np.prod(roots.shape) <= 8 * roots.nnz else None
        sizes, values = np.linalg.eigh(
            (roots @ roots.T).toarray() if dense is None else dense @ dense.T
        )
        roots = values * np.sqrt(sizes.clip(0))
    found = []
    for column in (each.take(rows) for each in columns):
        known = np.flatnonzero(~column.missing)
        values, ones = roots[known], np.ones((len(known), 1))
        tested = column.values[known, None]
        if column.levels is not None:
            tested = 1.0 * (tested == np.arange(1, len(column.levels)))
        own = None if subjects is None else subjects[rows[known]]
        if (
            own is not None
            and len({*zip(own, column.values[known], strict=True)})
            == len({*own})
            == tested.shape[1] + 1
        ):
            own = None  # the column is the subjects
        r_squared, p_value = np.nan, np.nan
        if len(known) > tested.shape[1] + 1 > 1:
            values = values.toarray() if hasattr(values, "nnz") else values
            r_squared = tests.r_squared(values, ones, tested)
            plan = tests.Resampling.of(_permutations(tested.shape[1] * values.size), seed)
            p_value = tests.permutation_test(values, ones, tested, plan, own).p_value
        chance = tested.shape[1] / max(1, len(known) - 1)
        found.append(
            {
                "column": column.name,
                "r_squared": r_squared,
                "p_value": p_value,
                "by_chance": chance,
                "n_samples": len(known),
            }
        )
    return found


def _permutations(cost: int) -> int | None:
    """A factor of many levels gets fewer, so that no column takes much over a second."""
    return None if cost <= 10**7 else max(19, 10**10 // cost - 1)


def main_features(block: CountBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return the features with the largest mean shares, and each row's share of them."""
    shares = embedding.root_shares(block) ** 2
    sums = shares.sum(axis=0)
    features = np.argsort(-sums, kind="stable")[: min(_N_MAIN, np.count_nonzero(sums))]
    return features, shares[:, features].toarray()
