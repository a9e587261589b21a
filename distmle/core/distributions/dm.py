"""The Dirichlet-multinomial."""

from typing import Any

from distmle.backends.namespace import Array, total
from distmle.core.distributions.base import Distribution, ModelFamily, as_parameters
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product


class DirichletMultinomial(Distribution):
    """Multinomial draws whose proportions are Dirichlet, anew for each row.

    A fitted one may be a limit, with precision 0 or infinity. Its ``proportions`` and
    probabilities are then those of the limit, and each non-zero alpha is 0 or infinity too.

    Parameters
    ----------
    alpha : array of shape (n_categories,)
        Non-negative; a category with alpha 0 never occurs.

    Examples
    --------
    >>> import distmle
    >>> dm = distmle.DirichletMultinomial([1.0, 1.0])
    >>> dm.precision, dm.logpmf([[3, 0], [2, 1]]).round(4)
    (2.0, array([-1.3863, -1.3863]))
    """

    def __init__(self, alpha: Any) -> None:
        alpha = as_parameters(alpha, "alpha")
        super().__init__(Product((Factor.from_dense(alpha, total(alpha)),)))

    @property
    def alpha(self) -> Array:
        """The parameter of each category."""
        return self._product.factors[0].dense_alpha()

    @property
    def precision(self) -> float:
        """The sum of alpha. The larger it is, the less the rows' proportions vary."""
        return self._product.factors[0].precision

    def __repr__(self) -> str:
        return (
            f"<DirichletMultinomial of {self._product.n_features:,} categories, "
            f"precision {self.precision:.6g}>"
        )


MODEL = ModelFamily("Dirichlet-multinomial", "alpha", DirichletMultinomial)
