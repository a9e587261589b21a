"""Scoring rows against all classes at once."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import HOST, Array, Place, as_float, as_integer, namespace, to_host
from distmle.core.data.block import CountBlock
from distmle.core.data.chain import Chain
from distmle.core.data.lazy import LazyList
from distmle.core.distributions.levels import Levels

_TABLE_CELLS = 2**23
"""The largest dense features-by-classes table, 64 MB. A larger one is made in quarters of this."""


@dataclass(frozen=True, eq=False)
class BaseScorer(ABC):
    """A class scores ``power`` times its log-likelihood, plus its offset."""

    offsets: Array
    power: float = field(default=1.0, kw_only=True)
    _cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_cache": {}}

    @property
    def n_classes(self) -> int:
        return int(self.offsets.shape[0])

    @property
    def place(self) -> Place:
        return Place.of(self.offsets)

    def to(self, place: Place) -> Self:
        if place == self.place:
            return self

        def moved(value: Any) -> Any:
            if isinstance(value, tuple | LazyList):
                return tuple(map(moved, value))
            return place.put(value) if hasattr(value, "shape") else value

        key = (place.xp.__name__, str(place.device))
        if key not in self._cache:
            values = {f.name: moved(getattr(self, f.name)) for f in fields(self) if f.init}
            self._cache[key] = replace(self, **values)
        return self._cache[key]

    def joint_log_likelihood(self, block: CountBlock) -> Array:
        """Return rows by classes, up to a constant for each row, on the block's device."""
        return self.to(block.place)._joint(block)[0]

    def contrast(self, block: CountBlock) -> tuple[Array, Array, Array, Array]:
        """Return each row's best class, its second, the gap of their scores, and each cell's part.

        What the cells leave of the gap is for the priors and the row's total.
        """
        place, xp, here = block.place, block.place.xp, self.to(block.place)
        joint, powers = here._joint(block)
        ranked, rows = xp.argsort(-joint, axis=1, stable=True), operations.segment_ids(block.indptr)
        pair = ranked[:, 0], ranked[:, min(1, self.n_classes - 1)]
        starts, flat = place.arange(block.n_rows) * self.n_classes, xp.reshape(joint, (-1,))
        own, other = (here._cell_scores(block, xp.take(codes, rows)) for codes in pair)
        cells = (own - other) * xp.take(powers * place.full(block.n_rows, 1.0), rows)
        return *pair, xp.take(flat, starts + pair[0]) - xp.take(flat, starts + pair[1]), cells

    def log_proba(self, block: CountBlock) -> Array:
        return log_softmax(self.joint_log_likelihood(block))

    @abstractmethod
    def lifts(self) -> "Lifts":
        """Return what a single count of each feature adds to each class's score."""

    def _joint(self, block: CountBlock) -> tuple[Array, Array | float]:
        """Return the scores, and the power of the likelihood in them: one, or one a row."""
        return self.power * self._log_likelihood(block) + self.offsets, self.power

    @abstractmethod
    def _log_likelihood(self, block: CountBlock) -> Array: ...

    @abstractmethod
    def _cell_scores(self, block: CountBlock, classes: Array) -> Array:
        """Return each stored cell's term of the log-likelihood of its class in ``classes``."""


@dataclass(frozen=True, eq=False)
class Lifts:
    """A sparse features-by-classes table on the host, with a ``baseline`` added to each class."""

    features: np.ndarray
    classes: np.ndarray
    values: np.ndarray
    baseline: np.ndarray


@dataclass(frozen=True, eq=False)
class Scorer(BaseScorer):
    """The smoothed fits of the classes, in memory that follows the non-zero data.

    The mean of class c is ``scale[c] * background``, plus ``own_values[c]`` at the ascending
    features ``own_features[c]``. A dispersion is 1/precision; with zeros, this is naive Bayes.
    A BLM has a ``reference`` feature, split from the rest with ``reference_dispersion``. A
    deeper GDM has ``splits`` instead, with ``split_dispersion`` as classes by levels.
    Features whose background is zero are ignored; the classes then share their dispersions.

    With a ``trusted_evidence``, each row's scores are tempered by ``_confidence``: those of the
    likelihood, and the offsets too if ``tempers_offsets``.
    """

    own_features: Sequence[Array]
    own_values: Sequence[Array]
    scale: Array
    background: Array
    dispersion: Array
    reference: int | None = None
    reference_dispersion: Array | None = None
    trusted_evidence: float | None = None
    tempers_offsets: bool = False
    splits: Array | None = None
    split_dispersion: Array | None = None

    @property
    def n_features(self) -> int:
        return int(self.background.shape[0])

    def means(self, features: Array | None = None, classes: range | None = None) -> Array:
        """Return the dense means, ascending ``features`` by ``classes``; by default all."""
        xp, classes = self.place.xp, classes or range(self.n_classes)
        features = self.place.arange(self.n_features) if features is None else features
        background = xp.take(self.background, features)
        return xp.stack([self._mean_of(c, features, background) for c in classes]).T

    def _mean_of(self, c: int, features: Array, background: Array) -> Array:
        own = (self.own_features[c], self.own_values[c])
        if 30 * features.shape[0] < self.n_features:
            values = operations.look_up(*own, features)
        else:
            values = self.place.xp.take(operations.spread(*own, self.n_features), features)
        return values + background * self.scale[c]

    @property
    def _known(self) -> Array | None:
        """Which features count, unless all do."""
        if "known" not in self._cache:
            known = self.background > 0
            self._cache["known"] = None if bool(self.place.xp.all(known)) else known
        return self._cache["known"]

    def _of_known(self, block: CountBlock) -> CountBlock:
        return block if self._known is None else only_features(block, self._known)

    def lifts(self) -> Lifts:
        host = self.to(HOST)
        features = np.concatenate(host.own_features)
        classes = np.repeat(np.arange(self.n_classes), [len(own) for own in host.own_features])
        unseen = host.scale[classes] * host.background[features]
        values = self.power * np.log1p(np.concatenate(host.own_values) / unseen)
        return Lifts(features, classes, values, self.power * np.log(host.scale))

    def _joint(self, block: CountBlock) -> tuple[Array, Array | float]:
        if self.trusted_evidence is None:
            return super()._joint(block)
        scores = self.power * self._log_likelihood(block)
        confidence = self._confidence(block, scores, self.trusted_evidence)
        if self.tempers_offsets:
            return confidence[:, None] * (scores + self.offsets), self.power * confidence
        return confidence[:, None] * scores + self.offsets, self.power * confidence

    def _confidence(self, block: CountBlock, scores: Array, trusted: float) -> Array:
        """Return the factor, at most 1, that turns each row's scores into believable log-odds.

        A row's k features err together, so a lead g over the other classes has a variance near
        g * k, not g. The errors are heavy-tailed, so log-odds grow as the lead in standard
        deviations, sqrt(g / k), not as its square. That takes over where g * (k - 1) passes
        ``trusted``.
        """
        xp = self.place.xp
        possible = as_integer(xp.nonzero(self.offsets > -xp.inf)[0])
        if possible.shape[0] < self.n_classes:
            scores = xp.take(scores, possible, axis=1)
        gaps = possible.shape[0] * xp.max(scores, axis=1) - xp.sum(scores, axis=1)
        lead = gaps / max(1, possible.shape[0] - 1)
        n_features = as_float(block.indptr[1:] - block.indptr[:-1])
        if self._known is not None:
            known = xp.take(self._known, block.indices)
            n_features = operations.segment_sum(as_float(known), block.indptr)
        return (1 + (lead * (n_features - 1) / trusted) ** 2) ** -0.25

    def _cell_scores(self, block: CountBlock, classes: Array) -> Array:
        place, xp, features = self.place, self.place.xp, as_integer(block.indices)
        order = xp.argsort(classes, stable=True)
        by_class, means = xp.take(features, order), [place.floats([])]
        ends = xp.searchsorted(xp.take(classes, order), place.arange(self.n_classes + 1))
        for c, (start, stop) in enumerate(itertools.pairwise(to_host(ends).tolist())):
            if start < stop:
                own = by_class[start:stop]
                means.append(self._mean_of(c, own, xp.take(self.background, own)))
        means = xp.take(xp.concat(means), xp.argsort(order))
        dispersion = xp.take(self.dispersion, classes)
        if self.reference is not None or self.splits is not None:
            splits, split_dispersion, _, reaching = self._chain()
            # Scaling a dispersion by the share that reaches it stands in for dividing the means.
            steps = np.column_stack([split_dispersion, to_host(self.dispersion)]) * reaching
            ranks = np.argsort(splits)
            level = operations.look_up(place.put(splits[ranks]), place.put(ranks + 1), features) - 1
            level = xp.where(level < 0, len(splits), level)
            dispersion = xp.take(place.put(steps.ravel()), classes * (len(splits) + 1) + level)
        return xp.where(means > 0, operations.log_rising(means, dispersion, block.data), 0.0)

    def _log_likelihood(self, block: CountBlock) -> Array:
        """In each factor, sum log(mean + i * dispersion) over the cells, less over the total."""
        place = self.place
        if self.splits is not None:
            return self._chain_log_likelihood(self._of_known(block))
        one = place.full(self.n_classes, 1.0)
        if self.reference is None:
            cells = self._cell_terms(block, self.dispersion)
            if bool(place.xp.all(self.dispersion == self.dispersion[0])):
                return cells  # the term of the total is the same for all classes
            return cells - _row_terms(block.row_totals(), one, self.dispersion)
        block = self._of_known(block)
        # Scaling the dispersion by the others' share stands in for dividing their means by it.
        if "reference" not in self._cache:
            self._cache["reference"] = self.means(place.integers([self.reference]))[0, :]
        own = self._cache["reference"]
        rest, split = 1 - own, self.reference_dispersion
        inner = self.dispersion * rest
        totals, own_counts = block.row_totals(), block.column(self.reference)
        return (
            self._cell_terms(block, inner)
            + _row_terms(own_counts, own, split, minus=inner)
            + _row_terms(totals - own_counts, rest, split, minus=inner)
            - _row_terms(totals, one, split)
        )

    def _chain_log_likelihood(self, block: CountBlock) -> Array:
        splits, dispersion, own, reaching = self._chain()
        chain, rest = Chain.of(block, splits.tolist()), self.place.put(reaching[:, -1].copy())
        onward, own = (shares / reaching[:, :-1] for shares in (reaching[:, 1:], own))
        levels = [
            operations.segment_sum(each.run_terms(chain, coefficients=False), chain.offsets)
            for each in map(Levels, onward, own, dispersion)
        ]
        inner = self.dispersion * rest
        return (
            self.place.xp.stack(levels, axis=1)
            + self._cell_terms(chain.rest, inner)
            - _row_terms(chain.rest.row_totals(), rest, inner)
        )

    def _chain(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the splits and, as classes by levels, their dispersions and their means.

        Last comes the share that reaches each level, and then the rest. All are on the host.
        """
        if "chain" not in self._cache:
            host = self.to(HOST)
            splits = np.array(split_order(host.reference, host.splits))
            given = host.reference_dispersion if host.splits is None else host.split_dispersion
            own = host.means(np.sort(splits))[np.argsort(np.argsort(splits))].T
            others = ~np.isin(np.arange(self.n_features), splits)
            pairs = zip(host.own_features, host.own_values, strict=True)
            rest = host.scale * host.background[others].sum() + [v @ others[f] for f, v in pairs]
            # Added up from the far end, since 1 less what was split off may round to nothing.
            reaching = np.cumsum(np.column_stack([own, rest])[:, ::-1], axis=1)[:, ::-1]
            self._cache["chain"] = (splits, to_host(given).reshape(own.shape), own, reaching)
        return self._cache["chain"]

    def _cell_terms(self, block: CountBlock, dispersion: Array) -> Array:
        xp = self.place.xp
        linear = not bool(xp.any(dispersion > 0))

        def table(features: Array | None, classes: range) -> tuple[Array, float]:
            means = self.means(features, classes)
            if (least := float(xp.min(means)) if means.shape[0] else 1.0) == 0:
                means = xp.where(means > 0, means, 1.0)  # ignored: the same for all classes
                least = float(xp.min(means))
            # Through one dimension, so that a feature's classes come to lie side by side.
            means = xp.reshape(xp.reshape(means, (-1,)), means.shape)
            return xp.log(means) if linear else means, least

        def terms(indices: Array, classes: range, table: Array, least: float) -> Array:
            csr = (block.indptr, indices, block.data)
            if linear:
                return operations.sparse_product(*csr, table)
            chosen = dispersion[classes.start : classes.stop]
            return operations.sum_log_rising(*csr, table, chosen, least)

        everyone = range(self.n_classes)
        if self.n_features * self.n_classes <= _TABLE_CELLS:
            if linear not in self._cache:
                self._cache[linear] = table(None, everyone)
            return terms(block.indices, everyone, *self._cache[linear])
        features, indices = operations.used_columns(block.indices, self.n_features)
        step = max(1, _TABLE_CELLS // 4 // max(1, features.shape[0]))
        groups = [everyone[start : start + step] for start in everyone[::step]]
        return xp.concat([terms(indices, g, *table(features, g)) for g in groups], axis=1)


def log_softmax(scores: Array) -> Array:
    xp = namespace(scores)
    scores = scores - xp.max(scores, axis=1, keepdims=True)
    return scores - xp.log(xp.sum(xp.exp(scores), axis=1, keepdims=True))


def split_order(reference: int | None, splits: Array | None) -> list[int]:
    """Return the features that a scorer splits off: a BLM's one, or a deeper GDM's."""
    if splits is not None:
        return to_host(splits).tolist()
    return [] if reference is None else [reference]


def only_features(block: CountBlock, wanted: Array) -> CountBlock:
    """Return the block with zeros in the columns where the mask is false."""
    xp = block.place.xp
    kept = xp.take(wanted, block.indices)
    return block if bool(xp.all(kept)) else block.keep_entries(kept)


def _row_terms(counts: Array, mean: Array, dispersion: Array, minus: Array | None = None) -> Array:
    """Return ``log_rising`` for each row's count and each class, less that at ``minus``."""
    place = Place.of(counts)
    distinct, row_of = place.xp.unique_inverse(counts)
    size = distinct.shape[0]
    csr = (place.arange(size + 1), place.xp.zeros_like(distinct), distinct)
    terms = operations.sum_log_rising(*csr, mean[None, :], dispersion)
    if minus is not None:
        terms = terms - operations.sum_log_rising(*csr, mean[None, :], minus)
    return place.xp.take(terms, row_of, axis=0)
