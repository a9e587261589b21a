"""From documents, whatever file they came in, to batches of word counts."""

import functools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distmle.backends.tokens import Spans, WordTable, count_tokens, number_tokens
from distmle.core.data.batch import Batch
from distmle.core.data.block import CountBlock
from distmle.io.assembly import vocabulary
from distmle.io.assembly.samples import Stream
from distmle.io.assembly.strings import join_strings
from distmle.io.assembly.vocabulary import Tally
from distmle.io.source import ReadOptions
from distmle.io.text.tokenizers import Tokenizer, tokenizer_named

CASE_ADVICE = (
    "the model's tokeniser, whitespace, keeps capitals and punctuation, and the model knows many "
    "of these words only without them. Prepare the text as its training text was, in lower case, "
    "or train with the tokenizer unicode"
)
_MISCASED_SHARE = 0.05


@dataclass(frozen=True)
class WordBatch(Batch):
    miscased: int = 0
    """How many fewer would be ``dropped`` without capitals and punctuation."""


@dataclass(frozen=True)
class Documents:
    texts: Spans
    labels: np.ndarray | None = None
    ids: np.ndarray | None = None
    remarks: Counter[str] = field(default_factory=Counter)

    @classmethod
    def join(cls, parts: Sequence["Documents"]) -> "Documents":
        if len(parts) == 1:
            return parts[0]
        offsets = np.cumsum([0] + [len(part.texts.text) for part in parts[:-1]])
        shifted = list(zip((part.texts for part in parts), offsets, strict=True))
        texts = Spans(
            b"".join(part.texts.text for part in parts),
            np.concatenate([spans.starts + offset for spans, offset in shifted]),
            np.concatenate([spans.stops + offset for spans, offset in shifted]),
        )
        labels = join_strings([part.labels for part in parts])
        ids = join_strings([part.ids for part in parts])
        return cls(texts, labels, ids, sum((part.remarks for part in parts), Counter()))


@dataclass(frozen=True)
class Corpus:
    """What a reader knows before the documents are read."""

    place: str
    blocks: Sequence[Sequence[Callable[[], Documents]]]
    """For each block, the calls that read its parts."""
    labelled: bool
    tokenizer: str = "unicode"
    notes: tuple[str, ...] = ()
    may_remark: bool = False
    """Reading can bring up what the user must be told, so a first pass is needed in any case."""
    text_columns: tuple[str, ...] = ()


def open_corpus(corpus: Corpus, options: ReadOptions) -> Stream:
    tokenize = tokenizer_named(options.tokenizer or corpus.tokenizer, options.ngrams)
    features, notes = options.features, corpus.notes
    if features is None or corpus.may_remark:
        tally = functools.partial(tally_words, tokenize if features is None else None)
        found = vocabulary.survey(tally, corpus.blocks, options, corpus.place)
        features, notes = found.names if features is None else features, notes + found.notes
    read = functools.partial(count_words, tokenize)
    batches = vocabulary.read_blocks(read, corpus.blocks, features, corpus.labelled, "read-text")
    return Stream(batches, notes, str(tokenize), corpus.text_columns)


def tally_words(tokenize: Tokenizer | None, block: Iterable[Any]) -> Tally:
    documents = Documents.join([read() for read in block])
    rows, remarks = len(documents.texts.starts), documents.remarks
    names = [] if documents.ids is None else documents.ids.tolist()
    ids = "".join(name.replace("\n", " ") + "\n" for name in names).encode(errors="replace")
    labels = vocabulary.first_labels([] if documents.labels is None else documents.labels.tolist())
    if tokenize is None:
        return Tally(rows, remarks=remarks, ids=ids, labels=labels)
    tokens, table = number_tokens(tokenize(documents.texts))
    remarks["documents without a word"] = int(np.count_nonzero(np.diff(tokens.indptr) == 0))
    counts = np.zeros(len(table), np.int64)
    np.add.at(counts, tokens.ids, 1)  # unlike bincount, this makes no int64 copy of the tokens
    return Tally(rows, table.words(), counts, remarks, ids, labels)


def count_words(tokenize: Tokenizer, block: Iterable[Any], table: WordTable) -> Batch:
    documents = Documents.join([read() for read in block])
    batch = count_spans(tokenize, documents.texts, table)
    return replace(batch, labels=documents.labels, ids=documents.ids)


def count_spans(tokenize: Tokenizer, texts: Spans, table: WordTable) -> WordBatch:
    tokens = table.find(tokenize(texts))
    indptr, indices, data, dropped = count_tokens(tokens, len(table))
    miscased = 0
    suspect = tokenize.name == "whitespace" and is_miscased(dropped, len(tokens.ids))
    if suspect and _has_capitals(texts.text):
        folded = table.find(replace(tokenize, name="unicode")(texts))
        miscased = max(0, dropped - int(np.count_nonzero(folded.ids < 0)))
    counts = CountBlock(indptr, indices, data, len(table))
    unknown = np.diff(np.searchsorted(np.flatnonzero(tokens.ids < 0), tokens.indptr))
    return WordBatch(counts, dropped=dropped, miscased=miscased, unknown=unknown)


def is_miscased(miscased: int, n_tokens: int) -> bool:
    return miscased > _MISCASED_SHARE * n_tokens


def _has_capitals(text: bytes) -> bool:
    return not (text if text.isascii() else text.decode(errors="replace")).islower()
