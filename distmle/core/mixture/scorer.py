"""Scoring new rows against one mixture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import Array, to_host
from distmle.core.classification.scoring import log_softmax
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Indexed, indexed, log_coefficients

_PIECE_ENTRIES = 2**20
_ROW_COST = 64


@dataclass(frozen=True, eq=False)
class MixtureScorer:
    """Results are on the block's device, and all come from ``joint_log_likelihood``."""

    mixture: Mixtures

    @property
    def n_classes(self) -> int:
        return self.mixture.k

    def joint_log_likelihood(self, block: CountBlock, batches: np.ndarray | None = None) -> Array:
        """Return rows by components, without the rows' multinomial coefficients.

        Without the numbers of their ``batches``, the rows are of the mean batch.
        """
        mixture, place = self.mixture, block.place
        parts = indexed_pieces(block, mixture.space.dispersed, batches)
        scores = [rows.log_likelihoods(mixture) for _, rows in parts]
        return place.xp.concat(scores, axis=0) + place.put(mixture.log_weights)

    def log_proba(self, block: CountBlock, batches: np.ndarray | None = None) -> Array:
        return log_softmax(self.joint_log_likelihood(block, batches))

    def logpmf(self, block: CountBlock, batches: np.ndarray | None = None) -> Array:
        """Return each row's log-probability, given its total."""
        xp, joint = block.place.xp, self.joint_log_likelihood(block, batches)
        top = xp.max(joint, axis=1)
        return top + xp.log(xp.sum(xp.exp(joint - top[:, None]), axis=1)) + log_coefficients(block)


def indexed_pieces(
    block: CountBlock, dispersed: bool, batches: np.ndarray | None
) -> Iterator[tuple[slice, Indexed]]:
    """Cut the rows into at least one range, each small enough for tables of all components."""
    costs = to_host(block.indptr) + _ROW_COST * np.arange(block.n_rows + 1)
    cuts = np.searchsorted(costs, np.arange(_PIECE_ENTRIES, costs[-1], _PIECE_ENTRIES))
    ends = np.union1d(cuts, [block.n_rows]).astype(int).tolist()
    for start, stop in zip([0, *ends], ends, strict=False):
        own = None if batches is None or start == stop else batches[start:stop]
        yield slice(start, stop), indexed(block.slice_rows(start, stop), dispersed, own)
