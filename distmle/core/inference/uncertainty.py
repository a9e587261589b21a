"""The uncertainty of a whole fit, from that of its factors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends.namespace import Array, to_host
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.problems import Problems
from distmle.core.inference.adequacy import Adequacy, adequacy, observed_shares
from distmle.core.inference.information import (
    DirichletErrors,
    Information,
    MultinomialErrors,
    SandwichErrors,
    t_quantile,
)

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
        """The fits are worked out in batches."""
        if len(fits) > 1 and sum(f.data.cells.values.shape[0] for f in fits) > _ENTRIES_AT_ONCE:
            return cls.of_each(fits[: len(fits) // 2]) + cls.of_each(fits[len(fits) // 2 :])
        if dispersed := [fit for fit in fits if model_named(fit.model).dispersed]:
            alike = itertools.groupby(dispersed, lambda fit: fit.product.splits)
            information = Information(
                [factor for fit in dispersed for factor in fit.product.factors],
                Problems.concat(
                    [factor_problems([f.data for f in own], key) for key, own in alike]
                ),
                [status for fit in dispersed for status in fit.statuses],
            )
        place = itertools.count()

        def errors(fit: Estimate) -> Sequence[Errors]:
            if not model_named(fit.model).dispersed:
                return [MultinomialErrors(fit.product.factors[0], fit.data.cells)]
            if fit.sandwich is None:
                return [DirichletErrors(information, next(place)) for _ in fit.statuses]
            rows = fit.sandwich.precisions.tolist()
            return [SandwichErrors(information, next(place), *row) for row in rows]

        return [cls(fit, errors(fit)) for fit in fits]

    @cached_property
    def adequacy(self) -> Adequacy:
        return adequacy(self.fit)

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
        by_model = self._joined([errors.standard_errors() for errors in self.by_factor])
        if (sandwich := self.fit.sandwich) is None:
            return by_model
        relative = self._laid_out(sandwich.alphas)[:, 0] + 0 * to_host(by_model)
        return self.fit.product.place.put(relative * to_host(self.parameters()))

    def intervals(self, level: float) -> Array:
        place, sandwich = self.fit.product.place, self.fit.sandwich
        if sandwich is not None and not model_named(self.fit.model).dispersed:
            return place.put(self.share_errors(level)[:, 1:])
        sides = zip(*(errors.intervals(level) for errors in self.by_factor), strict=True)
        bounds = place.xp.stack([self._joined(side) for side in sides], axis=1)
        if sandwich is None:
            return bounds
        factors = (errors for errors in self.by_factor if isinstance(errors, DirichletErrors))
        centres = to_host(self._joined([errors.centres for errors in factors]))[:, None]
        errors, df = self._laid_out(sandwich.alphas).T
        # That a category never occurred says less if the rows come several to a subject.
        unseen = to_host(bounds) * self.fit.n_filled_rows / (sandwich.n_units or 1)
        return place.put(np.where(centres == 0, unseen, centres * _ratios(errors, df, level)))

    @cached_property
    def shares(self) -> np.ndarray:
        """The fitted and the observed mean share of each parameter's category or categories."""
        fit, (factors, categories) = self.fit, self.layout
        shares = np.zeros((fit.product.n_features, 2))
        shares[:, 0] = to_host(fit.product.proportions)
        shares[to_host(fit.data.cells.keys), 1] = observed_shares(fit)
        own = shares[list(fit.product.splits)]
        rest = np.delete(shares, fit.product.splits, axis=0).sum(axis=0)
        onward = np.cumsum(np.vstack([own, rest])[::-1], axis=0)[::-1][1:]
        by_split = np.stack([onward, own], axis=1)[
            factors[factors > 0] - 1, categories[factors > 0]
        ]
        return np.vstack([shares[categories[factors == 0]], by_split])

    def share_errors(self, level: float) -> np.ndarray:
        """Return the fitted shares' sandwich errors, and their intervals on the logit scale."""
        sandwich = self.fit.sandwich
        assert sandwich is not None
        shares, (errors, df) = self.shares[:, 0].clip(0, 1), self._laid_out(sandwich.shares).T
        inside = (shares > 0) & (shares < 1)
        errors = np.where(inside, errors, np.nan)
        odds = shares[:, None] * _ratios(errors / np.where(inside, 1 - shares, 1), df, level)
        # A mean share is no larger than the chance that the category occurs at all.
        unseen = 1 - ((1 - level) / 2) ** (1 / max(sandwich.n_units, 1e-9))
        limits = np.add.outer(shares, [-unseen, unseen]).clip(0, 1)
        bounds = np.where(inside[:, None], odds / (odds + (1 - shares[:, None])), limits)
        return np.column_stack([errors * shares, bounds])

    @property
    def _positions(self) -> np.ndarray:
        """Where each parameter is among the features, followed by each split's two categories."""
        factors, categories = self.layout
        return (
            np.where(factors > 0, self.fit.product.n_features + 2 * (factors - 1), 0) + categories
        )

    def _laid_out(self, errors: np.ndarray) -> np.ndarray:
        product, sandwich = self.fit.product, self.fit.sandwich
        assert sandwich is not None
        whole = np.full((product.n_features + 2 * len(product.splits), 2), np.nan)
        whole[sandwich.keys] = errors
        return whole[self._positions]

    def _joined(self, by_factor: Sequence[Array]) -> Array:
        place = self.fit.product.place
        return place.xp.take(place.xp.concat(list(by_factor)), place.put(self._positions))


def _ratios(errors: np.ndarray, df: np.ndarray, level: float) -> np.ndarray:
    """Return the factors to the lower and the upper bound, given the errors of logarithms."""
    return np.exp(np.outer(t_quantile(level, df) * errors, [-1, 1]).clip(-500, 500))
