"""The options that every reader takes."""

from dataclasses import dataclass
from typing import Any

from distmle.settings.declaration import check
from distmle.settings.reading import RANKS as RANKS
from distmle.settings.reading import READING, as_columns

_WORTH_BLOCKS = 2**23


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices; None leaves one to the evidence in the file."""

    format: str | None = None
    labels: str | None = None
    label_column: str | None = None
    text_column: str | None = None
    text_columns: tuple[str, ...] = ()
    """All of them, if ``text_column`` was given as several; it then holds the first."""
    id_column: str | None = None
    samples_in: str | None = None
    layer: str | None = None
    round: bool = False
    empty_as_zero: bool = False
    rank: str | None = None
    encoding: str | None = None
    tokenizer: str | None = None
    ngrams: int = 1
    """Runs of up to so many words are features."""
    min_count: int = 1
    max_features: int | None = None
    block_size: int | None = None
    """Bytes of input per batch."""
    long: tuple[str, ...] | None = None
    """The columns of the sample, the feature and perhaps the count."""
    taxonomy: Any = None
    """A path or a frame."""
    metadata: Any = None
    """A path, a frame or names of columns. It and the next four apply once the files are read."""
    metadata_sheet: str | None = None
    where: str | None = None
    min_depth: int | None = None
    sum_by: tuple[str, ...] | None = None
    features: tuple[str, ...] | None = None
    """A model's features: the batches get exactly these columns, matched by name."""
    need_labels: bool = False
    """Training or evaluating: data without labels is an error, and unlabelled rows are left out."""
    keep_labels: bool = False
    """Read the labels that the data may have, although ``features`` is set."""
    need_ids: bool = False
    """List the ids in ``Samples.ids``, even of a table so long that they fill much memory."""
    need_metadata: bool = False
    """Read what the file says of its samples into ``Samples.metadata``."""
    metadata_columns: tuple[str, ...] = ()
    """A table's columns of these names are metadata, even if they look like counts."""
    metadata_beside: bool = False
    """The table is its own metadata, so any column that does not hold counts belongs to that."""
    sheet: Any = None
    """The file of labels, or else the metadata: evidence of which names are those of samples."""
    in_memory: bool = False
    """All counts will be held at once, so no pass is spent on cutting a file into blocks."""
    n_files: int = 1

    def __post_init__(self) -> None:
        check(READING, vars(self))
        texts = as_columns(self.text_column)
        if texts[1:] or texts != self.text_columns[:1]:
            vars(self).update(text_columns=texts)
        lists = {name: as_columns(getattr(self, name)) or None for name in ("long", "sum_by")}
        vars(self).update(lists, text_column=texts[0] if texts else None)

    def __getstate__(self) -> dict[str, Any]:
        """Workers have no use for the sheets, which can be large."""
        return vars(self) | {"sheet": None, "metadata": None, "taxonomy": None}

    def in_blocks(self, size: int) -> bool:
        """Tell whether workers should read a table or matrix of so many bytes."""
        return not self.in_memory and size > (self.block_size or _WORTH_BLOCKS)

    @property
    def predicting(self) -> bool:
        """Every row is kept, and labels are of no interest."""
        return self.features is not None and not (self.need_labels or self.keep_labels)
