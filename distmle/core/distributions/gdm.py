"""The generalised Dirichlet-multinomial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, Array, Place, to_host, total
from distmle.core.data.features import resolve_order
from distmle.core.distributions.base import Distribution, ModelFamily, as_parameters
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product


class GeneralizedDirichletMultinomial(Distribution):
    """Categories split off one after another, each with a variance of its own; a DM of the rest.

    Category ``order[j]`` takes a Beta(alpha[j], beta[j]) share of what those before it left, as in
    Connor and Mosimann (1969). Depth 0 is the Dirichlet-multinomial. Depth 1 is the Beta-Liouville
    multinomial, whose ``alpha`` and ``beta`` are named the other way round.

    Parameters
    ----------
    alpha, beta : arrays of shape (depth,)
    alpha_d : array of shape (n_categories - depth,), default [1.0]
        The Dirichlet parameters of the remaining categories, in their order; by default one.
    order : sequence of int, optional
        The positions of the categories that are split off; by default the first ``depth``.

    Examples
    --------
    >>> import distmle
    >>> distmle.GeneralizedDirichletMultinomial([1.0, 3.0], [1.0, 1.0]).proportions
    array([0.5  , 0.375, 0.125])
    """

    def __init__(
        self, alpha: Any, beta: Any, alpha_d: Any = None, order: Sequence[int] | None = None
    ) -> None:
        own, onward = (
            as_parameters(values, name, may_be_zero=True)
            for values, name in ((alpha, "alpha"), (beta, "beta"))
        )
        if own.shape != onward.shape:
            raise ValueError(f"alpha has {own.shape[0]} entries but beta has {onward.shape[0]}")
        inner = as_parameters(
            Place.of(own).floats([1.0]) if alpha_d is None else alpha_d, "alpha_d"
        )
        place, depth = Place.of(inner), int(own.shape[0])
        n_features = depth + inner.shape[0]
        splits = resolve_order(range(depth) if order is None else order, n_features, None)
        if len(splits) != depth:
            raise ValueError(f"order has {len(splits)} entries but alpha has {depth}")
        pairs = np.column_stack([to_host(onward), to_host(own)])
        if not pairs.any(axis=1).all():
            raise ValueError(f"alpha and beta are both 0 at entry {pairs.any(axis=1).argmin()}")
        weights = np.zeros(n_features)
        weights[np.delete(np.arange(n_features), splits)] = to_host(inner)
        factors = (Factor.from_dense(each, total(each)).to(place) for each in (weights, *pairs))
        super().__init__(Product(tuple(factors), splits))

    @property
    def depth(self) -> int:
        """How many categories are split off."""
        return len(self._product.splits)

    @property
    def order(self) -> tuple[int, ...]:
        """The positions of those categories."""
        return self._product.splits

    @property
    def alpha(self) -> Array:
        """At each level, the Beta parameter of its category."""
        return self._side(1)

    @property
    def beta(self) -> Array:
        """At each level, the Beta parameter of all later categories together."""
        return self._side(0)

    @property
    def alpha_d(self) -> Array:
        """The Dirichlet parameters of the remaining categories."""
        product = self._product
        rest = product.place.put(np.delete(np.arange(product.n_features), product.splits))
        return product.place.xp.take(product.factors[0].dense_alpha(), rest)

    @property
    def precision(self) -> float:
        """The sum of ``alpha_d``."""
        return self._product.factors[0].precision

    def _side(self, side: int) -> Array:
        factors = self._product.factors[1:]
        return self._product.place.put(np.array([f.to(HOST).dense_alpha()[side] for f in factors]))

    def __repr__(self) -> str:
        return (
            f"<GeneralizedDirichletMultinomial of {self._product.n_features:,} categories, "
            f"depth {self.depth:,}>"
        )


MODEL = ModelFamily(
    "Generalised Dirichlet-multinomial",
    "alpha_d",
    GeneralizedDirichletMultinomial,
    chain=True,
    alpha_side=1,
)
