"""``fit``, and its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from distmle.api.class_fits import fit_classes
from distmle.api.summary import CountSummary, summary_of
from distmle.backends.devices import place_of_device
from distmle.backends.namespace import Array
from distmle.core.data.batch import Batch
from distmle.core.data.summary import Summary
from distmle.core.distributions import model_named
from distmle.core.distributions.base import Distribution, product_of
from distmle.core.estimation.estimate import Estimate, statuses_of
from distmle.core.estimation.solver import Status
from distmle.core.inference.sandwich import with_sandwiches
from distmle.core.inference.uncertainty import Uncertainty
from distmle.data.dataset import Dataset
from distmle.data.inputs import as_dataset, whatever_the_chunks
from distmle.notes import warn
from distmle.old_pickles import plain_names
from distmle.parallel.batches import Batches
from distmle.report.fit import (
    describe,
    feature_name,
    fit_record,
    parameter_columns,
    parameter_labels,
    parameter_name,
    report,
)
from distmle.report.result import Report, Result
from distmle.settings.declaration import check
from distmle.settings.inference import FIT


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """A maximum-likelihood fit, as returned by :func:`distmle.fit`.

    Its uncertainty is computed when asked for. NaN means undefined, and :meth:`summary` says why.

    Attributes
    ----------
    model, method : str
    distribution : one of the four distributions
    log_likelihood : float
        Complete: it includes the multinomial coefficients.
    status : str
        "converged" (an interior maximum), "multinomial_limit" (the precision is infinite),
        "zero_precision_limit", "unidentified" (the likelihood is flat in the precision) or
        "max_iter". For a BLM, this describes the categories other than the reference; for a
        GDM, those that are not split off, or the last split if it leaves only one.
    reference_status : str or None
        The same for a BLM's split between the reference and the rest.
    n_iter : int
        Newton steps; 0 for a limit.
    feature_names : tuple of str or None

    Examples
    --------
    >>> import distmle
    >>> fit = distmle.fit([[5, 5]] * 4)
    >>> fit.status, fit.converged, fit.distribution.precision
    ('multinomial_limit', True, inf)
    """

    model: str
    method: str
    distribution: Distribution
    log_likelihood: float
    status: Status
    reference_status: Status | None
    n_iter: int
    feature_names: tuple[str, ...] | None = field(repr=False)
    _estimate: Estimate = field(repr=False)

    @property
    def converged(self) -> bool:
        """False only if Newton's method ran out of steps."""
        return self._estimate.converged

    @property
    def depth(self) -> int:
        """How many categories are split off: 0 in a DM, 1 in a BLM."""
        return len(self._estimate.product.splits)

    @property
    def split_statuses(self) -> tuple[Status, ...]:
        """The status of each split, in their order."""
        return self._estimate.statuses[1:]

    @property
    def parameters(self) -> Array:
        """A multinomial's proportions, a DM's alphas, or alpha_d, then alpha, then beta."""
        return self._estimate.product.place.put(self._uncertainty.parameters.copy())

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """A name for each of ``parameters``, such as "alpha[Bacteroides]"."""
        return tuple(
            parameter_name(symbol, None if at is None else feature_name(self._estimate, at))
            for symbol, at in parameter_labels(self._uncertainty)
        )

    @property
    def standard_errors(self) -> Array:
        """The standard error of each of ``parameters``, of the kind that ``errors`` chose."""
        return self._estimate.product.place.put(self._uncertainty.standard_errors())

    def confidence_intervals(self, level: float = 0.95) -> Array:
        """Return a row (lower, upper) for each of ``parameters``.

        Alphas get intervals on the log scale, corrected for the bias of the precision. A category
        that never occurs gets an upper bound.

        Examples
        --------
        >>> import distmle
        >>> fit = distmle.fit([[9, 1, 0], [2, 5, 3], [0, 2, 8], [6, 4, 0]] * 10)
        >>> fit.confidence_intervals().round(2)
        array([[0.42, 1.17],
               [0.48, 1.17],
               [0.22, 0.67]])
        """
        return self._estimate.product.place.put(self._uncertainty.intervals(level))

    @property
    def overdispersion(self) -> float:
        """1 / (1 + precision): the correlation between two draws of one row."""
        return self._uncertainty.dispersion.estimate

    @property
    def overdispersion_standard_error(self) -> float:
        """The standard error of ``overdispersion``."""
        return self._uncertainty.dispersion.error

    def overdispersion_interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the overdispersion's interval.

        It exists at a boundary too. It corrects the estimate's downward bias, so with few rows
        and many categories it can lie wholly above ``overdispersion``.

        Examples
        --------
        >>> import distmle
        >>> lower, upper = distmle.fit([[5, 5]] * 4).overdispersion_interval()
        >>> lower, round(upper, 2)
        (0.0, 0.13)
        """
        return self._uncertainty.dispersion.interval(level)

    @property
    def describes_data(self) -> bool:
        """Whether the fitted mean shares, variances and zeros are near the observed ones."""
        return self._uncertainty.adequacy.holds

    @property
    def n_parameters(self) -> int:
        """The number of free parameters. Categories that never occur are not counted."""
        return self._estimate.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 * n_parameters - 2 * log_likelihood. Lower is better."""
        return self._estimate.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of non-empty rows as the sample size."""
        return self._estimate.bic

    def summary(self, level: float = 0.95, top: int | None = 10) -> str:
        """Describe the fit and its uncertainty, with the ``top`` largest categories (None: all).

        Examples
        --------
        >>> import distmle
        >>> X = [[9, 1, 0], [2, 5, 3], [0, 2, 8], [6, 4, 0]] * 10
        >>> distmle.fit(X, feature_names=["oak", "ash", "elm"]).summary()  # doctest: +ELLIPSIS
        Dirichlet-multinomial fit to 40 rows x 3 categories: converged
        ...
        """
        return describe(self._uncertainty, level, top).text()

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a pandas frame of ``parameters``, their uncertainty and their mean shares."""
        import pandas

        columns = parameter_columns(self._uncertainty, level)
        return pandas.DataFrame(columns, list(self.parameter_names))

    def plot(self) -> Any:
        """Return a matplotlib figure of observed against fitted shares, variances and zeros."""
        from distmle.report.plots.goodness import draw_goodness

        return draw_goodness([[self._estimate]])

    def _report(self) -> Report:
        whole = report({None: self._uncertainty}, self.plot)
        return replace(whole, record=lambda: fit_record(self._uncertainty), model=self)

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cache, which refers to an array namespace and so cannot be pickled."""
        return {"_estimate": self._estimate}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_estimate" not in state:
            product = product_of(state.pop("distribution"))
            statuses = statuses_of(state.pop("status"), state.pop("reference_status"))
            state = {
                "_estimate": Estimate(product=product, statuses=statuses, **plain_names(state))
            }
        vars(self).update(vars(fit_of(state["_estimate"])))

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return Uncertainty.of_each([self._estimate])[0]


def fit_of(found: Estimate, known: Uncertainty | None = None) -> Fit:
    """``known`` is its uncertainty, if that is worked out together with other fits'."""
    distribution = model_named(found.model).distribution(found.product)
    outcome = (found.log_likelihood, found.status, found.reference_status, found.n_iter)
    shown = Fit(found.model, found.method, distribution, *outcome, found.feature_names, found)
    if known is not None:
        vars(shown)["_uncertainty"] = known
    return shown


def estimate_of(fit: Fit) -> Estimate:
    return fit._estimate


def uncertainty_of(fit: Fit) -> Uncertainty:
    return fit._uncertainty


@whatever_the_chunks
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
        labelled, device = (
            list(zip(summary.classes or [None], fits, strict=True)),
            options.get("device"),
        )
        return summary, with_sandwiches(batches, labelled, subject is not None, device)[0]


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
