"""A start that the user gives to a mixture: labels, centres or distributions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from distmle.backends.namespace import to_host
from distmle.core.classification.scoring import log_softmax
from distmle.core.data import frames
from distmle.core.data.block import CountBlock
from distmle.core.data.labels import as_labels, group_rows
from distmle.core.distributions.base import Distribution, product_of
from distmle.core.distributions.product import Product
from distmle.core.mixture.embedding import as_sparse

_KINDS = "a label for each row, a row of proportions for each cluster, or a list of distributions"


@dataclass(frozen=True, eq=False)
class Given:
    """One of the last three is set. ``codes`` number the labels in their sorted order."""

    k: int
    codes: np.ndarray | None = None
    centres: np.ndarray | None = None
    products: Sequence[Product] = ()

    @classmethod
    def of(cls, init: Any, n_features: int, names: Sequence[str] | None) -> "Given":
        if names is not None and frames.is_frame(init) and (own := frames.frame_names(init)):
            if set(own) != set(names):
                raise ValueError("the columns of init must be the features of X")
            position = {name: at for at, name in enumerate(own)}
            init = np.asarray(init)[:, [position[name] for name in names]]
        listed = init if isinstance(init, list | tuple) else ()
        if listed and all(isinstance(each, Distribution) for each in listed):
            products = [product_of(distribution) for distribution in init]
            for product in products:
                _check_width(product.n_features, n_features)
            return cls(len(products), products=products)
        values = init.toarray() if scipy.sparse.issparse(init) else to_host(init)
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(f"init must be {_KINDS}, not {init!r}")
        if values.ndim == 1:
            try:
                groups = group_rows(as_labels(init, None), len(values))[1]
            except ValueError as error:
                raise ValueError(f"in init: {error}") from error
            codes = np.empty(len(values), np.int64)
            for code, rows in enumerate(groups):
                codes[rows] = code
            return cls(len(groups), codes=codes)
        _check_width(values.shape[1], n_features)
        centres = values.astype(float)
        if not (np.isfinite(centres).all() and (centres >= 0).all() and centres.any(axis=1).all()):
            raise ValueError("each row of init must be finite, not negative and not all zero")
        return cls(len(centres), centres=centres / centres.sum(axis=1, keepdims=True))

    def memberships(self, block: CountBlock, codes: np.ndarray) -> np.ndarray:
        """Return rows by clusters, for rows on the host with these ``codes``."""
        if self.products:
            scores = np.column_stack([product.logpmf(block) for product in self.products])
            scores[np.isneginf(scores).all(axis=1)] = 0.0
            return np.exp(log_softmax(scores))
        if self.centres is not None:  # the nearest by Hellinger's distance
            roots = as_sparse(block, np.sqrt(block.data))
            codes = (roots @ np.sqrt(self.centres).T).argmax(axis=1)
        return np.eye(self.k)[codes]


def _check_width(width: int, n_features: int) -> None:
    if width != n_features:
        raise ValueError(f"init has {width} features, but X has {n_features}; it must be {_KINDS}")
