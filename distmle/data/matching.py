"""Lining new data up with a model's features, and noticing when they hardly match."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST, as_float, total
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.data.named import Named
from distmle.notes import warn
from distmle.parallel.batches import Batches

FEWEST_KNOWN = 0.05
"""The share of the counts that must belong to the model's features."""
_FEW_MISSING = 0.1


@dataclass(frozen=True)
class Coverage:
    """How much of some rows a model knows. Coverages add."""

    n_rows: int
    n_blank_rows: int
    known: int
    unknown: int
    seen: np.ndarray
    """One bit for each of the model's features that occurs."""

    @classmethod
    def of(cls, batch: Batch) -> "Coverage":
        counts = batch.counts.to(HOST)
        seen = np.zeros(counts.n_features, dtype=bool)
        seen[counts.indices] = True
        blank = int(np.count_nonzero(np.diff(counts.indptr) == 0))
        known = int(counts.data.sum(dtype=np.int64))
        return cls(counts.n_rows, blank, known, batch.dropped, np.packbits(seen))

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            self.n_rows + other.n_rows,
            self.n_blank_rows + other.n_blank_rows,
            self.known + other.known,
            self.unknown + other.unknown,
            self.seen | other.seen,
        )

    def suffices(self, n_features: int) -> bool:
        # A model of a few marker features knows little of the data, yet finds all that it needs.
        most_occur = 2 * int(np.bitwise_count(self.seen).sum()) > n_features
        return most_occur or self.known >= FEWEST_KNOWN * (self.known + self.unknown)

    def check(self, name: str, n_features: int) -> None:
        if not self.suffices(n_features):
            raise ValueError(
                f"almost none of the features in {name} match the model's: {self.known:,} of "
                f"{self.known + self.unknown:,} counts are of features that it knows. Check that "
                "this is the right model, and that both name their features alike"
            )


def names_of(estimator: Any) -> tuple[str, ...] | None:
    """A summary has them as a tuple already, and making one takes longer than a prediction."""
    if hasattr(estimator, "summary_"):
        return estimator.summary_.feature_names
    return tuple(estimator.feature_names_in_) if hasattr(estimator, "feature_names_in_") else None


def matched(batches: Batches, named: Named, estimator: Any) -> Batches:
    """Return the batches with the columns that a fitted estimator was trained on."""
    wanted, names = names_of(estimator), batches.feature_names
    if wanted is not None and names is not None and names != wanted:
        if named.by_name:
            return _by_name(batches, wanted, is_text=named.tokenizer is not None)
        import pandas
        from sklearn.utils.validation import validate_data

        validate_data(
            estimator, pandas.DataFrame(columns=names), reset=False, skip_check_array=True
        )
    if batches.n_features != estimator.n_features_in_:
        raise ValueError(
            f"X has {batches.n_features} features, but {type(estimator).__name__} is expecting "
            f"{estimator.n_features_in_} features as input"
        )
    if wanted is None and names is not None:
        positions = tuple(map(str, range(len(names))))
        if named.by_name or (names != positions and set(names) == set(positions)):
            warn("the model has no feature names, so the columns of X are taken by position")
    return batches


def _by_name(batches: Batches, wanted: tuple[str, ...], is_text: bool) -> Batches:
    position = {name: at for at, name in enumerate(wanted)}
    names = batches.feature_names or ()
    columns = np.array([position.get(name, -1) for name in names], np.int64)
    found = int((columns >= 0).sum())
    if not found:
        raise ValueError(
            f"none of the features of X, such as {names[0]!r}, is one of the model's, such as "
            f"{wanted[0]!r}: check that both name their features alike"
        )
    batches = batches.transform(match_columns, columns, len(wanted))
    if not batches.lazy:
        Coverage.of(batches.parts[0]).check("X", len(wanted))
    if not is_text and found < (1 - _FEW_MISSING) * len(wanted):
        warn(
            f"X lacks {len(wanted) - found:,} of the model's {len(wanted):,} features. They count "
            "as zero, which misleads if they were not measured"
        )
    return replace(batches, n_features=len(wanted), feature_names=wanted)


def match_columns(batch: Batch, columns: np.ndarray, width: int) -> Batch:
    block = batch.counts
    moved = block.place.xp.take(block.place.put(columns), block.indices)
    kept = CountBlock(block.indptr, moved, block.data, width).keep_entries(moved >= 0)
    return replace(batch, counts=kept, dropped=int(total(as_float(block.data[moved < 0]))))
