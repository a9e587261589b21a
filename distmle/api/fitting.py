"""``summarize`` and ``fit``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from distmle.api.class_fits import fit_classes as fit_classes
from distmle.api.fit import Fit, fit_of
from distmle.api.splitting import Chaining, summarize_for
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.devices import place_of_device
from distmle.core.data.batch import Batch
from distmle.core.data.summary import Summary
from distmle.core.estimation.estimate import Estimate
from distmle.core.inference.sandwich import with_sandwiches
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset
from distmle.notes import warn
from distmle.parallel.batches import Batches
from distmle.settings.common import DEVICE
from distmle.settings.declaration import check
from distmle.settings.inference import FIT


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
    errors: str = "model",
    subject: Any = None,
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
    errors : "model" or "sandwich", default "model"
        The model's errors hold only if it is true. The sandwich takes them from the spread of the
        samples, at one more pass.
    subject : str or array of shape (n_rows,), optional
        Which samples belong together: a column of the study's metadata, or a value for each. The
        errors are then the sandwich of the subjects.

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
    check(FIT, locals())
    if model != "gdm" and depth != "auto":
        warn(f"depth applies to the model 'gdm', and is ignored for {model!r}")
    options: dict[str, Any] = {"model": model, "method": method, "reference": reference, "tol": tol}
    options |= {"max_iter": max_iter, "depth": depth, "order": order, "device": device}
    if not isinstance(X, CountSummary):
        data = as_dataset(
            X, None, sample_weight, layer=layer, feature_names=feature_names, own_labels=False
        )
        return fit_of(fit_with_errors(data, errors, subject, **options)[1][0])
    if sample_weight is not None or feature_names is not None:
        raise ValueError("give sample_weight and feature_names to summarize, not with its summary")
    if errors == "sandwich" or subject is not None:
        raise ValueError("sandwich errors need the rows themselves, which a summary does not keep")
    pooled = summary_of(X).pooled()
    pooled = pooled if device is None else pooled.to(place_of_device(device))
    return fit_of(fit_classes(pooled, **options)[1][0])


def fit_with_errors(
    data: Dataset, errors: str = "model", subject: Any = None, **options: Any
) -> tuple[Summary, Sequence[Estimate]]:
    """Return the summary and one fit per class, with errors as ``fit`` gives them."""
    with data.on_device():
        batches = by_subject(data, subject)
        summary, fits = fit_classes(batches, shares=True, **options)
        if errors == "model" and subject is None:
            return summary, fits
        labelled = list(zip(summary.classes or [None], fits, strict=True))
        return summary, with_sandwiches(
            batches, labelled, subject is not None, options.get("device")
        )[0]


def by_subject(data: Dataset, subject: Any) -> Batches:
    """Return the batches; if there are subjects, with the number of each sample's as its id."""
    if subject is None:
        return data.batches
    import pandas

    from distmle.core.data.columns import read_column

    data = data.counted()
    column = read_column(pandas.Series(data.vector(subject, "subject"), name="subject"), True)
    if len(column.levels or ()) < 2:
        raise ValueError("errors by subject need at least two subjects")
    if column.missing.any():
        data = data.take(~column.missing, "they have no subject")
        warn(data.notes[-1])
    return data.batches.transform_each(_with_ids, data.split(column.values[~column.missing]))


def _with_ids(batch: Batch, ids: Any) -> Batch:
    return replace(batch, ids=ids)
