"""``summarize`` and ``fit``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distmle.api.fit import Fit, fit_of
from distmle.api.splitting import Chaining, choose_reference
from distmle.api.splitting import summarize_for as summarize_for
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.devices import DEVICES, place_of_device
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.fitting import Settings, check_choice
from distmle.data.inputs import Intake, with_batches
from distmle.notes import warn
from distmle.parallel import passes
from distmle.parallel.batches import Batches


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

    def work(batches: Batches) -> Summary:
        chaining = None if depth is None else Chaining(depth, order)
        return summarize_for(batches, reference, device, chaining, shares=True)

    return CountSummary(with_batches(work, X, y, sample_weight, Intake(layer, feature_names)))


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
    layer: str | None = None,
    depth: int | str = "auto",
    order: str | Sequence[int | str] = "abundance",
) -> Fit:
    """Fit one distribution to rows of counts by maximum likelihood.

    Parameters
    ----------
    X : array of shape (n_rows, n_features), or CountSummary
        Counts, as for :func:`distmle.summarize`. The classes of a summary are pooled; fit one
        with ``summary[label]``.
    model : {"dm", "blm", "gdm", "multinomial"}, default "dm"
    method : {"histogram", "sklar", "vectorized", "approximate"}, default "histogram"
        How Newton's method gets its sums. The first three are exact and the first is the fastest.
    reference : int, str or "auto", default -1
        The BLM's reference category, by index or name. "auto" takes the most likely among the 20
        most abundant categories.
    sample_weight, feature_names, device, layer
        As for :func:`distmle.summarize`.
    tol : float, default 1e-8
        Stop when a Newton step changes no parameter by more than this, relatively.
    max_iter : int, default 200
        The most Newton steps. Running out of them gives a warning.
    depth : int or "auto", default "auto"
        How many categories a GDM splits off. "auto" takes the depth with the least BIC.
    order : "abundance", "columns" or a list of indices or names, default "abundance"
        The order in which it does so; by default by descending mean share of a row.

    Examples
    --------
    >>> import distmle
    >>> fit = distmle.fit([[9, 1, 0], [2, 5, 3], [0, 2, 8], [6, 4, 0]])
    >>> fit.status, round(fit.distribution.precision, 2)
    ('converged', 1.88)
    """
    if not isinstance(model, str | None):
        raise ValueError(
            f"fit's second argument is the model's name, not a {type(model).__name__}. With "
            "labels, use CountClassifier().fit(X, y) to classify, compare(X, y) to test the "
            "groups, or fit(summarize(X, y)[label]) to fit one"
        )
    if model != "gdm" and depth != "auto":
        warn(f"depth applies to the model 'gdm', and is ignored for {model!r}")
    options: dict[str, Any] = {"reference": reference, "tol": tol, "max_iter": max_iter}
    options |= {"depth": depth, "order": order, "shares": True}

    def work(data: Batches | Summary) -> Fit:
        return fit_of(fit_classes(data, model=model, method=method, device=device, **options)[1][0])

    if not isinstance(X, CountSummary):
        intake = Intake(layer, feature_names, own_labels=False)
        return with_batches(work, X, None, sample_weight, intake)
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
    depth: int | str = "auto",
    order: Any = "abundance",
    shares: bool = False,
) -> tuple[Summary, list[Estimate]]:
    """Return the summary and one fit per class. All classes split the same categories off."""
    settings = Settings(model, method, tol, max_iter)
    splits = model_named(model).splits
    if splits and data.n_features < 2:
        raise ValueError("a BLM needs at least 2 categories, but X has 1 feature(s)")
    over_rows = method == "vectorized" and model_named(model).dispersed
    chaining = Chaining(depth, order) if model_named(model).chain else None
    if chaining and over_rows:
        raise ValueError("the method 'vectorized' cannot fit a GDM: use 'histogram', also exact")
    if isinstance(data, Summary):
        if over_rows:
            raise ValueError(
                "the method 'vectorized' reads the rows at every step, so it cannot work from a "
                "summary or by partial_fit: use 'histogram', which gives the same fit"
            )
        summary, as_tasks = data, False
    else:
        summary = summarize_for(data, reference if splits else None, device, chaining, shares)
        as_tasks = data.lazy
    if splits:
        settings = replace(settings, reference=choose_reference(summary, reference, as_tasks))
    chosen, deepest = chaining.chosen(summary) if chaining else ((), None)
    settings = replace(settings, order=chosen)
    if over_rows and isinstance(data, Batches):
        fits = passes.fit_over_rows(data, summary, settings, device)
    else:
        fits = passes.fit_each_class(summary, settings, as_tasks)
    _warn_of_trouble(fits, summary.classes)
    shared: dict[str, Any] = {"feature_names": summary.feature_names, "lineages": summary.lineages}
    return summary, [replace(fit, deepest_tried=deepest, **shared) for fit in fits]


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
            warn(message.format(where))
