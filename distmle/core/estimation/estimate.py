"""The result of fitting one model to one set of rows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends.namespace import total
from distmle.core.data.summary import ClassSummary
from distmle.core.distributions import model_named
from distmle.core.distributions.product import Product
from distmle.core.estimation.factorization import split_levels
from distmle.core.estimation.solver import Status


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Errors from the spread of so many samples or subjects, as host arrays.

    Their rows hold the standard error of a logarithm, and its degrees of freedom. ``precisions``
    has one for each factor, and the others one for each of ``keys``, which number the features
    and then the two categories of each split.
    """

    n_units: float
    by_subject: bool
    keys: np.ndarray
    alphas: np.ndarray
    shares: np.ndarray
    precisions: np.ndarray


@dataclass(frozen=True, eq=False)
class Estimate:
    """What ``distmle.Fit`` shows, which documents the fields, and the data behind it."""

    model: str
    method: str
    product: Product
    log_likelihood: float
    statuses: tuple[Status, ...]
    """One for each factor."""
    n_iter: int
    feature_names: tuple[str, ...] | None
    data: ClassSummary
    poorly_approximated: bool = False
    lineages: tuple[str, ...] | None = None
    deepest_tried: int | None = None
    """Set if the search for a GDM's depth had to leave deeper ones out."""
    sandwich: Sandwich | None = None

    @property
    def status(self) -> Status:
        """That of the DM of the rest; a GDM's is that of its last factor, unless one fell short."""
        if not model_named(self.model).chain:
            return self.statuses[0]
        return self.statuses[self.last_factor] if self.converged else "max_iter"

    @property
    def reference_status(self) -> Status | None:
        return self.statuses[1] if model_named(self.model).splits else None

    @property
    def last_factor(self) -> int:
        """The DM of the rest, unless a GDM leaves it nothing to divide: then the last that does."""
        if not model_named(self.model).chain or self._seen[0] > 1:
            return 0
        return int(np.flatnonzero(self._seen > 1).max(initial=0))

    @property
    def converged(self) -> bool:
        return "max_iter" not in self.statuses

    @property
    def n_filled_rows(self) -> float:
        return total(self.data.row_totals.weights)

    @property
    def n_parameters(self) -> int:
        return int((self._seen[self._seen > 1] - (not model_named(self.model).dispersed)).sum())

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.n_filled_rows or 1) * self.n_parameters - 2 * self.log_likelihood

    @cached_property
    def _seen(self) -> np.ndarray:
        """How many categories each factor saw."""
        splits = self.product.splits
        own = np.bincount(split_levels(self.data, splits), minlength=len(splits) + 1)
        return np.roll(own + (own.sum() > np.cumsum(own)), 1)


def statuses_of(status: Status, reference_status: Status | None) -> tuple[Status, ...]:
    """Return ``statuses`` from the two fields that release 1.0.0 stored."""
    return (status,) if reference_status is None else (status, reference_status)
