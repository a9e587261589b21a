"""The parameters of mixtures, side by side in one table so that they step together.

A component is a chain. Each of its ``splits`` takes one category off the rest by a beta factor
with the parameters (rest, own), and one last factor divides what remains.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distmle.core.distributions.factor import Factor
from distmle.core.distributions.product import Product


@dataclass(frozen=True, eq=False)
class Space:
    """Each feature of the ascending ``support`` has a slot, and all others share one more.

    The prior is ``pseudo`` rows for each slot, that hold one count of it and nothing else.
    """

    n_features: int
    support: np.ndarray
    dispersed: bool
    pseudo: float

    @property
    def n_unseen(self) -> int:
        return self.n_features - len(self.support)

    @property
    def n_slots(self) -> int:
        return len(self.support) + (self.n_unseen > 0)

    def slots(self, features: np.ndarray) -> np.ndarray:
        at = np.searchsorted(self.support, features)
        found = self.support[np.minimum(at, len(self.support) - 1)] == features
        return np.where(found, at, len(self.support))

    def by_feature(self, values: np.ndarray, slots: np.ndarray) -> np.ndarray:
        """Return the rows of ``values`` for features in these slots, sharing the last one's out."""
        taken = np.take(values, slots, axis=0)
        if self.n_unseen > 1:
            taken[slots == len(self.support)] /= self.n_unseen
        return taken


@dataclass(frozen=True, eq=False)
class Mixtures:
    """Mixtures of ``k`` components each, on the host. A column is a component.

    The rows of ``logs`` are the logarithms of its weight (up to a constant of the mixture), of the
    parameter of each slot, and of the rest's parameter at each split. ``splits`` holds features.

    With batches, ``effects`` is parameters by mixtures by batches: what a batch adds to the
    logarithm of that parameter in every component.
    """

    space: Space
    k: int
    splits: np.ndarray
    logs: np.ndarray
    effects: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __sizeof__(self) -> int:
        return self.logs.nbytes

    @staticmethod
    def join(parts: Sequence["Mixtures"]) -> "Mixtures":
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*((part.splits, part.logs, part.effects) for part in parts), strict=True)
        joined = (None if each[0] is None else np.concatenate(each, axis=1) for each in arrays)
        return Mixtures(parts[0].space, parts[0].k, *joined)  # type: ignore[arg-type]

    def columns(self, chosen: Any, k: int | None = None) -> "Mixtures":
        """Return some components of a single mixture."""
        return replace(
            self, k=k or self.k, splits=self.splits[:, chosen], logs=self.logs[:, chosen]
        )

    def one(self, at: int) -> "Mixtures":
        own = self.columns(slice(at * self.k, (at + 1) * self.k))
        return own if self.effects is None else replace(own, effects=self.effects[:, at : at + 1])

    @property
    def n_batches(self) -> int:
        return 1 if self.effects is None else self.effects.shape[2]

    @cached_property
    def spread(self) -> "Mixtures":
        """Each component as it is in each batch, the batches side by side."""
        assert self.effects is not None
        logs = self.logs.repeat(self.n_batches, axis=1)
        logs[1:] += self.effects.repeat(self.k, axis=1).reshape(len(self.effects), -1)
        return Mixtures(
            self.space, self.k * self.n_batches, self.splits.repeat(self.n_batches, 1), logs
        )

    def in_batch(self, batch: int) -> "Mixtures":
        return self.spread.columns(slice(batch, None, self.n_batches), self.k)

    @property
    def width(self) -> int:
        return self.logs.shape[1]

    @property
    def depth(self) -> int:
        return len(self.splits)

    @cached_property
    def log_weights(self) -> np.ndarray:
        logs = self.logs[0].reshape(-1, self.k)
        return (logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)).ravel()

    @cached_property
    def cells(self) -> np.ndarray:
        """The parameter of each slot."""
        return np.exp(self.logs[1 : 1 + self.space.n_slots])

    @cached_property
    def own(self) -> tuple[np.ndarray, np.ndarray]:
        """The index of the splits' own parameters in ``cells``."""
        return self.space.slots(self.splits), np.arange(self.width)

    @cached_property
    def last(self) -> np.ndarray:
        """The parameters of the last factor: zero for the slots that are split off."""
        if not self.depth:
            return self.cells
        last = self.cells.copy()
        last[self.own] = 0.0
        return last

    @cached_property
    def margins(self) -> np.ndarray:
        """The sum of each factor's parameters, then the rest's parameter at each split."""
        rests = np.exp(self.logs[1 + self.space.n_slots :])
        return np.vstack([rests + self.cells[self.own], self.last.sum(axis=0), rests])

    @cached_property
    def chains(self) -> dict[tuple[int, ...], list[int]]:
        """The components that have each sequence of splits."""
        found: dict[tuple[int, ...], list[int]] = {}
        for column, chain in enumerate(self.splits.T.tolist()):
            found.setdefault(tuple(chain), []).append(column)
        return found

    @cached_property
    def pseudo_totals(self) -> np.ndarray:
        """How many of the prior's rows reach each factor, as a column."""
        return self.space.pseudo * (self.space.n_slots - np.arange(self.depth + 1))[:, None]

    def log_prior(self) -> np.ndarray:
        """Return each component's log-density over the logarithms, without its constant.

        It is that of the pseudo-rows and of as many for the weight, and is flat in each factor's
        correlation 1 / (1 + precision). The batches share it evenly.
        """
        if self.effects is not None:
            return self.spread.log_prior().reshape(self.width, -1).mean(axis=1)
        size, reached = self.space.n_slots, self.pseudo_totals
        precisions = self.margins[: self.depth + 1]
        value = self.space.pseudo * (self.log_weights + self.logs[1 : 1 + size].sum(axis=0))
        value += (reached[1:] * self.logs[1 + size :]).sum(axis=0)
        value -= (reached * np.log(precisions)).sum(axis=0)
        if self.space.dispersed:
            value += (np.log(precisions) - 2 * np.log1p(precisions)).sum(axis=0)
        return value

    def split_at(self, splits: np.ndarray) -> "Mixtures":
        """Return the same Dirichlet-multinomials, which have no splits yet, as these chains."""
        chained = replace(self, splits=splits)
        later = np.cumsum(chained.cells[chained.own][::-1], axis=0)[::-1][1:]
        rests = chained.last.sum(axis=0) + np.vstack([later, np.zeros(self.width)])[: len(splits)]
        effects = self.effects
        if effects is not None:
            effects = np.pad(effects, [(0, len(splits)), (0, 0), (0, 0)])
        return replace(chained, logs=np.vstack([self.logs, np.log(rests)]), effects=effects)

    def widened(self, space: Space) -> "Mixtures":
        """Return these over a larger support, whose new features speak for no component."""
        size, old = self.space.n_slots, self.space.slots(space.support)
        precisions = self.margins[self.depth]
        least = (self.last / precisions)[self.last > 0].min()
        cells = np.tile(np.log(least * precisions), (space.n_slots, 1))
        known = np.flatnonzero(old < len(self.space.support))
        cells[known] = self.logs[1 + old[known]]
        logs = np.vstack([self.logs[:1], cells, self.logs[1 + size :]])
        if self.effects is None:
            return replace(self, space=space, logs=logs)
        effects = np.zeros((len(logs) - 1, *self.effects.shape[1:]))
        effects[known], effects[space.n_slots :] = self.effects[old[known]], self.effects[size:]
        return replace(self, space=space, logs=logs, effects=effects)

    def product(self, column: int) -> Product:
        space, depth = self.space, self.depth
        weights = space.by_feature(self.last[:, column], space.slots(np.arange(space.n_features)))
        precision = float(self.margins[depth, column])
        if not space.dispersed:
            return Product((Factor.from_dense(weights / precision, math.inf),))
        pairs = np.column_stack(
            [self.margins[depth + 1 :, column], self.cells[self.own][:, column]]
        )
        betas = [Factor.from_dense(pair, float(pair.sum())) for pair in pairs]
        splits = tuple(self.splits[:, column].tolist())
        return Product((Factor.from_dense(weights, precision), *betas), splits)


Rivals = Sequence[tuple[Mixtures, int]]
"""What the other starts led to, numbered like the winner, and how many starts each stands for."""
