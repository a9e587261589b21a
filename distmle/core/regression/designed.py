"""Batches paired with their rows of a design."""

from dataclasses import dataclass

import numpy as np

from distmle.core.data.batch import RowBatches
from distmle.core.regression.design import Design


@dataclass(frozen=True)
class Designed:
    """The rows that the design keeps. A batch's ``labels`` are its rows of ``design.matrix``.

    ``totals`` are those of the rows kept, and ``ids`` those of all rows.
    """

    batches: RowBatches
    design: Design
    totals: np.ndarray
    ids: np.ndarray | None
