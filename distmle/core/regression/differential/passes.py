"""The passes over the counts. Each batch's ``labels`` are its rows of the design."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, to_host
from distmle.core.data.batch import Batch, RowBatches, counts_on
from distmle.core.regression.passes import add_sums

_SMALL_COUNTS = 32
_ENTRIES_AT_ONCE = 2**18

Sums = Callable[..., list[Any]]


@dataclass(frozen=True)
class Entries:
    """Some non-zero counts, with their features and their rows among ``samples``."""

    samples: np.ndarray
    rows: Array
    features: Array
    counts: Array
    place: Place

    def of_samples(self, values: np.ndarray) -> Array:
        """Return, for each count, the value of its sample."""
        return self.place.xp.take(self.place.put(values[self.samples]), self.rows)

    def of_features(self, values: np.ndarray) -> Array:
        return self.place.xp.take(self.place.put(values), self.features)


@dataclass(frozen=True)
class CountReader:
    """The counts in use, each sample's total, and where to compute."""

    batches: RowBatches
    totals: np.ndarray
    device: str | None = None

    def describe(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return by level and feature the sum of shares and the samples seen; and a histogram.

        That is of the counts from 1 to ``_SMALL_COUNTS``.
        """
        shape = (int(levels.max()) + 1, self.batches.n_features)
        shares, seen, small = map(to_host, self._read(_describe, (levels, self.totals, shape)))
        return shares.reshape(shape), seen.reshape(shape), small[1:-1]

    def weighted_totals(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate(self._read(_weighted_totals, (weights,))[0])

    def scores(
        self, features: np.ndarray, patterns: np.ndarray, weights: np.ndarray, *tables: Array
    ) -> np.ndarray:
        """Return sums over each sample's non-zeros: of weighted log counts, and of each table.

        The tables are by feature and pattern.
        """
        return np.hstack(self._read(_scores, (patterns, weights, tables), features)[0])

    def log_sums(
        self, features: np.ndarray, patterns: np.ndarray, log_sizes: np.ndarray
    ) -> list[Array]:
        """Return by feature and pattern the number, sum and sum of squares of log(count / size).

        They are of the non-zero counts, and stay on the device.
        """
        shape = (len(features), int(patterns.max()) + 1)
        sums = self._read(_log_sums, (patterns, log_sizes, shape), features, math.prod(shape))
        return [Place.of(each).xp.reshape(each, shape) for each in sums]

    def cells(self, features: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return the counts of a few features in a few samples."""
        columns = np.full(len(self.totals), len(samples))  # the others, which are then dropped
        columns[samples] = np.arange(len(samples))
        shape = (len(features), len(samples) + 1)
        return to_host(self._read(_cells, (columns, shape), features)[0]).reshape(shape)[:, :-1]

    def _read(
        self, function: Sums, shared: Any, features: np.ndarray | None = None, cells: int = 0
    ) -> list[Any]:
        """Add up a function of the entries. If ``features`` are given, it sees only those."""
        numbers = None
        if features is not None:
            numbers = np.full(self.batches.n_features, -1)
            numbers[features] = np.arange(len(features))
        arguments = (function, shared, numbers, max(_ENTRIES_AT_ONCE, cells), self.device)
        return self.batches.reduce(sum_entries, add_sums, *arguments, title="testing features")


def sum_entries(
    batch: Batch, function: Sums, shared: Any, numbers: Any, at_once: int, device: str | None
) -> list[Any]:
    block, samples = counts_on(batch, device), np.asarray(batch.labels, dtype=np.int64)
    step, place = max(1, at_once * block.n_rows // max(1, block.data.shape[0])), block.place

    def piece(start: int) -> list[Any]:
        part = block.slice_rows(start, start + step)
        arrays = [operations.segment_ids(part.indptr), as_integer(part.indices), part.data]
        if numbers is not None:
            arrays[1] = place.xp.take(place.put(numbers), arrays[1])
            kept = place.xp.nonzero(arrays[1] >= 0)[0]
            arrays = [place.xp.take(each, kept) for each in arrays]
        rows, features, counts = arrays
        own = samples[start : start + step]
        return function(Entries(own, rows, features, as_float(counts), place), *shared)

    return functools.reduce(add_sums, map(piece, range(0, max(1, block.n_rows), step)))


def _describe(entries: Entries, levels: np.ndarray, totals: np.ndarray, shape: Any) -> list[Array]:
    xp, counts = entries.place.xp, entries.counts
    cells, ones = entries.of_samples(levels) * shape[1] + entries.features, xp.ones_like(counts)
    capped = as_integer(xp.clip(counts, 0.0, _SMALL_COUNTS + 1.0))
    return [
        operations.scatter_add(cells, counts / entries.of_samples(totals), math.prod(shape)),
        operations.scatter_add(cells, ones, math.prod(shape)),
        operations.scatter_add(capped, ones, _SMALL_COUNTS + 2),
    ]


def _weighted_totals(entries: Entries, weights: np.ndarray) -> list[list[np.ndarray]]:
    values = entries.counts * entries.of_features(weights)
    return [[to_host(operations.scatter_add(entries.rows, values, len(entries.samples)))]]


def _scores(entries: Entries, patterns: np.ndarray, weights: np.ndarray, tables: Any) -> list[Any]:
    xp, put = entries.place.xp, entries.place.put
    cells = entries.features * tables[0].shape[1] + entries.of_samples(patterns)
    values = [xp.log(entries.counts) * entries.of_features(weights)]
    values += [xp.take(xp.reshape(put(table), (-1,)), cells) for table in tables]
    sums = (operations.scatter_add(entries.rows, each, len(entries.samples)) for each in values)
    return [[np.array([to_host(each) for each in sums])]]


def _log_sums(entries: Entries, patterns: np.ndarray, log_sizes: Any, shape: Any) -> list[Array]:
    xp, cells = entries.place.xp, entries.features * shape[1] + entries.of_samples(patterns)
    logs = xp.log(entries.counts) - entries.of_samples(log_sizes)
    powers = (xp.ones_like(logs), logs, logs * logs)
    return [operations.scatter_add(cells, values, math.prod(shape)) for values in powers]


def _cells(entries: Entries, columns: np.ndarray, shape: Any) -> list[Array]:
    cells = entries.features * shape[1] + entries.of_samples(columns)
    return [operations.scatter_add(cells, entries.counts, math.prod(shape))]
