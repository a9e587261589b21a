"""What every reader takes and returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from distmle.parallel.batches import Batches

_WORTH_BLOCKS = 2**23
RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")


@dataclass(frozen=True)
class ReadOptions:
    """The user's choices; None leaves one to the evidence in the file."""

    format: str | None = None
    labels: str | None = None
    label_column: str | None = None
    text_column: str | None = None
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
    features: tuple[str, ...] | None = None
    """A model's features: the batches get exactly these columns, matched by name."""
    need_labels: bool = False
    """Training or evaluating: data without labels is an error, and unlabelled rows are left out."""
    keep_labels: bool = False
    """Read the labels that the data may have, although ``features`` is set."""
    need_ids: bool = False
    """List the ids in ``Source.ids``, even of a table so long that they fill much memory."""
    in_memory: bool = False
    """All counts will be held at once, so no pass is spent on cutting a file into blocks."""
    n_files: int = 1

    def __post_init__(self) -> None:
        if self.samples_in not in (None, "rows", "columns"):
            raise ValueError(f"samples_in must be 'rows' or 'columns', not {self.samples_in!r}")
        if self.rank is not None and str(self.rank).lower() not in RANKS:
            raise ValueError(f"rank must be one of {', '.join(RANKS)}, not {self.rank!r}")
        for name in ("ngrams", "min_count", "max_features", "block_size"):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= 1):
                raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
        for name in ("format", "label_column", "text_column", "id_column", "layer", "encoding"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} must be a name, as text, not {value!r}")

    def in_blocks(self, size: int) -> bool:
        """Tell whether workers should read a table or matrix of so many bytes."""
        return not self.in_memory and size > (self.block_size or _WORTH_BLOCKS)

    @property
    def predicting(self) -> bool:
        """Every row is kept, and labels are of no interest."""
        return self.features is not None and not (self.need_labels or self.keep_labels)


@dataclass(frozen=True)
class Source:
    """An opened data set. Its batches carry ids only if the file has them."""

    batches: Batches
    format: str
    tokenizer: str | None = None
    """How text was split into features; a model stores it, so that `predict` does the same."""
    notes: tuple[str, ...] = ()
    """What the user should know about how the data were read."""
    row_counts: Sequence[int] | None = None
    """The rows of each batch, if known without reading it."""
    ids: Sequence[str] | None = None
    """All sample ids, if known without reading the batches."""

    @property
    def lineages(self) -> tuple[str, ...] | None:
        """Each feature's taxonomy, as in "k__Bacteria; p__Firmicutes"; empty where unknown."""
        return self.batches.lineages
