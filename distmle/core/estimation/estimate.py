"""The result of fitting one model to one set of rows."""

import math
from dataclasses import dataclass

from distmle.backends.namespace import total
from distmle.core.data.summary import ClassSummary
from distmle.core.distributions import model_named
from distmle.core.distributions.product import Product
from distmle.core.estimation.solver import Status


@dataclass(frozen=True, eq=False)
class Estimate:
    """What ``distmle.Fit`` shows, which documents the fields, and the data behind it."""

    model: str
    method: str
    product: Product
    log_likelihood: float
    status: Status
    reference_status: Status | None
    n_iter: int
    feature_names: tuple[str, ...] | None
    data: ClassSummary
    poorly_approximated: bool = False

    @property
    def converged(self) -> bool:
        return "max_iter" not in (self.status, self.reference_status)

    @property
    def n_filled_rows(self) -> float:
        return total(self.data.row_totals.weights)

    @property
    def n_parameters(self) -> int:
        cells, reference = self.data.cells, self.product.reference
        own = reference is not None and cells.has(reference)
        seen = (cells.n_keys - own, own + (cells.n_keys > own))
        return sum(n - (not model_named(self.model).dispersed) for n in seen if n > 1)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(self.n_filled_rows or 1) * self.n_parameters - 2 * self.log_likelihood
