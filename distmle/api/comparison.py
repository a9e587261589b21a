"""``compare``, and its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from distmle.api.class_fits import fit_classes
from distmle.api.fit import Fit, by_subject, estimate_of, fit_of, uncertainty_of
from distmle.api.splitting import Chaining, reference_candidates, summarize_for
from distmle.api.summary import CountSummary, summary_of
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference import ratio_tests
from distmle.core.inference.group_tests import GroupRows, compare_groups, compare_overdispersion
from distmle.core.inference.permutation_test import seed_of
from distmle.core.inference.ratio_tests import LEVEL, RatioTest
from distmle.core.inference.sandwich import with_sandwiches
from distmle.core.inference.uncertainty import Uncertainty
from distmle.data.inputs import as_dataset, whatever_the_chunks
from distmle.report import comparison as views
from distmle.report.fit import model_notes, subject_hint
from distmle.report.result import Report, Result
from distmle.settings.declaration import check
from distmle.settings.inference import COMPARE

_CLEAR_GAIN = 10.0
"""In BIC. A GDM's depth is searched for, so a smaller gain may be chance."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """What :func:`distmle.compare` found. Print it to see it all.

    Attributes
    ----------
    multinomial, dm : Fit
        Fitted to all rows together.
    blm : Fit or None
        None if there is only one category.
    gdm : Fit or None
        At the depth with the least BIC. None for a summary that was made without a depth.
    multinomial_vs_dm, dm_vs_blm, groups : RatioTest or None
        Each has ``statistic``, ``df``, ``p_value`` and ``method``. ``groups`` needs two labels.
    groups_overdispersion : RatioTest or None
        Whether the groups differ in overdispersion. It needs the rows, not a summary.
    notes : tuple of str
    """

    multinomial: Fit
    dm: Fit
    blm: Fit | None
    multinomial_vs_dm: RatioTest
    dm_vs_blm: RatioTest | None
    groups: RatioTest | None
    notes: tuple[str, ...]
    _group_fits: dict[Any, Fit]
    gdm: Fit | None = None
    groups_overdispersion: RatioTest | None = None

    @property
    def fits(self) -> Mapping[str, Fit]:
        """The fits by the name of their model."""
        fits = (self.multinomial, self.dm, self.blm, self.gdm)
        return MappingProxyType({fit.model: fit for fit in fits if fit is not None})

    @property
    def group_fits(self) -> Mapping[Any, Fit]:
        """The DM of each label."""
        return MappingProxyType(self._group_fits)

    @property
    def best(self) -> str:
        """The simplest model not rejected at 5% for the next; or the GDM, if its BIC is clear."""
        if self.multinomial_vs_dm.p_value > LEVEL:
            return "multinomial"
        tested = "blm" if self.dm_vs_blm and self.dm_vs_blm.p_value <= LEVEL else "dm"
        simpler = min(fit.bic for fit in self.fits.values() if fit is not self.gdm)
        return "gdm" if self.gdm and self.gdm.bic < simpler - _CLEAR_GAIN else tested

    @property
    def describes_data(self) -> bool:
        """Whether the best model's mean shares, variances and zeros are near the observed ones."""
        return self.fits[self.best].describes_data

    def summary(self) -> str:
        """Describe the fits, the tests and the verdict."""
        return self._report().page().text()

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each model."""
        import pandas

        return pandas.DataFrame(self._columns()).set_index("model")

    def plot(self) -> Any:
        """Return a matplotlib figure of each model's fitted moments against the observed ones."""
        from distmle.report.plots.goodness import draw_goodness

        return draw_goodness([[estimate_of(fit)] for fit in self.fits.values()])

    def __repr__(self) -> str:
        return str(self.summary())

    def _columns(self) -> dict[str, list[Any]]:
        names = ("model", "n_parameters", "log_likelihood", "aic", "bic", "overdispersion", "depth")
        columns = {n: [getattr(fit, n) for fit in self.fits.values()] for n in (*names, "status")}
        return columns | {"best": [model == self.best for model in self.fits]}

    def _report(self, call: str | None = None) -> Report:
        """``call`` is how to fit the best model; by default, in Python."""
        fits, groups = (
            {name: uncertainty_of(fit) for name, fit in some.items()}
            for some in (self.fits, self.group_fits)
        )
        tests = {name: getattr(self, name) for name in views.TESTS}
        return Report(
            lambda: views.page(fits, groups, tests, self.best, call, self.notes),
            lambda: views.record(fits, groups, tests, self.best, self.notes),
            {"models": self._columns},
            self.plot,
        )


@whatever_the_chunks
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
    subject: Any = None,
) -> Comparison:
    """Fit the multinomial, DM, BLM and GDM; say which is best, and if it describes the data.

    With labels, also test one DM for all rows against one for each group, and whether the
    groups differ in overdispersion. The fits have sandwich errors, unless ``X`` is a summary.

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
    subject : str or array of shape (n_rows,), optional
        As for :func:`distmle.fit`. Labels are then permuted among subjects, or within them.

    Returns
    -------
    Comparison
        Printable, with the fits, the tests, ``best`` and ``describes_data``.

    Examples
    --------
    >>> import distmle
    >>> X = distmle.DirichletMultinomial([4.0, 2.0, 1.0, 1.0]).rvs(100, 60, random_state=0)
    >>> result = distmle.compare(X)
    >>> result.best, result.multinomial_vs_dm.p_value < 0.001
    ('dm', True)
    """
    check(COMPARE, locals())
    if isinstance(X, CountSummary):
        if y is not None or sample_weight is not None or feature_names is not None:
            raise ValueError(
                "give y, sample_weight and feature_names to summarize, not with its summary"
            )
        if permutations or subject is not None:
            raise ValueError("permutations and subjects need the rows themselves, not a summary")
        return _compare(summary_of(X), reference, None, [])
    data = as_dataset(X, y, sample_weight, layer=layer, feature_names=feature_names)
    if permutations and not data.batches.labelled:
        raise ValueError("permutations test whether groups differ, so they need labels")
    notes = []
    if subject is not None:
        notes.append("the tests between the models take no account of the subjects.")
    elif data.sheet is not None:
        from distmle.core.data.column_roles import subject_columns

        notes += subject_hint(subject_columns(data.sheet))
    with data.on_device():
        batches = by_subject(data, subject)
        summary = summarize_for(batches, reference, device, Chaining(pooled=True))
        rows = GroupRows(batches, subject is not None, permutations, seed_of(random_state), device)
        return _compare(summary, reference, rows, notes)


def _compare(
    summary: Summary, reference: int | str, rows: GroupRows | None, last_notes: list[str]
) -> Comparison:
    pooled, notes = summary.pooled(), list[str]()
    multinomial, dm = (fit_classes(pooled, model=m)[1][0] for m in ("multinomial", "dm"))
    blm, blm_test = _test_blm(pooled, dm, reference, notes)
    fits = [(None, fit) for fit in (multinomial, dm, blm, _fit_gdm(pooled, notes)) if fit]
    n_models, group_test, spread_test = len(fits), None, None
    if summary.classes is not None:
        pairs = zip(summary.classes, fit_classes(summary)[1], strict=True)
        fits += [(label, fit) for label, fit in pairs if fit.n_filled_rows]
        group_test = compare_groups(summary, dm, [fit for _, fit in fits[n_models:]], rows, notes)
    found = [fit for _, fit in fits]
    if rows is not None:
        found, influences = with_sandwiches(rows.batches, fits, rows.by_subject, rows.device)
    known = Uncertainty.of_each(found)
    shown = list(map(fit_of, found, known))
    groups = {label: fit for (label, _), fit in zip(fits, shown, strict=True) if label is not None}
    if rows is not None and group_test is not None:
        spread_test = compare_overdispersion(known[n_models:], influences[n_models:], notes)
    models = {fit.model: fit for fit in shown[:n_models]}
    return Comparison(
        multinomial=models["multinomial"],
        dm=models["dm"],
        blm=models.get("blm"),
        gdm=models.get("gdm"),
        multinomial_vs_dm=ratio_tests.multinomial_against_dm(multinomial, dm),
        dm_vs_blm=blm_test,
        groups=group_test,
        groups_overdispersion=spread_test,
        notes=(*notes, *last_notes),
        _group_fits=groups,
    )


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
    blm = fit_classes(pooled, model="blm", reference=reference)[1][0]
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
    gdm = fit_classes(pooled, model="gdm")[1][0]
    notes.extend(model_notes(gdm))
    return gdm
