"""``distmle.read``: files, a frame or an AnnData as one data set, with its metadata applied."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from distmle.data import matrices, selecting, stacking
from distmle.data.dataset import Dataset, warn_of
from distmle.data.joining import open_metadata
from distmle.data.where import parse_where
from distmle.io import opening
from distmle.io.assembly import names
from distmle.io.bytes import credentials, files
from distmle.io.source import ReadOptions
from distmle.io.tables import sheets
from distmle.io.tables.label_file import LabelFile
from distmle.io.tables.taxonomy_file import read_taxonomy
from distmle.notes import Note
from distmle.parallel import readings
from distmle.settings.reading import as_columns, is_path

PathName = str | os.PathLike[str]

LAZY_BYTES = 2**31
"""Files that can be read block by block stay on disk by default from this total size."""


@readings.reading()
def read(
    path: Any,
    labels: PathName | None = None,
    label_column: str | None = None,
    *,
    format: str | None = None,
    text_column: str | Sequence[str] | None = None,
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
    metadata: Any = None,
    metadata_sheet: str | None = None,
    taxonomy: Any = None,
    long: Sequence[str] | None = None,
    where: str | None = None,
    min_depth: int | None = None,
    sum_by: str | Sequence[str] | None = None,
) -> Dataset:
    """Read counts or documents, in any of the formats of ``docs/reference/formats.md``.

    Parameters
    ----------
    path : path, sequence of paths, frame or AnnData
        Files, folders, globs or fsspec URLs, of which several are stacked by feature name; or a
        pandas, Polars, Arrow or Dask frame, or an AnnData.
    labels : path, optional
        A file of labels, joined by sample id. Samples that it does not list are left out.
    label_column : str, optional
        The column of labels: in ``labels`` if that is given, else in the metadata or the data.
    format : str, optional
        Overrides the format that the name and contents suggest.
    text_column : str or sequence of str, optional
        The column that holds raw text, or several, such as a title and a body.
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
    metadata : path, frame or list of str, optional
        A row for each sample, joined by id; or the names of columns beside the counts. It adds to
        what the data's own container says, such as an AnnData's ``obs``.
    metadata_sheet : str, optional
        The Excel sheet that holds the metadata.
    taxonomy : path or frame, optional
        Each feature's lineage, or a map of two columns such as transcript to gene, for ``rank``.
    long : sequence of str, optional
        A long table's columns of sample, feature and count. Without the third, a row counts once.
    where : str, optional
        Keep the samples that meet a condition, such as ``"run in [1, 3] and site != 'gut'"``.
    min_depth : int, optional
        Then leave out the samples with fewer counts.
    sum_by : str or sequence of str, optional
        Then add up the samples, or cells, that agree in these columns of the metadata.

    Returns
    -------
    Dataset
        With ``X``, ``y``, ``feature_names``, ``sample_ids``, ``metadata``, ``notes`` and
        ``to_frame()``.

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
    wanted = None if features is None else tuple(map(str, features))
    if wanted is not None and (
        isinstance(features, str) or not 0 < len(set(wanted)) == len(wanted)
    ):
        raise ValueError("features must be a sequence of distinct names")
    patterns = _patterns(path)
    small = lazy is None and patterns and sum(map(_size, files.expand_paths(patterns))) < LAZY_BYTES
    given["features"] = wanted
    options = ReadOptions(
        **{field.name: given[field.name] for field in fields(ReadOptions) if field.name in given},
        need_labels=labels is not None or label_column is not None,
        keep_labels=True,
        need_ids=True,
        need_metadata=True,
        in_memory=bool(small or lazy is False) and sum_by is None,
    )
    data = open_dataset(path, options)
    warn_of(data.notes)
    if lazy is None:
        lazy = data.batches.lazy and not small
    return matrices.as_dask(data) if lazy else matrices.in_memory(data)


def _patterns(path: Any) -> list[str] | None:
    """Return the files to read, or None for data in memory."""
    patterns = [path] if is_path(path) else path
    if isinstance(patterns, Sequence) and all(map(is_path, patterns)):
        return [credentials.concealed(os.fspath(pattern)) for pattern in patterns]
    return None


def _size(path: str) -> int:
    """Return the size of a file, or of a folder's own files and its Hive partitions."""
    if not files.is_folder(path):
        return files.file_size(path)
    entries = files.list_folder(path)
    return sum(_size(p) if "=" in files.base_name(p) else files.file_size(p) for p in entries)


@readings.reading()
def open_dataset(source: Any, options: ReadOptions) -> Dataset:
    """Open files, folders, globs, URLs or a container, and take the steps that the options ask."""
    patterns = _patterns(source)
    options, sheet = _with_sheets(options, source if patterns is None else patterns)
    described = () if sheet is None else sheet.header
    label = options.label_column if options.labels is None else None
    if label is None and options.need_labels and options.labels is None:
        label = next((name for name in described if names.fold(name) in names.LABEL_WORDS), None)
    # These labels are taken last, from the metadata of the samples that are left.
    late = patterns is None or sheet is not None or options.long or options.sum_by
    label = label if late else None
    columns = [*options.metadata_columns, *(options.sum_by or ()), *([label] if label else [])]
    condition = None if options.where is None else parse_where(options.where)
    columns += condition.columns if condition else ()
    inner = replace(
        options,
        metadata_columns=tuple(name for name in columns if name not in described),
        need_metadata=options.need_metadata or bool(columns),
        sheet=sheet if options.labels is None else LabelFile(options),
        label_column=None if label else options.label_column,
        need_labels=options.labels is not None if label or options.sum_by else options.need_labels,
    )
    if patterns is None:
        from distmle.data.reading_memory import open_container

        data = open_container(source, inner)
    else:
        data = _open_files(patterns, inner)
    if options.labels is not None:
        data = stacking.with_label_file(data, inner)
    if data.text_columns and patterns and (inner.metadata_columns or inner.metadata_beside):
        data = _with_other_columns(data, patterns, options)
    if sheet is not None:
        data = selecting.with_metadata(data, sheet)
    data = selecting.without_covariates(data, columns)
    for name in as_columns(options.metadata) if isinstance(options.metadata, list | tuple) else ():
        if data.sheet is None or name not in map(str, data.sheet.columns):
            said = "{metadata=} names no file, and the data have no column {name!r}"
            raise ValueError(Note("no_metadata", said, name=name))
    return _selected(selecting.where(data, condition) if condition else data, options, label)


def _with_other_columns(data: Dataset, patterns: list[str], options: ReadOptions) -> Dataset:
    """Make a table of texts its own metadata. Its reader keeps only the labels and the ids."""
    table = open_metadata(patterns[0], options.layer, options.encoding, options.id_column)
    joined = selecting.with_metadata(data, table)
    return replace(
        joined, sheet=joined.sheet.drop(columns=list(data.text_columns), errors="ignore")
    )


def _with_sheets(options: ReadOptions, source: Any) -> tuple[ReadOptions, Any]:
    """Read the metadata and the taxonomy, and return the options with what readers need of them."""
    paths = {
        name: credentials.concealed(os.fspath(value))
        for name in ("labels", "metadata", "taxonomy")
        if is_path(value := getattr(options, name))
    }
    options = replace(options, **paths)  # type: ignore[arg-type]
    if options.taxonomy is not None:
        options = replace(options, taxonomy=read_taxonomy(options.taxonomy, options.encoding))
    metadata, from_files = options.metadata, isinstance(source, list)
    if metadata is None and options.metadata_sheet is not None:
        if not (from_files and len(source) == 1):
            raise ValueError(Note("sheet", "{metadata_sheet=} needs {metadata=}, the workbook"))
        metadata = source[0]
    label = options.labels if options.label_column is None else None
    if label and not from_files and _is_no_file(label):
        options = replace(options, labels=None, label_column=label)
    if metadata is None:
        return options, None
    options = replace(options, need_metadata=True, need_ids=True)
    if isinstance(metadata, str) and _is_no_file(metadata):
        options = replace(options, metadata=(metadata := [*map(str.strip, metadata.split(","))]))
    if isinstance(metadata, list | tuple) and all(isinstance(name, str) for name in metadata):
        columns = (*options.metadata_columns, *metadata)
        return replace(options, metadata_columns=columns, metadata_beside=True), None
    same = from_files and is_path(metadata) and any(_is_same(metadata, path) for path in source)
    if metadata is source or (same and not _has_sheets(metadata, options)):
        return replace(options, metadata_beside=True), None
    how = (options.metadata_sheet, options.encoding, options.id_column, options.metadata_columns)
    sheet = open_metadata(metadata, *how)
    if options.labels in sheet.header and options.label_column is None:
        options = replace(options, labels=None, label_column=options.labels)
    return options, sheet


def _is_no_file(name: str) -> bool:
    """Tell whether what should be a path must be the heading of a column."""
    return set(name).isdisjoint("./\\*") and not os.path.exists(name)


def _has_sheets(path: str, options: ReadOptions) -> bool:
    """Tell whether a file is a workbook whose metadata lie on another sheet than its counts."""
    if options.metadata_sheet is not None or not sheets.is_workbook(path):
        return options.metadata_sheet is not None
    with (
        sheets.open_sheet(path, None, options.layer) as counts,
        sheets.open_sheet(path, None, None, counts=False) as described,
    ):
        return next(counts.rows, None) != next(described.rows, None)


def _is_same(first: str, second: str) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _open_files(patterns: list[str], options: ReadOptions) -> Dataset:
    with opening.opened(patterns, options) as (kind, found):
        if isinstance(found, list):
            return stacking.stack(found, kind, options)
    if options.rank is not None or options.taxonomy is not None:
        said = "{taxonomy=} and {rank=} do not apply to {path}, whose format is {form}"
        raise ValueError(Note("unused", said, path=patterns[0], form=kind))
    about = {"tokenizer": found.tokenizer, "text_columns": found.text_columns, "format": kind}
    bounds = (options.min_count, options.max_features)
    return Dataset(None, notes=found.notes, bounds=bounds).with_batches(found.batches, **about)


def _selected(data: Dataset, options: ReadOptions, label: str | None) -> Dataset:
    if options.min_depth:
        data = selecting.deep_enough(data, options.min_depth)
    before = data.sheet
    if options.sum_by is not None:
        data = selecting.summed_by(data, options.sum_by)
    if label is not None and not options.predicting:
        if options.sum_by and label in before.columns and label not in data.sheet.columns:
            template = "the labels in {name!r} vary within the sums: add that column to {sum_by=}"
            raise ValueError(Note("labels", template, name=label))
        data = selecting.labelled_by(data, label)
    if options.need_labels and not data.batches.labelled:
        template = "the samples have no labels: name a column of the metadata with {label_column=}"
        raise ValueError(Note("no_labels", template))
    bounds = (options.min_count, options.max_features)
    if options.features is not None:
        return replace(data, bounds=(1, len(options.features)))
    return data if data.bounds == bounds else selecting.with_commonest(data, *bounds)
