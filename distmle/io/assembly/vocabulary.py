"""The pass that finds the features, and the table that the next pass looks them up in."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distmle.backends.tokens import Spans, WordTable, number_tokens
from distmle.core.data.batch import Batch
from distmle.io.assembly.names import quote, remark_on_spellings
from distmle.io.bytes import plan
from distmle.io.source import ReadOptions
from distmle.parallel.batches import Batches

CHECKED_IDS = 200_000
"""Ids are checked for repeats in data sets of up to so many rows: it takes memory for each."""
CHECKED_LABELS = 1000


@dataclass(frozen=True)
class Tally:
    """What some blocks hold. Lists of words are in the form of ``backends.tokens``."""

    rows: int
    words: bytes = b""
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    remarks: Counter[str] = field(default_factory=Counter)
    """How many rows each remark for the user applies to."""
    ids: bytes = b""
    labels: Counter[str] = field(default_factory=Counter)
    """The rows of each of the first ``CHECKED_LABELS`` in sorted order."""


@dataclass(frozen=True)
class Vocabulary:
    rows: int
    words: bytes
    notes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.words.decode().split("\n")[:-1])


def merge_vocabularies(*tallies: Tally) -> Tally:
    lines = Spans.of_lines(b"".join(tally.words for tally in tallies))
    tokens, table = number_tokens(lines, whole=True)
    counts = np.bincount(tokens.ids, np.concatenate([tally.counts for tally in tallies]))
    rows = sum(tally.rows for tally in tallies)
    ids = b"".join(tally.ids for tally in tallies)
    if ids and rows > CHECKED_IDS:
        ids = b"\n"  # enough to show that there were some
    remarks = sum((tally.remarks for tally in tallies), Counter[str]())
    labels = first_labels(sum((tally.labels for tally in tallies), Counter[str]()))
    return Tally(rows, table.words(), counts, remarks, ids, labels)


def first_labels(labels: Iterable[str]) -> Counter[str]:
    return Counter(dict(sorted(Counter(labels).items())[:CHECKED_LABELS]))


def survey(
    tally: Callable[[Any], Tally],
    blocks: Sequence[Any],
    options: ReadOptions,
    place: str,
    order: Callable[[bytes], Any] | None = None,
) -> Vocabulary:
    """Tally all blocks and keep the words that the options allow, sorted by ``order``."""
    bounds, wanted = (options.min_count, options.max_features, order), options.features is None
    if plan.runs_here(blocks):
        vocabulary = choose_words(tally(blocks[0]), *bounds)
    else:
        tallies = plan.tasks(tally, blocks, name="count-words")
        title = "Finding the words" if wanted else "Checking the data"
        vocabulary = gather_words(tallies, title, *bounds)
    if not vocabulary.rows:
        raise ValueError(
            f"{place} has no rows to read" + "".join(f"; {n}" for n in vocabulary.notes)
        )
    if wanted and not vocabulary.words:
        cause = f" that occur {options.min_count:,} times or more" if options.min_count > 1 else ""
        raise ValueError(f"{place} has no features{cause}")
    return vocabulary


def gather_words(tallies: Sequence[Any], title: str, *bounds: Any) -> Vocabulary:
    """Compute delayed tallies, and return ``choose_words`` of their sum."""
    from distmle.parallel import execute, graphs

    total = graphs.tree(merge_vocabularies, tallies)
    return execute.compute([graphs.task(choose_words, total, *bounds)], title)[0]


def choose_words(
    tally: Tally,
    min_count: int = 1,
    max_features: int | None = None,
    order: Callable[[bytes], Any] | None = None,
) -> Vocabulary:
    words = tally.words.split(b"\n")[:-1]
    keys = words if order is None else [*map(order, words)]
    kept = np.flatnonzero(tally.counts >= (min_count if min_count > 1 else 0)).tolist()
    kept.sort(key=keys.__getitem__)  # UTF-8 bytes sort as their code points do
    if max_features is not None:
        commonest = np.argsort(-tally.counts[kept], kind="stable")[:max_features]
        kept = [kept[i] for i in np.sort(commonest)]
    notes = tuple(_notes(tally))
    if len(kept) < len(words):
        notes += (f"kept the {len(kept):,} commonest of {len(words):,} features",)
    return Vocabulary(tally.rows, b"\n".join([*map(words.__getitem__, kept), b""]), notes)


def _notes(tally: Tally) -> Iterator[str]:
    yield from (f"{remark}: {count:,}" for remark, count in sorted(tally.remarks.items()) if count)
    ids = Counter(tally.ids.split(b"\n")[:-1])
    if ids and tally.rows > CHECKED_IDS:
        yield f"above {CHECKED_IDS:,} rows, ids are not checked for repeats: every row is a sample"
    elif repeated := [name.decode() for name, count in ids.items() if count > 1]:
        yield (
            f"ids on more than one row, each of which was kept: {len(repeated):,} "
            f"(the first is {quote(repeated[0])})"
        )
    yield from remark_on_spellings(tally.labels)


def read_blocks(
    read: Callable[[Any, WordTable], Batch],
    blocks: Sequence[Any],
    features: tuple[str, ...],
    labelled: bool,
    name: str,
) -> Batches:
    """Return the batches ``read(block, table)``, where the table numbers ``features``."""
    table = table_of(features)
    if plan.runs_here(blocks):
        return Batches([read(blocks[0], table)], len(features), features, labelled)
    from distmle.parallel import graphs

    parts = plan.tasks(read, blocks, graphs.share(table), name=name)
    return Batches(parts, len(features), features, labelled)


def table_of(features: tuple[str, ...]) -> WordTable:
    return WordTable(_as_words(features))


def _as_words(features: tuple[str, ...]) -> bytes:
    """A name that no token can equal, or a repeat, holds its place as bytes that are not UTF-8."""
    joined = "\n".join([*features, ""])
    if joined.count("\n") == len({*features, ""}) - 1 == len(features):
        return joined.encode(errors="surrogatepass")
    words: dict[bytes, None] = {}
    for column, name in enumerate(features):
        word = name.encode(errors="surrogatepass")
        usable = word and b"\n" not in word and word not in words
        words[word if usable else b"\xff%d" % column] = None
    return b"\n".join([*words, b""])
