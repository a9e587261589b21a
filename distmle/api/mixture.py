"""The scikit-learn estimator of mixtures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import DensityMixin

from distmle.api.clusterer import Clusterer, seed_from
from distmle.api.estimator_base import CountEstimator
from distmle.api.estimators import new_data, tokenizer_to_store, training_data
from distmle.api.mixture_batches import for_prediction
from distmle.api.summary import CountSummary
from distmle.backends.namespace import Array, to_host
from distmle.core.data.containers import is_data_set
from distmle.core.distributions.base import Distribution
from distmle.core.mixture import passes
from distmle.core.mixture.clusters import Clustering
from distmle.core.mixture.scorer import MixtureScorer
from distmle.data.dataset import Dataset
from distmle.data.inputs import whatever_the_chunks
from distmle.notes import warn
from distmle.report import mixture as reports
from distmle.report.result import Report
from distmle.settings.declaration import Setting, check, choice, whole
from distmle.settings.mixture import MARKERS, MIXTURE

_TABLE = Setting("table", choice("samples", "clusters", "criteria", "features"), optional=True)


class CountMixture(DensityMixin, CountEstimator):
    """Cluster rows of counts with a mixture of distributions.

    Parameters
    ----------
    n_components : int, several ints or "auto", default "auto"
        The number of clusters, or those to choose from, such as ``range(2, 9)``. "auto" tries 1
        to 8, and goes on in growing steps while the best is among the largest.
    model : {"dm", "blm", "gdm", "multinomial"}, default "dm"
    random_state : int, generator or None, default 0
        The seed of the starts, and of ``sample``.
    criterion : {"evidence", "bic", "held_out"}, default "evidence"
        What chooses among several numbers of clusters.
    n_init : int or "auto", default "auto"
        How many starts each number gets. "auto" is 10, and fewer for large data.
    init : array or list of distributions, optional
        A start of your own: a label for each row, a row of proportions for each cluster, or a
        distribution for each. The clusters then keep its order; labels are sorted.
    prior : float, default 0.05
        Each cluster gets so many made-up rows for each feature, holding one count of it.
    reference : int, str or "auto", default "auto"
        The BLM's reference category. With "auto" each cluster takes its own most likely one.
    depth, order
        The GDM's, as for :func:`distmle.fit`. They are chosen from all the rows, for all clusters.
    tol : float, default 1e-6
        Stop when two steps raise the objective by less than this for each non-zero count; or
        by 100 times that, for the passes over more rows than the starts' sample holds.
    max_iter : int, default 500
        The most EM steps. Running out of them gives a warning.
    device, tokenizer, ngrams, layer
        As for :class:`distmle.CountClassifier`.

    Attributes
    ----------
    n_components_ : int
    weights_ : array of shape (n_components_,)
        The share of each cluster, largest first.
    distributions_ : list of distributions
    labels_ : array of shape (n_rows,)
        Each row's cluster: lazy for lazy input, and then absent from a model file.
    log_likelihood_ : float
        Complete, and without the prior.
    objectives_ : array
        The log-likelihood plus the log-prior after each step. It never falls.
    converged_ : bool
    n_iter_, n_features_in_ : int
    feature_names_in_ : array of str
        Only if the features had names.
    tokenizer_ : str or None

    Examples
    --------
    >>> import distmle
    >>> X = [[9, 1, 0], [8, 0, 1], [7, 2, 0], [0, 2, 8], [1, 0, 9]] * 3
    >>> mix = distmle.CountMixture().fit(X)
    >>> mix.n_components_, mix.labels_[:5].tolist(), mix.predict([[0, 1, 5]]).tolist()
    (2, [0, 0, 0, 1, 1], [1])
    """

    def __init__(
        self,
        n_components: Any = "auto",
        model: str = "dm",
        random_state: Any = 0,
        *,
        criterion: str = "evidence",
        n_init: int | str = "auto",
        init: Any = None,
        prior: float = 0.05,
        reference: int | str = "auto",
        depth: int | str = "auto",
        order: Any = "abundance",
        tol: float = 1e-6,
        max_iter: int = 500,
        device: str | None = None,
        tokenizer: str | None = None,
        ngrams: int = 1,
        layer: str | None = None,
    ) -> None:
        self._keep(locals())

    @whatever_the_chunks
    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        feature_names: Sequence[str] | None = None,
        batch: Any = None,
        metadata: Any = None,
    ) -> Self:
        """Find the clusters.

        ``X``, ``sample_weight`` and ``feature_names`` are as for ``CountClassifier.fit``. Labels,
        in ``y`` or from :func:`distmle.read`, change nothing, and nor does ``metadata``, a table or
        a path: ``summary`` compares them with the clusters. ``batch`` is a column's name, or a
        value for each row. Each batch multiplies each feature's alpha, alike in every cluster.
        """
        check(MIXTURE, settings := self.get_params(deep=False))
        if isinstance(X, CountSummary):
            raise ValueError("a summary has lost the rows that clustering needs: pass the counts")
        more = {"metadata": metadata, "columns": _named(batch), "own_labels": False}
        data = training_data(self, X, _classes_in(X, y), sample_weight, feature_names, **more)
        if isinstance(self.init, Mapping) or (hasattr(self.init, "iloc") and self.init.ndim == 1):
            settings["init"] = data.vector(self.init, "init")  # labels follow their ids
        tokenizer = tokenizer_to_store(self, data.tokenizer, data.batches.feature_names)
        with data.on_device():
            found, data = Clusterer(**settings).fit(data, tokenizer, batch)
        self._adopt(replace(found, rivals=()))
        if found.assignments is None:
            shared = (found.mixture, found.rivals, self.device)
            self._lazy_assignments = data.map_rows(passes.assign, *shared, width=4 + found.k)[:, :3]
            self.labels_ = self._labels(data, found.scorer, found.classes)
        for trouble in reports.troubles(found):
            warn(trouble)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None, **more: Any) -> Array:
        """Call ``fit`` with the same arguments, and return ``labels_``."""
        return self.fit(X, y, sample_weight, **more).labels_

    def predict(self, X: Any, batch: Any = None) -> Array:
        """Return the most probable cluster of each row of ``X``: on its device, or lazily.

        ``batch`` is as for ``fit``. The effect of a new batch is estimated from its rows in ``X``.
        """
        return self._labels(*self._opened(X, batch), self._found.classes)

    def predict_proba(self, X: Any, batch: Any = None) -> Array:
        """Return the probabilities of the rows of ``X``, in their ``batch``, by clusters."""
        return self._scores(*self._opened(X, batch), "probabilities")

    def score_samples(self, X: Any, batch: Any = None) -> Array:
        """Return the log-probability of each row of ``X``, given its total and ``batch``."""
        data, scorer = self._opened(X, batch)
        return data.map_rows(passes.score_rows, scorer, self.device)

    @whatever_the_chunks
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, batch: Any = None) -> float:
        """Return the mean of ``score_samples(X, batch)``, by ``sample_weight``; ``y`` is unused."""
        value, rows, _ = self._scored(X, sample_weight, batch)
        return value / rows

    @whatever_the_chunks
    def aic(self, X: Any, sample_weight: Any = None, batch: Any = None) -> float:
        """Return Akaike's criterion for ``X``, ``sample_weight`` and ``batch``; lower is better."""
        return 2 * self._fitted().chosen.n_parameters - 2 * self._scored(X, sample_weight, batch)[0]

    @whatever_the_chunks
    def bic(self, X: Any, sample_weight: Any = None, batch: Any = None) -> float:
        """Return the BIC for ``X``, ``sample_weight`` and ``batch``; lower is better."""
        value, _, filled = self._scored(X, sample_weight, batch)
        return math.log(filled or 1) * self._fitted().chosen.n_parameters - 2 * value

    def sample(
        self, n_samples: int = 1, totals: Any = None, random_state: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ``n_samples`` new rows of counts, and the cluster of each.

        ``totals`` is the total of every row, or of each; by default they are like those of the
        training rows. ``random_state`` overrides the estimator's.
        """
        found = self._fitted()
        Setting("n_samples", whole(1)).check(n_samples)
        seed = seed_from(self.random_state if random_state is None else random_state)
        rng = np.random.default_rng(seed)
        labels = rng.choice(found.k, n_samples, p=found.weights)
        totals = to_host(rng.choice(found.totals, n_samples) if totals is None else totals)
        if totals.shape not in ((), (n_samples,)):
            raise ValueError(
                f"totals must be one number or {n_samples}, not of shape {totals.shape}"
            )
        totals = np.broadcast_to(totals, n_samples)
        counts = np.zeros((n_samples, found.n_features), np.int64)
        for cluster in np.unique(labels):
            rows = labels == cluster
            counts[rows] = self.distributions_[cluster].rvs(totals[rows], random_state=rng)
        return counts, labels

    def top_features(self, n: int = 10) -> dict[int, list[tuple[int | str, float]]]:
        """Return, for each cluster, up to ``n`` pairs (feature, score) that mark it, best first.

        A feature is a name, or else an index. Its score is the share of the cluster's rows that
        have it, times the logarithm of its mean share there over its share elsewhere.
        """
        MARKERS.but(name="n").check(n)
        return self._fitted().top_features(n)

    def summary(self, top: int = 6) -> str:
        """Describe the criteria, each cluster with its ``top`` features, and any labels."""
        return self._report(top).page().text()

    def to_frame(self, table: str | None = None, top: int = 10) -> Any:
        """Return one of the results as a pandas frame.

        Parameters
        ----------
        table : {"samples", "clusters", "criteria", "features"}, optional
            By default "samples", each training row's cluster, probability and stability; or
            "clusters" for a mixture that was fitted to lazy rows and then loaded from a file.
        top : int, default 10
            The most "features" to list for a cluster.
        """
        import pandas

        found = self._fitted()
        check([_TABLE, MARKERS], locals())
        assigned = getattr(self, "_lazy_assignments", found.assignments)
        table = table or ("clusters" if assigned is None else "samples")
        if table != "samples":
            frame = pandas.DataFrame(reports.report(found, top).tables[table]())
            return frame if table == "features" else frame.set_index(frame.columns[0])
        if assigned is None:
            raise ValueError("this mixture's file does not list the samples: use predict")
        columns = reports.sample_columns(np.asarray(assigned))
        return pandas.DataFrame(columns, index=found.ids).rename_axis("id")

    def plot(self, top: int = 6) -> Any:
        """Return a figure: the map, the criteria against k, and each cluster's ``top`` features."""
        return self._report(top).figure()  # type: ignore[misc]

    @property
    def distributions_(self) -> list[Distribution]:
        """Made on first use, since each is as long as the features."""
        return self._fitted().distributions

    def _report(self, top: int = 6) -> Report:
        MARKERS.check(top)
        return reports.report(self._fitted(), top)

    def _fitted(self) -> Clustering:
        self._check_fitted()
        return self._found

    def _opened(self, X: Any, batch: Any, weights: Any = None) -> tuple[Dataset, MixtureScorer]:
        found = self._fitted()
        columns = _named(batch) or _named(found.batch_column)
        return for_prediction(
            found, new_data(self, found, X, None, weights, columns=columns), batch
        )

    def _scored(self, X: Any, sample_weight: Any, batch: Any) -> list[float]:
        data, scorer = self._opened(X, batch, sample_weight)
        return self._totals(data, passes.sum_scores, scorer)

    def _adopt(self, found: Clustering) -> Self:
        for name in ("labels_", "_lazy_assignments"):
            self.__dict__.pop(name, None)
        self._found, self.n_components_, self.weights_ = found, found.k, found.weights
        self.log_likelihood_, self.converged_ = found.chosen.log_likelihood, found.chosen.converged
        self.objectives_, self.n_iter_ = found.objectives, found.n_iter
        self._adopt_features(found)
        if found.assignments is not None:
            self.labels_ = found.assignments[:, 0].astype(np.int64)
        return self


def mixture_of(found: Clustering) -> CountMixture:
    return CountMixture(**found.settings)._adopt(found)


def clustering_of(mixture: CountMixture) -> Clustering:
    if not hasattr(mixture, "n_components_"):
        raise ValueError("this CountMixture is not fitted yet, so there is nothing to save")
    return mixture._found


def _named(batch: Any) -> list[str]:
    return [batch] if isinstance(batch, str) else []


def _classes_in(X: Any, y: Any) -> Any:
    """Return the labels to compare with. A pipeline passes on targets that are none."""
    if y is None:
        return X.y if is_data_set(X) else None
    if hasattr(y, "dask") or not (isinstance(y, np.ndarray | list | tuple) or hasattr(y, "iloc")):
        return y
    values = np.asarray(y)
    if values.ndim > 1 or (values.dtype.kind == "f" and (values % 1 > 0).any()):
        return None
    return y
