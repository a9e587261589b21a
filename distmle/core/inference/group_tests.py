"""Whether groups of rows differ: in anything, and in their overdispersion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from distmle import progress
from distmle.backends.namespace import to_host, total
from distmle.core.data.batch import RowBatches
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference import permutations
from distmle.core.inference.dispersion_score import gamma_tail
from distmle.core.inference.information import Dispersion
from distmle.core.inference.permutation_test import (
    ENOUGH_SUBJECTS,
    FEW_SUBJECTS,
    ONE_SUBJECT_EACH,
    Resampling,
    permutation_test,
)
from distmle.core.inference.ratio_tests import RatioTest, ratio_statistic
from distmle.core.inference.sandwich import whitened_scores
from distmle.core.inference.uncertainty import Uncertainty

# Chi-square is trusted while the statistic's estimated bias is below this many standard
# deviations, at which a 5% test rejects 6% of the time.
_TOLERATED_BIAS = 0.1
# By default a table with more non-zero cells than this gets 99 permutations, not 999.
_MANY_CELLS = 100_000
# By default, permuting stops once this many ratios have reached the observed one.
_ENOUGH_AS_LARGE = 20
# The scores of more rows than this would take over 30 MB, so every shuffle is refitted.
_MOST_SCREENED = 2**17
_MOST_GROUPS_BY_SUBJECT = 200
_ROUGH_BELOW = 8
_SCHEMES = {
    "between": " of subjects",
    "within": " within subjects",
    "both": " of and within subjects",
}


@dataclass(frozen=True)
class GroupRows:
    """The rows, whose ids number subjects if ``by_subject``, and how often to permute them."""

    batches: RowBatches
    by_subject: bool
    permutations: int | None
    seed: int
    device: str | None


def compare_groups(
    summary: Summary,
    dm: Estimate,
    fits: Sequence[Estimate],
    rows: GroupRows | None,
    notes: list[str],
) -> RatioTest | None:
    """Test one DM against one for each group."""
    if len(fits) < 2:
        notes.append("fewer than two groups have counts, so there are none to compare.")
        return None
    statistic = ratio_statistic(dm.log_likelihood, sum(fit.log_likelihood for fit in fits))
    df = (len(fits) - 1) * dm.n_parameters
    test = RatioTest(statistic, df, gamma_tail(df / 2, statistic / 2) if df else 1.0, "chi-square")
    if rows is not None and rows.by_subject:
        return _by_subject(test, dm, rows, notes)
    if rows is not None and rows.permutations != 0:
        copies = permutations.copies_by_batch(rows.batches)
        if copies is not None and sum(copies) <= permutations.MOST_COPIES:
            return _by_refitting(test, summary, dm, rows, copies, notes)
        problem = (
            "permutations deal out whole rows, so they need whole weights with a sum below 1e9"
        )
        if rows.permutations:
            raise ValueError(problem)
        notes.append(f"{problem}.")
    # A parameter estimated from m rows adds about 1 + 1/(2m) to the statistic's mean, not 1.
    shares = np.array([fit.n_filled_rows for fit in fits]) / dm.n_filled_rows
    bias = (1 / to_host(dm.data.cells.occurrences())).sum() * ((1 / shares).sum() - 1) / 2
    if df == 0 or bias <= _TOLERATED_BIAS * math.sqrt(2 * df):
        return test
    notes.append(
        "the categories are too rare, or the groups too small, for chi-square to test the groups "
        f"(it would give {test.p_value:.3g}): use permutations of the rows."
    )
    return replace(test, p_value=math.nan)


def _by_refitting(
    test: RatioTest,
    summary: Summary,
    dm: Estimate,
    rows: GroupRows,
    copies: list[int],
    notes: list[str],
) -> RatioTest:
    """Count the ratios as large as the observed one; stop early by Besag and Clifford's rule."""
    most = rows.permutations or (99 if total(dm.data.cells.weights) > _MANY_CELLS else 999)
    observed, as_large, screen = dm.log_likelihood + test.statistic / 2, 0, None
    if sum(copies) <= _MOST_SCREENED:
        scores, labels, _ = whitened_scores(rows.batches, dm, rows.device)
        if len(scores) == sum(copies):  # no row has a weight above 1
            screen = permutations.Screen(scores, labels, observed)
    values = permutations.shuffled_log_likelihoods(
        rows.batches, copies, summary, rows.seed, most, rows.device, screen
    )
    with progress.stage("permuting") as report:
        for done, value in enumerate(values, 1):
            as_large += value > -math.inf and ratio_statistic(value, observed) == 0
            if as_large >= _ENOUGH_AS_LARGE and not rows.permutations:
                return replace(test, p_value=as_large / done, method=_times(done))
            report(done, most)
    if not as_large:
        notes.append("no permutation reached the groups' ratio: more would give a smaller p-value.")
    return replace(test, p_value=(as_large + 1) / (most + 1), method=_times(most))


def _by_subject(test: RatioTest, dm: Estimate, rows: GroupRows, notes: list[str]) -> RatioTest:
    """Permute the rows' scores: moving subjects changes the groups' sizes, and so the ratio."""
    if rows.permutations == 0:
        notes.append("chi-square cannot allow for subjects, so it does not test the groups.")
        return replace(test, p_value=math.nan)
    if test.df >= max(1, _MOST_GROUPS_BY_SUBJECT * dm.n_parameters):
        raise ValueError(f"a test by subject takes at most {_MOST_GROUPS_BY_SUBJECT} groups")
    scores, labels, subjects = whitened_scores(rows.batches, dm, rows.device)
    groups, n_subjects = 1.0 * (labels[:, None] == np.unique(labels)), len(np.unique(subjects))
    plan = Resampling.of(rows.permutations, rows.seed)
    found = permutation_test(scores, np.ones((len(scores), 1)), groups, plan, subjects)
    notes += [FEW_SUBJECTS] * (n_subjects < ENOUGH_SUBJECTS)
    if found.scheme == "between" and n_subjects <= groups.shape[1]:
        notes.append(f"the test of the groups {ONE_SUBJECT_EACH}")
    method = f"{_times(found.permutations)}{_SCHEMES.get(found.scheme, '')}, by score"
    return replace(test, p_value=found.p_value, method=method)


def _times(n: int) -> str:
    return f"{n:,} permutation{'s' * (n != 1)}"


def compare_overdispersion(
    known: Sequence[Uncertainty], influences: Sequence[Mapping[int, float]], notes: list[str]
) -> RatioTest | None:
    """Test the groups that have an overdispersion with an error."""
    usable = [
        (each.by_factor[0], own, sandwich.n_units, sandwich.precisions[0, 1])
        for each, own in zip(known, influences, strict=True)
        if (sandwich := each.fit.sandwich)
        and sandwich.n_units > 1
        and each.fit.status != "unidentified"
    ]
    if len(usable) > 1 and min(n for _, _, n, _ in usable) < _ROUGH_BELOW:
        notes.append("with groups this small, the test of overdispersion can reject too often.")
    if lacking := len(known) - len(usable):
        notes.append(
            f"the test of overdispersion leaves out {lacking:,} of the groups, as too small."
        )
    return _welch(*zip(*usable, strict=True)) if len(usable) > 1 else None


def _welch(
    groups: Sequence[Dispersion],
    influences: Sequence[Mapping[int, float]],
    sizes: Sequence[float],
    dfs: Sequence[float],
) -> RatioTest:
    """Test equal overdispersions by Welch's analysis of variance, with the sandwich errors.

    ``influences`` are those of the subjects on each group, which correlate groups that share some.
    """
    from scipy.special import fdtrc

    k, sampling = len(groups), float(np.mean([group.sampling for group in groups]))
    centres, errors = np.array([group.on_log_scale(sampling) for group in groups]).T
    # Means fitted to few rows hide some spread. Without this, groups of 8 Twins differed in 9%.
    errors *= np.sqrt((np.array(sizes) + 1) / (np.array(sizes) - 1))
    errors, correlation = np.maximum(errors, 1e-9), np.eye(k)
    subjects = sorted({subject for own in influences for subject in own})
    if shared := len(subjects) < sum(map(len, influences)):
        moves = np.array([[own.get(subject, 0.0) for subject in subjects] for own in influences])
        moves /= np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300
        # Two subjects' worth of independence keeps this invertible when subjects are few.
        correlation += (moves @ moves.T) * (1 - correlation) * len(subjects) / (len(subjects) + 2)
    weights = np.linalg.inv(correlation) / np.outer(errors, errors)
    gaps = centres - (weights @ centres).sum() / weights.sum()
    wald = max(0.0, float(gaps @ weights @ gaps))
    shares = errors**-2 / (errors**-2).sum()
    unsure = ((1 - shares) ** 2 / dfs).sum() / (k * k - 1)
    df = min(1 / (3 * unsure), max(1, len(subjects) - k + 1) if shared else math.inf)
    p_value = float(fdtrc(k - 1, df, wald / (k - 1) / (1 + 2 * (k - 2) * unsure)))
    return RatioTest(wald, k - 1, p_value, "Wald, with Welch's F")
