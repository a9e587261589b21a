"""The one form of a data set: counts, with what is known of their samples and features."""

import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from distmle.backends.namespace import device_of, to_host
from distmle.core.data.batch import Batch
from distmle.core.data.columns import column_named, read_column, typed_frame
from distmle.core.data.frames import is_dask, is_dask_frame
from distmle.core.data.labels import as_vector
from distmle.data.joining import join_values
from distmle.io.assembly import names
from distmle.io.assembly.strings import join_strings
from distmle.io.wording import counted, describe_size
from distmle.notes import Note, warn
from distmle.parallel.batches import Batches

_PUBLIC = ("X", "y", "feature_names", "sample_ids", "notes", "lineages", "tokenizer", "metadata")


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What `read` found. Only these attributes and ``to_frame`` are public.

    Attributes
    ----------
    X : scipy.sparse.csr_array or dask.array.Array
        Counts as int64, samples by features.
    y : array of str, or None
        One label per sample; a Dask array if ``X`` is one.
    feature_names, sample_ids : numpy.ndarray of str, or None
        None where the file has none.
    notes : tuple of str
        What was decided, set aside or left out while reading.
    lineages : numpy.ndarray of str, or None
        The taxonomy of each feature, if the file has it.
    tokenizer : str or None
        How text was split into features; None for counts.
    metadata : pandas.DataFrame or None
        A row for each sample, in the order of ``X``.
    """

    X: Any
    """Once the data set is open for work, this is its `Batches`, which hold labels and names."""
    y: Any = None
    feature_names: Any = None
    sample_ids: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    lineages: Any = None
    tokenizer: str | None = None
    sheet: Any = None
    """The metadata as they came. A column is typed when it is used, on the samples left by then."""
    other_names: Mapping[str, Sequence[str]] | None = None
    """What else the features are called, such as the ids of genes beside their symbols."""
    text_columns: tuple[str, ...] = ()
    format: str | None = None
    bounds: tuple[int, int | None] = (1, None)
    """The ``min_count`` and ``max_features`` that chose the features."""
    absent: np.ndarray | None = None
    """Which features are a model's that the data have no column for, if any are."""
    row_counts: Sequence[int] | None = None
    """The rows of each batch. Until they are known, the batches may hold ids of their own."""
    block: Any = None
    """An array on the device of the counts, or of their blocks."""

    def __dir__(self) -> list[str]:
        return [*_PUBLIC, "to_frame"]

    def __repr__(self) -> str:
        if self.is_open or not hasattr(self.X, "indptr"):
            size = f"{self.X.n_features if self.is_open else self.X.shape[1]:,} features, lazy"
        else:
            size = describe_size(self.X.shape[0], self.X.shape[1], int(self.X.data.sum()))
        columns = [] if self.sheet is None else [names.listing(map(str, self.sheet.columns), 8)]
        return "\n  ".join(
            [f"<Dataset: {size}>", *map("metadata: {}".format, columns), *self.notes]
        )

    @cached_property
    def metadata(self) -> Any:
        return None if self.sheet is None else typed_frame(self.sheet)

    def to_frame(self) -> Any:
        """Return the counts as a pandas frame, samples by features, in the order of ``metadata``.

        Lazy counts are read. Beyond ten million cells the columns are sparse.
        """
        import pandas

        from distmle.data.inputs import as_dataset
        from distmle.data.matrices import in_memory

        data = in_memory(as_dataset(self, own_labels=False))
        ids = data.sample_ids if self.sheet is None else self.sheet.index
        if math.prod(data.X.shape) > 10**7:
            return pandas.DataFrame.sparse.from_spmatrix(data.X, ids, data.feature_names)
        return pandas.DataFrame(data.X.toarray(), ids, data.feature_names)

    @property
    def is_open(self) -> bool:
        return isinstance(self.X, Batches)

    @property
    def batches(self) -> Batches:
        assert self.is_open, "as_dataset opens it"
        return self.X

    def with_batches(self, batches: Batches, **changes: Any) -> "Dataset":
        """Return the same samples, held by these batches."""
        sizes, ids = self.row_counts, self.sample_ids
        if not batches.lazy:
            sizes = [part.counts.n_rows for part in batches.parts]
            ids = join_strings([part.ids for part in batches.parts]) if ids is None else ids
        changes |= {"feature_names": batches.feature_names, "lineages": batches.lineages}
        return replace(self, X=batches, y=None, sample_ids=ids, row_counts=sizes, **changes)

    def noting(self, *notes: str) -> "Dataset":
        return replace(self, notes=(*self.notes, *notes))

    def on_device(self) -> AbstractContextManager[Any]:
        """Return a context in which the GPU that holds the counts is the current one."""
        return device_of(None if self.batches.lazy else self.block)

    def counted(self) -> "Dataset":
        """Return it with ``row_counts`` and any ``sample_ids`` known, which may take a pass."""
        return self if self.row_counts else self._counted

    @cached_property
    def _counted(self) -> "Dataset":
        found = self.batches.reduce(_list_rows, operator.add, title="counting samples")
        sizes, ids = zip(*found, strict=True)
        known = join_strings(ids) if self.sample_ids is None else self.sample_ids
        return replace(self, row_counts=sizes, sample_ids=known)

    @property
    def n_samples(self) -> int:
        return sum(self.counted().row_counts or ())

    def depths(self) -> np.ndarray:
        """Return the total count of each sample."""
        return np.concatenate(self.batches.reduce(_depths, operator.add, title="counting samples"))

    def column(self, name: str, what: str) -> Any:
        """Return a column of ``sheet``, which the setting ``what`` names."""
        if self.sheet is None:
            template = (
                "{what} names the column {name!r}, but there is no metadata: pass {metadata=}"
            )
            raise ValueError(Note("no_metadata", template, what=what, name=name))
        return column_named(self.sheet, name)

    def vector(self, given: Any, what: str) -> Any:
        """Return one value a sample, on the host, from a column's name or from any container."""
        if given is None:
            return None
        if isinstance(given, str):
            column = self.column(given, what)
            if column.dtype.kind in "biuf":
                return as_vector(column, what, None)
            return read_column(column, as_factor=True).labels()
        data = self.counted()
        data.check_order_of(given, what)
        given = given.compute() if is_dask(given) else given
        values, notes = join_values(given, data.sample_ids, what, data.feature_names)
        warn_of(notes)
        return as_vector(values, what, data.n_samples)

    def check_order_of(self, given: Any, what: str) -> None:
        """Refuse a Dask frame or series that has no certain order, and no ids to be joined by."""
        if is_dask_frame(given) and self.counted().sample_ids is None:
            from distmle.parallel.arrays import is_unordered

            if is_unordered(given):
                raise ValueError(
                    f"{what} comes from a shuffle, such as a merge, so its rows are in no certain "
                    "order: leave it in the frame of X and name the column, or persist() the frame"
                )

    def split(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return the piece of a vector that belongs to each batch."""
        *ends, n_rows = itertools.accumulate(self.counted().row_counts or ())
        if len(vector) != n_rows:
            raise ValueError(
                f"X has {counted(n_rows, 'row')}, but {len(vector):,} values are given"
            )
        return np.split(vector, ends)

    def with_rows(self, field: str, vector: np.ndarray) -> "Dataset":
        """Return it with a value for each sample as the ``labels``, ``weights`` or ``strata``."""
        pieces = [{field: piece} for piece in self.split(vector)]
        batches = self.batches.transform_each(_with_fields, pieces)
        return self.with_batches(replace(batches, labelled=batches.labelled or field == "labels"))

    def with_labels(self, labels: np.ndarray) -> "Dataset":
        return self.with_rows("labels", labels)

    def take(self, kept: np.ndarray, reason: str | None = None) -> "Dataset":
        """Return the samples of a mask. With a reason, a note counts and names the others."""
        if kept.all():
            return self
        data = self.counted()
        if not kept.any():
            template = "no sample is left: {reason}" if reason else "no sample is left"
            raise ValueError(Note("none_left", template, reason=reason))
        pieces = zip(data.batches.parts, data.split(kept), strict=True)
        parts, masks = zip(*((part, mask) for part, mask in pieces if mask.any()), strict=True)
        batches = replace(data.batches, parts=list(parts)).transform_each(_take_rows, masks)
        ids = data.sample_ids
        return replace(
            data.noting(*[left_out(~kept, ids, reason)] if reason else ()),
            sample_ids=None if ids is None else ids[kept],
            sheet=None if data.sheet is None else data.sheet.iloc[kept],
            row_counts=[int(mask.sum()) for mask in masks],
        ).with_batches(batches)

    def map_rows(
        self,
        function: Callable[..., Any],
        *shared: Any,
        width: int | None = None,
        dtype: Any = np.float64,
        own: np.ndarray | None = None,
    ) -> Any:
        """Return ``function(batch, *shared)`` for all rows; as a Dask array, if they are lazy.

        With ``own``, a value for each sample, the batch's piece of it is the second argument.
        """
        batches = self.batches
        if own is not None:
            batches = batches.transform_each(_paired, self.split(own))
            function, shared = _unpaired, (function, *shared)
        if self.batches.lazy:
            from distmle.parallel.arrays import stack_results

            parts = batches.map(function, *shared)
            return stack_results(parts, self.row_counts, width, dtype, self.block)
        with self.on_device():
            results = [function(part, *shared) for part in batches.parts]
        return np.concatenate(results) if results[1:] else results[0]


def left_out(dropped: np.ndarray, ids: np.ndarray | None, reason: str) -> Note:
    """Return the note on the samples of a mask: how many, why, and the first few."""
    rows = np.flatnonzero(dropped)
    shown = [f"row {row + 1}" if ids is None else names.quote(str(ids[row])) for row in rows[:3]]
    which = ", ".join(shown) + (f" and {len(rows) - 3:,} more" if len(rows) > 3 else "")
    template = "left out {n:,} of {total:,} samples ({which}): {reason}"
    return Note("left_out", template, n=len(rows), total=len(dropped), which=which, reason=reason)


def warn_of(notes: Iterable[str]) -> None:
    """Raise a warning for each of the notes that say what can mislead."""
    for note in notes:
        if isinstance(note, Note) and note.fields.get("warns"):
            warn(note)


def _list_rows(batch: Batch) -> list[tuple[int, np.ndarray | None]]:
    return [(batch.counts.n_rows, batch.ids)]


def _depths(batch: Batch) -> list[np.ndarray]:
    return [to_host(batch.counts.row_totals())]


def _fitting(batch: Batch, values: np.ndarray) -> Any:
    if batch.counts.n_rows != len(values):
        raise ValueError("the counts changed between two passes over them")
    return values


def _with_fields(batch: Batch, given: dict[str, Any]) -> Batch:
    return replace(batch, **{field: _fitting(batch, values) for field, values in given.items()})


def _take_rows(batch: Batch, kept: np.ndarray) -> Batch:
    return batch if _fitting(batch, kept).all() else batch.take_rows(np.flatnonzero(kept))


def _paired(batch: Batch, values: np.ndarray) -> tuple[Batch, np.ndarray]:
    return batch, _fitting(batch, values)


def _unpaired(pair: tuple[Batch, np.ndarray], function: Callable[..., Any], *shared: Any) -> Any:
    return function(*pair, *shared)
