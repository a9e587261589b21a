"""The settings that say how to read a data set."""

import os
from dataclasses import replace
from typing import Any

from distmle.settings.declaration import (
    ANYTHING,
    NAME,
    SIZE,
    SWITCH,
    Domain,
    Setting,
    choice,
    whole,
)

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_columns(value: Any) -> tuple[str, ...]:
    """Return none, one or several names of columns as a tuple."""
    return () if value is None else (value,) if isinstance(value, str) else tuple(value)


def _are_names(value: Any) -> bool:
    texts = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
    return texts and 0 < len(set(value)) == len(value)


def _split(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


_PATH = Domain("the path of a file", is_path)
_NAMES = Domain(
    "a name, as text, or a list of distinct names",
    lambda value: isinstance(value, str) or _are_names(value),
)


def _setting(name: str, domain: Domain, metavar: str, help: str) -> Setting:
    return Setting(name, domain, help, metavar, optional=True)


def _name(name: str, help: str) -> Setting:
    return _setting(name, NAME, "NAME", help)


FORMAT = _name(
    "format",
    "how to read the files, such as table, biom, 10x or text; any unknown name lists them all "
    "(default: judged by content and name)",
)
LABELS = _setting(
    "labels",
    _PATH,
    "FILE",
    "a CSV, TSV, Excel or Parquet file that gives each sample's class; it is joined by sample id, "
    "and samples that it does not list are left out",
)
LABEL_COLUMN = _name(
    "label_column",
    "the column that holds the classes: in the file of labels if there is one, else in the "
    "metadata or the data (default: the one headed label, class, group or the like)",
)
TEXT_COLUMN = _setting(
    "text_column",
    _NAMES,
    "NAME",
    "the column whose text is split into words and counted; a number if there is no header; "
    "repeat it for several (default: the one headed text, or the only one with prose)",
).but(repeated=True)
ID_COLUMN = _name(
    "id_column",
    "the column that names the rows, or 'none' to count every column (default: a first column of "
    "text, or one headed id, sample or the like)",
)
SAMPLES_IN = _setting(
    "samples_in",
    replace(choice("rows", "columns"), wording="'rows' or 'columns'"),
    "{rows,columns}",
    "whether each sample is a row or a column of the table (default: judged by its names, the "
    "labels and the metadata, else rows; a note gives the reason)",
)
LONG = _setting(
    "long",
    Domain(
        "the columns of the sample, the feature and, unless each row counts once, the count",
        lambda value: _are_names(value) and len(value) in (2, 3),
        _split,
    ),
    "SAMPLE,FEATURE[,COUNT]",
    "the columns of a long table; without the third, each row counts once (default: it is wide)",
)
LAYER = _name(
    "layer",
    "which counts to read where a file has several: an AnnData layer, an Excel sheet, a mothur "
    "level, a 10x feature type or a STAR strand (default: the main one)",
)
ROUND = Setting(
    "round",
    SWITCH,
    "round estimated counts, such as salmon's, to whole numbers; percentages, TPM and logarithms "
    "are still refused (default: any fraction is refused)",
)
EMPTY_AS_ZERO = Setting(
    "empty_as_zero",
    SWITCH,
    "read a table's empty cells, and NA, as counts of zero (default: they are refused)",
)
ENCODING = _name(
    "encoding",
    "the text encoding, such as cp1251 or shift_jis (default: UTF-8, UTF-16 or Windows-1252, "
    "judged by content)",
)
BLOCK_SIZE = _setting(
    "block_size",
    SIZE,
    "SIZE",
    "how much of a large file one task reads, such as 16MB; less takes less memory (default: "
    "chosen by the format and size)",
)

METADATA = _setting(
    "metadata",
    ANYTHING,
    "FILE",
    "a table with a header and a row for each sample, joined by sample id; or columns beside the "
    "counts, such as run,cage (default: what the data's own file says of its samples)",
)
METADATA_SHEET = _name(
    "metadata_sheet", "the Excel sheet that holds the metadata (default: the first)"
)
TAXONOMY = _setting(
    "taxonomy",
    ANYTHING,
    "FILE",
    "each feature's lineage, from QIIME, mothur or DADA2, or a map of two columns such as "
    "transcript to gene (default: what the data's own file has)",
)
RANK = _setting(
    "rank",
    Domain(NAME.wording, NAME.accepts, str.lower),
    "RANK",
    "sum the features to a rank of their taxonomy, such as phylum, family, genus or species "
    "(default: keep the features as they are)",
)
WHERE = _setting(
    "where",
    NAME,
    "EXPR",
    "keep the samples whose metadata meet a condition, such as \"run in [1, 3] and site != 'gut'\" "
    "(default: all)",
)
MIN_DEPTH = _setting(
    "min_depth", whole(0), "N", "leave out the samples with fewer than N counts (default: none)"
)
SUM_BY = _setting(
    "sum_by",
    Domain(_NAMES.wording, _NAMES.accepts, _split),
    "COLUMNS",
    "add up the samples, or cells, that agree in these columns of the metadata, such as "
    "donor,cell_type (default: none are added)",
)

TOKENIZER = _setting(
    "tokenizer",
    Domain(NAME.wording, NAME.accepts, str.lower),
    "NAME",
    "how text becomes words: 'unicode' drops case and punctuation, 'whitespace' only splits "
    "(default: whitespace for one document a line, else unicode)",
)
NGRAMS = Setting(
    "ngrams", whole(1), "count runs of up to N words: 2 adds pairs of words (default: 1)", "N"
)
MIN_COUNT = Setting(
    "min_count",
    whole(1),
    "keep only the features counted at least N times in all (default: 1, all of them)",
    "N",
)
MAX_FEATURES = _setting(
    "max_features", whole(1), "N", "keep only the N features with the most counts (default: all)"
)

FILES = (FORMAT, LABELS, LABEL_COLUMN, TEXT_COLUMN, ID_COLUMN, SAMPLES_IN, LONG, LAYER)
CELLS = (ROUND, EMPTY_AS_ZERO, ENCODING, BLOCK_SIZE)
STUDY = (METADATA, METADATA_SHEET, TAXONOMY, RANK, WHERE, MIN_DEPTH, SUM_BY)
WORDS = (TOKENIZER, NGRAMS, MIN_COUNT, MAX_FEATURES)
READING = (*FILES, *CELLS, *WORDS, *STUDY)
