"""What the public distributions of a row of counts, given its total, share."""

import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import FrozenInstanceError, dataclass
from typing import Any

import array_api_compat
import numpy as np

from distmle.backends.namespace import Array, as_float, device_of, namespace, to_host, total
from distmle.backends.portable import LARGEST_COUNT
from distmle.core.data.containers import as_block, as_matrix
from distmle.core.distributions.product import Product


class Distribution(ABC):
    """Arrays that it returns are copies."""

    _product: Product

    def __init__(self, product: Product) -> None:
        vars(self)["_product"] = product

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self)["_product"] = state.get("_product") or Product(
            state["_factors"], () if state["_reference"] is None else (state["_reference"],)
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot set {name!r}: a distribution is immutable")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"cannot delete {name!r}: a distribution is immutable")

    @abstractmethod
    def __repr__(self) -> str: ...

    @property
    def proportions(self) -> Array:
        """The mean share of each category."""
        return self._product.proportions

    def logpmf(self, X: Any) -> Array:
        """Return the log-probability of each row of counts, given its total.

        The result is on the device of ``X``: a scalar for one row, lazy for a Dask array.
        """
        X = as_matrix(X)
        shape = tuple(X.shape)
        if len(shape) == 1:
            return self.logpmf(X[None, :])[0]
        if shape and math.isnan(shape[-1]):
            raise ValueError("the width of X is unknown: call X.compute_chunk_sizes() first")
        if shape and shape[-1] != self._product.n_features:
            raise ValueError(
                f"X has {shape[-1]} categories, but the distribution has {self._product.n_features}"
            )
        if len(shape) > 2 and array_api_compat.is_array_api_obj(X):
            xp = namespace(X)
            return xp.reshape(self.logpmf(xp.reshape(X, (-1, shape[-1]))), shape[:-1])
        if array_api_compat.is_dask_array(X) and shape:
            starts = (0, *itertools.accumulate(X.chunks[0]))
            return X.map_blocks(self._logpmf_of_chunk, starts, drop_axis=1, meta=np.empty(0))
        with device_of(X):
            return self._product.logpmf(as_block(X))

    def _logpmf_of_chunk(
        self, chunk: Any, starts: tuple[float, ...], block_id: tuple[int, ...] = (0,)
    ) -> Array:
        start = starts[block_id[0]]
        if not math.isnan(start):
            return self._product.logpmf(as_block(chunk, (int(start), 0)))
        try:
            return self._product.logpmf(as_block(chunk))
        except ValueError as error:
            raise ValueError(f"in chunk {block_id[0]} of X: {error}") from error

    def mean(self, n: int) -> Array:
        """Return the expected counts in a row of ``n`` draws."""
        return _as_total(n) * self.proportions

    def var(self, n: int) -> Array:
        """Return the variance of each count in a row of ``n`` draws."""
        return self._product.variance(_as_total(n))

    def cov(self, n: int) -> Array:
        """Return the covariance matrix of the counts in a row of ``n`` draws."""
        return self._product.covariance(_as_total(n))

    def rvs(
        self, n: Any, size: int | tuple[int, ...] | None = None, random_state: Any = None
    ) -> Array:
        """Draw rows of counts.

        Parameters
        ----------
        n : int or array of int
            The total of every row, or of each.
        size : int or tuple of int, optional
            How many rows; by default one for each ``n``.
        random_state : int, numpy.random.Generator or numpy.random.RandomState, optional
        """
        totals = _as_totals(n)
        if size is not None:
            totals = np.broadcast_to(totals, size)
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31, size=4)
        counts = self._product.sample(totals.ravel(), np.random.default_rng(random_state))
        return self._product.place.put(counts.reshape(*totals.shape, self._product.n_features))


@dataclass(frozen=True)
class ModelFamily:
    """What a module in ``MODELS`` declares.

    It ``splits`` one reference category off, or a ``chain`` of them by depth and order, or none.
    """

    title: str
    symbol: str
    kind: type[Distribution]
    dispersed: bool = True
    splits: bool = False
    chain: bool = False
    alpha_side: int = 0
    """Which category of a split has the parameter called alpha: what goes on, or its own (1)."""

    def distribution(self, product: Product) -> Distribution:
        distribution = object.__new__(self.kind)
        Distribution.__init__(distribution, product)
        return distribution


def product_of(distribution: Distribution) -> Product:
    return distribution._product


def as_parameters(values: Any, name: str, may_be_zero: bool = False) -> Array:
    if array_api_compat.is_torch_array(values):
        values = values.detach()
    elif array_api_compat.is_dask_array(values) or not array_api_compat.is_array_api_obj(values):
        values = np.asarray(values)
    xp = namespace(values)
    if values.dtype in (xp.complex64, xp.complex128):
        raise ValueError(f"{name} must be real, not complex")
    values = as_float(values)
    if values.ndim != 1:
        raise ValueError(f"{name} must be a vector, but its shape is {tuple(values.shape)}")
    bad = xp.nonzero(~(xp.isfinite(values) & (values >= 0)))[0]
    if bad.shape[0]:
        at = int(bad[0])
        raise ValueError(
            f"{name} must be finite and not negative, but entry {at} is {float(values[at])}"
        )
    if not (may_be_zero or total(values) > 0):
        raise ValueError(f"{name} must have a positive entry")
    return values


def _as_totals(n: Any) -> np.ndarray:
    totals = to_host(n)
    if totals.dtype.kind not in "iuf" or not np.all(
        (totals >= 0) & (totals < LARGEST_COUNT) & (totals == np.floor(totals))
    ):
        raise ValueError(
            f"n must be a whole number of draws, at least 0 and below 2**53, not {n!r}"
        )
    return totals.astype(np.int64)


def _as_total(n: Any) -> float:
    totals = _as_totals(n)
    if totals.ndim:
        raise ValueError(f"n must be one number, but its shape is {totals.shape}")
    return float(totals)
