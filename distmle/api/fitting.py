"""``summarize`` and ``fit``."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distmle.api.fit import Fit, fit_of
from distmle.api.inputs import with_batches
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.devices import DEVICES, place_of_device
from distmle.backends.namespace import to_host
from distmle.core.data.features import check_names, resolve_feature
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, check_choice
from distmle.parallel import passes
from distmle.parallel.batches import Batches

N_CANDIDATES = 20
"""``reference="auto"`` tries this many of the most abundant categories."""


def summarize(
    X: Any,
    y: Any = None,
    *,
    reference: int | str = -1,
    sample_weight: Any = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
) -> CountSummary:
    """Reduce counts to the small, exact summary from which any of the models can be fitted.

    Parameters
    ----------
    X : array of shape (n_rows, n_features)
        Counts: nested lists, any Array API array, a pandas frame, SciPy, cupyx or pydata sparse,
        or a Dask array with such blocks.
    y : array of shape (n_rows,), optional
        Class labels.
    reference : int, str or "auto", default -1
        The reference category of a BLM fitted later. "auto" keeps the most abundant ones as
        candidates, which takes a second pass.
    sample_weight : array of shape (n_rows,), optional
        How many times each row counts.
    feature_names : sequence of str, optional
        By default a data frame's columns. Summaries with names add up by name.
    device : {"cpu", "cuda"}, optional
        Where each block is counted; by default where it is.

    Examples
    --------
    >>> import distmle
    >>> distmle.summarize([[3, 0, 1], [0, 2, 2]])
    <CountSummary of 2 rows x 3 features, 8 counts>
    """

    def work(batches: Batches) -> Summary:
        return summarize_for(named(batches, feature_names), reference, device)

    return CountSummary(with_batches(work, X, y, sample_weight))


def fit(
    X: Any,
    model: str = "dm",
    *,
    method: str = "histogram",
    reference: int | str = -1,
    sample_weight: Any = None,
    feature_names: Sequence[str] | None = None,
    tol: float = 1e-8,
    max_iter: int = 200,
    device: str | None = None,
) -> Fit:
    """Fit one distribution to rows of counts by maximum likelihood.

    Parameters
    ----------
    X : array of shape (n_rows, n_features), or CountSummary
        Counts, as for :func:`distmle.summarize`. The classes of a summary are pooled; fit one
        with ``summary[label]``.
    model : {"dm", "blm", "multinomial"}, default "dm"
    method : {"histogram", "sklar", "vectorized", "approximate"}, default "histogram"
        How Newton's method gets its sums. The first three are exact and the first is the fastest.
    reference : int, str or "auto", default -1
        The BLM's reference category, by index or name. "auto" takes the most likely among the 20
        most abundant categories.
    sample_weight, feature_names, device
        As for :func:`distmle.summarize`.
    tol : float, default 1e-8
        Stop when a Newton step changes no parameter by more than this, relatively.
    max_iter : int, default 200
        The most Newton steps. Running out of them gives a warning.

    Examples
    --------
    >>> import distmle
    >>> fit = distmle.fit([[9, 1, 0], [2, 5, 3], [0, 2, 8], [6, 4, 0]])
    >>> fit.status, round(fit.distribution.precision, 2)
    ('converged', 1.88)
    """
    options: dict[str, Any] = {"reference": reference, "tol": tol, "max_iter": max_iter}

    def work(data: Batches | Summary) -> Fit:
        return fit_of(fit_classes(data, model=model, method=method, device=device, **options)[1][0])

    if not isinstance(X, CountSummary):
        return with_batches(
            lambda batches: work(named(batches, feature_names).without_labels()),
            X,
            None,
            sample_weight,
        )
    if sample_weight is not None or feature_names is not None:
        raise ValueError("give sample_weight and feature_names to summarize, not with its summary")
    check_choice("device", device, [None, *DEVICES])
    pooled = summary_of(X).pooled()
    return work(pooled if device is None else pooled.to(place_of_device(device)))


def fit_classes(
    data: Batches | Summary,
    *,
    model: str = "dm",
    method: str = "histogram",
    reference: int | str = -1,
    tol: float = 1e-8,
    max_iter: int = 200,
    device: str | None = None,
) -> tuple[Summary, list[Estimate]]:
    """Return the summary and one fit per class. All classes share one BLM reference."""
    settings = Settings(model, method, tol, max_iter)
    splits = model_named(model).splits
    if splits and data.n_features < 2:
        raise ValueError("a BLM needs at least 2 categories, but X has 1 feature(s)")
    over_rows = method == "vectorized" and model_named(model).dispersed
    if isinstance(data, Summary):
        if over_rows:
            raise ValueError(
                "the method 'vectorized' reads the rows at every step, so it cannot work from a "
                "summary or by partial_fit: use 'histogram', which gives the same fit"
            )
        summary, as_tasks = data, False
    else:
        summary = summarize_for(data, reference if splits else None, device)
        as_tasks = data.lazy
    if splits:
        settings = replace(settings, reference=_choose_reference(summary, reference, as_tasks))
    if over_rows and isinstance(data, Batches):
        fits = passes.fit_over_rows(data, summary, settings, device)
    else:
        fits = passes.fit_each_class(summary, settings, as_tasks)
    _warn_of_trouble(fits, summary.classes)
    return summary, [replace(fit, feature_names=summary.feature_names) for fit in fits]


def summarize_for(batches: Batches, reference: int | str | None, device: str | None) -> Summary:
    """Summarize, keeping what a BLM with this reference needs; None keeps nothing for a BLM."""
    check_choice("device", device, [None, *DEVICES])
    references: tuple[int, ...] = ()
    if _is_auto(reference):
        # Unseen categories fill up the list: rows that are added later may have them.
        references = tuple(most_abundant(passes.summarize_batches(batches, (), device)))
    elif reference is not None:
        references = (resolve_feature(reference, batches.n_features, batches.feature_names),)
    return passes.summarize_batches(batches, references, device)


def most_abundant(summary: Summary) -> dict[int, float]:
    """Return the candidates for ``reference="auto"`` with their counts, largest first."""
    totals = to_host(summary.feature_totals())
    ranked = (-totals).argsort(kind="stable")[:N_CANDIDATES]
    return dict(zip(ranked.tolist(), totals[ranked].tolist(), strict=True))


def reference_candidates(summary: Summary) -> list[int]:
    """Return the references that "auto" tries: none, if the summary was not made for a search."""
    wanted = [feature for feature, count in most_abundant(summary).items() if count > 0] or [0]
    candidates = list(filter(summary.can_refer_to, wanted))
    if len(candidates) < len(wanted) and len(summary.references) < 2:
        return []
    return candidates or list(summary.references)


def _is_auto(reference: object) -> bool:
    return isinstance(reference, str) and reference == "auto"


def _choose_reference(summary: Summary, reference: int | str, as_tasks: bool) -> int:
    if not _is_auto(reference):
        return summary.reference_index(reference)
    candidates = reference_candidates(summary)
    if not candidates:
        raise ValueError(
            "this summary has no candidates to choose a reference from: make it with "
            "summarize(..., reference='auto')"
        )
    values = passes.compare_references(summary, candidates, as_tasks)
    # Among equals, to rounding, the more abundant wins, whatever the chunking.
    enough = max(values) - 1e-11 * abs(max(values))
    return next(
        feature for feature, value in zip(candidates, values, strict=True) if value >= enough
    )


def named(batches: Batches, feature_names: Sequence[str] | None) -> Batches:
    if feature_names is None:
        return batches
    return replace(batches, feature_names=check_names(feature_names, batches.n_features))


def _warn_of_trouble(fits: Sequence[Estimate], classes: Sequence[Any] | None) -> None:
    troubles = {
        "Newton's method stopped before reaching a maximum{} (status 'max_iter'): raise max_iter, "
        "or use an exact method if this was the approximate one": [not f.converged for f in fits],
        "the estimate{} lies where the approximate formulas are poor, and may be far from the "
        "maximum: use the exact method 'histogram'": [f.poorly_approximated for f in fits],
    }
    for message, affected in troubles.items():
        if any(affected):
            labels = [
                repr(label) for label, hit in zip(classes or [], affected, strict=False) if hit
            ]
            more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
            where = f" for class {', '.join(labels[:5])}{more}" if labels else ""
            warnings.warn(message.format(where), UserWarning, stacklevel=_user_stack_level())


def _user_stack_level() -> int:
    """Return the ``stacklevel`` at which the caller's warning points at the user's own line."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith("distmle."):
        frame, level = frame.f_back, level + 1
    return level
