"""``regress``, and its result."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from distmle.backends.namespace import HOST
from distmle.core.data import frames
from distmle.core.data.containers import is_annotated
from distmle.core.inference.permutation_test import seed_of
from distmle.core.regression.design import Designed
from distmle.core.regression.fitted import Fitted
from distmle.core.regression.fitting import RegressionOptions, fit_regression
from distmle.data.designs import as_matrix, with_design
from distmle.data.joining import as_pandas, open_metadata
from distmle.notes import Note, warn
from distmle.parallel.batches import Batches
from distmle.parallel.passes import summarize_batches
from distmle.report import regression as report
from distmle.report.result import Report, Result
from distmle.settings.declaration import Setting, check, choice
from distmle.settings.inference import KIND, REGRESS


def regress(
    X: Any,
    formula: Any,
    metadata: Any = None,
    *,
    errors: str = "sandwich",
    permutations: int | None = None,
    random_state: Any = 0,
    max_iter: int = 200,
    layer: str | None = None,
    feature_names: Sequence[str] | None = None,
    device: str | None = None,
    subject: Any = None,
) -> "Regression":
    """Fit a Dirichlet-multinomial whose alphas are ``exp(design @ B)``, and test each term.

    Parameters
    ----------
    X : array of shape (n_samples, n_features)
        Counts, as for :func:`distmle.summarize`.
    formula : str, or array of shape (n_samples, n_columns)
        Such as ``"~ age + C(diagnosis, base='healthy')"``; it is never run as Python. Or a design
        matrix, each of whose columns is a term; no intercept is added to it.
    metadata : path, pandas, Polars or Arrow table, or dict of columns, optional
        What the formula names; by default the study's own. It is joined by id if both it and
        ``X`` have ids, and else by position. Samples with a missing value are left out.
    errors : "sandwich" or "model", default "sandwich"
        Which standard errors to report. Those of the model, which R's MGLM gives, hold only if the
        counts are Dirichlet-multinomial.
    permutations : int, optional
        For the test of each term. By default up to 999, stopping early once the p-value is plainly
        large. With 0 the terms are not tested, which saves a fit for each.
    random_state : int, numpy.random.Generator or None, default 0
        For the permutations. The result does not depend on chunks or workers.
    max_iter : int, default 200
        The most Newton steps.
    layer, feature_names, device
        As for :func:`distmle.summarize`.
    subject : str or array of shape (n_samples,), optional
        Which samples belong together, like ``(1|subject)`` in the formula. Errors then come from
        the subjects, and permutations move whole subjects or move within them.

    Returns
    -------
    Regression
        Printable, with ``coefficients``, ``standard_errors``, ``tests`` and ``predict``.

    Examples
    --------
    >>> import distmle, numpy as np
    >>> before = distmle.DirichletMultinomial([8.0, 4.0, 4.0]).rvs(100, 40, random_state=0)
    >>> after = distmle.DirichletMultinomial([4.0, 4.0, 8.0]).rvs(100, 40, random_state=1)
    >>> metadata = {"diet": ["a"] * 40 + ["b"] * 40}
    >>> reg = distmle.regress(np.vstack([before, after]), "~ diet", metadata)
    >>> list(reg.coefficients.columns), float(reg.tests.p_value["diet"])
    (['Intercept', 'diet[T.b]'], 0.001)
    >>> reg.predict({"diet": ["b"]}).round(1)[2].tolist()
    [0.5]
    """
    check(REGRESS, locals())
    options = RegressionOptions(errors, permutations, seed_of(random_state), max_iter, device)

    def work(designed: Designed) -> Fitted:
        if errors == "model" and designed.design.subjects is not None:
            raise ValueError(Note("model_errors", "{errors='model'} cannot allow for subjects"))
        summary = summarize_batches(cast(Batches, designed.batches).without_labels(), (), device)
        return fit_regression(designed, summary.to(HOST), options)

    fitted = with_design(
        work, X, formula, metadata, subject=subject, layer=layer, feature_names=feature_names
    )
    if not fitted.converged:
        warn(report.NOT_CONVERGED)
    return Regression(fitted)


class Regression(Result):
    """What :func:`distmle.regress` found. Print it to see the tests and the largest effects.

    A coefficient is the change in a feature's log(alpha). One that all features share changes the
    precision alone; the difference of two is the change in the log of their ratio.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    @property
    def formula(self) -> str | None:
        """None if the design was given as a matrix."""
        return self._fitted.encoding.formula

    @property
    def coefficients(self) -> Any:
        """A frame of features by the design's columns; ``status`` explains any not finite."""
        return self._frame(self._fitted.coefficients())

    @property
    def standard_errors(self) -> Any:
        """Like ``coefficients``, of the kind that ``errors`` chose; NaN for one not finite."""
        return self._frame(self._fitted.standard_errors())

    @property
    def model_standard_errors(self) -> Any:
        """From the observed information, whatever ``errors`` chose."""
        return self._frame(self._fitted.standard_errors("model"))

    @property
    def status(self) -> Any:
        """For each feature: "estimated", or why not, such as "absent where ..." or "never seen"."""
        import pandas as pd

        return pd.Series(self._fitted.statuses(), self._features(), name="status")

    @property
    def tests(self) -> Any:
        """A frame with a row for each term but the intercept.

        ``statistic`` is near 1 for a term without effect, and ``p_value`` comes from so many
        ``permutations``. ``r_squared`` is the term's share of the variation in the square roots of
        the samples' shares. ``df`` counts the term's coefficients. ``wald`` is the model-based Wald
        statistic of ``wald_df`` finite ones; on real tables it is far from chi-square.
        """
        import pandas as pd

        return pd.DataFrame(report.term_columns(self._fitted)).set_index("term")

    @property
    def describes_data(self) -> bool | None:
        """Whether each level's fitted mean shares, and the variances, are near the observed ones.

        None if it was saved by a release that did not check.
        """
        return None if self._fitted.shares is None else self._fitted.shares.hold

    @property
    def log_likelihood(self) -> float:
        """Complete, with the multinomial coefficient."""
        return self._fitted.log_likelihood

    @property
    def converged(self) -> bool:
        return self._fitted.converged

    @property
    def n_iter(self) -> int:
        return self._fitted.n_iter

    @property
    def n_samples(self) -> int:
        """How many samples were used."""
        return self._fitted.n_samples

    @property
    def n_missing(self) -> int:
        """How many samples were left out for a missing value."""
        return self._fitted.n_missing

    @property
    def aic(self) -> float:
        return 2 * self._fitted.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.n_samples) * self._fitted.n_parameters - 2 * self.log_likelihood

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(report.notes(self._fitted))

    def predict(self, metadata: Any, kind: str = "proportions") -> Any:
        """Return a frame of samples by features; a sample with a missing value has NaN.

        It warns if these samples are of a level whose fitted shares are far from the observed ones.

        Parameters
        ----------
        metadata : table, dict of columns, or array
            The columns that the formula names, or rows of the design if it was a matrix.
        kind : "proportions" or "alpha", default "proportions"
            The expected share of each feature, or the parameters of the sample's distribution.
        """
        import pandas as pd

        KIND.check(kind)
        if self.formula is not None:
            metadata = open_metadata(metadata.obs if is_annotated(metadata) else metadata).table
            matrix = self._fitted.encoding.encode(metadata)
        else:
            matrix = self._matrix(metadata)
        if note := report.misfit_note(self._fitted, matrix):
            warn(note)
        logs = self._fitted.log_alpha(matrix)
        with np.errstate(invalid="ignore", over="ignore"):
            values = np.exp(logs if kind == "alpha" else logs - logs.max(axis=1, keepdims=True))
        if kind == "proportions":
            values /= values.sum(axis=1, keepdims=True)
        index = metadata.index if isinstance(metadata, pd.DataFrame) else None
        return pd.DataFrame(values, index, self._features())

    def to_frame(self, table: str = "coefficients") -> Any:
        """Return a row for each feature and column of the design, with 95% intervals.

        The other tables are "tests", and "shares": each level's observed and fitted mean shares.
        """
        import pandas as pd

        tables = self._report().tables
        Setting("table", choice(*tables)).check(table)
        return pd.DataFrame(tables[table]())

    def summary(self, n: int = 5) -> str:
        """Return the tests, and the ``n`` features that each column moves most surely, as text."""
        return report.page(self._fitted, n).text()

    def plot(self, n: int = 10) -> Any:
        """Return a figure of the ``n`` features that each column moves most surely."""
        return report.figure(self._fitted, n)

    def __repr__(self) -> str:
        return str(self.summary())

    def _report(self, top: int = 5) -> Report:
        return replace(report.report(self._fitted, top), model=self)

    def _features(self) -> Any:
        import pandas as pd

        names = self._fitted.feature_names
        return pd.Index(range(self._fitted.n_features) if names is None else names, name="feature")

    def _frame(self, values: np.ndarray) -> Any:
        import pandas as pd

        return pd.DataFrame(values, self._features(), list(self._fitted.encoding.names))

    def _matrix(self, given: Any) -> np.ndarray:
        wanted = self._fitted.encoding.names
        matrix, names = as_matrix(as_pandas(given) if frames.is_frame(given) else given)
        if names is not None and set(wanted) <= set(names):
            return matrix[:, [names.index(name) for name in wanted]]
        was_named = not set(wanted) <= {"Intercept", *(f"x{k}" for k in range(len(wanted)))}
        if matrix.shape[1] != len(wanted) or (names is not None and was_named):
            raise ValueError(f"the design must have the columns {', '.join(map(repr, wanted))}")
        return matrix


def fitted_of(regression: Regression) -> Fitted:
    return regression._fitted
