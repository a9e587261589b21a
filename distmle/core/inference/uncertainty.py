"""The uncertainty of a whole fit, from that of its factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends.namespace import Array
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.inference.information import DirichletErrors, Information, MultinomialErrors

Errors = DirichletErrors | MultinomialErrors
_ENTRIES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """``by_factor`` keeps what it has computed, so hold on to this while using a fit."""

    fit: Estimate
    by_factor: Sequence[Errors]

    @classmethod
    def of(cls, fit: Estimate) -> "Uncertainty":
        return cls.of_each([fit])[0]

    @classmethod
    def of_each(cls, fits: Sequence[Estimate]) -> list["Uncertainty"]:
        """The fits, which share a model and its splits, are worked out in batches."""
        if not fits or not model_named(fits[0].model).dispersed:
            return [cls(f, [MultinomialErrors(f.product.factors[0], f.data.cells)]) for f in fits]
        if len(fits) > 1 and sum(f.data.cells.values.shape[0] for f in fits) > _ENTRIES_AT_ONCE:
            return cls.of_each(fits[: len(fits) // 2]) + cls.of_each(fits[len(fits) // 2 :])
        problems = factor_problems([fit.data for fit in fits], fits[0].product.splits)
        factors = [factor for fit in fits for factor in fit.product.factors]
        statuses = [status for fit in fits for status in fit.statuses]
        errors, each = Information(factors, problems, statuses).by_factor(), len(fits[0].statuses)
        return [cls(fit, errors[at * each : (at + 1) * each]) for at, fit in enumerate(fits)]

    @property
    def last(self) -> Errors:
        """The factor whose overdispersion is reported as the fit's."""
        return self.by_factor[self.fit.last_factor]

    @cached_property
    def layout(self) -> tuple[np.ndarray, np.ndarray]:
        """The factor of each parameter, and its category in that factor.

        The rest's come first, then every split's alpha, then every beta.
        """
        product, model = self.fit.product, model_named(self.fit.model)
        rest = np.delete(np.arange(product.n_features), product.splits)
        if model.chain and product.splits and len(rest) == 1:  # a lone category has no parameter
            rest = rest[:0]
        levels = np.arange(1, len(product.factors))
        sides = np.repeat([model.alpha_side, 1 - model.alpha_side], len(levels))
        return np.concatenate([0 * rest, levels, levels]), np.append(rest, sides)

    def parameters(self) -> Array:
        return self._joined([errors.estimates for errors in self.by_factor])

    def standard_errors(self) -> Array:
        return self._joined([errors.standard_errors() for errors in self.by_factor])

    def intervals(self, level: float) -> Array:
        bounds = zip(*(errors.intervals(level) for errors in self.by_factor), strict=True)
        return self.fit.product.place.xp.stack([self._joined(side) for side in bounds], axis=1)

    def _joined(self, by_factor: Sequence[Array]) -> Array:
        product, (factors, categories) = self.fit.product, self.layout
        at = np.where(factors > 0, product.n_features + 2 * (factors - 1), 0) + categories
        xp = product.place.xp
        return xp.take(xp.concat(list(by_factor)), product.place.put(at))
