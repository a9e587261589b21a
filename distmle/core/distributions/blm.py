"""The Beta-Liouville multinomial."""

from typing import Any

from distmle.backends.namespace import Array, Place, total
from distmle.core.data.features import resolve_feature
from distmle.core.distributions.base import Distribution, ModelFamily, as_parameters
from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product


class BetaLiouvilleMultinomial(Distribution):
    """A Dirichlet-multinomial in which one category's share has a variance of its own.

    The share of all other categories is Beta(alpha, beta), and is divided among them by
    Dirichlet(alpha_d). With ``alpha = sum(alpha_d)`` this is the Dirichlet-multinomial.

    Parameters
    ----------
    alpha_d : array of shape (n_categories - 1,)
        For the categories other than the reference, in their order.
    alpha, beta : float
    reference : int, default -1
        The position of the reference among all the categories.

    Examples
    --------
    >>> import distmle
    >>> distmle.BetaLiouvilleMultinomial([1.0, 3.0], 2.0, 2.0, reference=0).proportions
    array([0.5  , 0.125, 0.375])
    """

    def __init__(self, alpha_d: Any, alpha: float, beta: float, reference: int = -1) -> None:
        alpha_d = as_parameters(alpha_d, "alpha_d")
        place, n_features = Place.of(alpha_d), alpha_d.shape[0] + 1
        split = place.put(as_parameters([float(alpha), float(beta)], "(alpha, beta)"))
        reference = resolve_feature(reference, n_features, None)
        inner = Factor.from_dense(alpha_d, total(alpha_d))
        support = place.xp.where(inner.support < reference, inner.support, inner.support + 1)
        others = Factor(n_features, support, inner.weights, inner.precision)
        super().__init__(Product((others, Factor.from_dense(split, total(split))), (reference,)))

    @property
    def reference(self) -> int:
        """The index of the reference category, counted from the start."""
        assert self._product.reference is not None
        return self._product.reference

    @property
    def alpha_d(self) -> Array:
        """The Dirichlet parameters of the categories other than the reference."""
        return self._product.factors[0].dense_alpha()[
            self._product.place.arange(self._product.n_features) != self.reference
        ]

    @property
    def alpha(self) -> float:
        """The Beta parameter of all the other categories together."""
        return float(self._product.factors[1].dense_alpha()[0])

    @property
    def beta(self) -> float:
        """The Beta parameter of the reference category."""
        return float(self._product.factors[1].dense_alpha()[1])

    @property
    def precision(self) -> float:
        """The sum of ``alpha_d``."""
        return self._product.factors[0].precision

    def __repr__(self) -> str:
        return (
            f"<BetaLiouvilleMultinomial of {self._product.n_features:,} categories, reference "
            f"{self.reference}, precision {self.precision:.6g}, alpha {self.alpha:.6g}, "
            f"beta {self.beta:.6g}>"
        )


MODEL = ModelFamily("Beta-Liouville multinomial", "alpha_d", BetaLiouvilleMultinomial, splits=True)
