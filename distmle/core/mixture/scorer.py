"""Scoring new rows against one mixture."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distmle.backends.namespace import Array, to_host
from distmle.core.classification.scoring import log_softmax
from distmle.core.data.block import CountBlock
from distmle.core.mixture.components import Mixtures
from distmle.core.mixture.expectation import Indexed, log_coefficients

_PIECE_ENTRIES = 2**20
_ROW_COST = 64


@dataclass(frozen=True, eq=False)
class MixtureScorer:
    """Results are on the block's device, and all come from ``joint_log_likelihood``."""

    mixture: Mixtures

    @property
    def n_classes(self) -> int:
        return self.mixture.k

    def joint_log_likelihood(self, block: CountBlock) -> Array:
        """Return rows by components, without the rows' multinomial coefficients."""
        mixture, place = self.mixture, block.place
        parts = [
            Indexed(
                block.slice_rows(rows.start, rows.stop), mixture.space.dispersed
            ).log_likelihoods(mixture)
            for rows in pieces(block)
        ]
        return place.xp.concat(parts, axis=0) + place.put(mixture.log_weights)

    def log_proba(self, block: CountBlock) -> Array:
        return log_softmax(self.joint_log_likelihood(block))

    def logpmf(self, block: CountBlock) -> Array:
        """Return each row's log-probability, given its total."""
        xp, joint = block.place.xp, self.joint_log_likelihood(block)
        top = xp.max(joint, axis=1)
        return top + xp.log(xp.sum(xp.exp(joint - top[:, None]), axis=1)) + log_coefficients(block)


def pieces(block: CountBlock) -> Iterator[slice]:
    """Cut the rows into at least one range, each small enough for tables of all components."""
    costs = to_host(block.indptr) + _ROW_COST * np.arange(block.n_rows + 1)
    cuts = np.searchsorted(costs, np.arange(_PIECE_ENTRIES, costs[-1], _PIECE_ENTRIES))
    ends = np.union1d(cuts, [block.n_rows]).astype(int).tolist()
    return map(slice, [0, *ends], ends)
