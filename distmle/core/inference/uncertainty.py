"""The uncertainty of a whole fit, from that of its factors."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distmle.backends.namespace import to_host
from distmle.core.distributions import model_named
from distmle.core.estimation.estimate import Estimate
from distmle.core.estimation.factorization import factor_problems
from distmle.core.estimation.problems import Problems
from distmle.core.inference.adequacy import Adequacy, adequacy, observed_shares
from distmle.core.inference.information import Dispersion, Information, NoDispersion, t_quantile
from distmle.core.inference.profile import normal_quantile

_ENTRIES_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """``by_factor``, which a multinomial lacks, keeps what it has computed: hold on to this.

    Arrays are on the host, with a row for each parameter; NaN is undefined.
    """

    fit: Estimate
    by_factor: Sequence[Dispersion]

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

        def dispersions(fit: Estimate) -> list[Dispersion]:
            own = fit.sandwich.precisions.tolist() if fit.sandwich else [None] * len(fit.statuses)
            return [Dispersion(information, next(place), sandwich) for sandwich in own]

        return [
            cls(fit, dispersions(fit) if model_named(fit.model).dispersed else []) for fit in fits
        ]

    @cached_property
    def adequacy(self) -> Adequacy:
        return adequacy(self.fit)

    @property
    def dispersion(self) -> Dispersion | NoDispersion:
        """That of the factor whose overdispersion is reported as the fit's."""
        return self.by_factor[self.fit.last_factor] if self.by_factor else NoDispersion()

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

    @cached_property
    def parameters(self) -> np.ndarray:
        product = self.fit.product
        own = [f.dense_alpha() if self.by_factor else f.dense(f.mean) for f in product.factors]
        return to_host(product.place.xp.concat(own))[self._keys(*self.layout)]

    def standard_errors(self) -> np.ndarray:
        values, sandwich = self.parameters, self.fit.sandwich
        if self.by_factor:
            by_model = self._over_support(self.by_factor[0].information.variances[0]) ** 0.5
        else:
            n_draws = self.fit.data.cells.grand_total() or np.nan
            inside = (values > 0) & (values < 1)
            by_model = np.where(inside, values * (1 - values) / n_draws, np.nan) ** 0.5
        if sandwich is None:
            return by_model
        return (self._laid_out(sandwich.keys, sandwich.alphas[:, 0]) + 0 * by_model) * values

    def intervals(self, level: float) -> np.ndarray:
        """Those of the alphas are normal in log(alpha), about the corrected alphas."""
        z, fit, sandwich = normal_quantile(level), self.fit, self.fit.sandwich
        if not self.by_factor and sandwich is not None:
            return self.share_errors(level)[:, 1:]
        if not self.by_factor:
            return _wilson(self.parameters, fit.data.cells.grand_total(), z)
        information, factors = self.by_factor[0].information, self.by_factor[0].at + self.layout[0]
        of_sum, exposure = (each[factors, None] for each in information.variances[1:])
        if np.isnan(of_sum).all():
            return np.full((len(factors), 2), np.nan)
        centres = self._over_support(information.corrected_alpha)[:, None]
        unseen = np.array([0, -np.log((1 - level) / 2)]) / exposure
        if sandwich is None:
            ratios = _ratios(z * self.standard_errors() / self.parameters)
        else:
            errors, df = self._laid_out(sandwich.keys, sandwich.alphas).T
            ratios = _ratios(t_quantile(level, df) * errors)
            # That a category never occurred says less if the rows come several to a subject.
            unseen *= fit.n_filled_rows / (sandwich.n_units or 1)
        return np.where(np.isnan(centres), unseen, centres * ratios) + 0 * of_sum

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
        shares = self.shares[:, 0].clip(0, 1)
        errors, df = self._laid_out(sandwich.keys, sandwich.shares).T
        inside = (shares > 0) & (shares < 1)
        errors = np.where(inside, errors, np.nan)
        widths = t_quantile(level, df) * errors / np.where(inside, 1 - shares, 1)
        odds = shares[:, None] * _ratios(widths.clip(None, 499))
        # A mean share is no larger than the chance that the category occurs at all.
        unseen = 1 - ((1 - level) / 2) ** (1 / max(sandwich.n_units, 1e-9))
        limits = np.add.outer(shares, [-unseen, unseen]).clip(0, 1)
        bounds = np.where(inside[:, None], odds / (odds + (1 - shares[:, None])), limits)
        return np.column_stack([errors * shares, bounds])

    def _keys(self, factors: np.ndarray, categories: np.ndarray) -> np.ndarray:
        """Number the features, and after them each split's two categories."""
        return (
            np.where(factors > 0, self.fit.product.n_features + 2 * (factors - 1), 0) + categories
        )

    def _laid_out(self, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
        size = self.fit.product.n_features + 2 * len(self.fit.product.splits)
        whole = np.full((size, *values.shape[1:]), np.nan)
        whole[keys] = values
        return whole[self._keys(*self.layout)]

    def _over_support(self, values: np.ndarray) -> np.ndarray:
        """Lay out this fit's part of what the information has for every category seen."""
        first, n = self.by_factor[0], len(self.by_factor)
        offsets = first.information.offsets[first.at : first.at + n + 1]
        own, factors = slice(offsets[0], offsets[-1]), np.repeat(np.arange(n), np.diff(offsets))
        categories = to_host(first.information.problems.support)[own]
        return self._laid_out(self._keys(factors, categories), values[own])


def _ratios(widths: np.ndarray) -> np.ndarray:
    """Return the factors to the lower and the upper bound, given the margins of logarithms."""
    return np.exp(np.outer(np.where(widths >= 500, np.inf, widths), [-1, 1]))


def _wilson(p: np.ndarray, n: float, z: float) -> np.ndarray:
    """Return Wilson's intervals, which hold at proportions of 0 and 1 too."""

    def lower(p: np.ndarray) -> np.ndarray:  # the smaller root, in a form that does not cancel
        return n * p * p / (n * p + z * z / 2 + z * (n * p * (1 - p) + z * z / 4) ** 0.5)

    return np.column_stack([lower(p), 1 - lower(1 - p)])
