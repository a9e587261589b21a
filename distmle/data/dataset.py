"""``distmle.read``: any data set as a matrix with its labels and names."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.sparse

from distmle.core.data.batch import Batch
from distmle.io.assembly.counts import csr_of
from distmle.io.assembly.strings import join_strings, string_array
from distmle.io.bytes import files
from distmle.io.opening import PathName, open_source
from distmle.io.source import ReadOptions, Source
from distmle.io.wording import describe_size
from distmle.parallel import readings

LAZY_BYTES = 2**31
"""Files that can be read block by block stay on disk by default from this total size."""


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What `read` found.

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
    """

    X: Any
    y: Any
    feature_names: np.ndarray | None
    sample_ids: np.ndarray | None
    notes: tuple[str, ...]
    lineages: np.ndarray | None = None
    tokenizer: str | None = None

    def __repr__(self) -> str:
        n_samples, n_features = self.X.shape
        if scipy.sparse.issparse(self.X):
            size = describe_size(n_samples, n_features, int(self.X.data.sum()))
        else:
            size = f"{n_features:,} features, lazy"
        return "\n  ".join([f"<Dataset: {size}>", *self.notes])


@readings.reading()
def read(
    path: PathName | Sequence[PathName],
    labels: PathName | None = None,
    label_column: str | None = None,
    *,
    format: str | None = None,
    text_column: str | None = None,
    id_column: str | None = None,
    samples_in: str | None = None,
    layer: str | None = None,
    round: bool = False,
    empty_as_zero: bool = False,
    rank: str | None = None,
    encoding: str | None = None,
    tokenizer: str | None = None,
    ngrams: int = 1,
    min_count: int = 1,
    max_features: int | None = None,
    block_size: int | None = None,
    features: Sequence[str] | None = None,
    lazy: bool | None = None,
) -> Dataset:
    """Read counts or documents, in any of the formats of ``docs/reference/formats.md``.

    Parameters
    ----------
    path : path or sequence of paths
        Files, folders, globs or fsspec URLs. Several are stacked by feature name.
    labels : path, optional
        A file of labels, joined by sample id. Samples that it does not list are left out.
    label_column : str, optional
        The column of labels: in ``labels`` if that is given, else in the data.
    format : str, optional
        Overrides the format that the name and contents suggest.
    text_column : str, optional
        The column that holds raw text.
    id_column : str, optional
        The column that holds the ids, or ``"none"`` if every column is to be counted.
    samples_in : {"rows", "columns"}, optional
        Which way a table lies; by default this is decided from evidence.
    layer : str, optional
        Which matrix to read: an AnnData layer, a sheet, a mothur level or a 10x feature type.
    round : bool
        Round fractional values, such as estimated counts, instead of refusing them.
        Percentages, TPM and logarithms are still refused.
    empty_as_zero : bool
        Read a table's empty cells, and ``NA``, as counts of zero.
    rank : str, optional
        Sum the features to a rank of their taxonomy, such as ``"genus"``.
    encoding : str, optional
        The text encoding; by default it is detected.
    tokenizer : str, optional
        How text is split into words; see ``docs/reference/text.md``.
    ngrams : int
        Count runs of up to so many words, as well as single words.
    min_count, max_features : int, optional
        Keep the features with at least so many counts in all, and at most so many of them.
    block_size : int, optional
        Bytes per block, for the formats that are read block by block.
    features : sequence of str, optional
        Return exactly these columns, matched by name: give a test set the ``feature_names`` of
        its training set.
    lazy : bool, optional
        Return Dask arrays, whose blocks are ``sparse.COO``. By default this is done only for
        2 GiB or more of a format that is read block by block.

    Returns
    -------
    Dataset
        With ``X``, ``y``, ``feature_names``, ``sample_ids`` and ``notes``.

    Examples
    --------
    >>> import pathlib, tempfile, distmle
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     table = pathlib.Path(folder, "counts.csv")
    ...     _ = table.write_text("plot,soil,oak,ash\\n007,clay,4,0\\n008,sand,1,2\\n")
    ...     data = distmle.read(table, label_column="soil")
    >>> data.X.toarray().tolist(), data.y.tolist(), data.sample_ids.tolist()
    ([[4, 0], [1, 2]], ['clay', 'sand'], ['007', '008'])
    """
    given: dict[str, Any] = dict(locals())
    patterns = [path] if isinstance(path, str | os.PathLike) else path
    if not isinstance(patterns, Sequence) or not all(map(_is_path, patterns)):
        raise ValueError(f"path must be a path or a list of paths, not {type(path).__name__}")
    if labels is not None and not _is_path(labels):
        raise ValueError(f"labels must be the path of a file, not {type(labels).__name__}")
    wanted = None if features is None else tuple(map(str, features))
    if wanted is not None and (
        isinstance(features, str) or not 0 < len(set(wanted)) == len(wanted)
    ):
        raise ValueError("features must be a sequence of distinct names")
    small = lazy is None and _stored_size(patterns) < LAZY_BYTES
    given |= {"labels": labels and os.fspath(labels), "features": wanted}
    options = ReadOptions(
        **{field.name: given[field.name] for field in fields(ReadOptions) if field.name in given},
        need_labels=labels is not None or label_column is not None,
        keep_labels=True,
        need_ids=True,
        in_memory=small or lazy is False,
    )
    source = open_source(patterns, options)
    if lazy is None:
        lazy = source.batches.lazy and not small
    X, y, ids = _as_dask(source) if lazy else _in_memory(source)
    found, lineages = (
        None if names is None else string_array(names)
        for names in (source.batches.feature_names, source.lineages)
    )
    return Dataset(X, y, found, ids, source.notes, lineages, source.tokenizer)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _stored_size(patterns: Sequence[PathName]) -> int:
    return sum(map(_size, files.expand_paths(patterns)))


def _size(path: str) -> int:
    """Return the size of a file, or of a folder's own files and its Hive partitions."""
    if not files.is_folder(path):
        return files.file_size(path)
    entries = files.list_folder(path)
    return sum(_size(p) if "=" in files.base_name(p) else files.file_size(p) for p in entries)


def _in_memory(source: Source) -> tuple[Any, Any, np.ndarray | None]:
    parts = source.batches.parts
    if source.batches.lazy:
        from distmle.parallel import execute

        parts = execute.compute(parts, "Reading")
    blocks = [csr_of(part.counts) for part in parts]
    X = scipy.sparse.vstack(blocks, format="csr") if blocks[1:] else blocks[0]
    X.sort_indices()
    if max(X.nnz, *X.shape) < 2**31:  # much of scikit-learn refuses 64-bit indices
        X.indices, X.indptr = (a.astype(np.int32, copy=False) for a in (X.indices, X.indptr))
    return X, join_strings([p.labels for p in parts]), join_strings([p.ids for p in parts])


def _coo_block(batch: Batch) -> Any:
    import sparse

    matrix = csr_of(batch.counts).sorted_indices().tocoo()
    coords = np.stack(matrix.coords).astype(np.intp)
    return sparse.COO(coords, matrix.data, matrix.shape, has_duplicates=False, sorted=True)


def _label_block(batch: Batch) -> np.ndarray:
    return np.asarray(batch.labels, dtype=object)


def _as_dask(source: Source) -> tuple[Any, Any, np.ndarray | None]:
    import dask.array
    import sparse

    from distmle.parallel import graphs

    batches = source.batches
    parts = batches.parts if batches.lazy else graphs.share_each(batches.parts)
    sizes: Sequence[float] = source.row_counts or [math.nan] * len(parts)

    def joined(block: Any, width: tuple[int, ...], meta: Any) -> Any:
        pieces = [
            dask.array.from_delayed(task, (size, *width), meta=meta)
            for task, size in zip(graphs.map_tasks(block, parts), sizes, strict=True)
        ]
        return dask.array.concatenate(pieces)

    empty = sparse.COO(np.empty((2, 0), np.intp), np.empty(0, np.int64), (0, 0))
    X = joined(_coo_block, (batches.n_features,), empty)
    y = joined(_label_block, (), np.empty(0, object)) if batches.labelled else None
    return X, y, None if source.ids is None else string_array(source.ids)
