"""The passes over the counts. Each batch's ``labels`` are its rows of the design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, to_host
from distmle.core.data.batch import Batch, RowBatches, counts_on

SMALL_COUNTS = 32
_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True)
class Entries:
    """Some non-zero counts, with their features and their rows among ``samples``."""

    samples: np.ndarray
    rows: Array
    features: Array
    counts: Array

    @property
    def place(self) -> Place:
        return Place.of(self.counts)

    def of_samples(self, values: np.ndarray) -> Array:
        """Return, for each count, the value of its sample."""
        return self.place.xp.take(self.place.put(values[self.samples]), self.rows)

    def of_features(self, values: np.ndarray) -> Array:
        return self.place.xp.take(self.place.put(values), self.features)

    def where(self, kept: Array) -> "Entries":
        return Entries(self.samples, self.rows[kept], self.features[kept], self.counts[kept])


@dataclass(frozen=True)
class CountReader:
    """The counts in use, each sample's total, and where to compute."""

    batches: RowBatches
    totals: np.ndarray
    device: str | None = None

    def describe(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sum of shares and the samples seen, by level and feature, and a histogram.

        That is of the counts from 1 to ``SMALL_COUNTS``.
        """
        shape = (int(levels.max()) + 1, self.batches.n_features)
        shares, seen, small = map(to_host, self._sums(_describe, levels, self.totals, shape))
        return shares.reshape(shape), seen.reshape(shape), small[1:-1]

    def weighted_totals(self, weights: np.ndarray) -> np.ndarray:
        (pieces,) = self._sums(_weighted_totals, weights)
        return np.concatenate(pieces)

    def scores(
        self, features: np.ndarray, patterns: np.ndarray, weights: np.ndarray, *tables: Array
    ) -> np.ndarray:
        """Return sums over each sample's non-zeros: of weighted log counts, and of each table.

        The tables are by feature and pattern.
        """
        (pieces,) = self._sums(_scores, self._numbered(features), patterns, weights, tables)
        return np.hstack(pieces)

    def log_sums(
        self, features: np.ndarray, patterns: np.ndarray, log_sizes: np.ndarray
    ) -> list[Array]:
        """Return, by feature and pattern, the number, sum and sum of squares of log(count / size).

        They are of the non-zero counts, and stay on the device.
        """
        shape = (len(features), int(patterns.max()) + 1)
        sums = self._sums(_log_sums, self._numbered(features), patterns, log_sizes, shape)
        return [Place.of(each).xp.reshape(each, shape) for each in sums]

    def cells(self, features: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Return the counts of a few features in a few samples."""
        columns = np.full(len(self.totals), -1)
        columns[samples] = np.arange(len(samples))
        shape = (len(features), len(samples))
        (found,) = self._sums(_cells, self._numbered(features), columns, shape)
        return to_host(found).reshape(shape)

    def _numbered(self, features: np.ndarray) -> np.ndarray:
        numbers = np.full(self.batches.n_features, -1)
        numbers[features] = np.arange(len(features))
        return numbers

    def _sums(self, function: Callable[..., list[Any]], *shared: Any) -> list[Any]:
        arguments = (function, shared, self.device)
        return self.batches.reduce(sum_entries, add_sums, *arguments, title="testing features")


def sum_entries(
    batch: Batch, function: Callable[..., list[Any]], shared: tuple[Any, ...], device: str | None
) -> list[Any]:
    pieces = _entries(batch, device)
    found = function(next(pieces), *shared)
    for entries in pieces:
        found = add_sums(found, function(entries, *shared))
    return found


def add_sums(first: list[Any], second: list[Any]) -> list[Any]:
    return [a + b for a, b in zip(first, second, strict=True)]


def _entries(batch: Batch, device: str | None) -> Iterator[Entries]:
    block, samples = counts_on(batch, device), np.asarray(batch.labels, dtype=np.int64)
    step = max(1, _ENTRIES_AT_ONCE * block.n_rows // max(1, block.data.shape[0]))
    for start in range(0, max(1, block.n_rows), step):
        part = block.slice_rows(start, start + step)
        rows, features = operations.segment_ids(part.indptr), as_integer(part.indices)
        yield Entries(samples[start : start + step], rows, features, as_float(part.data))


def _describe(
    entries: Entries, levels: np.ndarray, totals: np.ndarray, shape: tuple[int, int]
) -> list[Array]:
    xp, counts = entries.place.xp, entries.counts
    cells, ones = entries.of_samples(levels) * shape[1] + entries.features, xp.ones_like(counts)
    capped = as_integer(xp.clip(counts, 0.0, SMALL_COUNTS + 1.0))
    return [
        operations.scatter_add(cells, counts / entries.of_samples(totals), shape[0] * shape[1]),
        operations.scatter_add(cells, ones, shape[0] * shape[1]),
        operations.scatter_add(capped, ones, SMALL_COUNTS + 2),
    ]


def _weighted_totals(entries: Entries, weights: np.ndarray) -> list[list[np.ndarray]]:
    values = entries.counts * entries.of_features(weights)
    return [[to_host(operations.scatter_add(entries.rows, values, len(entries.samples)))]]


def _scores(
    entries: Entries,
    numbers: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    tables: tuple[Array, ...],
) -> list[list[np.ndarray]]:
    place, kept = entries.place, entries.where(entries.of_features(numbers >= 0))
    xp = place.xp
    cells = kept.of_features(numbers * tables[0].shape[1]) + kept.of_samples(patterns)
    values = [xp.log(kept.counts) * kept.of_features(weights[numbers])]
    values += [xp.take(xp.reshape(place.put(table), (-1,)), cells) for table in tables]
    sums = (operations.scatter_add(kept.rows, each, len(kept.samples)) for each in values)
    return [[np.array([to_host(each) for each in sums])]]


def _log_sums(
    entries: Entries,
    numbers: np.ndarray,
    patterns: np.ndarray,
    log_sizes: np.ndarray,
    shape: tuple[int, int],
) -> list[Array]:
    xp, kept = entries.place.xp, entries.where(entries.of_features(numbers >= 0))
    cells = kept.of_features(numbers * shape[1]) + kept.of_samples(patterns)
    logs = xp.log(kept.counts) - kept.of_samples(log_sizes)
    powers = (xp.ones_like(logs), logs, logs * logs)
    return [operations.scatter_add(cells, values, shape[0] * shape[1]) for values in powers]


def _cells(
    entries: Entries, numbers: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> list[Array]:
    kept = entries.where(entries.of_features(numbers >= 0) & entries.of_samples(columns >= 0))
    cells = kept.of_features(numbers * shape[1]) + kept.of_samples(columns)
    return [operations.scatter_add(cells, kept.counts, shape[0] * shape[1])]
