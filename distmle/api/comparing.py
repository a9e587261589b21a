"""``compare``."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle import progress
from distmle.api import fitting
from distmle.api.comparison import Comparison
from distmle.api.fit import fit_of
from distmle.api.splitting import Chaining, reference_candidates, summarize_for
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.namespace import total
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference import permutations as shuffling
from distmle.core.inference import ratio_tests
from distmle.core.inference.ratio_tests import RatioTest
from distmle.data.inputs import Intake, with_batches
from distmle.io.wording import counted
from distmle.parallel.batches import Batches
from distmle.report.fit import model_notes

# By default a table with more non-zero cells than this gets 99 permutations, not 999.
_MANY_CELLS = 100_000
# By default, permuting stops once this many ratios have reached the observed one.
_ENOUGH_AS_LARGE = 20


@dataclass(frozen=True)
class _Permuting:
    """The rows to permute, and how often; ``number`` is None for the default."""

    batches: Batches
    number: int | None
    seed: int
    device: str | None


def compare(
    X: Any,
    y: Any = None,
    *,
    reference: int | str = "auto",
    permutations: int | None = None,
    random_state: Any = 0,
    sample_weight: Any = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
    layer: str | None = None,
) -> Comparison:
    """Fit the multinomial, DM, BLM and GDM; say which is best, and if it describes the data.

    With labels, also test one DM for all rows against one for each group.

    Parameters
    ----------
    X : array of shape (n_rows, n_features), or CountSummary
        Counts, as for :func:`distmle.summarize`.
    y : array of shape (n_rows,), optional
        Group labels. A summary brings its own.
    reference : int, str or "auto", default "auto"
        The BLM's reference category. The test allows for the search that "auto" makes, but not
        for one of your own: name a reference only if you chose it before seeing the data.
    permutations : int, optional
        How often to shuffle the labels. By default up to 999 times (99 for over 100,000 non-zero
        cells), stopping early once the p-value is plainly large. With 0, or a summary, the test
        uses chi-square, and gives no p-value if the table is too sparse for that.
    random_state : int, numpy.random.Generator or None, default 0
        For the permutations. The result does not depend on chunks or workers.
    sample_weight, feature_names, device, layer
        As for :func:`distmle.summarize`.

    Returns
    -------
    Comparison
        Printable, with the fits ``multinomial``, ``dm``, ``blm`` and ``gdm`` (also in ``fits``),
        the tests ``multinomial_vs_dm``, ``dm_vs_blm`` and ``groups``, ``group_fits``, ``best``,
        ``describes_data`` and ``notes``.

    Examples
    --------
    >>> import distmle
    >>> X = distmle.DirichletMultinomial([4.0, 2.0, 1.0, 1.0]).rvs(100, 60, random_state=0)
    >>> result = distmle.compare(X)
    >>> result.best, result.multinomial_vs_dm.p_value < 0.001
    ('dm', True)
    """
    if permutations is not None and (
        isinstance(permutations, bool)
        or not isinstance(permutations, numbers.Integral)
        or permutations < 0
    ):
        raise ValueError(f"permutations must be a whole number, at least 0, not {permutations!r}")
    seed = _seed(random_state)

    def work(batches: Batches) -> Comparison:
        if permutations and not batches.labelled:
            raise ValueError("permutations test whether groups differ, so they need labels")
        summary = summarize_for(batches, reference, device, Chaining(pooled=True))
        plan = None if permutations == 0 else _Permuting(batches, permutations, seed, device)
        return _compare(summary, reference, plan)

    if not isinstance(X, CountSummary):
        return with_batches(work, X, y, sample_weight, Intake(layer, feature_names))
    if y is not None or sample_weight is not None or feature_names is not None:
        raise ValueError(
            "give y, sample_weight and feature_names to summarize, not with its summary"
        )
    if permutations:
        raise ValueError("permutations need the rows themselves, which a summary does not keep")
    return _compare(summary_of(X), reference, None)


def _seed(random_state: Any) -> int:
    try:
        return int.from_bytes(np.random.default_rng(random_state).bytes(4))
    except (TypeError, ValueError) as error:
        raise ValueError(f"random_state cannot be {random_state!r}: {error}") from error


def _compare(summary: Summary, reference: int | str, plan: _Permuting | None) -> Comparison:
    pooled = summary.pooled()
    multinomial, dm = (fitting.fit_classes(pooled, model=m)[1][0] for m in ("multinomial", "dm"))
    notes: list[str] = []
    dm_test = ratio_tests.multinomial_against_dm(multinomial, dm)
    blm, blm_test = _test_blm(pooled, dm, reference, notes)
    gdm = _fit_gdm(pooled, notes)
    group_fits, group_test = {}, None
    if summary.classes is not None:
        pairs = zip(summary.classes, fitting.fit_classes(summary)[1], strict=True)
        group_fits = {label: fit for label, fit in pairs if fit.n_filled_rows}
        group_test = _test_groups(summary, dm, list(group_fits.values()), plan, notes)
    fits = (fit_of(multinomial), fit_of(dm), None if blm is None else fit_of(blm))
    shown = {label: fit_of(fit) for label, fit in group_fits.items()}
    return Comparison(
        *fits,
        dm_test,
        blm_test,
        group_test,
        tuple(notes),
        shown,
        None if gdm is None else fit_of(gdm),
    )


def _test_groups(
    summary: Summary, dm: Estimate, fits: list[Estimate], plan: _Permuting | None, notes: list[str]
) -> RatioTest | None:
    if len(fits) < 2:
        notes.append("fewer than two groups have counts, so there are none to compare.")
        return None
    test, holds = ratio_tests.groups_by_chi_square(dm, fits)
    if plan is not None and (copies := _copies(plan, notes)) is not None:
        most = plan.number or (99 if total(dm.data.cells.weights) > _MANY_CELLS else 999)
        values = shuffling.shuffled_log_likelihoods(
            plan.batches, copies, summary, plan.seed, most, plan.device
        )
        enough = math.inf if plan.number else _ENOUGH_AS_LARGE
        return _by_permutation(test, dm, values, most, enough, notes)
    if holds:
        return test
    notes.append(
        "the categories are too rare, or the groups too small, for chi-square to test the groups "
        f"(it would give {test.p_value:.3g}): use permutations of the rows."
    )
    return replace(test, p_value=math.nan)


def _test_blm(
    pooled: Summary, dm: Estimate, reference: int | str, notes: list[str]
) -> tuple[Estimate | None, RatioTest | None]:
    if pooled.n_features < 2:
        notes.append("a BLM needs at least two categories.")
        return None, None
    n_references = 1
    if reference == "auto":
        n_references = len(reference_candidates(pooled))
        if not n_references:
            notes.append(
                "this summary has no candidates for the BLM's reference: to search for one, make "
                "it with summarize(..., reference='auto')."
            )
            if not pooled.references:
                return None, None
            reference, n_references = pooled.references[0], 1
    blm = fitting.fit_classes(pooled, model="blm", reference=reference)[1][0]
    if n_references > 1:
        n_references = ratio_tests.count_contenders(dm, n_references)
        notes.append(
            "the BLM's p-value allows for the search for its reference; AIC and BIC do not."
        )
    return blm, ratio_tests.dm_against_blm(dm, blm, n_references)


def _fit_gdm(pooled: Summary, notes: list[str]) -> Estimate | None:
    if not pooled.order:
        if pooled.parts[0].cells.n_keys > 1:
            notes.append("to try the GDM too, make this summary with summarize(..., depth='auto').")
        return None
    gdm = fitting.fit_classes(pooled, model="gdm")[1][0]
    notes.extend(model_notes(gdm))
    return gdm


def _copies(plan: _Permuting, notes: list[str]) -> list[int] | None:
    """Return the number of rows in each batch, or None if they cannot be permuted."""
    copies = shuffling.copies_by_batch(plan.batches)
    if copies is not None and sum(copies) <= shuffling.MOST_COPIES:
        return copies
    problem = "permutations deal out whole rows, so they need whole weights with a sum below 1e9"
    if plan.number:
        raise ValueError(problem)
    notes.append(f"{problem}.")
    return None


def _by_permutation(
    test: RatioTest,
    dm: Estimate,
    values: Iterable[float],
    most: int,
    enough: float,
    notes: list[str],
) -> RatioTest:
    """Count the ratios as large as the observed one; stop early by Besag and Clifford's rule."""
    observed = dm.log_likelihood + test.statistic / 2
    as_large = 0
    with progress.stage("permuting") as report:
        for done, value in enumerate(values, 1):
            as_large += ratio_tests.ratio_statistic(value, observed) == 0
            if as_large >= enough:
                return replace(test, p_value=as_large / done, method=counted(done, "permutation"))
            report(done, most)
    if not as_large:
        notes.append("no permutation reached the groups' ratio: more would give a smaller p-value.")
    return replace(test, p_value=(as_large + 1) / (most + 1), method=counted(most, "permutation"))
