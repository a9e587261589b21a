"""The uncertainty of a whole fit, from that of its factors."""

from collections.abc import Sequence

from distmle.backends.namespace import Array
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.inference.information import DirichletErrors, Information, MultinomialErrors


class Uncertainty:
    """``by_factor`` keeps what it has computed, so hold on to this while using a fit."""

    def __init__(self, fit: Estimate) -> None:
        self.fit, factors = fit, fit.product.factors
        self.by_factor: Sequence[DirichletErrors | MultinomialErrors]
        if model_named(fit.model).dispersed:
            problems = factor_problems([fit.data], fit.product.reference)
            statuses = (fit.status, fit.reference_status or fit.status)
            self.by_factor = Information(factors, problems, statuses[: len(factors)]).by_factor()
        else:
            self.by_factor = [MultinomialErrors(factors[0], fit.data.cells)]

    def parameters(self) -> Array:
        return self._joined([errors.estimates for errors in self.by_factor])

    def standard_errors(self) -> Array:
        return self._joined([errors.standard_errors() for errors in self.by_factor])

    def intervals(self, level: float) -> Array:
        bounds = zip(*(errors.intervals(level) for errors in self.by_factor), strict=True)
        return self.fit.product.place.xp.stack([self._joined(side) for side in bounds], axis=1)

    def _joined(self, by_factor: Sequence[Array]) -> Array:
        """Lay the factors' values end to end, without the first one's gap for the reference."""
        place, reference = self.fit.product.place, self.fit.product.reference
        if reference is None:
            return by_factor[0]
        others, split = by_factor
        return place.xp.concat([others[place.arange(others.shape[0]) != reference], split])
