"""Each feature's changes, intervals and p-values, against one choice of the samples' sizes."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from distmle.backends.namespace import Array, Place, to_host
from distmle.core.regression.differential import reference
from distmle.core.regression.differential.censored import CensoredFit, LogCounts, Patterns
from distmle.core.regression.differential.contrasts import Contrasts, Unidentified
from distmle.core.regression.differential.least_squares import LeastSquares
from distmle.core.regression.differential.moderation import moderated
from distmle.core.regression.differential.passes import CountReader

LEVEL = 0.05
"""Intervals cover with the probability 1 - LEVEL."""
_SMALLEST_P = 1e-300
_CELLS_A_PASS, _CELLS_AT_ONCE = (2**19, 2**23), 2**15
# The share of a difference in depth that may survive the model, for a feature that is all zeros.
# It was set on the study's first five tables, with groups ten times as deep as each other.
_DEPTH_DOUBT = 0.4
_TYPICAL_COUNTS = np.array([4.0, 20, 100, 1000])
_LARGEST_RATIO = 1e6

PerFeature = dict[str, np.ndarray]


@dataclass(frozen=True)
class Tested:
    """In natural logs, with a row for each contrast and a column for each feature.

    ``p`` is the whole term's. ``needed`` is the change that
    would be a discovery on its own. ``bounded`` is where the non-zero counts determine the change.
    ``few_subjects`` could not tell whether a change within them varies among them.
    """

    change: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    needed: np.ndarray
    contrast_p: np.ndarray
    bounded: np.ndarray
    p: np.ndarray
    varies: np.ndarray
    few_subjects: bool


@dataclass
class FeatureTests:
    """The model of some ``features``, which come in falling order of their ``mean_counts``."""

    reader: CountReader
    contrasts: Contrasts
    features: np.ndarray
    mean_counts: np.ndarray
    n_nonzero: int
    log_sizes: np.ndarray
    smallest_count: float

    def __post_init__(self) -> None:
        basis, subjects = self.contrasts.basis, self.contrasts.subjects
        self.rank = self.contrasts.rank
        self.patterns = Patterns.of(self.log_sizes, self.smallest_count, basis, subjects)
        self.centre, self.centre_covariance = np.zeros(self.rank), np.zeros((self.rank,) * 2)
        # Features of one band of abundance give the samples the same variances.
        self.bands = np.zeros(len(self.features), dtype=np.int64)
        self.noises, self.ratio = np.ones((1, len(self.patterns.n))), 0.0
        self._solvers: dict[int, LeastSquares] = {}
        self._fetched: dict[int, list[Array]] = {}

    def run(self, centred: bool) -> Tested:
        """If ``centred``, changes are relative to the typical feature's."""
        self.fits = fits = self._collect(self._fit)
        if centred:
            self.centre, self.centre_covariance = reference.typical_effect(
                self.contrasts.spanning,
                fits["coefficients"][:, -self.rank :],
                fits["errors"],
                fits["measured"],
                fits["prevalence"],
                (np.log(self.reader.totals) - self.log_sizes)
                @ self.contrasts.basis[:, -self.rank :],
            )
        self._weigh_samples()
        found, n = self._collect(self._test), len(self.contrasts.reported)
        if found["unjudged"].mean(axis=0).max() > 0.01:
            raise Unidentified
        judged = [
            self._judge({key: values[:, at] for key, values in found.items()}, rank)
            for at, rank in enumerate([1] * n + [self.rank] * (self.rank > 1))
        ]
        (p, margin, needed), slope = np.stack(judged, axis=1), found["slope"].T[:n]
        change, margin = found["shift"].T[:n] / slope, margin[:n] / slope
        # A change acts as depth does, so an end that lies away from 0 gets the same doubt.
        lower, upper = change - margin, change + margin
        stretch = 1 + _DEPTH_DOUBT * (1 - fits["prevalence"])
        return Tested(
            change=change,
            lower=np.minimum(lower, lower * stretch),
            upper=np.maximum(upper, upper * stretch),
            needed=needed[:n] / slope,
            contrast_p=p[:n],
            bounded=fits["bounded"].T,
            p=p[-1],
            varies=fits["varies"],
            few_subjects=bool(found["trust"][:, :n].min() < 0.5),
        )

    def _collect(self, function: Callable[..., dict[str, Array]]) -> PerFeature:
        parts = [{k: to_host(v) for k, v in function(*each).items()} for each in self._slices()]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def _slices(self) -> Iterator[tuple[LogCounts, LeastSquares, slice]]:
        """Yield a few features of one band at a time. A pass over the counts fetches many."""
        (n_patterns, p), n = self.patterns.basis.shape, len(self.features)
        # Counts in memory can spare a table a quarter of their size.
        spare = 2**21 if self.reader.batches.lazy else self.n_nonzero // 4
        a_pass = max(1, int(np.clip(spare, *_CELLS_A_PASS)) // n_patterns)
        step = max(1, 32 * _CELLS_AT_ONCE // (n_patterns * max(p, 32)))
        cuts = {*range(0, n, a_pass), *range(0, n, step), *np.flatnonzero(np.diff(self.bands)) + 1}
        for start, stop in itertools.pairwise([*sorted(map(int, cuts)), n]):
            first, band = start - start % a_pass, int(self.bands[start])
            if first not in self._fetched:
                self._fetched.clear()
                self._fetched[first] = self.reader.log_sums(
                    self.features[first : first + a_pass], self.patterns.of_sample, self.log_sizes
                )
            sums = (each[start - first : stop - first, :] for each in self._fetched[first])
            counts = LogCounts(self.patterns, *sums)
            if band not in self._solvers:
                noise, unit = self.noises[band], self.noises[band].mean()
                solver = LeastSquares(self.patterns, noise / unit, self.ratio / unit, counts.place)
                self._solvers = {band: solver}
            yield counts, self._solvers[band], slice(start, stop)

    def _fit(self, counts: LogCounts, solver: LeastSquares, _: slice) -> dict[str, Array]:
        xp, put, k = counts.xp, counts.place.put, self.rank
        fit, spanning, reported = counts.fit(), self.contrasts.spanning, self.contrasts.reported
        means, inner = counts.imputed(fit.coefficients, fit.spread)
        between, within = solver.strata(solver.residuals(solver.whitened(means)), inner)
        # The covariance that the non-zeros alone give; without zeros it is the identity.
        nudge = put(1e-10 * np.eye(counts.basis.shape[1]))
        alone = xp.linalg.inv(counts.gram(counts.seen) + nudge)[:, -k:, -k:]
        n_known = xp.sum(counts.known, axis=1)
        abundance = xp.sum(counts.sums, axis=1) / n_known
        scatter = xp.sum(counts.squares, axis=1) / n_known - abundance**2
        return {
            "coefficients": fit.coefficients,
            "spread": fit.spread,
            "errors": xp.sqrt(_forms(fit.covariance[:, -k:, -k:], put(spanning))),
            "measured": put(np.sum(spanning**2, axis=1)) / _forms(alone, put(spanning)),
            "bounded": _forms(alone, put(reported)) < put(1e6 * np.sum(reported**2, axis=1)),
            "prevalence": xp.sum(counts.seen, axis=1) / len(self.log_sizes),
            "abundance": abundance,
            "varies": (scatter > 1e-11) | xp.any(counts.censored > 0, axis=1),
            "between": between,
            "within": within,
        }

    def _weigh_samples(self) -> None:
        """Give samples and subjects the variances of a typical common feature, and counting's."""
        solver, n = self._solvers.pop(0), self.patterns.n
        dfs = np.array([solver.between_df, solver.df - solver.between_df])
        logs = np.log(np.array([self.fits["between"], self.fits["within"]]) + 1e-12)
        weights = self.fits["prevalence"] * np.minimum(self.mean_counts, _TYPICAL_COUNTS[-1])
        half = np.maximum(dfs, 0.5) / 2
        bias = special.digamma(half) - np.log(half)
        between, within = np.exp(np.average(logs, axis=1, weights=weights) - bias)
        if self.patterns.subjects is not None:
            if dfs[1] < 0.5:
                within = between / 2
            a_subject = n.sum() / (self.patterns.subjects.max() + 1)
            self.ratio = max(between - within, 0) / a_subject if dfs[0] > 0.01 else _LARGEST_RATIO
        edges = np.sqrt(_TYPICAL_COUNTS[1:] * _TYPICAL_COUNTS[:-1])
        self.bands = np.searchsorted(edges, self.mean_counts)
        depths = np.exp(self.patterns.log_size - self.log_sizes.mean())
        counting = 1 / (2 + np.outer(_TYPICAL_COUNTS, depths))
        counted = np.log(np.average(counting, axis=1, weights=n))[self.bands]
        self.noises = counting + max(
            within - np.exp(np.average(counted, weights=weights)), within / 4
        )

    def _test(self, counts: LogCounts, solver: LeastSquares, own: slice) -> dict[str, Array]:
        xp, put, k = counts.xp, counts.place.put, self.rank
        fit = counts.fit_at(*(put(self.fits[key][own]) for key in ("coefficients", "spread")))
        centre, weights = put(self.centre), solver.solver[-k:, :]
        effect, covariance = fit.coefficients[:, -k:] - centre, fit.covariance[:, -k:, -k:]
        # Subjects and weights move the estimate from the fit's, which has neither.
        moved = solver.whitened(counts.imputed(fit.coefficients, fit.spread)[0]) @ weights.T
        moved = moved - fit.coefficients[:, -k:]
        found = []
        for direction in self.contrasts.reported:
            row = put(direction[None, :])
            change, variance = (effect @ row.T)[:, 0], _forms(covariance, row)[:, 0]
            means, inner = self._under_null(counts, fit, (change / variance)[:, None] * row)
            one = self._measure(solver, row, solver.whitened(means), inner)
            # Zeros imputed under the null show only a share of a change: the slope.
            shown, tiny = one["shift"] - (moved @ row.T)[:, 0], 1e-8 * variance
            usual = fit.spread[:, 0] ** 2 * float(direction @ direction) / variance
            slope = (shown * change + tiny * usual) / (change**2 + tiny)
            found.append(one | {"slope": xp.clip(slope, 0.01, None)})
        if k > 1:
            pull = xp.linalg.solve(covariance, effect[:, :, None])[:, :, 0]
            means, inner = self._under_null(counts, fit, pull)
            means = solver.whitened(means)
            # As Scheffe showed, the F-test is a test of the strongest direction.
            rows = (means @ weights.T - centre) @ xp.linalg.inv(weights @ weights.T) + 1e-30
            variance = xp.sum((covariance @ rows[:, :, None])[:, :, 0] * rows, axis=1)
            usual = fit.spread[:, 0] ** 2 * xp.sum(rows**2, axis=1) / variance
            found.append(self._measure(solver, rows, means, inner) | {"slope": usual})
        return {key: xp.stack([each[key] for each in found], axis=1) for key in found[0]}

    def _under_null(self, counts: LogCounts, fit: CensoredFit, pull: Array) -> tuple[Array, Array]:
        """Impute the zeros at the nearest coefficients that lack the change."""
        step = (fit.covariance[:, :, -self.rank :] @ pull[:, :, None])[:, :, 0]
        return counts.imputed(fit.coefficients - step, fit.spread)

    def _measure(
        self, solver: LeastSquares, rows: Array, means: Array, inner: Array
    ) -> dict[str, Array]:
        """Return what ``_judge`` needs of one direction, or of one for each feature."""
        xp, put = solver.xp, solver.place.put
        weights, centre = rows @ solver.solver[-self.rank :, :], rows @ put(self.centre)
        log_sizes = solver.whitened(put(self.patterns.log_size[None, :]))
        found = vars(solver.variances(weights, solver.residuals(means), inner)) | {
            "shift": xp.sum(means * weights, axis=1) - centre,
            "depth": xp.sum(log_sizes * weights, axis=1) + centre,
            "centring": xp.sum((rows @ put(self.centre_covariance)) * rows, axis=1),
        }
        return {key: xp.broadcast_to(value, (means.shape[0],)) for key, value in found.items()}

    def _judge(self, found: PerFeature, rank: int) -> np.ndarray:
        """Return p-values, margins and the shifts needed, each the larger of the two variances'."""
        abundance, prevalence = self.fits["abundance"], self.fits["prevalence"]
        doubt = _DEPTH_DOUBT * (1 - prevalence) * found["depth"]
        added = found["slope"] ** 2 * (found["centring"] + doubt**2)
        # A rare feature's values are skewed, and then so is a contrast of unequal groups.
        rarity = (1 - prevalence) ** 2 / np.sqrt(prevalence)
        skewness = np.maximum(np.sign(found["shift"]) * found["skewness"] * rarity, 1e-6)
        judged = []
        for kind, skew in (("pooled", skewness), ("sandwich", 1e-6)):
            variance, df = moderated(found[kind], found[f"{kind}_df"], abundance, prevalence)
            error = np.sqrt(variance * found["unit"] + added)
            # Wilson and Hilferty's cube root takes a gamma's tail to a normal's.
            t = 6 / skew * (np.cbrt(1 + skew / 2 * np.abs(found["shift"]) / error) - 1)
            distinct, which = np.unique(df, return_inverse=True)
            critical = -special.stdtrit(distinct, [[LEVEL / 2], [LEVEL / 2 / len(t)]])[:, which]
            shifts = error * 2 / skew * ((1 + skew / 6 * critical) ** 3 - 1)
            judged.append([special.fdtrc(rank, df, t**2 / rank) + _SMALLEST_P, *shifts])
        return np.max(judged, axis=0)


def _forms(matrices: Array, directions: Array) -> Array:
    """Return the quadratic form of each matrix in each direction."""
    return Place.of(matrices).xp.sum((matrices @ directions.T) * directions.T, axis=1)
