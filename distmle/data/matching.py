"""Lining new data up with a model's features, and noticing when they hardly match."""

import functools
import operator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.backends.namespace import HOST
from distmle.core.data.batch import Batch
from distmle.core.data.ids import pair_names
from distmle.data.dataset import Dataset
from distmle.io.assembly import counts, taxonomy
from distmle.io.assembly.features import (
    CHANGES,
    absent_from,
    match_features,
    move_columns,
    with_names,
)
from distmle.io.assembly.samples import Samples, Values
from distmle.io.source import ReadOptions
from distmle.io.text.documents import CASE_ADVICE, is_miscased
from distmle.notes import warn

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
    n_features: int
    miscased: int
    """How many of the unknown counts it would know without capitals and punctuation."""

    @classmethod
    def of(cls, batch: Batch) -> "Coverage":
        counts = batch.counts.to(HOST)
        seen = np.zeros(counts.n_features, dtype=bool)
        seen[counts.indices] = True
        blank = int(np.count_nonzero(np.diff(counts.indptr) == 0))
        known = int(counts.data.sum(dtype=np.int64))
        bits, miscased = np.packbits(seen), getattr(batch, "miscased", 0)
        return cls(counts.n_rows, blank, known, batch.dropped, bits, len(seen), miscased)

    def __add__(self, other: "Coverage") -> "Coverage":
        return Coverage(
            self.n_rows + other.n_rows,
            self.n_blank_rows + other.n_blank_rows,
            self.known + other.known,
            self.unknown + other.unknown,
            self.seen | other.seen,
            self.n_features,
            self.miscased + other.miscased,
        )

    @property
    def suffices(self) -> bool:
        # A model of a few marker features knows little of the data, yet finds all that it needs.
        most_occur = 2 * int(np.bitwise_count(self.seen).sum()) > self.n_features
        return most_occur or self.known >= FEWEST_KNOWN * (self.known + self.unknown)

    @property
    def is_miscased(self) -> bool:
        return is_miscased(self.miscased, self.known + self.unknown)

    def check(self, name: str) -> None:
        if self.is_miscased and not self.suffices:
            raise ValueError(f"almost none of the words in {name} match the model's: {CASE_ADVICE}")
        if not self.suffices:
            raise ValueError(
                f"almost none of the features in {name} match the model's: {self.known:,} of "
                f"{self.known + self.unknown:,} counts are of features that it knows. Check that "
                "this is the right model, and that both name their features alike"
            )


def matched(data: Dataset, model: Any, by_name: bool = True, place: str = "X") -> Dataset:
    """Return the data with a model's columns. Unless ``by_name``, they must be in its order."""
    wanted, names = model.feature_names, data.batches.feature_names
    if wanted is not None and names is not None:
        if names is wanted or names == wanted:
            return data
        if not by_name and pair_names(names, wanted, CHANGES)[0].tolist() != [*range(len(wanted))]:
            _refuse_columns(names, wanted)
        return _by_name(data, wanted, place)
    if (width := data.batches.n_features) != model.n_features:
        raise ValueError(
            f"{place} has {width} features, but {getattr(model, 'title', 'the model')} is "
            f"expecting {model.n_features} features as input"
        )
    if wanted is None and names is not None:
        positions = tuple(map(str, range(len(names))))
        if by_name or (names != positions and set(names) == set(positions)):
            warn(f"the model has no feature names, so the columns of {place} are taken by position")
    return data


def _refuse_columns(names: tuple[str, ...], wanted: tuple[str, ...]) -> None:
    """Refuse a frame in the words of scikit-learn, whose convention this is."""
    message = "The feature names should match those that were passed during fit.\n"
    new, lacking = sorted(set(names) - set(wanted)), sorted(set(wanted) - set(names))
    for which, found in (
        ("unseen at fit time", new),
        ("seen at fit time, yet now missing", lacking),
    ):
        listed = "".join(f"- {name}\n" for name in [*found[:5], *["..."] * bool(found[5:])])
        message += listed and f"Feature names {which}:\n{listed}"
    if not (new or lacking):
        message += "Feature names must be in the same order as they were in fit.\n"
    raise ValueError(f"{message}To match them by name, pass distmle.read(X)")


def _by_name(data: Dataset, wanted: tuple[str, ...], place: str) -> Dataset:
    if data.tokenizer is not None:  # a word's case is for the tokeniser to keep or fold
        batches, absent = with_names(data.batches, wanted), None
    else:
        data = summed_to_rank(data, ReadOptions(features=wanted), place)
        columns, notes = match_features(data.feature_names, data.other_names or {}, wanted, place)
        measured = columns if data.absent is None else columns[~data.absent]
        data, absent = data.noting(*notes), absent_from([measured], len(wanted))
        batches = data.batches.transform(move_columns, columns, len(wanted))
        batches = replace(batches, n_features=len(wanted), feature_names=wanted, lineages=None)
    if not batches.lazy:
        functools.reduce(operator.add, batches.map(Coverage.of)).check(place)
    return data.with_batches(batches, absent=absent, other_names=None)


def summed_to_rank(data: Dataset, options: ReadOptions, place: str = "the data") -> Dataset:
    """Apply a taxonomy and a rank, or a model's rank, to open data as to a file's samples."""
    import scipy.sparse

    each = Values(scipy.sparse.eye_array(data.batches.n_features, dtype=np.int64, format="csr"))
    features = Samples(place, each, data.feature_names, lineages=data.lineages)
    (summed,) = taxonomy.to_rank([features], options)
    batches = replace(data.batches, lineages=tuple(summed.lineages or ()) or None)
    if isinstance(summed.counts, Values) and summed.counts is not each:
        names = tuple(summed.feature_names or ())
        batches = batches.transform(_regrouped, summed.counts.matrix)
        batches = replace(batches, n_features=len(names), feature_names=names)
        data = replace(data, other_names=None, absent=None)
    return data.with_batches(batches).noting(*summed.notes)


def _regrouped(batch: Batch, mapping: Any) -> Batch:
    summed = counts.block_of(counts.csr_of(batch.counts.to(HOST)) @ mapping)
    return replace(batch, counts=summed.to(batch.counts.place))


def warn_of_absent(data: Dataset) -> None:
    if data.absent is not None and data.absent.mean() > _FEW_MISSING:
        warn(
            f"X lacks {data.absent.sum():,} of the model's {len(data.absent):,} features. They "
            "count as zero, which misleads if they were not measured"
        )
