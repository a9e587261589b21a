"""A permutation test of some columns of a design against many values for each sample.

The statistic sums the squared products of the values with the tested columns, less each sample's
product with itself. That part only measures how variable the sample is, and with many values it
would decide the test. What is permuted is the part of the columns that the others do not explain.

With subjects, each column is split into the subjects' means, which are permuted among the subjects,
and the deviations from those, which are permuted within each.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

ENOUGH_SUBJECTS = 10
"""From so many, flipping their signs has 512 outcomes, and can reach a small p-value."""

FEW_SUBJECTS = (
    "there are few subjects. What differs between them may be unable to reach a small p-value, "
    "however strong, and what varies within them is tested for these subjects only."
)

ONE_SUBJECT_EACH = (
    "cannot reach significance: with no more subjects than levels, a difference between levels is "
    "one between single subjects."
)

_PERMUTATIONS = 999
_ENOUGH_AS_LARGE = 50
_CELLS_AT_ONCE = 2**20
_RANK = 1e-8
# Beyond so many values, features are added up in random groups. That costs power, not level.
_MOST_VALUES = 2**22
_FEWEST_GROUPS = 32


class PermutationResult(NamedTuple):
    """``statistic``, of the first table, is near 1 without an effect."""

    statistic: float
    p_value: float
    permutations: int
    scheme: str = "free"


@dataclass(frozen=True)
class Resampling:
    """How often to resample. Stopping early, by Besag and Clifford's rule, keeps p valid."""

    most: int
    enough: float
    rng: np.random.Generator

    @classmethod
    def of(cls, permutations: int | None, seed: int) -> "Resampling":
        enough = math.inf if permutations else _ENOUGH_AS_LARGE
        return cls(permutations or _PERMUTATIONS, enough, np.random.default_rng(seed))

    def sizes(self, n_cells: int) -> Iterator[int]:
        """Yield how many resamples of this size to make at once."""
        step = min(128, max(8, _CELLS_AT_ONCE // n_cells))
        return (min(step, self.most - start) for start in range(0, self.most, step))

    def signs(self, n_units: int, n_cells: int) -> Iterator[np.ndarray]:
        return (self.rng.choice([-1.0, 1.0], (size, n_units)) for size in self.sizes(n_cells))

    def p_value(self, statistics: Iterable[np.ndarray], observed: float) -> tuple[float, int]:
        """Return the p-value, and how many of the statistics it took."""
        done = as_large = 0
        for some in statistics:
            reached = as_large + np.cumsum(some >= observed)
            if reached[-1] >= self.enough:
                done += int(np.argmax(reached >= self.enough)) + 1
                return self.enough / done, done
            done, as_large = done + len(some), int(reached[-1])
        return (as_large + 1) / (done + 1), done


def seed_of(random_state: Any) -> int:
    return int.from_bytes(np.random.default_rng(random_state).bytes(4))


def fold_width(n_features: int, n_rows: int) -> int:
    """Return into how many values to add up each row's features, with ``random_signs``."""
    n_folds = math.ceil(n_features / max(_FEWEST_GROUPS, _MOST_VALUES // n_rows))
    return math.ceil(n_features / n_folds)


def random_signs(size: int) -> np.ndarray:
    return np.random.default_rng(0).choice([-1.0, 1.0], size)


def compressed(values: np.ndarray) -> np.ndarray:
    """Return values with the same products between rows, in no more columns than rows."""
    if values.shape[1] <= len(values):
        return values
    products = values @ values.T
    return np.linalg.cholesky(products + (1e-13 * products.trace() + 1e-100) * np.eye(len(values)))


def span(vectors: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of columns whose lengths are at most about 1."""
    directions, sizes, _ = np.linalg.svd(vectors, full_matrices=False)
    return directions[:, sizes > _RANK]


def nested_spans(others: np.ndarray, tested: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal bases of some columns, and of what further columns add."""
    others, tested = (each / (np.linalg.norm(each, axis=0) + 1e-300) for each in (others, tested))
    return (null := span(others)), span(_beyond(null, tested))


def _beyond(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def sums_by(codes: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Add up the rows that have each code. The codes run from 0 without gaps."""
    order = np.argsort(codes, kind="stable")
    return np.add.reduceat(rows[order], np.searchsorted(codes[order], np.arange(codes.max() + 1)))


def r_squared(values: Any, others: np.ndarray, tested: np.ndarray) -> float:
    """Return the share of the sum of squares of the values that ``tested`` adds to ``others``."""
    squares = (values.multiply(values) if hasattr(values, "nnz") else values * values).sum()
    constant = np.full((len(others), 1), len(others) ** -0.5)
    return explained_share(squares, values.T @ constant, values.T @ nested_spans(others, tested)[1])


def explained_share(squares: float, on_constant: np.ndarray, on_tested: np.ndarray) -> float:
    """The same, from the values' sum of squares and their products with orthonormal columns."""
    about_mean = squares - np.square(on_constant).sum()
    varies = about_mean > 1e-12 * squares
    return min(1.0, float(np.square(on_tested).sum() / about_mean)) if varies else 0.0


class _Rows(NamedTuple):
    """Rows of ``tested`` that are permuted within their ``blocks``, which ascend, and then weighed.

    ``free`` is the share of a row's variance that the other columns leave in its residuals.
    """

    residuals: np.ndarray
    others: np.ndarray
    tested: np.ndarray
    free: np.ndarray
    weights: np.ndarray
    blocks: np.ndarray
    subjects: np.ndarray

    @classmethod
    def of(cls, tables: list[np.ndarray], free: Any, weights: np.ndarray, *places: Any) -> "_Rows":
        values, others, tested = tables
        tested, others = _beyond(span(others), tested), span(others * weights[:, None])
        free = np.maximum(free - np.square(others).sum(axis=1), 1e-8)
        return cls(
            _beyond(others, values * weights[:, None]), others, tested, free, weights, *places
        )

    @property
    def variance(self) -> float:
        return float(np.square(self.residuals).sum() / self.free.sum())


def _arranged(tables: list[np.ndarray], subjects: np.ndarray | None) -> tuple[_Rows, str]:
    """Return the rows to permute, and the scheme."""
    each = np.arange(len(tables[0]))
    codes = each if subjects is None else np.unique(subjects, return_inverse=True)[1]
    sizes = np.bincount(codes)
    if len(sizes) == len(codes):
        tables = [compressed(tables[0]), *tables[1:]]  # first, as all that follows is then quicker
        return _Rows.of(tables, 1.0, np.ones(len(each)), 0 * each, each), "free"
    means = [sums_by(codes, table) / sizes[:, None] for table in tables]
    rows = np.argsort(codes, kind="stable")
    rows = rows[sizes[codes[rows]] > 1]
    own, places = codes[rows], (0 * sizes, each[: len(sizes)])
    deviations = [table[rows] - mean[own] for table, mean in zip(tables, means, strict=True)]
    within = _Rows.of(deviations, 1 - 1 / sizes[own], np.ones(len(own)), 1 + own, own)
    # Weights give every mean the variance of a deviation, whatever its number of samples.
    ratio = _Rows.of(means, 1.0, np.ones(len(sizes)), *places).variance / (within.variance + 1e-30)
    weights = (np.clip(ratio - np.mean(1 / sizes), 0, 100) + 1 / sizes) ** -0.5
    between = _Rows.of(means, 1.0, weights, *places)
    if not span(within.tested).size:
        return between, "between"
    if not span(between.tested).size:
        return within, "within"
    upper = between._replace(others=np.pad(between.others, ((0, 0), (0, within.others.shape[1]))))
    lower = within._replace(others=np.pad(within.others, ((0, 0), (between.others.shape[1], 0))))
    return _Rows(*map(np.concatenate, zip(upper, lower, strict=True))), "both"


def permutation_test(
    values: np.ndarray | list[np.ndarray],
    others: np.ndarray,
    tested: np.ndarray,
    plan: Resampling,
    subjects: np.ndarray | None = None,
) -> PermutationResult:
    """Test whether the values go with ``tested``, given ``others``, which span a constant.

    Of several tables of values, each resample takes the one whose statistic stands out most.
    """
    spans, tables = nested_spans(others, tested), values if isinstance(values, list) else [values]
    arranged = [_arranged([_unless_fitted(table, spans[0]), *spans], subjects) for table in tables]
    rows, scheme = arranged[0]
    if not len(tested := span(rows.tested).T.copy()):
        return PermutationResult(math.nan, math.nan, 0, scheme)
    bearing = np.bincount(rows.subjects, np.square(tested).sum(axis=0))
    n_subjects = np.count_nonzero(bearing > 1e-12)
    if scheme == "between":  # a small group among many others counts as few
        n_subjects = round(bearing.sum() ** 2 / (bearing @ bearing))
    few = scheme in ("within", "both") and 1 < n_subjects < ENOUGH_SUBJECTS
    agreeing = np.flatnonzero(bearing > 1e-12) if few else None
    each = [_statistics(own, agreeing) for own, _ in arranged]

    def statistics(columns: np.ndarray) -> np.ndarray:
        return np.max([(function(columns) - 1) / spread for function, spread in each], axis=0)

    observed = float(statistics(tested[None])[0])
    found = plan.p_value(map(statistics, _shuffled(tested, rows.blocks, plan)), observed - 1e-7)
    # Permutations take a subject's samples to be exchangeable, and subjects of all sizes alike.
    # Flipping whole subjects' signs needs neither, but many subjects. The larger p-value counts.
    if scheme != "free" and n_subjects >= ENOUGH_SUBJECTS:
        flipped = (
            tested * s[:, None, rows.subjects] for s in plan.signs(len(bearing), tested.size)
        )
        found = max(found, plan.p_value(map(statistics, flipped), observed - 1e-7))
    return PermutationResult(float(each[0][0](tested[None])[0]), *found, scheme)


def _unless_fitted(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return zeros for values that the basis fits exactly, lest their rounding errors be tested."""
    fitted = np.square(basis.T @ values).sum() >= (1 - 1e-12) * np.vdot(values, values)
    return np.zeros((len(values), 1)) if fitted else values


def _statistics(rows: _Rows, few: np.ndarray | None) -> tuple[Callable[..., Any], float]:
    """Return the statistic, as a function of resamples by tested columns by rows, and its scale.

    Given a ``few`` subjects, it is relative to their own scores, so that they have to agree.
    """
    residuals, others, variance = compressed(rows.residuals), rows.others, rows.variance
    variances = np.einsum("ij,ij->i", residuals, residuals) / rows.free
    both = np.hstack([others, residuals])

    def statistics(columns: np.ndarray) -> np.ndarray:
        shape, flat = (*columns.shape[:2], -1), columns.reshape(-1, len(both)) * rows.weights
        explained, scores = np.hsplit(flat @ both, [others.shape[1]])
        left, scores = (flat - explained @ others.T).reshape(shape), scores.reshape(shape)
        inverse = np.linalg.inv(left @ left.mT + 1e-9 * np.eye(shape[1]))

        def size(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.einsum("bkl,bkl->b", inverse, first @ second.mT)

        if few is None:
            own, expected = size(left * variances, left), shape[1] * variance
        else:
            parts = (left[..., at] @ residuals[at] for at in rows.subjects == few[:, None])
            own = expected = np.sum([size(part, part) for part in parts], axis=0)
        return 1 + (size(scores, scores) - own) / (expected + 1e-16)

    between_rows = np.square(residuals.T @ residuals).sum() - np.square(variances * rows.free).sum()
    relative = between_rows / (variance * rows.free.sum() + 1e-16) ** 2
    return statistics, math.sqrt(max(relative, 1e-8))


def _shuffled(tested: np.ndarray, blocks: np.ndarray, plan: Resampling) -> Iterator[np.ndarray]:
    for size in plan.sizes(tested.size):
        if blocks[-1] == blocks[0]:
            orders = np.tile(np.arange(len(blocks)), (size, 1))
            plan.rng.permuted(orders, axis=1, out=orders)
        else:
            orders = np.argsort(blocks + plan.rng.random((size, len(blocks))), axis=1)
        yield np.stack([column[orders] for column in tested], axis=1)
