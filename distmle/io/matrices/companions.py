"""The files beside a matrix that name its rows and columns."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence

from distmle.io.bytes import archives, decoding, files
from distmle.io.tables import delimiters, sheets

_TEXT = re.compile(r"\.(tsv|txt|csv|bed)$")


def _words(name: str) -> Counter[str]:
    """A GEO series' accession belongs to all of its samples, so it tells none apart."""
    return Counter(re.findall(r"[^\W_]+", re.sub(r"gse\d+", "", _TEXT.sub("", name.lower()))))


def neighbours(path: str, usual: Sequence[Sequence[str]]) -> list[str]:
    """Return the files beside ``path``; a server that may not list all is asked for the usual."""
    listed: list[str] = []
    with contextlib.suppress(ValueError):  # a server may allow reading, but not listing
        listed = files.list_folder(files.folder_of(path))
        if not path.startswith(("http://", "https://")):
            return listed
    asked = (found for names in usual if (found := files.beside(path, names)))
    return list(dict.fromkeys([*listed, *asked]))


def companion(matrix: str, among: Sequence[str], roles: Sequence[str]) -> str | None:
    """Return the file whose name is a role and words of the matrix's name.

    >>> companion("s1_matrix.mtx", ["barcodes.tsv", "barcodes-s1.tsv"], ["barcodes"])
    'barcodes-s1.tsv'
    """
    own, found = _words(files.plain_name(matrix)), []
    for path in (path for path in among if path != matrix):
        name = files.plain_name(path)
        words = _words(name)
        for rank, role in enumerate(roles if _TEXT.search(name.lower()) or "mtx_" in name else ()):
            if (marks := Counter(role.split())) <= words and words - marks <= own:
                found.append((-(words - marks).total(), rank, path))
    return min(found)[2] if found else None


def read_names(
    path: str, expected: int | None, what: str, declared_encoding: str | None
) -> tuple[list[list[str]], list[str]]:
    """Return the fields of each line, and notes."""
    archives.check_compressed(path)
    encoding = decoding.detect_encoding(path, declared_encoding)
    lines = [line for line in decoding.read_text(path, encoding).split("\n") if line.strip()]
    if files.plain_name(path).endswith(".bed"):
        lines = [line for line in lines if not line.startswith("#")]
    if lines and (lines[0].startswith('"') or files.plain_name(path).lower().endswith(".csv")):
        mark = delimiters.find_delimiter(lines[:20], counts=False)
        rows = [[*map(str.strip, row.cells)] for row in sheets.records(lines, mark, path)]
    else:
        rows = [[*map(str.strip, line.split("\t"))] for line in lines]
    if expected not in (None, len(rows)):
        raise ValueError(f"{path} lists {len(rows):,} {what}, but the matrix has {expected:,}")
    return rows, list(encoding.notes)
