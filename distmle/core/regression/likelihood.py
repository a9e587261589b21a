"""The sums of a Dirichlet-multinomial regression over a piece of the data.

With A a row's precision and n its total, let s and t be the sums over k < n of 1/(A + k) and
1/(A + k)**2. The information is then one block for each feature, minus the sum over rows of
t u u', where u is the row's alphas (x) its covariates. Only products with that sum are formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, as_float, as_integer, namespace, to_host, total
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.core.regression.alphas import Model, bounded_exp, outer, unpacked
from distmle.core.regression.passes import DesignPiece, Passes


@dataclass(frozen=True)
class RegressionPoint:
    """A model, and the log-likelihood there without the multinomial coefficient.

    ``coupling`` is the low-rank term times a shift that all features share, by feature.
    ``rounding`` bounds the error of ``value``.
    """

    model: Model
    value: float
    rounding: float
    gradient: np.ndarray
    blocks: np.ndarray
    coupling: np.ndarray


def evaluate(passes: Passes, model: Model) -> RegressionPoint:
    value, size, sums = passes.over_pieces(newton_sums, model)
    width = model.coefficients.shape[1]
    blocks, coupling = map(unpacked, np.split(sums[:, width:], 2, axis=1))
    return RegressionPoint(model, value, 2e-15 * size, sums[:, :width], blocks, coupling)


def newton_sums(piece: DesignPiece, model: Model) -> tuple[float, float, np.ndarray]:
    place = piece.place
    xp = place.xp
    rows = place.put(piece.design @ model.basis)
    squares = outer(rows)
    lost, dense = 0.0, 0.0
    for tile, alpha in model.tiles(rows):
        precision = xp.sum(alpha, axis=1)
        logs, s, t = piece.totals.rising_sums(precision, tile.start)
        s, shared = s[:, None], (t * precision)[:, None]
        weights = [-s * rows[tile, :], s * squares[tile, :], shared * squares[tile, :]]
        dense += xp.concat(weights, axis=1).T @ alpha
        lost += total(logs)
    alpha = _alphas_of_cells(piece, rows, model)
    logs, first, second = piece.cells.rising_sums(alpha)
    slopes = alpha * first
    sums, width = np.array(to_host(dense).T, order="C"), rows.shape[1]
    sums[:, :width] += to_host(piece.by_feature(slopes, rows))
    curved = piece.by_feature(alpha * alpha * second - slopes, squares)
    sums[:, width : width + squares.shape[1]] += to_host(curved)
    return total(logs) - lost, total(xp.abs(logs)) + abs(lost), sums


def _alphas_of_cells(piece: DesignPiece, rows: Array, model: Model) -> Array:
    xp = piece.place.xp
    features = operations.segment_ids(piece.starts)
    logs = 0.0
    for k, column in enumerate(model.coefficients.T):
        logs += xp.take(piece.place.put(column), features) * xp.take(rows[:, k], piece.rows)
    return bounded_exp(logs)


def coupled(piece: DesignPiece, model: Model, vectors: np.ndarray) -> tuple[np.ndarray]:
    """Return the low-rank term times ``vectors``, which are features by columns by any number."""
    place = piece.place
    xp = place.xp
    rows = place.put(piece.design @ model.basis)
    flat = place.put(vectors.reshape(len(vectors), -1))
    product = 0.0
    for tile, alpha in model.tiles(rows):
        t = piece.totals.rising_sums(xp.sum(alpha, axis=1), tile.start)[2]
        along = t[:, None] * along_rows(alpha, rows[tile, :], flat)
        product += onto_features(alpha, rows[tile, :], along)
    return (to_host(product).reshape(vectors.shape),)


def along_rows(cells: Array, rows: Array, flat: Array) -> Array:
    """Return, for each row, (its cells (x) its covariates) times each of the flattened vectors."""
    xp = namespace(cells)
    return xp.sum(xp.reshape(cells @ flat, (*rows.shape, -1)) * rows[:, :, None], axis=1)


def onto_features(cells: Array, rows: Array, along: Array) -> Array:
    """The transpose of ``along_rows``."""
    xp = namespace(cells)
    return cells.T @ xp.reshape(rows[:, :, None] * along[:, None, :], (rows.shape[0], -1))


def presence_sums(piece: DesignPiece) -> tuple[float, np.ndarray]:
    """Return the multinomial coefficient, and by feature the sum of x x' where it has counts."""
    place = piece.place
    n_rows, n_runs = len(piece.design), piece.rows.shape[0]
    coefficient = total(piece.totals.rising_sums(place.full(n_rows, 1))[0])
    coefficient -= total(piece.cells.rising_sums(place.full(n_runs, 1))[0])
    present = operations.segment_sum(piece.cells.weights, piece.cells.offsets)
    return coefficient, to_host(piece.by_feature(present, outer(place.put(piece.design))))


def residual_tiles(batch: Batch, model: Model) -> Iterator[tuple[Array, Array, Array, Array]]:
    """Yield some rows of the design, in the model's basis, and the slopes by their log(alpha).

    A sample's score is these residuals (x) its row. The alphas follow, and then, as a column, the
    sums over k < total of 1/(precision + k).
    """
    counts, xp = batch.counts, batch.counts.place.xp
    rows = counts.place.put(batch.labels @ model.basis)
    for tile, alpha in model.tiles(rows):
        block = counts.slice_rows(tile.start, tile.stop)
        at = operations.segment_ids(block.indptr) * block.n_features + as_integer(block.indices)
        own = xp.take(xp.reshape(alpha, (-1,)), at)
        slopes = own * operations.rising_sums(own, as_integer(block.data))[1]
        s = operations.rising_sums(xp.sum(alpha, axis=1), block.row_totals())[1][:, None]
        residuals = dense_rows(block, slopes)
        residuals -= alpha * s
        yield rows[tile, :], residuals, alpha, s


def dense_rows(block: CountBlock, values: Array) -> Array:
    """Return rows by features, with these values in the block's cells."""
    at = operations.segment_ids(block.indptr) * block.n_features + as_integer(block.indices)
    cells = operations.scatter_add(at, values, block.n_rows * block.n_features)
    return block.place.xp.reshape(cells, (block.n_rows, block.n_features))


def shares_of(block: CountBlock, alpha: Array) -> tuple[Array, Array, Array]:
    """Return the observed and the fitted shares p, and by row a share's variance over p (1 - p)."""
    totals, precision = as_float(block.row_totals()), block.place.xp.sum(alpha, axis=1)
    observed = dense_rows(block, as_float(block.data)) / totals[:, None]
    return observed, alpha / precision[:, None], (1 + precision / totals) / (1 + precision)
