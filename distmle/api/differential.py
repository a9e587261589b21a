"""Which features differ with a covariate."""

import numbers
import os
from collections.abc import Sequence
from typing import Any

from distmle.backends.devices import DEVICES
from distmle.core.estimation.fitting import check_choice
from distmle.core.regression.differential.contrasts import Unidentified
from distmle.core.regression.differential.passes import find_differences
from distmle.core.regression.differential.question import single_out
from distmle.data.designs import with_design
from distmle.io.csv_output import write_csv
from distmle.parallel.designed import Designed
from distmle.report import differential as report
from distmle.report.differential import Differences


class Differential:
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
        Each feature's mean share of the total that fold changes are relative to.
    notes : tuple of str
    """

    def __init__(self, differences: Differences) -> None:
        self._differences = differences
        self.term, self.base = differences.question.term, differences.question.base
        self.n_samples = differences.question.n_samples
        self.reference = differences.findings.reference.copy()
        self.notes = tuple(report.notes(differences))

    def to_frame(self) -> Any:
        """Return a pandas frame with a row for each feature, in the order of ``X``.

        Its columns are ``feature``, ``log2_fold_change``, ``lower`` and ``upper`` (a 95%
        interval), ``p_value``, ``q_value``, ``status`` and, if the data have one, ``lineage``.
        For a factor of more levels, ``p_value`` tests them all, and each level but the base has
        ``log2_fold_change[level]``, ``lower[level]``, ``upper[level]`` and ``p_value[level]``.
        ``status`` is "tested", or says why the numbers are NaN.
        """
        import pandas as pd

        return pd.DataFrame(report.columns(self._differences))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table of :meth:`to_frame`, so that a spreadsheet runs no name as a formula.

        Parameters
        ----------
        path : str or path
        """
        rows = report.records(self._differences)
        write_csv(path, list(rows[0]), (list(row.values()) for row in rows))

    def summary(self, n: int = 20, fdr: float = 0.05) -> str:
        """Return the result as text.

        Parameters
        ----------
        n : int
            How many features to list, from the smallest p-value on.
        fdr : float
            The q-value up to which a feature counts as differing.
        """
        _check_whole("n", n, 0)
        report.check_fdr(fdr)
        return report.page(self._differences, n, fdr).text()

    def plot(self, n: int = 20, fdr: float = 0.05) -> Any:
        """Return a matplotlib figure: a volcano plot, beside named fold changes with intervals.

        Parameters
        ----------
        n : int
            How many features to name, from the smallest p-value on.
        fdr : float
            The q-value up to which a feature is coloured.
        """
        from distmle.report.plots.differential import draw_differences

        _check_whole("n", n, 1)
        report.check_fdr(fdr)
        return draw_differences(self._differences, n, fdr)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return report.page(self._differences, 20, 0.05).html()


def differential(
    X: Any,
    formula: Any,
    metadata: Any = None,
    term: str | None = None,
    subject: str | None = None,
    *,
    min_samples: int | None = None,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
) -> Differential:
    """Find the features whose abundance differs with one term of a formula, given the others.

    Fold changes are relative to the bulk of the features, not to the plain total, so one that
    blooms does not make the others fall. The test is a rank-like permutation test. It assumes no
    distribution, and allows for depths that go with the term.

    Parameters
    ----------
    X : counts, samples by features
        An array, a sparse matrix, a Dask array, a table, an AnnData, or what ``read`` returns.
    formula : str or matrix
        Such as ``"~ age + diagnosis"``; or a design matrix, whose columns are then the terms.
    metadata : table, optional
        A row for each sample, joined by id where both have ids. By default, an AnnData's ``obs``.
        Samples with a missing value are left out and counted.
    term : str, optional
        The term to test: a number, a factor or an interaction. Needed if there are several.
    subject : str, optional
        The column that says which samples are paired or repeated. Leave it out of the formula.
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
    for name, value in (("term", term), ("subject", subject)):
        if not isinstance(value, str | None):
            raise ValueError(f"{name} must be a name, not {type(value).__name__}")
    check_choice("device", device, [None, *DEVICES])
    if min_samples is not None:
        _check_whole("min_samples", min_samples, 1)
    return with_design(
        lambda designed: Differential(differences_in(designed, term, subject, min_samples, device)),
        X,
        formula,
        metadata,
        also=() if subject is None else (subject,),
        layer=layer,
        feature_names=feature_names,
    )


def differences_in(
    designed: Designed,
    term: str | None,
    subject: str | None,
    min_samples: int | None,
    device: str | None,
) -> Differences:
    batches = designed.batches
    question, layout = single_out(designed.design, term, subject)
    try:
        findings = find_differences(batches, layout, min_samples, device)
    except Unidentified:
        units = "samples" if subject is None else f"subjects ({question.n_subjects:,})"
        raise ValueError(
            f"the term {question.term!r} cannot be tested: the other terms and an intercept "
            f"determine it, or leave too few {units} to tell a difference from noise"
        ) from None
    features = tuple(batches.feature_names or range(batches.n_features))
    lineages = batches.lineages if any(batches.lineages or ()) else None
    return Differences(question, findings, features, lineages, designed.design.notes)


def _check_whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
