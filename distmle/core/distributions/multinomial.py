"""The multinomial."""

import math
from typing import Any

from distmle.backends.namespace import Array, total
from distmle.core.distributions.base import Distribution, ModelFamily, as_parameters
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product


class Multinomial(Distribution):
    """Independent draws from fixed proportions.

    Parameters
    ----------
    p : array of shape (n_categories,)
        Non-negative, with sum 1.

    Examples
    --------
    >>> import distmle
    >>> distmle.Multinomial([0.25, 0.75]).mean(8)
    array([2., 6.])
    """

    def __init__(self, p: Any) -> None:
        p = as_parameters(p, "p")
        if abs(total(p) - 1) > 1e-6:
            raise ValueError(f"p must sum to 1, but sums to {total(p)}")
        super().__init__(Product((Factor.from_dense(p / total(p), math.inf),)))

    @property
    def p(self) -> Array:
        """The proportions."""
        return self.proportions

    def __repr__(self) -> str:
        return f"<Multinomial of {self._product.n_features:,} categories>"


MODEL = ModelFamily("Multinomial", "p", Multinomial, dispersed=False)
