"""The tokenisers. Each rewrites UTF-8 text so that its tokens lie between ASCII white space.

Models store a tokeniser's name, so what a name does must never change: add a new one instead.
"""

import operator
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from distmle.backends.tokens import Spans

# Thai, Lao, Myanmar, Khmer, kana and Han, which put no spaces between words.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u31f0-\u31ff"
    "\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]+"
)
_NOT_ASCII = re.compile("[^\0-\x7f][^\0-\x7f]*")  # searched faster than with +
# Unicode's white space beyond ASCII, in UTF-8, with as many plain spaces as it has bytes.
_OTHER_SPACES = [
    (re.compile(b"\xc2[\x85\xa0]"), b"  "),
    (re.compile(b"\xe1\x9a\x80"), b"   "),
    (re.compile(b"\xe2(?:\x80[\x80-\x8a\xa8\xa9\xaf]|\x81\x9f)"), b"   "),
    (re.compile(b"\xe3\x80\x80"), b"   "),
]
_FOLD_ASCII = bytes(
    byte if byte > 127 else ord(chr(byte).lower() if chr(byte).isalnum() else " ")
    for byte in range(256)
)


class _Rewrites(dict[int, str]):
    """What each character becomes; a table for ``str.translate`` that fills as it is used."""

    def __missing__(self, code: int) -> str:
        character = rewrite = chr(code)
        category = unicodedata.category(character)
        selector = 0xFE00 <= code <= 0xFE0F or 0xE0100 <= code <= 0xE01EF
        if selector or (category == "Cf" and character != "\N{ZERO WIDTH SPACE}"):
            rewrite = ""
        elif category == "So":
            rewrite = f" {character} "
        elif category[0] not in "LMN":
            rewrite = " "
        self[code] = rewrite
        return rewrite


_REWRITES = _Rewrites()


def _pairs(match: re.Match[str]) -> str:
    run = match[0]
    return f" {' '.join(map(operator.add, run, run[1:])) or run} "


def _split(text: str) -> str:
    return _UNSPACED.sub(_pairs, text.translate(_REWRITES))


def _rewrite(document: bytes) -> bytes:
    """Do all of the Unicode tokeniser's work but for ASCII case and punctuation."""
    text = unicodedata.normalize(
        "NFKC", unicodedata.normalize("NFKC", document.decode()).casefold()
    )
    if len(document) < 1.1 * len(text):  # nearly all ASCII, which it is quicker to skip
        return _NOT_ASCII.sub(lambda run: _split(run[0]), text).encode()
    return _split(text).encode()


def _unicode(spans: Spans) -> Spans:
    if not spans.text.isascii():
        ends = zip(spans.starts.tolist(), spans.stops.tolist(), strict=True)
        documents = (spans.text[start:stop] for start, stop in ends)
        spans = spans_of([text if text.isascii() else _rewrite(text) for text in documents])
    return Spans(spans.text.translate(_FOLD_ASCII), spans.starts, spans.stops)


def _whitespace(spans: Spans) -> Spans:
    text = spans.text
    if not text.isascii():
        for pattern, spaces in _OTHER_SPACES:
            text = pattern.sub(spaces, text)
    return Spans(text, spans.starts, spans.stops)


_TOKENIZERS = {"unicode": _unicode, "whitespace": _whitespace}
LONGEST_NGRAM = 9


@dataclass(frozen=True)
class Tokenizer:
    """Its ``str`` is what a model stores: ``unicode``, or ``unicode:2`` with pairs of words."""

    name: str
    ngrams: int = 1

    def __post_init__(self) -> None:
        if self.name not in _TOKENIZERS:
            raise ValueError(
                f"unknown tokenizer {self.name!r}: this version has {' and '.join(_TOKENIZERS)}"
            )
        if not hasattr(self.ngrams, "__index__") or not 1 <= self.ngrams <= LONGEST_NGRAM:
            raise ValueError(
                f"ngrams must be a whole number from 1 to {LONGEST_NGRAM}, the most words in a "
                f"feature (2 counts words and pairs of them), not {self.ngrams!r}"
            )

    def __str__(self) -> str:
        return self.name if self.ngrams == 1 else f"{self.name}:{self.ngrams}"

    def __call__(self, spans: Spans) -> Spans:
        spans = _TOKENIZERS[self.name](spans)
        return Spans(spans.text, spans.starts, spans.stops, int(self.ngrams))


def tokenizer_named(name: str, ngrams: int = 1) -> Tokenizer:
    """Return the tokeniser of a stored name; ``ngrams`` applies unless the name has its own."""
    if ordered := re.fullmatch(r"(\w+):([0-9])", str(name)):
        if ngrams not in (1, int(ordered[2])):
            raise ValueError(f"ngrams={ngrams!r} contradicts the tokenizer {name!r}")
        return Tokenizer(ordered[1], int(ordered[2]))
    return Tokenizer(str(name), ngrams)


def spans_of(documents: list[bytes]) -> Spans:
    lengths = np.fromiter(map(len, documents), np.int64, len(documents))
    stops = np.cumsum(lengths)
    return Spans(b"".join(documents), stops - lengths, stops)
