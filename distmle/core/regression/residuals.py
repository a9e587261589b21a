"""Each sample's score: its residuals (x) its covariates."""

from collections.abc import Iterator

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_integer
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model


def residual_tiles(
    counts: CountBlock, design: np.ndarray, model: Model
) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield some rows of the design, in the model's basis, and the slopes by their log(alpha).

    The alphas follow, and the sums over k < total of 1/(precision + k), as a column.
    """
    place = counts.place
    xp = place.xp
    rows = place.put(design @ model.basis)
    for tile, alpha in model.tiles(rows):
        block = counts.slice_rows(tile.start, tile.stop)
        at = operations.segment_ids(block.indptr) * block.n_features + as_integer(block.indices)
        own = xp.take(xp.reshape(alpha, (-1,)), at)
        slopes = own * operations.rising_sums(own, as_integer(block.data))[1]
        s = operations.rising_sums(xp.sum(alpha, axis=1), block.row_totals())[1][:, None]
        size = block.n_rows * block.n_features
        residuals = xp.reshape(operations.scatter_add(at, slopes, size), alpha.shape)
        residuals -= alpha * s
        yield rows[tile, :], residuals, alpha, s
