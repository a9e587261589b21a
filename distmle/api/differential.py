"""Which features differ with a covariate."""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.core.data.batch import RowBatches
from distmle.core.data.spellings import listing
from distmle.core.regression.design import Designed
from distmle.core.regression.differential.analysis import analyse
from distmle.core.regression.differential.contrasts import Unidentified
from distmle.core.regression.differential.passes import CountReader
from distmle.core.regression.differential.question import single_out
from distmle.data.designs import with_design
from distmle.io.table_files import write_tables
from distmle.notes import Note, message_of
from distmle.report import differential as views
from distmle.report.differential_table import Analyses, Differences, columns
from distmle.report.result import Report, Result
from distmle.settings.declaration import Setting, check, whole
from distmle.settings.differential import FDR, SETTINGS

MOST_CHANGES = 20_000_000
_LISTED = Setting("n", whole(0))


class Differential(Result):
    """What :func:`distmle.differential` found. Print it for the strongest differences.

    Attributes
    ----------
    term : str
        The term that was tested.
    base : str or None
        The level that the others are compared with; None unless the term is a factor.
    n_samples : int
        How many samples were used.
    reference : ndarray
        Each feature's mean share of the weighted total that the samples' sizes start from. With
        ``by``, a row for each analysis.
    notes : tuple of str
    """

    def __init__(self, analyses: Analyses) -> None:
        self._analyses, first = analyses, analyses.each[0]
        self.term, self.base = first.question.term, first.question.base
        self.n_samples = sum(one.question.n_samples for one in analyses.each)
        references = np.array([one.findings.reference for one in analyses.each])
        self.reference = references[0] if analyses.by is None else references
        self.notes = tuple(views.notes(analyses))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_differences" in state:  # release 1.1's
            state["_analyses"] = Analyses((state.pop("_differences"),))
        vars(self).update(state)

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each feature, in the order of ``X``.

        Its columns are ``feature``, ``log2_fold_change``, ``lower`` and ``upper`` (a 95%
        interval), ``p_value``, ``q_value``, ``status``, ``reference_sensitive``, ``mean_share``,
        ``prevalence`` (the last two for each level) and, if the data have one, ``lineage``.
        For a factor of more levels, ``p_value`` tests them all, and each level but the base has
        ``log2_fold_change[level]``, ``lower[level]``, ``upper[level]`` and ``p_value[level]``.
        ``status`` is "tested"; or "bound", if zeros leave the interval open; or says why the
        numbers are NaN. ``contrasts`` and ``by`` each add a column, and rows for its values.
        """
        import pandas as pd

        return pd.DataFrame(columns(self._analyses))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of :meth:`to_frame`, so that a spreadsheet runs no name as a formula.

        Parameters
        ----------
        path : str or path
        """
        write_tables(path, self._report().tables)

    def summary(self, n: int = 20, fdr: float = 0.05) -> str:
        """Return the result as text.

        Parameters
        ----------
        n : int
            How many features to list, from the smallest p-value on.
        fdr : float
            The q-value up to which a feature counts as differing.
        """
        _LISTED.check(n)
        return self._report(n, fdr).page().text()

    def plot(self, n: int = 20, fdr: float = 0.05) -> Any:
        """Return a matplotlib figure: a volcano plot, and the leading changes with their samples.

        Parameters
        ----------
        n : int
            How many features to name, from the smallest p-value on.
        fdr : float
            The q-value up to which a feature counts as differing.
        """
        from distmle.report.plots.differential import draw_differences

        _LISTED.but(domain=whole(1)).check(n)
        FDR.check(fdr)
        return draw_differences(self._analyses, n, fdr)

    def __repr__(self) -> str:
        return str(self.summary())

    def _report(self, top: int = 20, fdr: float = 0.05) -> Report:
        FDR.check(fdr)
        return Report(
            page=lambda: views.page(self._analyses, self.notes, top, fdr),
            record=lambda: views.record(self._analyses, self.notes, fdr),
            tables={"features": lambda: columns(self._analyses, fdr)},
            figure=lambda: self.plot(top, fdr),
        )


def differential(
    X: Any,
    formula: Any,
    metadata: Any = None,
    term: str | None = None,
    subject: str | None = None,
    *,
    contrasts: str | None = None,
    relative_to: Any = None,
    by: str | None = None,
    min_samples: int | None = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
) -> Differential:
    """Find the features whose abundance differs with one term of a formula, given the others.

    The model is a linear one of the log counts, in which a zero is a value too small to be seen.
    Fold changes are relative to the typical feature, not to the plain total, so one that blooms
    does not make the others fall.

    Parameters
    ----------
    X : counts, samples by features
        An array, a sparse matrix, a Dask array, a table, an AnnData, or what ``read`` returns.
    formula : str or matrix
        Such as ``"~ age + diagnosis"``; or a design matrix, whose columns are then the terms.
    metadata : table or path, optional
        A row for each sample, joined by id where both have ids. By default, the data's own.
        Samples with a missing value are left out and counted.
    term : str, optional
        The term to test: a number, a factor or an interaction. Needed if there are several.
    subject : str, optional
        The column that says which samples are paired or repeated, as ``(1|mouse)`` does.
    contrasts : "pairs", optional
        Test every pair of a factor's levels. The q-values range over all features and pairs.
    relative_to : list of features, or "total", optional
        Features known not to change, by name or number, whose total is then the reference.
    by : str, optional
        A column: one analysis for each of its values. ``q_value`` ranges over one analysis, and
        ``q_value_overall`` over them all.
    min_samples : int, optional
        Test only features seen in this many samples. By default 6 of 20 samples, rising to 12;
        fewer if a group is very small.
    layer, feature_names, device
        As for :func:`distmle.summarize`.

    Returns
    -------
    Differential

    Examples
    --------
    >>> import numpy as np, pandas as pd, distmle
    >>> samples = pd.DataFrame({"diet": ["plain"] * 15 + ["rich"] * 15})
    >>> means = np.full((30, 12), 200)
    >>> means[15:, 0] *= 16
    >>> X = np.random.default_rng(1).poisson(means)
    >>> found = distmle.differential(X, "~ diet", samples, term="diet").to_frame()
    >>> found.query("q_value < 0.01").log2_fold_change.round().to_dict()
    {0: 4.0}
    """
    check(SETTINGS, locals())
    request = _Request(formula, term, contrasts is not None, relative_to, by, min_samples, device)
    how: dict[str, Any] = {"subject": subject, "layer": layer, "feature_names": feature_names}
    return with_design(request.answer, X, formula, metadata, by=by, **how)


@dataclass(frozen=True)
class _Request:
    formula: Any
    term: str | None
    in_pairs: bool
    relative_to: Any
    by: str | None
    min_samples: int | None
    device: str | None

    def answer(self, given: Designed | dict[Any, Designed | ValueError]) -> Differential:
        """A group that cannot be analysed is left out with a note, unless all are such."""
        groups: dict[Any, Any] = {None: given} if isinstance(given, Designed) else given
        designed = {group: one for group, one in groups.items() if isinstance(one, Designed)}
        batches = next(iter(designed.values())).batches
        marked = _marked(self.relative_to, batches)
        asked = {g: single_out(one.design, self.term, self.in_pairs) for g, one in designed.items()}
        n_changes = batches.n_features * sum(len(each[0].compared) for each in asked.values())
        if n_changes > MOST_CHANGES and (self.in_pairs or self.by is not None):
            said = "{by=} and {contrasts=} ask for {n:,} fold changes, and the limit is {most:,}"
            raise ValueError(Note("too_many_changes", said, n=n_changes, most=MOST_CHANGES))
        failed = {group: one for group, one in groups.items() if isinstance(one, ValueError)}
        found = []
        for group, one in designed.items():
            try:
                found.append(self._analyse(one, asked[group], marked, group))
            except ValueError as error:
                failed[group] = error
        if not found:
            raise next(failed[group] for group in designed)
        said = "{by} {group!r} was not analysed: {why}."
        notes = tuple(
            Note("group_left_out", said, by=self.by, group=group, why=message_of(error))
            for group, error in failed.items()
        )
        reference = None if marked is None else np.array(found[0].features, object)[marked].tolist()
        relative_to = "total" if marked is not None and marked.all() else reference
        formula = self.formula if isinstance(self.formula, str) else None
        return Differential(Analyses(tuple(found), self.by, formula, relative_to, notes))

    def _analyse(self, one: Designed, asked: Any, marked: Any, group: str | None) -> Differences:
        (question, contrasts, groups), batches = asked, one.batches
        try:
            findings = analyse(
                CountReader(batches, one.totals.astype(float), self.device),
                contrasts,
                groups,
                min_samples=self.min_samples,
                relative_to=marked,
                each_contrast=self.in_pairs,
            )
        except Unidentified:
            units = "samples" if question.subject is None else "subjects"
            raise ValueError(
                f"the term {question.term!r} cannot be tested, and nothing could reach "
                "significance: the other terms and an intercept determine it, or leave too few "
                f"{units} ({question.n_subjects:,}) to tell a difference from noise"
            ) from None
        features = tuple(batches.feature_names or range(batches.n_features))
        lineages = batches.lineages if any(batches.lineages or ()) else None
        return Differences(question, findings, features, lineages, one.design.notes, group)


def _marked(given: Any, batches: RowBatches) -> np.ndarray | None:
    """Return which features ``relative_to`` means: names, else numbers from 0, or a mask."""
    n = batches.n_features
    if given is None or (isinstance(given, str) and given == "total"):
        return None if given is None else np.ones(n, bool)
    wanted: list[Any] = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if len(wanted) == n and all(isinstance(one, bool | np.bool_) for one in wanted):
        wanted, names = np.flatnonzero(wanted).tolist(), {}
    else:
        names = {name: at for at, name in enumerate(batches.feature_names or ())}
    marked, unknown = np.zeros(n, bool), []
    for one in wanted:
        is_number = isinstance(one, numbers.Integral) or not batches.feature_names
        if str(one) in names:
            marked[names[str(one)]] = True
        elif is_number and str(one).isdecimal() and int(one) < n:
            marked[int(one)] = True
        else:
            unknown.append(str(one))
    if unknown or not wanted:
        why = f"the data have no feature {listing(unknown, 5)}" if unknown else "none was given"
        raise ValueError(Note("relative_to", "{relative_to=} takes features: {why}", why=why))
    return marked
