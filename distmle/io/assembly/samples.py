"""What readers return: the samples of one file, or a stream of batches."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distmle.io.assembly.counts import Locate
from distmle.parallel.batches import Batches

BLOCK_BYTES = 2**26


@dataclass(frozen=True)
class Values:
    """A sparse or dense matrix as a file has it, not yet known to hold counts."""

    matrix: Any
    locate: Locate | None = None
    """By default a cell is placed by the names of its sample and feature."""
    ids: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    """With ``ids``, set in the blocks of a file whose rows are too many to list."""

    @property
    def n_rows(self) -> int:
        return self.matrix.shape[0]

    @property
    def n_features(self) -> int:
        return self.matrix.shape[1]


@dataclass(frozen=True)
class Blocks:
    """Rows that workers will read: ``load(start, stop)`` for each pair of neighbouring bounds."""

    load: Callable[[int, int], Values]
    bounds: Sequence[int]
    n_features: int

    @property
    def n_rows(self) -> int:
        return self.bounds[-1]

    def then(self, step: Callable[[Values], Values]) -> "Blocks":
        return replace(self, load=functools.partial(_load_then, self.load, step))


def _load_then(load: Callable[..., Values], step: Callable[..., Values], *rows: int) -> Values:
    return step(load(*rows))


@dataclass(frozen=True)
class Samples:
    """One file, with samples in rows. An empty label means that the sample has none."""

    path: str
    counts: Values | Blocks
    feature_names: Sequence[str] | None = None
    ids: Sequence[str] | None = None
    labels: Sequence[str] | None = None
    notes: Sequence[str] = ()
    annotations: Sequence[str] = ()
    """The columns that could have served as labels."""
    advice: str = ""
    """Added to the message if its values are not counts."""
    scale: str | None = None
    """What the file says that its values are, should they be fractional."""
    lineages: Sequence[str] | None = None
    classes: Counter[str] | None = None
    """Set if the blocks bring their own ids and labels: how often each label occurs, if any do."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """Columns with a value for each sample. A list of texts is yet to be typed; arrays are."""
    other_names: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """What else the file calls its features, such as the ids of genes beside their symbols."""


@dataclass(frozen=True)
class Stream:
    """A corpus, whose batches bring their own labels and ids."""

    batches: Batches
    notes: tuple[str, ...] = ()
    tokenizer: str | None = None
    text_columns: tuple[str, ...] = ()


def _with_features(
    part: Samples,
    step: Callable[[Values], Values],
    features: Sequence[str],
    lineages: Sequence[str] | None,
) -> Samples:
    stored = part.counts
    stored = (
        step(stored)
        if isinstance(stored, Values)
        else replace(stored.then(step), n_features=len(features))
    )
    return replace(part, counts=stored, feature_names=features, lineages=lineages, other_names={})


def columns_of(part: Samples, kept: np.ndarray) -> Samples:
    """Return the part with some of its named features."""
    features, lineages = (
        [it[j] for j in kept] if it else [] for it in (part.feature_names, part.lineages)
    )
    others = {key: [names[j] for j in kept] for key, names in part.other_names.items()}
    part = _with_features(part, functools.partial(_take, kept), features, lineages or None)
    return replace(part, other_names=others)


def _take(kept: np.ndarray, values: Values) -> Values:
    locate = values.locate
    moved = None if locate is None else lambda row, column: locate(row, kept[column])
    return replace(values, matrix=values.matrix.tocsr()[:, kept], locate=moved)


def regrouped(
    part: Samples, mapping: Any, features: Sequence[str], lineages: Sequence[str] | None
) -> Samples:
    """Return checked counts with new features, each a column of ``mapping`` over the old ones."""
    return _with_features(part, functools.partial(_times, mapping.tocsr()), features, lineages)


def _times(mapping: Any, values: Values) -> Values:
    # Estimates that were rounded one by one can leave a clade with less than its parts.
    return replace(values, matrix=(values.matrix @ mapping).maximum(0))
