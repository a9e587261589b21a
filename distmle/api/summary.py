"""``summarize``, and the summary that users hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.api.splitting import Chaining, summarize_for
from distmle.backends.namespace import HOST
from distmle.core.data.summary import Summary
from distmle.core.estimation.sklar import SklarTables, sklar_tables
from distmle.data.inputs import as_dataset, whatever_the_chunks
from distmle.old_pickles import plain_names
from distmle.report.page import Page
from distmle.report.result import Report, Result
from distmle.settings.common import DEVICE
from distmle.settings.declaration import check


@dataclass(frozen=True, eq=False, repr=False)
class CountSummary(Result):
    """All that a fit needs to know of a count matrix, class by class.

    Make one with :func:`distmle.summarize`. ``a + b`` is the summary of both data sets, with
    features matched by name if they have names; ``summary[label]`` is that of one class.

    Attributes
    ----------
    n_features : int
    feature_names : tuple of str or None
    classes : tuple or None
        The sorted labels, or None if there were none.
    n_rows, n_counts : number
        The rows, empty ones included, and the sum of all counts; with weights, weighted.

    Examples
    --------
    >>> import distmle
    >>> monday = distmle.summarize([[3, 0, 1], [0, 2, 2]], ["a", "b"])
    >>> tuesday = distmle.summarize([[1, 1, 0]], ["a"])
    >>> monday + tuesday
    <CountSummary of 3 rows x 3 features, 10 counts, 2 classes>
    >>> (monday + tuesday)["a"].n_rows
    2
    """

    _summary: Summary

    classes = property(lambda self: self._summary.classes)
    feature_names = property(lambda self: self._summary.feature_names)
    n_counts = property(lambda self: self._summary.n_counts)
    n_features = property(lambda self: self._summary.n_features)
    n_rows = property(lambda self: self._summary.n_rows)

    def sklar_tables(self, reference: int | str | None = None) -> SklarTables:
        """Return the count tables of Sklar (2014) for all rows together.

        Parameters
        ----------
        reference : int or str, optional
            The BLM's reference category. Without it the table ``v_rest`` is None.

        Examples
        --------
        >>> import distmle
        >>> tables = distmle.summarize([[2, 1], [1, 0]]).sklar_tables(reference=-1)
        >>> tables.u(0), tables.v_rest, tables.v
        (array([2., 1.]), array([2., 1.]), array([2., 1., 1.]))
        """
        pooled = self._summary.pooled().parts[0]
        feature = None if reference is None else self._summary.reference_index(reference)
        rest = None if feature is None else pooled.totals_without(feature)
        return sklar_tables(pooled.cells, pooled.row_totals, rest, self.n_features)

    def __getitem__(self, label: Any) -> "CountSummary":
        if self.classes is None or label not in self.classes:
            raise KeyError(f"there is no class {label!r}; the classes are {self.classes}")
        part = self._summary.parts[self.classes.index(label)]
        return CountSummary(replace(self._summary, classes=None, parts=(part,)))

    __iter__ = None  # indexing is by label, so Python must not try 0, 1, 2, ...

    def __add__(self, other: "CountSummary") -> "CountSummary":
        if not isinstance(other, CountSummary):
            return NotImplemented
        return CountSummary(self._summary + other._summary)

    def __radd__(self, other: object) -> "CountSummary":
        """Let ``sum(summaries)`` work."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, CountSummary):
            return NotImplemented
        (header, mine), (other_header, theirs) = self._contents(), other._contents()
        return header == other_header and all(map(np.array_equal, mine, theirs))

    def __sizeof__(self) -> int:
        return self._summary.__sizeof__()

    def __repr__(self) -> str:
        classes = "" if self.classes is None else f", {len(self.classes)} classes"
        return (
            f"<CountSummary of {self.n_rows:,} rows x {self.n_features:,} features, "
            f"{self.n_counts:,} counts{classes}>"
        )

    def _report(self) -> Report:
        sizes = {"n_samples": self.n_rows, "n_features": self.n_features, "n_counts": self.n_counts}
        return Report(lambda: Page([repr(self)]), lambda: sizes | {"classes": self.classes})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["_summary"] = state.get("_summary") or Summary(**plain_names(state))

    def _contents(self) -> tuple[list[Any], list[np.ndarray]]:
        header, arrays = [self.n_features, self.feature_names, self.classes], []
        for part in self._summary.to(HOST).parts:
            header += [part.n_rows, sorted(part.rest_totals)]
            for each in (
                part.cells,
                part.row_totals,
                *map(part.rest_totals.__getitem__, header[-1]),
            ):
                arrays += [each.keys, each.offsets, each.values, each.weights]
        return header, arrays


def summary_of(summary: CountSummary) -> Summary:
    return summary._summary


@whatever_the_chunks
def summarize(
    X: Any,
    y: Any = None,
    *,
    reference: int | str = -1,
    sample_weight: Any = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
    layer: str | None = None,
    depth: int | str | None = None,
    order: str | Sequence[int | str] = "abundance",
) -> CountSummary:
    """Reduce counts to the small, exact summary from which any of the models can be fitted.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        Counts: what :func:`distmle.read` returns, an AnnData, a pandas, Polars or Arrow table,
        nested lists, any Array API array, SciPy, cupyx or pydata sparse, or a Dask array.
    y : array of shape (n_rows,), optional
        Class labels; by default those that ``read`` found. A Series or dict is matched to the
        rows by id. For an AnnData it may name a column of ``obs``.
    reference : int, str or "auto", default -1
        The reference category of a BLM fitted later. "auto" keeps the most abundant ones as
        candidates, which takes a second pass.
    sample_weight : array of shape (n_rows,), optional
        How many times each row counts.
    feature_names : sequence of str, optional
        By default those of ``X``. Summaries with names add up by name.
    device : {"cpu", "cuda"}, optional
        Where each block is counted; by default where it is.
    layer : str, optional
        The layer of an AnnData that holds the counts, or "raw"; by default ``X``.
    depth, order
        With a depth, the summary also serves a GDM up to that depth: see :func:`distmle.fit`.

    Examples
    --------
    >>> import distmle
    >>> distmle.summarize([[3, 0, 1], [0, 2, 2]])
    <CountSummary of 2 rows x 3 features, 8 counts>
    """
    check([DEVICE], locals())
    data = as_dataset(X, y, sample_weight, layer=layer, feature_names=feature_names)
    chaining = None if depth is None else Chaining(depth, order)
    with data.on_device():
        return CountSummary(summarize_for(data.batches, reference, device, chaining, shares=True))
