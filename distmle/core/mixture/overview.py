"""A first look at samples in memory: their map, the unusual ones, and what the columns explain."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from distmle.core.data.block import CountBlock
from distmle.core.data.columns import TypedColumn
from distmle.core.inference import permutation_test as tests
from distmle.core.inference.associations import association
from distmle.core.mixture import embedding
from distmle.core.mixture.expectation import log_coefficients
from distmle.core.mixture.search import Search, SearchPlan

MOST_TESTED = 2000
TEST_KEYS = ("column", "r_squared", "p_value", "by_chance", "n_samples")
_DM = SearchPlan(dispersed=True, splits=(), pseudo=0.05, n_init=1, tol=1e-6, max_iter=30, seed=0)
_FAR = 5.0
"""In robust standard deviations. Rows drawn from one DM do not reach it."""
_FEWEST_TO_JUDGE = 10
_LEAST_ASSOCIATION = 0.4
_N_MAIN = 10
_MOST_WORK = 10**10
"""A second or so for a column. A factor of many levels gets fewer permutations, or no test."""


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
        """The columns that go with each other or with depth, most strongly first; subjects last."""
        named = [(each.name, each.values) for each in self.columns] + [("depth", 1.0 * self.depths)]
        found = [(a[0], b[0], association(a[1], b[1])) for a, b in itertools.combinations(named, 2)]
        clear = sorted((x for x in found if x[2] >= _LEAST_ASSOCIATION), key=lambda x: -x[2])
        return sorted(clear, key=lambda x: bool({*x} & {*self.likely_subjects}))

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

    A row is judged by its log-likelihood, and by the angle of its root shares from the DM's mean,
    since a row of a few rare features has few terms to lose by. Either is set against what rows
    of its depth have. Rows that are unlikely together, in numbers, are a kind and not outliers.
    """
    depths = block.row_totals()
    reasons = np.where(depths < embedding.shallow_limit(depths), "shallow", "").astype(object)
    if len(rows := np.flatnonzero(reasons == "")) < _FEWEST_TO_JUDGE:
        return reasons
    block = block.take_rows(rows)
    search, roots = Search(block, np.ones(len(rows)), _DM), embedding.root_shares(block)
    losses = -search.rows.log_likelihoods(search.pooled)[:, 0] - log_coefficients(block)
    alphas = search.pooled.cells[: len(search.space.support), 0]
    cosines = roots[:, search.space.support] @ np.sqrt(alphas / alphas.sum())
    curve = np.vander(np.log(depths[rows] / np.median(depths[rows])), 2 + (len(rows) >= 50))
    far = _stand_out(np.log1p(losses.clip(0)), curve, 0.2 / np.sqrt(np.diff(block.indptr)))
    far |= _stand_out(-cosines, curve, np.maximum(0.005, 0.5 / np.sqrt(depths[rows])))
    if (n_far := int(far.sum())) > (enough := max(4, 0.05 * len(rows))):
        theirs, others = roots[far], embedding.unit(roots[~far].sum(axis=0))
        some = theirs[:: 1 + n_far // 200]
        are_close = (theirs @ some.T).toarray() > (theirs @ others).clip(0.2)[:, None]
        far[far] = n_far * are_close.mean(axis=1) <= enough
    reasons[rows[far]] = "unlikely"
    return reasons


def _stand_out(values: np.ndarray, curve: np.ndarray, least_spread: np.ndarray) -> np.ndarray:
    """Tell which values are far above a robust fit. Few values give a doubtful spread."""
    residuals = values - np.median(values)
    for _ in range(3):
        typical = np.abs(residuals - np.median(residuals)) <= 4 * _spread(residuals)
        residuals = values - curve @ np.linalg.lstsq(curve[typical], values[typical])[0]
    spreads = np.maximum(_spread(residuals) * (1 + 5 / len(values)), least_spread)
    return residuals - np.median(residuals) > _FAR * spreads


def _spread(values: np.ndarray) -> float:
    return embedding.MAD_TO_SD * float(np.median(np.abs(values - np.median(values))))


def column_tests(
    block: CountBlock, columns: Sequence[TypedColumn], subjects: TypedColumn | None, seed: int
) -> list[dict[str, Any]]:
    """Test each column on its own against the root shares, whose sums of squares are shared out."""
    usable = (np.diff(block.indptr) > 0) & (subjects is None or ~subjects.missing)
    rows = np.sort(np.random.default_rng(seed).permutation(np.flatnonzero(usable))[:MOST_TESTED])
    roots: Any = embedding.root_shares(block.take_rows(rows))
    if np.prod(roots.shape) <= max(MOST_TESTED**2, 8 * roots.nnz):
        roots = tests.compressed(roots.toarray())
    elif columns:
        sizes, directions = np.linalg.eigh((roots @ roots.T).toarray())
        roots = directions * np.sqrt(sizes.clip(0))
    found = []
    for column in (each.take(rows) for each in columns):
        known = np.flatnonzero(~column.missing)
        values, ones, tested = roots[known], np.ones((len(known), 1)), column.values[known, None]
        if column.levels is not None:
            tested = 1.0 * (tested == np.arange(1, len(column.levels)))
        is_free = subjects is None or subjects.name == column.name
        own = None if subjects is None or is_free else subjects.values[rows[known]]
        r_squared, p_value, n = np.nan, np.nan, len(known)
        if n > tested.shape[1] + 1 > 1:
            r_squared = tests.r_squared(values, ones, tested)
            affordable = _MOST_WORK // (tested.shape[1] * values.size)
            if affordable >= 99:
                plan = tests.Resampling.of(affordable if affordable < 999 else None, seed)
                p_value = tests.permutation_test(values, ones, tested, plan, own).p_value
        record = (column.name, r_squared, p_value, tested.shape[1] / max(1, n - 1), n)
        found.append(dict(zip(TEST_KEYS, record, strict=True)))
    return found


def main_features(block: CountBlock) -> tuple[np.ndarray, np.ndarray]:
    """Return the features with the largest mean shares, and each row's share of them."""
    shares = embedding.root_shares(block) ** 2
    sums = shares.sum(axis=0)
    features = np.argsort(-sums, kind="stable")[: min(_N_MAIN, np.count_nonzero(sums))]
    return features, shares[:, features].toarray()
